"""What a result on a disk can count on, on S3."""

import gzip
import logging

import pytest

from benchmarks.http_relay import forward
from tests.stores.folders import Folder
from tests.stores.mocks import moved_to
from webcomm_spark import InputError, NotConvergedError, Result, WebGraph, pagerank
from webcomm_spark.core.errors import WebcommError
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.progress import log
from webcomm_spark.file_systems.object_stores.store import ObjectStore
from webcomm_spark.report.export import export
from webcomm_spark.spark import file_access
from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.spark.sql_settings import settings
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.results import in_place, leases
from webcomm_spark.storage.results.publishing import leased, recover
from webcomm_spark.storage.tables.recovery import resuming_from
from webcomm_spark.storage.tables.table import Table

pytestmark = [pytest.mark.slow, pytest.mark.classic(reason="the patches do not reach a Connect server")]


@pytest.fixture
def folder(spark, bucket_on):
    with settings(spark, bucket_on("s3").hadoop):
        yield Folder(bucket_on("s3"))


def numbers(spark, count, expression="id"):
    return Result(
        Table(spark.range(count, numPartitions=2).selectExpr(f"{expression} AS id")), Facts("numbers")
    )


def test_no_part_is_copied_to_commit_or_to_replace_a_result(spark, folder, bucket_on, serve):
    bucket, copied = bucket_on("s3"), []

    def respond(request):
        copied.extend(filter(None, [request.headers.get("x-amz-copy-source")]))
        return forward(bucket.endpoint, request)

    with settings(spark, moved_to(serve(respond), bucket).hadoop):
        for count in (3, 5):
            numbers(spark, count).save(folder / "out", overwrite=True)
    assert sorted(folder.table("out")["id"]) == [0, 1, 2, 3, 4]
    assert sorted(source.rpartition("/")[2] for source in copied) == ["_SUCCESS", "_manifest.json"]


def test_a_failure_leaves_the_old_result_as_it_was(spark, folder):
    numbers(spark, 3).save(folder / "out")
    before = {path: folder.get(path) for path in folder.files()}
    with pytest.raises(Exception, match="boom"):
        numbers(spark, 6, "if(id < 5, id, raise_error('boom'))").save(folder / "out", overwrite=True)
    assert {path: folder.get(path) for path in folder.files() if ".work" not in path} == before


@pytest.mark.parametrize(("is_committed", "rows"), [(False, 3), (True, 5)])
def test_after_a_kill_there_is_no_result_until_the_next_run_restores_one(
    spark, folder, monkeypatch, is_committed, rows
):
    numbers(spark, 3).save(folder / "out")
    with monkeypatch.context() as killed:  # nothing is cleared up
        killed.setattr("webcomm_spark.storage.results.publishing.Workspace.sweep", lambda *_: None)
        killed.setattr(in_place, "finish_or_undo", lambda *_: None)
        if not is_committed:
            killed.setattr(in_place, "commit", lambda *_: None)
        with pytest.raises(WebcommError, match="Nothing was published"):
            numbers(spark, 5).save(folder / "out", overwrite=True)
    assert "_manifest.json" not in set(folder.files("out"))
    recover(Location(spark, folder / "out"))
    assert sorted(folder.table("out")["id"]) == list(range(rows))
    assert [path for path in folder.files() if "part-" not in path] == ["out/_SUCCESS", "out/_manifest.json"]


def test_a_second_writer_is_refused(spark, folder, monkeypatch):
    monkeypatch.setattr(leases, "RENEW_SECONDS", 0.1)
    with leased(Location(spark, folder / "out")), pytest.raises(InputError, match="Another run is writing"):
        numbers(spark, 1).save(folder / "out")
    assert list(folder.files()) == []


def test_a_graph_is_saved_over_itself_and_a_solve_resumes(spark, folder, graph_of):
    graph_of([("a", "b"), ("b", "c"), ("c", "a"), ("c", "b")]).save(folder / "graph")
    WebGraph.load(folder / "graph", spark).save(folder / "graph", overwrite=True)
    graph = WebGraph.load(folder / "graph", spark)
    with resuming_from(Location(spark, folder / "saved")):
        with settings(spark, {"spark.webcomm.saveSeconds": "0"}), pytest.raises(NotConvergedError):
            pagerank(graph, shards=3, damping=0.5, max_rounds=3)
        ranks = pagerank(graph, shards=3, damping=0.5)
    assert ranks.facts["resumed_after_round"] == 2
    # a = 1/6 + c/4, b = 1/6 + a/2 + c/4 and c = 1/6 + b/2
    expected = {"a": 10 / 39, "b": 15 / 39, "c": 14 / 39}
    assert {row.name: row.pagerank for row in ranks.frame.collect()} == pytest.approx(expected, abs=1e-8)


def test_a_task_writes_an_export(spark, folder, monkeypatch):
    numbers(spark, 3).save(folder / "out")
    folder.put("rows.csv.gz", b"old")
    monkeypatch.delattr(ObjectStore, "create")  # only the driver's
    assert export(folder / "out", folder / "rows.csv.gz", spark=spark, overwrite=True) == 3
    assert gzip.decompress(folder.get("rows.csv.gz")) == b"id\n0\n1\n2\n"


@pytest.mark.parametrize("has_connector", [True, False])
def test_a_store_that_the_tasks_cannot_use_falls_back_or_is_refused(
    spark, folder, monkeypatch, caplog, has_connector
):
    monkeypatch.setattr(file_access, "_chosen", {})
    monkeypatch.setattr(file_access, "is_local", lambda _: False)
    monkeypatch.setattr(file_access, "faults_on_executors", lambda *_: ["no executor has credentials"])
    monkeypatch.setattr(log, "handlers", [caplog.handler])
    caplog.set_level(logging.INFO, log.name)
    if has_connector:
        monkeypatch.setattr(backend_of(spark), "hadoop_file_system", lambda _: folder.store)
        assert not Location(spark, folder.put("links.csv", b"")).is_direct
        assert "using Hadoop for s3a://crawl (slower), since Python cannot use it" in caplog.text
    else:
        with pytest.raises(InputError, match="no executor has credentials"):
            Location(spark, folder / "links.csv")
