"""Parquet files that tasks write with Arrow, where the path is on a disk that they all mount.

Spark's own writer passes every row through the JVM, which takes several times as long.
"""

import os
import uuid
from collections.abc import Iterator
from itertools import chain

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark import TaskContext

from webcomm_spark.runtime.errors import missing_file_error
from webcomm_spark.runtime.spark.workers import Batches

_GROUP_ROWS, _GROUP_BYTES = 1 << 18, 16 << 20  # so that reading a few rows costs little
_DELTA_ENCODED = {"id", "src", "dst"}
_REPETITIVE = {"host", "weight", "topic", "role", "community", "part", "file", "reason", "headings"}


def write_partition(folder: str, schema: pa.Schema, compress: bool, batches: Batches) -> Batches:
    """Write a task's rows to a file that no other attempt has, and yield its name."""
    batches, task = filter(len, batches), TaskContext.get()
    assert task is not None
    if (first := next(batches, None)) is not None:
        name = write_part(folder, task.partitionId(), schema, compress, chain([first], batches))
        yield pa.record_batch({"name": [name]})


def write_part(folder: str, number: int, schema: pa.Schema, compress: bool, batches: Batches) -> str:
    if not os.path.isdir(folder):
        raise missing_file_error(folder)
    write_id = uuid.uuid4()
    name = f"part-{number:05}-{write_id}.parquet"
    with (
        pa.OSFile(os.path.join(folder, name), "wb") as file,
        pq.ParquetWriter(
            file,
            schema,
            compression="snappy" if compress else "none",
            use_dictionary=[column for column in schema.names if column in _REPETITIVE],
            column_encoding={
                column: "DELTA_BINARY_PACKED" for column in schema.names if column in _DELTA_ENCODED
            },
            write_statistics=[field.name for field in schema if field.type != pa.binary()],
            write_batch_size=1 << 14 if compress else 1,
            write_page_checksum=True,
            store_schema=False,
        ) as writer,
    ):
        # This makes the footer unique, and the integrity check hashes the end of a file.
        writer.add_key_value_metadata({"write": write_id.hex})
        for group in _row_groups(batches):
            columns = pa.Table.from_batches(group).columns
            writer.write_table(pa.Table.from_arrays(columns, schema=schema))
    return name


def _row_groups(batches: Batches) -> Iterator[list[pa.RecordBatch]]:
    group, rows, size = [], 0, 0
    for batch in batches:
        group.append(batch)
        rows, size = rows + len(batch), size + batch.nbytes
        if rows >= _GROUP_ROWS or size >= _GROUP_BYTES:
            yield group
            group, rows, size = [], 0, 0
    if group:
        yield group
