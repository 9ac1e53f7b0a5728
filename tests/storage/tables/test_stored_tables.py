"""Tables that tasks read for Spark's queries, as they do on an object store."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from chispa import assert_df_equality

from webcomm_spark import InputError
from webcomm_spark.spark.sql_settings import settings
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.tables import stored_tables
from webcomm_spark.storage.tables.stored_tables import StoredTable


@pytest.fixture
def folder(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(Location, "has_spark_reader", False)
    monkeypatch.setattr(stored_tables, "_LEAST_TASK_BYTES", 1)
    for number, ids in enumerate([[5, 3, 9], [], [1, 0, 7, 2]]):
        words = pa.array([[f"w{id}", None] for id in ids], pa.list_(pa.string()))
        table = pa.table({"id": pa.array(ids, pa.int64()), "words": words})
        pq.write_table(table, tmp_path / f"part-{number}.parquet", row_group_size=2)
    return Location(spark, tmp_path)


@pytest.mark.parametrize("schema", [None, "words array<string>", "absent string, id long"])
def test_the_rows_are_those_that_spark_reads(spark, folder, schema):
    expected = (spark.read.schema(schema) if schema else spark.read).parquet(folder.uri)
    assert_df_equality(StoredTable(folder).frame(schema), expected, ignore_row_order=True)


def test_the_stored_order_is_kept(folder):
    rows = StoredTable(folder).frame(in_stored_order=True).limit(6).collect()
    assert [row.id for row in rows] == [5, 3, 9, 1, 0, 7]


def test_a_table_whose_files_were_replaced_is_not_read(folder):
    with pytest.raises(InputError, match="overwritten"):
        StoredTable(folder, files=["part-0.parquet", "part-old.parquet"]).frame()


@pytest.mark.classic(reason="a server may refuse the setting")
def test_a_large_table_is_not_broadcast_through_the_driver(spark, folder, tmp_path, capsys):
    pq.write_table(pa.table({"id": range(100_000)}), tmp_path / "part-3.parquet")
    pages = StoredTable(folder, files=["part-3.parquet"]).frame()
    with settings(spark, {"spark.sql.autoBroadcastJoinThreshold": 100_000}):
        spark.range(10**9).join(pages, "id").explain()
    assert "SortMergeJoin" in capsys.readouterr().out
    assert pages.count() == 100_000
