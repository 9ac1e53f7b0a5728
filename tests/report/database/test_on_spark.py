"""Spark gives the answers that DuckDB gives, which the other tests here check against their sources."""

from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

from tests.report.support import HOME, add_later_methods, store, store_run
from webcomm_spark import InputError
from webcomm_spark.report.database import download
from webcomm_spark.report.database.export_in_task import export_in_task
from webcomm_spark.report.export import export
from webcomm_spark.report.export_formats.tables import write_rows
from webcomm_spark.report.show import show
from webcomm_spark.spark.sql_settings import settings
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.tables.stored_tables import StoredTable

pytestmark = pytest.mark.slow

RELEASED = Path(__file__).parents[2] / "release" / "format_1"
ODD_NAME = 'it\'s "a" \\n ${env:HOME} `b` LIMIT 99999999999 \0 é'


def assert_same_file(spark, result, file, **options):
    rows = export(result, file, overwrite=True, **options)
    expected = file.read_text()
    assert export(result, file, spark=spark, overwrite=True, **options) == rows
    assert file.read_text() == expected


@pytest.fixture
def full_run(run):
    ranks = pd.read_parquet(add_later_methods(run) / "pagerank")
    options = {"damping": 0.85, "weighted": True}
    store(run / 'a "b" `c`', ranks, "pagerank", parameters=options, graph_identity="ingest")
    return run


@pytest.mark.parametrize(
    ("result", "options"),
    [('a "b" `c`', {"name": HOME}), ("hits", {"name": HOME}), ("", {"host": "big.example"})],
)
def test_show(spark, full_run, cached_tables, result, options):
    tables, views = cached_tables(), spark.catalog.listTables()
    assert show(full_run / result, spark=spark, **options) == show(full_run / result, **options)
    assert cached_tables() <= tables
    assert spark.catalog.listTables() == views


@pytest.mark.parametrize(
    ("result", "file", "options"),
    [
        ("", "a.csv", {}),
        ("graph", "a.jsonl", {"top": 7}),
        ("topics", "a.tsv", {"top": 3}),
        ("cores", "a.graphml", {}),
        ("communities", "a.gexf", {"top": 1}),
    ],
)
def test_export(spark, full_run, tmp_path, result, file, options):
    assert_same_file(spark, full_run / result, tmp_path / file, **options)


@pytest.mark.parametrize("is_direct", [True, False])
@pytest.mark.parametrize("name", ["a.csv", "a.jsonl.gz"])
@pytest.mark.parametrize("rows", [0, 3000])
def test_a_task_writes_the_file_that_this_machine_would(spark, tmp_path, monkeypatch, is_direct, name, rows):
    monkeypatch.setattr(download, "FILE_BYTES", 1)
    names = pd.Series([f'=é "{number}",\r\n\n' for number in range(rows)], dtype="string")
    store(tmp_path / "links", pd.DataFrame({"source": names, "weight": 1e-7}), "generate")
    export(tmp_path / "links", tmp_path / f"expected-{name}")
    (tmp_path / name).write_text("old")
    monkeypatch.setattr(Location, "is_direct", is_direct)
    frame = StoredTable(Location(spark, tmp_path / "links")).frame(in_stored_order=True)
    write = partial(write_rows, Path(name.removesuffix(".gz")).suffix)
    assert export_in_task(frame, write, Location(spark, tmp_path / name)) == rows
    written, expected = (pa.input_stream(str(tmp_path / file)).read() for file in (name, f"expected-{name}"))
    assert written == expected
    assert [path.name for path in tmp_path.glob(".*") if path.suffix != ".crc"] == []


@pytest.mark.parametrize("is_direct", [True, False])
@pytest.mark.parametrize("rows", [0, 3000])
def test_a_task_writes_one_parquet_file_in_order(spark, tmp_path, monkeypatch, is_direct, rows):
    monkeypatch.setattr(Location, "is_direct", is_direct)
    frame = (
        spark.range(rows, numPartitions=3)
        .selectExpr("id", "concat('=é', id) AS name")
        .orderBy("id", ascending=False)
    )
    assert (
        export_in_task(frame, partial(write_rows, ".parquet"), Location(spark, tmp_path / "a.parquet"))
        == rows
    )
    assert (tmp_path / "a.parquet").is_file()
    assert pd.read_parquet(tmp_path / "a.parquet").values.tolist() == [
        [number, f"=é{number}"] for number in reversed(range(rows))
    ]


def test_summaries_of_communities_and_rows_in_their_stored_order(spark, tmp_path):
    assert show(RELEASED / "others/chart", spark=spark) == show(RELEASED / "others/chart")
    store(tmp_path / "links", pd.DataFrame({"source": ["a", "b" * 999, "c", "d"]}), "generate")
    export(tmp_path / "links", tmp_path / "a.csv", spark=spark, top=2)
    assert (tmp_path / "a.csv").read_text() == "source\na\nc\n"


def test_a_name_is_never_taken_for_sql(spark, tmp_path):
    ranks = store_run(tmp_path, [("a", ODD_NAME)], cores=(), are_urls=False) / "pagerank"
    assert "PageRank: 0.6491, position 1 of 2" in show(ranks, spark=spark, name=ODD_NAME)
    assert_same_file(spark, tmp_path / "cores", tmp_path / "none.csv")


def test_many_fetches_keep_the_order(spark, run, tmp_path, monkeypatch):
    monkeypatch.setattr(download, "FILE_BYTES", 1)
    monkeypatch.setattr(download, "FETCH_BYTES", 4000)
    small = {"execution.arrow.maxRecordsPerBatch": 5, "adaptive.coalescePartitions.enabled": "false"}
    with settings(spark, {f"spark.sql.{key}": value for key, value in small.items()}):
        assert_same_file(spark, run / "graph", tmp_path / "links.csv")


def test_what_cannot_be_read_or_written_is_explained(spark, run, tmp_path):
    with pytest.raises(InputError, match="--top must be at most 2,147,483,647"):
        export(run, tmp_path / "a.csv", spark=spark, top=2**31)
    with pytest.raises(InputError, match="would lie inside"):
        export(run, run / "hits" / "a.csv", spark=spark)
    (run / "graph" / "links" / "part-0.parquet").unlink()
    with pytest.raises(InputError, match="is damaged"):
        show(run, spark=spark)
