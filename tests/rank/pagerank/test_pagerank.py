import functools
import gc
import time

import numpy as np
import pytest

from tests.oracles import (
    SLIDES,
    by_name,
    dense_pagerank,
    distance,
    igraph_pagerank,
    matrix,
    matrix_of,
    scores,
)
from webcomm_spark import InputError, NotConvergedError, pagerank, read_links
from webcomm_spark.spark.sql_settings import settings

slow = functools.partial(pytest.param, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("name", "method", "shards"),
    [
        *(
            (name, method, 1)
            for name in ("california.tsv.gz", "stanford-cs.tsv.gz")
            for method in ("blockrank", "power")
        ),
        ("stanford-cs.tsv.gz", "blockrank", 8),
        slow("california.tsv.gz", "blockrank", 5),
        slow("california.tsv.gz", "power", 3),
        slow("california.tsv.gz", "joins", None),
        slow("stanford-cs.tsv.gz", "power", 8),
        slow("stanford-cs.tsv.gz", "joins", 2),
        slow("cnr-2000.parquet", "blockrank", 1),
        slow("cnr-2000.parquet", "power", 1),
        slow("cnr-2000.parquet", "blockrank", 16),
        slow("cnr-2000.parquet", "power", 4),
        slow("cnr-2000.parquet", "joins", None),
    ],
)
def test_real_graphs_are_within_tolerance_of_igraph(spark, real_graph, name, method, shards):
    graph = real_graph(name)
    # There each plain step is a Spark job, so the last digits would take minutes.
    tolerance = 1e-8 if method == "blockrank" or shards == 1 else 1e-2 if "cnr" in name else 1e-4
    # The shared session is set up for tiny tables. A command would generate code for millions of links.
    compiled = {"spark.sql.codegen.wholeStage": "true", "spark.sql.codegen.factoryMode": "FALLBACK"}
    with (
        settings(spark, compiled if "cnr" in name else {}),
        pagerank(graph, method=method, shards=shards, tolerance=tolerance) as result,
    ):
        found = scores(result, "pagerank")
    assert distance(found, igraph_pagerank(matrix_of(graph))) <= tolerance
    assert found.sum() == pytest.approx(1, abs=1e-12)
    assert result.facts["converged"]
    assert result.facts["rounds"] == len(result.facts["history"])
    assert method == "joins" or result.facts.counts["shards"] == shards


def test_eight_shards_split_the_largest_stanford_host(real_graph):
    hosts = real_graph("stanford-cs.tsv.gz").pages.groupBy("host").sum("out_degree").collect()
    links = [row[1] for row in hosts]
    assert max(links) > 2 * sum(links) / 8


@pytest.mark.parametrize(("method", "shards"), [("power", 1), ("power", 3), ("joins", None)])
def test_two_iterations_match_ldbc(graph_of, data, method, shards):
    rows = [line.split()[:2] for line in (data / "ldbc" / "example-directed.e").read_text().splitlines()]
    expected = dict(line.split() for line in (data / "ldbc" / "example-directed-PR").read_text().splitlines())
    result = pagerank(graph_of(rows), method=method, iterations=2, shards=shards)
    assert by_name(result, "pagerank") == pytest.approx(
        {name: float(x) for name, x in expected.items()}, abs=1e-14
    )
    assert (result.facts["rounds"], result.facts["converged"]) == (2, False)


@pytest.fixture(scope="module")
def one_link(graph_of):
    return graph_of([(0, 1), (0, 1)])


@pytest.mark.parametrize("method", ["blockrank", "power", "joins"])
def test_one_repeated_link(one_link, method):
    result = pagerank(one_link, method=method, tolerance=1e-5)
    assert result.frame.columns == ["id", "name", "host", "pagerank"]
    assert by_name(result, "pagerank") == pytest.approx({"0": 0.3509, "1": 0.6491}, abs=6e-5)


@pytest.mark.parametrize("method", ["blockrank", "power", "joins"])
def test_one_page_with_a_self_link(graph_of, method):
    graph = graph_of([("http://a.org/", "http://a.org/")], keep_self_links=True)
    assert by_name(pagerank(graph, method=method, shards=4), "pagerank") == pytest.approx(
        {"http://a.org/": 1}
    )


@pytest.mark.parametrize(("method", "shards"), [("power", 1), slow("power", 2), slow("joins", None)])
def test_two_hundred_iterations_in_a_row(graph_of, method, shards):
    result = pagerank(graph_of(SLIDES), method=method, iterations=200, shards=shards)
    places = {name: place for place, name in enumerate([1, 2, 3, 5, 6, 10])}
    expected = dense_pagerank(matrix(6, [(places[source], places[target]) for source, target in SLIDES]))
    assert result.facts["rounds"] == 200
    assert distance(scores(result, "pagerank"), expected) < 1e-12


@pytest.mark.parametrize(("method", "shards"), [("power", 1), ("power", 2), ("joins", None)])
def test_a_failure_leaves_no_table_and_no_setting_behind(spark, one_link, cached_tables, method, shards):
    tables, before = cached_tables(), dict(spark.sql("SET").collect())
    with pytest.raises(NotConvergedError):
        pagerank(one_link, method=method, shards=shards, max_rounds=2)
    assert cached_tables() <= tables
    assert dict(spark.sql("SET").collect()) == before


def test_a_closed_result_holds_nothing(one_link, cached_tables):
    tables = cached_tables()
    with pagerank(one_link, shards=2):
        assert len(cached_tables() - tables) == 1
    assert cached_tables() <= tables


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"damping": 1}, "--damping must be at least 0 and below 1"),
        ({"damping": np.nan}, "--damping"),
        ({"method": "fast"}, "one of blockrank, power, extrapolated, joins"),
        ({"shards": 2.5}, "--shards must be a whole number"),
        ({"iterations": 5}, "needs --method power"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        pagerank(None, **options)


def test_a_graph_need_not_be_stored(spark, tmp_path):
    (tmp_path / "links.tsv").write_text("a.org\tb.org\n")
    with read_links(spark, tmp_path / "links.tsv") as graph:
        found = by_name(pagerank(graph), "pagerank")
    assert found == pytest.approx({"http://a.org/": 0.3509, "http://b.org/": 0.6491}, abs=5e-5)


@pytest.mark.parametrize(("method", "shards"), [("blockrank", 2), ("power", 1), ("joins", None)])
def test_weights_count_only_when_asked_for(graph_of, method, shards):
    links = [(0, 1), (1, 2), (2, 0), (2, 3), (4, 1)]
    weights = [1.0, 0.0, 0.5, 3.0, 2.0]
    weighted = graph_of([(*link, weight) for link, weight in zip(links, weights, strict=True)])
    result = pagerank(weighted, weighted=True, method=method, shards=shards, tolerance=1e-3)
    assert distance(scores(result, "pagerank"), dense_pagerank(matrix(5, links, np.array(weights)))) <= 1e-3
    assert distance(scores(pagerank(weighted), "pagerank"), dense_pagerank(matrix(5, links))) <= 1e-8


@pytest.mark.slow
def test_a_hundred_calls_leave_no_table_and_no_saved_round(spark, one_link, cached_tables, tmp_path):
    tables = cached_tables()
    with settings(spark, {"spark.webcomm.saveFolder": tmp_path, "spark.webcomm.saveSeconds": 0}):
        for call in range(100):
            assert pagerank(one_link, shards=2 if call % 25 == 0 else 1).facts["converged"]
    assert list(tmp_path.iterdir()) == []
    for _ in range(100):  # nobody closed these results, so Spark frees them as it collects garbage
        gc.collect()
        spark._jvm.System.gc()
        if cached_tables() <= tables:
            break
        time.sleep(0.2)
    assert cached_tables() <= tables
