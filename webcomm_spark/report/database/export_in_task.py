"""Exporting to a file that is not on this machine. The cluster runs the query, and one task writes its rows."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame, DataFrameWriter
from pyspark.sql import functions as F

from webcomm_spark.report.database.download import as_parquet_files, save_empty_file, save_file
from webcomm_spark.report.database.interface import FileWriter
from webcomm_spark.report.database.on_duckdb import LocalDatabase, local_database, parquet_scan
from webcomm_spark.report.database.whole_file import whole_file
from webcomm_spark.spark.internals import to_arrow_schema
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table

_SETTINGS = {"spark.sql.execution.arrow.maxRecordsPerBatch": 4}  # each row is a file
_BATCH_BYTES = 4 << 20


def export_in_task(frame: DataFrame, write: FileWriter, target: Location) -> int:
    """Return the number of rows."""
    schema = to_arrow_schema(frame.schema)
    with Scratch() as scratch:
        if target.name.lower().endswith(".parquet") and not target.is_direct:
            rows = scratch.cache(frame).withColumn("_position", F.monotonically_increasing_id())
            in_order = rows.repartition(1).sortWithinPartitions("_position").drop("_position")
            _write_through_hadoop(in_order.write.format("parquet"), target)
            return rows.count()
        files = scratch.cache(as_parquet_files(frame))
        # The extra row makes sure that the task runs even if there are no files.
        extra_row = frame.sparkSession.range(1, numPartitions=1).selectExpr("X'' AS content", "-1L AS number")
        in_one_task = Table(files.union(extra_row).coalesce(1), settings=_SETTINGS)
        if target.is_direct:
            return int(
                in_one_task.map(partial(_upload, schema, write, target), "rows long").collect()[0].rows
            )
        lines = scratch.cache_table(
            in_one_task.map(partial(_lines, schema, write), "line string, rows long")
        ).frame
        compression = "gzip" if target.name.lower().endswith(".gz") else "none"
        text = (
            lines.where("rows IS NULL").select("line").write.format("text").option("compression", compression)
        )
        _write_through_hadoop(text, target)
        return int(lines.where("rows IS NOT NULL").collect()[0].rows)


def _upload(schema: pa.Schema, write: FileWriter, target: Location, files: Batches) -> Batches:
    with _received(schema, files) as (database, query), whole_file(target, str(database.scratch)) as draft:
        rows = write(database.connection, query, draft)
    yield pa.record_batch({"rows": [rows]})


def _lines(schema: pa.Schema, write: FileWriter, files: Batches) -> Batches:
    """Each `line` of the file, and last the number of `rows`."""
    columns = pa.schema({"line": pa.string(), "rows": pa.int64()})
    with _received(schema, files) as (database, query):
        rows = write(database.connection, query, database.scratch / "draft")
        with (database.scratch / "draft").open("rb") as draft:
            while lines := draft.readlines(_BATCH_BYTES):
                yield pa.record_batch(
                    [[line.removesuffix(b"\n") for line in lines], [None] * len(lines)], columns
                )
    yield pa.record_batch([[None], [rows]], columns)


@contextmanager
def _received(schema: pa.Schema, files: Batches) -> Iterator[tuple[LocalDatabase, str]]:
    """A database on the executor's own disk, and the query that gives the files' rows there."""
    disk = (os.environ.get("SPARK_LOCAL_DIRS") or tempfile.gettempdir()).split(",")[0]
    with local_database(threads=1, folder=disk) as database:
        (folder := database.scratch / "rows").mkdir()
        for file in (file for batch in files for file in batch.to_pylist() if file["content"]):
            save_file(folder, file["number"], file["content"])
        if not any(folder.iterdir()):
            save_empty_file(folder, schema)
        yield database, f"SELECT * FROM {parquet_scan(folder)}"


def _write_through_hadoop(writer: DataFrameWriter, target: Location) -> None:
    """For a table of one partition."""
    folder = target.parent / f".{target.name}.{uuid.uuid4().hex[:12]}"
    try:
        writer.option("maxRecordsPerFile", 0).save(folder.uri)
        (file,) = (child for child in folder.children() if child.name.startswith("part-"))
        file.move_over(target)
    finally:
        folder.delete()
