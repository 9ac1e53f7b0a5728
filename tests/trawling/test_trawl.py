"""The public function, on Spark."""

import json

import pytest
from chispa import assert_df_equality

from tests.trawling import oracle
from tests.trawling.support import all_linked, as_cores, complete, pages, random_web
from webcomm_spark.core.errors import InputError
from webcomm_spark.engine import outputs
from webcomm_spark.engine.outputs import ProgramOutput
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.spark.resources import TASK_MEMORY
from webcomm_spark.spark.sql_settings import settings
from webcomm_spark.synthetic.generate import generate
from webcomm_spark.synthetic.web import planted_cores
from webcomm_spark.trawling import trawl as trawl_module
from webcomm_spark.trawling.trawl import trawl


def cores_of(result):
    return as_cores((row.core, row.role == "fan", row.name) for row in result.frame.collect())


def cached_tables(spark):
    return set(spark.sparkContext._jsc.getPersistentRDDs())


def web(seed):
    return [(fan, center) for fan, center in random_web(seed, 60) if fan != center]


@pytest.mark.slow
def test_every_path_gives_the_cores_of_the_definition_in_the_same_order(graph_of, monkeypatch):
    pairs = web(83)
    graph = graph_of(pairs)
    alone, sharded = trawl(graph, min_fan_hosts=3), trawl(graph, min_fan_hosts=3, shards=2)
    monkeypatch.setattr(trawl_module, "_SHARD_WORK", len(pairs) - 1)
    threaded = trawl(graph, min_fan_hosts=3)
    # Too large for one task at first, and small enough once filtered.
    with settings(graph.spark, {TASK_MEMORY: "100m"}):
        mixed = trawl(graph, min_fan_hosts=3)

    assert set(cores_of(alone)) == oracle.cores(pairs, min_fan_hosts=3)
    assert all(removed["links"] for removed in alone.facts["filters"][:3])
    assert alone.frame.columns == ["core", "role", "id", "name", "host"]
    for other in (sharded, threaded, mixed):
        assert other.facts["shards"] > 1
        assert_df_equality(other.frame, alone.frame, ignore_nullable=True)
        assert other.facts.counts == alone.facts.counts


def test_cores_that_threads_find_and_many_tasks_name_and_sort_are_the_same(real_graph, monkeypatch, request):
    graph = real_graph("california.tsv.gz")
    with trawl(graph) as found:
        rows = found.frame.collect()
    names = dict(graph.pages.select("id", "name").collect())
    assert all(row.name == names[row.id] for row in rows)
    assert rows == sorted(rows, key=lambda row: (row.core, row.role != "fan", row.id))
    monkeypatch.setattr(outputs, "_TASK_ROWS", 10_000)
    monkeypatch.setattr(trawl_module, "_SHARD_WORK", 30_000)
    with trawl(graph) as found:
        # A refusing session hides its master URL, so planning assumes a cluster, with one thread per task.
        assert found.facts["shards"] == (1 if request.config.getoption("connect") == "refusing" else 2)
        assert found.frame.collect() == rows


@pytest.mark.parametrize(("name", "count"), [("california", 2069), ("movies", 556), ("polblogs", 36348)])
def test_counts_on_real_graphs(real_graph, name, count):
    with trawl(real_graph(f"{name}.tsv.gz"), site="host") as found:
        assert found.facts.counts["cores"] == found.frame.select("core").distinct().count() == count
        assert found.facts["complete"]
        assert not found.facts.warnings


def test_tasks_do_not_read_packed_links_that_are_damaged(graph_of, tmp_path):
    pairs = web(83)
    with graph_of(pairs) as graph:
        graph.save(tmp_path)
    next((tmp_path / "packed").glob("part-*")).write_bytes(b"")
    with WebGraph.load(tmp_path) as graph, trawl(graph, min_fan_hosts=3) as found:
        assert set(cores_of(found)) == oracle.cores(pairs, min_fan_hosts=3)


def test_every_planted_core_is_found(spark):
    found = cores_of(trawl(WebGraph.from_links(generate(spark, pages=20_000, seed=3).frame)))
    planted = planted_cores(20_000, 3)
    assert planted
    for fans, centers in planted:
        assert any(set(fans) <= core[0] and set(centers) <= core[1] for core in found)


def test_the_cap_is_never_silent(graph_of):
    found = trawl(graph_of(all_linked(pages("g", 20))), no_filters=True)
    manifest = json.loads(json.dumps(found.facts.as_dict()))
    assert manifest["complete"] is False
    assert manifest["crowded"] == [{"name": "http://g000.com/", "id": 0, "fans": 19, "centers": 20}]
    assert "--max-cores" in manifest["warnings"][0]
    assert "http://g000.com/" in manifest["warnings"][0]


def test_a_crawl_of_one_site_says_what_to_try(real_graph):
    graph = real_graph("stanford-cs.tsv.gz")
    found = trawl(graph)
    assert found.frame.collect() == []
    (warning,) = found.facts.warnings
    assert f"{graph.link_count:,} stay within a domain" in warning
    assert "--site host" in warning


def test_the_session_is_left_as_it_was(spark, graph_of, monkeypatch):
    graph = graph_of(complete(pages("f", 3), pages("c", 6)))
    tables, conf = cached_tables(spark), spark.sql("SET").collect()
    with trawl(graph) as found:
        assert len(cached_tables(spark) - tables) == 1
        assert found.frame.count() == 9
    assert cached_tables(spark) <= tables

    monkeypatch.setattr(ProgramOutput, "messages", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        trawl(graph)
    assert cached_tables(spark) <= tables
    assert spark.sql("SET").collect() == conf


@pytest.mark.parametrize("options", [{"fans": 0}, {"max_cores": -1}, {"site": "page"}])
def test_a_bad_option_is_refused_by_its_flag(options):
    with pytest.raises(InputError, match="--" + next(iter(options)).replace("_", "-")):
        trawl(None, **options)


@pytest.mark.parametrize("no_filters", [False, True])
def test_opaque_names_and_self_links(graph_of, no_filters):
    pairs = [(fan.rsplit("/")[-1], center.rsplit("/")[-1]) for fan, center in random_web(83, 60)]
    assert any(fan == center for fan, center in pairs)
    found = trawl(graph_of(pairs, keep_self_links=True), no_filters=no_filters)
    assert set(cores_of(found)) == oracle.cores(pairs, no_filters=no_filters)
