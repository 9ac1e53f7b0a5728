from itertools import combinations

import numpy as np
import pytest

from webcomm_spark.core.facts import Facts
from webcomm_spark.usage.community_labels import labels_of
from webcomm_spark.usage.directories import _folder_sets, _most_used, maximal_cliques


def by_brute_force(weights, least):
    nodes = range(len(weights))
    subsets = (subset for size in nodes[1:] for subset in combinations(nodes, size + 1))
    cliques = [own for own in subsets if all(weights[pair] >= least for pair in combinations(own, 2))]
    return sorted(own for own in cliques if not any(set(own) < set(other) for other in cliques))


@pytest.mark.parametrize("seed", range(5))
def test_over_the_cap_the_lightest_edges_go(seed):
    weights = np.triu(np.random.default_rng(seed).integers(-20, 60, (9, 9)).clip(0), 1)
    cliques, raised = maximal_cliques(weights, 1000)
    assert (sorted(cliques), raised) == (by_brute_force(weights, 1), None)
    assert maximal_cliques(weights, len(cliques))[1] is None
    fewer, raised = maximal_cliques(weights, len(cliques) - 1)
    assert sorted(fewer) == by_brute_force(weights, raised)
    assert 0 < len(fewer) < len(cliques)


def test_exponentially_many_cliques_of_equal_edges_are_cut():
    triples = np.arange(90) // 3  # Moon and Moser's graph, with 3³⁰ maximal cliques
    cliques, raised = maximal_cliques(5 * (triples[:, None] < triples), 100)
    assert (len(set(cliques)), {len(clique) for clique in cliques}, raised) == (100, {30}, 5)


def test_labels_name_hosts_only_if_there_are_several():
    assert labels_of([["http://a.org/x/", "http://a.org/y/"], ["http://a.org/"]]) == ["/x/, /y/", "/"]
    assert labels_of([["http://www.a.org/x/"], ["https://b.org/"]]) == ["a.org/x/", "b.org/"]
    assert labels_of([list("abcdefgh")]) == ["a, b, c, d, e, f and 2 more"]


@pytest.mark.parametrize(("depth", "is_complete"), [(15, True), (17, False)])
def test_the_cap_on_depth_is_not_silent(spark, depth, is_complete):
    visits = spark.sql(f"SELECT 0L AS session, '{'/a' * depth}/page' AS name")
    facts = Facts("usage", details={"complete": True})
    assert len(_most_used(_folder_sets(visits), 1, facts)) == 1 + min(depth, 16)
    assert facts["complete"] == is_complete
