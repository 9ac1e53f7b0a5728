"""A result counts as done, or as one of a graph, only if it is the same answer."""

import os
import shutil

import pandas as pd
import pytest

from tests.system.tools import manifest
from webcomm_spark import InputError, WebGraph, blend, find_communities, pagerank, trawl
from webcomm_spark.cli import revisions
from webcomm_spark.graph.building import ranges

LINKS = [(f"http://fan{fan}.org/", f"http://center{center}.org/") for fan in range(3) for center in range(3)]


def write_links(path, text):
    path.write_text(text)
    os.utime(path, (1, 1))


def test_scores_follow_the_content_of_their_graph(webcomm, tmp_path):
    links, graph, ranks = tmp_path / "links.tsv", tmp_path / "graph", tmp_path / "pagerank"

    def ingest_and_rank(text, *flags):
        write_links(links, text)
        shutil.rmtree(graph, ignore_errors=True)
        assert webcomm("ingest", links, "-o", graph).code == 0
        return webcomm("pagerank", graph, "-o", ranks, *flags)

    assert ingest_and_rank("a.org\tb.org\n").code == 0
    assert "already done" in ingest_and_rank("a.org\tb.org\n").err
    assert "holds a different result" in ingest_and_rank("b.org\ta.org\n").err
    assert "Put that graph at" in webcomm("export", ranks, "-o", tmp_path / "ranks.gexf").err
    assert webcomm("pagerank", graph, "-o", ranks, "--overwrite").code == 0
    assert pd.read_parquet(ranks).nlargest(1, "pagerank")["host"].item() == "a.org"


def test_the_digest_tells_graphs_apart_however_they_were_cut(spark, monkeypatch):
    def digest(rows):
        frame = spark.createDataFrame(rows, "source string, target string, weight double, anchor string")
        with WebGraph.from_links(frame.coalesce(1)) as graph:
            return graph.facts["content_digest"]

    rows = [("a", "x", 1.0, None), ("d", "x", 1.0, None), ("b", "c", 1.0, None), ("c", "b", 2.0, "word")]
    others = [
        [("b", "x", 1.0, None), rows[1], ("a", "c", 1.0, None), rows[3]],
        [*rows[:3], ("c", "b", 3.0, "word")],
        [*rows[:3], ("c", "b", 2.0, "ward")],
        [("a", "y", 1.0, None), ("d", "y", 1.0, None), *rows[2:]],
    ]
    first = digest(rows)
    assert len({first, *map(digest, others)}) == 5
    monkeypatch.setattr(ranges, "_LEAST_RANGE_WORK", 1)
    assert digest(rows[::-1]) == first


def test_a_raised_revision_makes_its_results_again_and_no_others(webcomm, tmp_path, monkeypatch):
    write_links(tmp_path / "links.tsv", "a.org\tb.org\n")
    command = ("run", tmp_path / "links.tsv", "-o", tmp_path / "out", "--stages", "pagerank")
    assert webcomm(*command).code == 0
    monkeypatch.setitem(revisions.REVISIONS, "ingest archives", 99)
    monkeypatch.setitem(revisions.REVISIONS, "pagerank blockrank", 99)
    ended = webcomm(*command)
    assert (ended.code, ended.err.count("already done")) == (0, 1)
    assert manifest(tmp_path / "out" / "pagerank")["revisions"]["pagerank blockrank"] == 99
    monkeypatch.setitem(revisions.REVISIONS, "ingest tables", 99)
    ended = webcomm(*command)
    assert (ended.code, ended.err.count("already done")) == (0, 0)


@pytest.fixture(scope="module")
def two_graphs(graph_of, spark, tmp_path_factory):
    """Two graphs of as many pages and links, a folder with results of the first, and its topics."""
    folder = tmp_path_factory.mktemp("two")
    (folder / "topics.csv").write_text("name,topic\nhttp://fan0.org/,x\nhttp://fan1.org/,y\n")
    ours, theirs = (
        graph_of(LINKS),
        graph_of([(fan, center.replace("center", "hub")) for fan, center in LINKS]),
    )
    pagerank(ours, teleport=folder / "topics.csv").save(folder / "topics")
    pagerank(ours).save(folder / "pagerank")
    trawl(ours, no_filters=True).save(folder / "cores")
    theirs.save(folder / "graph")
    return theirs, folder


@pytest.mark.parametrize("is_stored", [True, False])
def test_a_method_refuses_the_result_of_another_graph(spark, two_graphs, is_stored):
    graph, folder = two_graphs
    ranks, cores = (
        path if is_stored else spark.read.parquet(str(path)) for path in (folder / "topics", folder / "cores")
    )
    with pytest.raises(InputError, match="another graph"):
        blend(graph, ranks=ranks, teleport=folder / "topics.csv", query="fan0")
    with pytest.raises(InputError, match="another graph"):
        find_communities(graph, cores=cores)


def test_export_leaves_out_the_scores_of_another_graph(without_spark, two_graphs, tmp_path):
    assert without_spark("export", two_graphs[1], "-o", tmp_path / "pages.csv").code == 0
    assert "pagerank" not in pd.read_csv(tmp_path / "pages.csv")


def test_a_graph_that_was_overwritten_says_so(spark, graph_of, two_graphs, tmp_path):
    graph_of(LINKS).save(tmp_path / "graph")
    graph = WebGraph.load(tmp_path / "graph", spark)
    graph.save(tmp_path / "backup")  # which adds to its facts, and is no change
    results = [pagerank(graph), pagerank(graph, method="joins", iterations=1)]
    two_graphs[0].save(tmp_path / "graph", overwrite=True)
    for result in results:
        with pytest.raises(InputError, match="was overwritten or removed"):
            result.save(tmp_path / "ranks")
    for use in (lambda: pagerank(graph), lambda: graph.save(tmp_path / "copy")):
        with pytest.raises(InputError, match="was overwritten or removed after this graph was loaded"):
            use()
