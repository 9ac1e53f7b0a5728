"""Each gain beside a fresh solve with that link added."""

from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from tests.oracles import dense_pagerank, igraph_pagerank, matrix, matrix_of
from tests.without_spark import blocks_of, columns_of, graphs, runner_of
from webcomm_spark import InputError, suggest
from webcomm_spark.engine.shard_loading import INPUTS, load_shards
from webcomm_spark.engine.shards import LinkSelection
from webcomm_spark.sites.suggest import gains as method
from webcomm_spark.sites.suggest.gains import BestNewLinks


def best_new_links(links, target, sources, top, shards=1, damping=0.85, site_starts=None):
    runner, ids = runner_of(blocks_of(links, site_starts), shards), np.array(sources, np.int64)
    runner.add(INPUTS.scatter(pa.table({"id": ids}), runner.partitioner.shard_of(ids)))
    load_shards(runner, LinkSelection(stochastic=True))
    return columns_of(runner, BestNewLinks(target, top, damping, 1e-8, links.shape[0]))[1].details


def gains_by_brute_force(links, target, sources, pagerank, damping=0.85):
    def with_link(source):
        return links + sp.csr_matrix(([1.0], ([source], [target])), links.shape)

    before, linking = pagerank(links, damping)[target], {*links[:, target].nonzero()[0], target}
    return {
        source: pagerank(with_link(source), damping)[target] - before
        for source in sources
        if source not in linking
    }


@given(graphs(), st.integers(1, 4), st.integers(1, 4), st.sampled_from([0.0, 0.5, 0.85, 0.99]), st.data())
def test_the_best_links_of_any_graph_and_their_gains(graph, top, shards, damping, data):
    links, site_starts = graph
    page = st.integers(0, links.shape[0] - 1)
    target, sources = data.draw(page), sorted(data.draw(st.sets(page)))
    with patch.object(BestNewLinks, "width", 2):  # so that the bounds decide which sources are solved
        listed = best_new_links(links, target, sources, top, shards, damping, site_starts)
    true_gains = gains_by_brute_force(links, target, sources, dense_pagerank, damping)
    assert listed["sources"] == len(true_gains)
    assert listed["gains"] == pytest.approx([true_gains[source] for source in listed["ids"]], abs=1e-8)
    assert listed["gains"] == pytest.approx(sorted(true_gains.values(), reverse=True)[:top], abs=2e-8)


def test_it_says_so_if_too_many_sources_are_alike_to_solve_them_all(monkeypatch):
    monkeypatch.setattr(method, "_LEAST_SOLVED_SOURCES", 6)
    pairs = [
        (page, page ^ 1) for page in range(2, 40)
    ]  # no bound foresees the walks that return within a pair
    listed = best_new_links(matrix(40, [(0, 1), *pairs]), 0, range(2, 40), top=1)
    assert listed["solved_sources"] == 6
    assert listed["unsolved_bound"] > listed["gains"][0]


def test_real_graphs_stanford_cs_lists_the_true_best_ten(real_graph):
    graph = real_graph("stanford-cs.tsv.gz")
    pages, links = graph.pages.toPandas().set_index("id").sort_index(), matrix_of(graph)
    fetched = pages[pages["fetched"]].groupby("host").size()
    host = fetched[fetched > 100].idxmin()  # small enough to try every source
    on_host = pages[pages["host"] == host]
    target = on_host["in_degree"].sort_values(kind="stable").index[len(on_host) // 2]
    true_gains = gains_by_brute_force(links, target, on_host.index[on_host["fetched"]], igraph_pagerank)
    with suggest(graph, lift=pages["name"][target], top=10) as result:
        rows = result.frame.orderBy("gain", ascending=False).collect()
        assert result.facts["complete"]
        assert result.facts.counts["solved_sources"] < len(true_gains) / 2
    assert [row.gain for row in rows] == pytest.approx([true_gains[row.id] for row in rows], abs=1e-8)
    assert [row.gain for row in rows] == pytest.approx(
        sorted(true_gains.values(), reverse=True)[:10], abs=1e-8
    )
    assert [row.name for row in rows] == list(pages["name"][[row.id for row in rows]])


def test_sources_come_from_the_site_that_is_named(graph_of):
    with graph_of(
        [("a.org/1", "a.org/2"), ("a.org/3", "b.org/1"), ("x.b.org/2", "a.org/1"), ("b.org/3", "a.org/2")]
    ) as graph:
        with suggest(graph, lift="a.org/2", within="b.org", shards=2, tolerance=1e-3) as result:
            assert [row.name for row in result.frame.collect()] == ["http://x.b.org/2"]
        with suggest(graph, lift="x.b.org/2") as result:
            assert result.frame.isEmpty()
            assert "--within" in result.facts.warnings[0]
        with pytest.raises(InputError, match=r"no page 'http://a\.org/9', which --lift"):
            suggest(graph, lift="a.org/9")
