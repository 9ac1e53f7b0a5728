import pytest

from tests.oracles import dense_pagerank, distance, matrix, scores
from webcomm_spark import InputError, pagerank

# Page 9 has vanished since the earlier crawl, and page 4 is new.
EARLIER = [(0, 1), (1, 2), (2, 0), (2, 3), (9, 0)]
LINKS = [(0, 1), (1, 2), (2, 0), (2, 3), (4, 1)]


@pytest.fixture(scope="module")
def graph(graph_of):
    return graph_of(LINKS)


@pytest.fixture(scope="module")
def runs(graph_of, tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    pagerank(graph_of([("x", "y")])).save(folder / "another" / "pagerank")
    pagerank(graph_of(EARLIER)).save(folder / "latest" / "pagerank")
    return folder


@pytest.mark.parametrize(
    ("method", "shards"), [("blockrank", 1), ("blockrank", 2), ("power", 1), ("joins", None)]
)
def test_new_and_vanished_pages_leave_the_answer_exact(graph, runs, method, shards):
    result = pagerank(graph, start=runs / "*" / "pagerank", method=method, shards=shards, tolerance=1e-3)
    assert (
        distance(scores(result, "pagerank"), dense_pagerank(matrix(5, LINKS)))
        <= result.facts["error"] + 1e-15
    )
    assert result.facts.counts.items() >= {"start_matched": 4, "start_new": 1, "start_vanished": 1}.items()


@pytest.mark.parametrize(("method", "shards"), [("blockrank", 3), ("power", 1), ("joins", None)])
def test_the_answer_itself_needs_one_round(spark, graph, method, shards):
    exact = dense_pagerank(matrix(5, LINKS))
    start = spark.createDataFrame(
        [(str(page), 7 * float(x)) for page, x in enumerate(exact)], ["name", "pagerank"]
    )
    assert pagerank(graph, start=start, method=method, shards=shards).facts["rounds"] == 1


def test_a_start_that_cannot_be_used(graph, runs):
    for path, message in (
        ("nothing", "does not exist"),
        ("latest", "not a result"),
        ("another/pagerank", "no page in common"),
    ):
        with pytest.raises(InputError, match=message):
            pagerank(graph, start=runs / path)
    for pattern in ("none*/pagerank", "anoth*/pagerank"):
        assert "start_matched" not in pagerank(graph, start=runs / pattern).facts.counts
