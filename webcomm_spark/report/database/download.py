"""Bringing a table of any size from Spark to this machine's disk, in bounded memory.

Tasks import this module, so it must not import DuckDB, which a cluster need not have.
"""

import io
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.spark.internals import to_arrow_schema
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table

FILE_BYTES = 8 << 20
"""A task writes a Parquet file whenever it holds this many bytes of Arrow rows."""
FETCH_BYTES = 64 << 20
"""What one job brings here. A Connect server holds all of a job's result, even for `toLocalIterator`."""


def download(frame: DataFrame, folder: Path) -> None:
    """Write the rows as Parquet files whose names keep their order."""
    with Scratch() as scratch:
        files = scratch.cache(as_parquet_files(frame), eager=False)
        fetches, before = defaultdict(list), 0
        for number, size in sorted(files.select("number", F.length("content")).collect()):
            fetches[before // FETCH_BYTES].append(number)
            before += size
        for numbers in fetches.values():
            for content, number in files.where(F.col("number").between(numbers[0], numbers[-1])).collect():
                save_file(folder, number, content)
    if not fetches:
        save_empty_file(folder, to_arrow_schema(frame.schema))


def as_parquet_files(frame: DataFrame) -> DataFrame:
    """The `content` of small files that hold the rows, with a `number` that gives their order."""
    # PySpark would take the dot in a name such as `trust.pagerank` for a path into a struct.
    numbered = frame.toDF(*(f"c{place}" for place in range(len(frame.columns))))
    files = Table(numbered).map(partial(_as_files, frame.columns, FILE_BYTES), "content binary").frame
    return files.withColumn("number", F.monotonically_increasing_id())


def save_file(folder: Path, number: int, content: bytes) -> None:
    (folder / f"part-{number:020}.parquet").write_bytes(content)


def save_empty_file(folder: Path, schema: pa.Schema) -> None:
    """For a table of no rows, whose columns must still be known."""
    pq.write_table(schema.empty_table(), folder / "part-0.parquet")


def _as_files(columns: list[str], file_bytes: int, batches: Batches) -> Iterator[pa.RecordBatch]:
    held: list[pa.RecordBatch] = []
    for batch in batches:
        held.append(batch.rename_columns(columns))
        if sum(held_batch.nbytes for held_batch in held) >= file_bytes:
            yield _as_file(held)
            held = []
    if held:
        yield _as_file(held)


def _as_file(batches: list[pa.RecordBatch]) -> pa.RecordBatch:
    file = io.BytesIO()
    pq.write_table(pa.Table.from_batches(batches), file, compression="zstd")
    return pa.record_batch({"content": [file.getvalue()]})
