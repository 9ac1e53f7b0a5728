"""No method's quality depends on how the pages are numbered. Each must find three planted camps in every order."""

import numpy as np
import pytest

from tests.communities.in_memory import dense_graphs, grown_cores, sides_of
from tests.communities.methods.connectivity.test_connectivity import found_tree
from tests.communities.methods.lattice.test_lattice import concepts_of, merged
from tests.communities.methods.leiden.test_leiden import Found
from tests.communities.methods.spectral.test_spectral import solved
from tests.communities.methods.test_cooccurrence import grown
from tests.oracles import matrix
from tests.search.in_memory import neighbourhoods
from tests.trawling.support import trawl_in_memory
from webcomm_spark.communities.groups import link_lookup
from webcomm_spark.communities.methods.cooccurrence import SeedGrowth
from webcomm_spark.communities.methods.flow import MaxFlow
from webcomm_spark.communities.methods.spectral import regularised
from webcomm_spark.communities.methods.spectral.directed import Directed
from webcomm_spark.core.method_options import make_method
from webcomm_spark.search.related.related import METHODS, best_rows

CAMPS, FANS, CENTERS = 3, 12, 8
PAGES = CAMPS * (FANS + CENTERS)
IDS = {
    "in runs": np.arange(PAGES).reshape(CAMPS, -1),
    "in turn": np.arange(PAGES).reshape(-1, CAMPS).T,
    "shuffled": np.random.default_rng(0).permutation(PAGES).reshape(CAMPS, -1),
}


@pytest.fixture(params=IDS)
def camps(request):
    """The ids of each camp: its fans, and then its centers."""
    return IDS[request.param].tolist()


def links_of(camps):
    """Each fan links to all the centers of its camp, and one also to a center of the next camp."""
    bridges = [(camps[number - 1][0], camp[-1]) for number, camp in enumerate(camps)]
    return [(fan, center) for camp in camps for fan in camp[:FANS] for center in camp[FANS:]] + bridges


def as_sets(groups):
    return {frozenset(group) for group in groups}


def clusters_of(labels):
    return as_sets(np.flatnonzero(labels == label).tolist() for label in set(labels))


@pytest.mark.parametrize("shards", [1, 4])
def test_spectral_clustering_from_a_sample_of_a_third(camps, monkeypatch, shards):
    """Three copies of each page give more pages than the least sample, which is 20 for each cluster."""
    monkeypatch.setattr(regularised, "_SAMPLE", 0)
    copies = range(0, 3 * PAGES, PAGES)
    links = [
        (fan + one, center + other) for fan, center in links_of(camps) for one in copies for other in copies
    ]
    found, _ = solved(matrix(3 * PAGES, links), regularised.Regularised(3 * PAGES, CAMPS, 1e-3), shards)
    assert clusters_of(found["cluster"]) == as_sets(
        [page + at for page in camp for at in copies] for camp in camps
    )


def test_partitions(camps):
    links = matrix(PAGES, links_of(camps))
    assert as_sets(Found(links, shards=3).sets) == as_sets(camps)
    # Among three camps that are alike, the second eigenvector is not unique. So two are linked more closely.
    uneven = links + matrix(PAGES, [(fan, camps[1][-1]) for fan in camps[0][1:3]])
    found, _ = solved(uneven + uneven.T, Directed(PAGES, CAMPS, 1e-8, "one-step-authority", 0.85))
    assert clusters_of(found["cluster"]) == as_sets(camps)
    assert as_sets(camps) <= set(found_tree(links_of(camps), 3)[0])


def test_methods_of_fans_and_centers(camps):
    links = links_of(camps)
    cores, _ = trawl_in_memory([(f"{fan:02}", f"{center:02}") for fan, center in links], 3, no_filters=True)
    cores = [[set(map(int, side)) for side in core] for core in cores]
    for found in (
        cores,
        sides_of(grown_cores(links, cores, 3)[0]).values(),
        dense_graphs(links, 3, levels=1)[0][1].values(),
        merged(links, concepts_of(links, 3), 0.7, 3),
    ):
        assert as_sets(sides[0] | sides[1] for sides in found) == as_sets(camps)


def test_methods_that_start_from_seeds(camps):
    links = matrix(PAGES, links_of(camps))
    for camp in camps:
        seeds = camp[FANS : FANS + 4]
        is_member, _ = MaxFlow("exact", capacity=2).community(links, np.isin(np.arange(PAGES), seeds))
        assert set(np.flatnonzero(is_member)) == set(camp)
        ((centers, _),), _ = grown(links_of(camps), [seeds], SeedGrowth(3, False))
        assert set(centers) == set(camp[FANS:])
        for method in ("extended", "cocitation", "companion"):
            similarity = make_method(METHODS[method], {"parents": 5, "children": None, "site": "host"})
            reach = similarity.reach()
            (near,) = neighbourhoods(links, [seeds[:1]], reach, 3)
            assert set(best_rows(similarity, CENTERS - 1, near)["id"].to_pylist()) == set(camp[FANS + 1 :])


def test_a_list_that_is_cut_keeps_its_share_of_each_camp(monkeypatch):
    monkeypatch.setattr(link_lookup, "LONGEST", 299)
    parents = np.arange(3000)
    kept = parents[link_lookup._within_limit(np.zeros(3000, np.int64), parents)]
    for camps in (kept % CAMPS, kept // 1000):
        assert np.bincount(camps) == pytest.approx([100] * CAMPS, abs=25)
