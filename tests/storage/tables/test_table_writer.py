import os
from contextlib import suppress

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from webcomm_spark import InputError
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.tables.part_writer import PartWriter
from webcomm_spark.storage.tables.table import Table
from webcomm_spark.storage.tables.table_writer import write_table

ROWS = pa.table({"id": [1, 2, 3]})


@pytest.fixture
def writer(tmp_path):
    writer = PartWriter(Location(None, tmp_path), "id", ROWS.schema)
    writer.marker.write(b"")
    return writer


def parts_in(folder):
    return [name for name in os.listdir(folder) if "part-" in name]


def test_a_second_attempt_at_a_task_adds_no_file_and_replaces_none(writer, tmp_path):
    first = writer.write_part(7, ROWS.to_batches())
    assert writer.write_part(7, ROWS.take([2, 1, 0]).to_batches()) == first == ("part-00007-id.parquet", 3)
    assert parts_in(tmp_path) == ["part-00007-id.parquet"]
    assert pq.read_table(tmp_path / "part-00007-id.parquet").equals(ROWS)


def test_an_attempt_that_fails_half_way_leaves_no_file(writer, tmp_path):
    def failing():
        yield from ROWS.to_batches()
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        writer.write_part(0, failing())
    assert parts_in(tmp_path) == []


def test_a_task_that_outlives_its_write_leaves_no_file(writer, tmp_path):
    def slow():
        yield from ROWS.to_batches()
        writer.marker.delete_file()

    with pytest.raises(InputError):
        writer.write_part(0, slow())
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("is_finished", [False, True])
def test_a_file_that_arrives_after_the_write_has_ended_stays_only_if_that_succeeded(
    writer, tmp_path, monkeypatch, is_finished
):
    def rename(draft, file, rename=os.rename):
        rename(draft, file)
        writer.finish() if is_finished else writer.marker.delete_file()

    (tmp_path / "_SUCCESS").write_text("the old result's")
    monkeypatch.setattr(os, "rename", rename)
    with suppress(InputError):
        writer.write_part(0, ROWS.to_batches())
    assert bool(parts_in(tmp_path)) == is_finished


def test_what_a_killed_attempt_left_is_removed(spark, tmp_path):
    (tmp_path / ".part-00001-id.parquet.draft").write_bytes(b"PAR1")
    inventory = write_table(Table(spark.range(4, numPartitions=2)), Location(spark, tmp_path), write_id="id")
    assert inventory["rows"] == 4
    assert sorted(os.listdir(tmp_path)) == ["_SUCCESS", "part-00000-id.parquet", "part-00001-id.parquet"]


def test_through_hadoop_spark_writes_the_same_rows(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(Location, "is_direct", False)
    table = Table(spark.range(1, 4, numPartitions=1)).map(iter, "id long")
    assert write_table(table, Location(spark, tmp_path / "table"))["rows"] == 3
    assert pq.read_table(tmp_path / "table")["id"].to_pylist() == [1, 2, 3]
