"""The public functions, on Spark."""

import numpy as np
import pandas as pd
import pytest

from tests.ingest.support import response
from tests.oracles import distance
from tests.rank import dense
from webcomm_spark import InputError, read_links, related, topic_search

slow = pytest.mark.slow
SHOPS = [f"http://shop{number}.com/" for number in range(6)]
GUIDES = {
    "http://guide0.org/": ("Käse", [0, 1, 2, 3, 4]),
    "http://guide1.org/": ("KÄSE und Wein", [0, 1, 2, 3, 5]),
    "http://www.guide1.org/": ("Käse", [0, 1, 2, 3, 4, 5]),
    "http://guide2.org/": ("Wein", [4, 5]),
}
SQL = "'); DROP TABLE pages; --"


@pytest.fixture(scope="module")
def graph(spark, tmp_path_factory):
    path = tmp_path_factory.mktemp("search") / "crawl.warc"
    pages = (
        response(url, f"<title>{title}</title>" + "".join(f"<a href={SHOPS[n]}>Laden</a>" for n in shops))
        for url, (title, shops) in GUIDES.items()
    )
    path.write_bytes(b"".join(pages))
    with read_links(spark, path) as graph:
        yield graph


def table(spark, **columns):
    return spark.createDataFrame(pd.DataFrame(columns))


def answers(result, column):
    rows = result.frame.toPandas()
    return {query: dict(own[["name", column]].values) for query, own in rows.groupby("query")}


@pytest.mark.parametrize("shards", [None, pytest.param(3, marks=slow)])
def test_a_batch_of_queries_of_which_one_matches_nothing(graph, tmp_path, cached_tables, shards):
    (tmp_path / "queries.txt").write_text(f"käse\nwein käse\n{SQL}\n")
    tables = cached_tables()
    with topic_search(graph, queries=tmp_path / "queries.txt", variant="standard", shards=shards) as result:
        found = answers(result, "authority")
    assert cached_tables() <= tables
    assert result.frame.columns == ["query", "id", "name", "host", "authority", "hub"]
    links = np.zeros((9, 9))
    for row, (_, shops) in enumerate(list(GUIDES.values())[:3]):
        links[6 + row, shops] = 1
    expected = dense.scores("standard", links, np.arange(9))[0][:6]
    assert distance([found["käse"][shop] for shop in SHOPS], expected) < 1e-8
    assert set(found["wein käse"]) == {"http://guide1.org/", *SHOPS[:4], SHOPS[5]}
    assert set(found) == {"käse", "wein käse"}
    assert result.facts["unanswered"] == [SQL]
    assert "no page matches" in result.facts.warnings[0]


@slow
def test_given_roots_with_anchors_and_relevance(graph, spark):
    roots = table(spark, query=["laden", "laden", "gone"], url=["guide2.org", "gone.org", "gone.org"])
    with topic_search(
        graph, roots=roots, anchors=True, relevance="vector-space", variant="degrees"
    ) as result:
        found = answers(result, "authority")
    assert found == {"laden": pytest.approx({"http://guide2.org/": 0, SHOPS[4]: 0.5, SHOPS[5]: 0.5})}
    assert result.facts["unanswered"] == ["gone"]


@slow
def test_hilltop_counts_affiliated_experts_once(graph):
    with topic_search(graph, query="Käse", method="hilltop") as result:
        found = answers(result, "authority")["Käse"]
    # Shop 5 has only the two pages of guide1.org. Every other has two owners whose titles are the query.
    assert {name: score for name, score in found.items() if score} == pytest.approx(
        dict.fromkeys(SHOPS[:5], 0.2)
    )


def test_related_pages_and_a_page_without_any(graph, spark):
    names = table(spark, name=["SHOP4.com", "guide2.org", "gone.org"])
    with related(graph, names=names, method="cocitation", top=5) as result:
        assert answers(result, "score") == {SHOPS[4]: dict.fromkeys({*SHOPS} - {SHOPS[4]}, 2)}
    assert result.frame.columns == ["query", "id", "name", "host", "score"]
    assert result.facts["unanswered"] == ["http://guide2.org/"]
    assert "gone.org" in result.facts.warnings[0]


def test_a_method_that_needs_text_says_how_to_ingest_it(graph_of):
    graph = graph_of([(1, 2)])
    for options in ({}, {"anchors": True}, {"relevance": "cover-density"}, {"method": "hilltop"}):
        with pytest.raises(InputError, match="Ingest it again"):
            topic_search(graph, query="cheese", **options)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (topic_search, {}, "one of --query TEXT"),
        (topic_search, {"query": " "}, "is empty"),
        (
            topic_search,
            {"query": "a", "method": "hilltop", "anchors": True},
            "--anchors is for --method hits, not hilltop",
        ),
        (topic_search, {"query": "a", "relevance_as": "terms"}, "needs a measure"),
        (related, {}, "either --name URL or --names FILE"),
    ],
)
def test_options_that_make_no_sense_are_refused(function, options, message):
    with pytest.raises(InputError, match=message):
        function(None, **options)


@slow
def test_movies_and_cheese_do_not_drift(spark, data):
    crawls = {name: data / "links" / f"{name}.tsv.gz" for name in ("movies", "cheese")}
    with read_links(spark, list(crawls.values()), pages=data / "links" / "*-pages.tsv.gz") as graph:
        found = answers(topic_search(graph, queries=table(spark, query=list(crawls))), "authority")
    for query, path in crawls.items():
        own = {
            url.rstrip("/") for url in pd.read_csv(path, sep="\t", header=None, quoting=3).to_numpy().ravel()
        }
        top = sorted(found[query], key=found[query].get)[-10:]
        assert sum(name.rstrip("/") in own for name in top) >= 9
