from collections import Counter

import networkx as nx
import pytest

from webcomm_spark import stats

# A core 0-1-2, IN 3 and 4, OUT 5, a tendril 6, a tube 7, and apart from them 8-9 and 10.
BOW_TIE = [(0, 1), (1, 2), (2, 0), (3, 4), (4, 0), (2, 5), (3, 6), (4, 7), (7, 5), (8, 9), (9, 8), (10, 10)]


@pytest.mark.parametrize("shards", [1, pytest.param(2, marks=pytest.mark.slow)], ids=["one task", "rounds"])
def test_every_part_of_a_bow_tie(graph_of, cached_tables, shards):
    graph = graph_of(BOW_TIE)
    tables = cached_tables()
    with stats(graph, components=True, shards=shards) as result:
        counts = result.facts.counts
    assert result.facts["bow_tie"] == {"core": 3, "in": 2, "out": 1, "tendrils": 2, "disconnected": 3}
    assert (counts["weak_components"], counts["largest_weak_component"]) == (3, 8)
    assert (counts["strong_components"], counts["largest_strong_component"]) == (8, 3)
    assert cached_tables() <= tables


def test_degrees_and_locality_match_networkx(real_graph):
    graph = real_graph("stanford-cs.tsv.gz")
    hosts = {row.id: row.host for row in graph.pages.collect()}
    oracle = nx.DiGraph((row.src, row.dst) for row in graph.links.collect())
    oracle.add_nodes_from(hosts)
    result = stats(graph)
    expected = Counter([("in", d) for _, d in oracle.in_degree] + [("out", d) for _, d in oracle.out_degree])
    assert {(row.direction, row.degree): row.pages for row in result.frame.collect()} == expected
    assert result.facts["degrees"]["in"][2] == {
        "from": 2,
        "to": 3,
        "pages": expected["in", 2] + expected["in", 3],
    }
    assert result.facts.counts["links_inside_hosts"] == sum(hosts[a] == hosts[b] for a, b in oracle.edges)


@pytest.mark.slow
def test_the_strong_components_of_cnr_2000(real_graph):
    counts = stats(real_graph("cnr-2000.parquet"), components=True).facts.counts
    assert (counts["strong_components"], counts["largest_strong_component"]) == (100_977, 112_023)
