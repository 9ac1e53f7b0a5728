"""The Parquet files that tasks write with Arrow.

Spark's own writer passes every row through the JVM, which takes several times as long.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark import TaskContext

from webcomm_spark.core.errors import missing_file_error
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.files.integrity import SUCCESS_FILE
from webcomm_spark.storage.files.paths import Location

_GROUP_ROWS, _GROUP_BYTES = 1 << 18, 16 << 20  # so that reading a few rows costs little
_DELTA_ENCODED = {"id", "src", "dst"}
_REPETITIVE = {
    *("host", "weight", "topic", "role", "community", "part", "file", "reason", "headings"),
    *("status", "media_type", "region", "issue", "detail"),
}


@dataclass(frozen=True)
class PartWriter:
    folder: Location
    write_id: str
    schema: pa.Schema
    compress: bool = True

    @property
    def marker(self) -> Location:
        """No file is written unless this one exists."""
        return self.folder / f"_writing-{self.write_id}"

    def write_partition(self, batches: Batches) -> Batches:
        """Write a task's rows, if it has any, and yield the `name` of their file and the number of `rows`."""
        batches, task = filter(len, batches), TaskContext.get()
        assert task is not None
        if (first := next(batches, None)) is not None:
            name, rows = self.write_part(task.partitionId(), chain([first], batches))
            yield pa.record_batch({"name": [name], "rows": [rows]})

    def write_part(self, number: int, batches: Batches) -> tuple[str, int]:
        name, rows = f"part-{number:05}-{self.write_id}.parquet", 0
        self._require_marker()
        try:
            with (self.folder / name).create() as file:
                with self._parquet_writer(file) as writer:
                    # This makes the footer unique, and the integrity check hashes the end of a file.
                    writer.add_key_value_metadata({"write": name})
                    for group in map(pa.Table.from_batches, _row_groups(batches)):
                        writer.write_table(pa.Table.from_arrays(group.columns, schema=self.schema))
                        rows += len(group)
                self._require_marker()
        except FileExistsError:  # another attempt at this task has written the same rows
            return name, rows
        if not (
            self.marker.exists() or self._is_finished()
        ):  # the write failed while the file was on its way
            (self.folder / name).delete_file()
            raise missing_file_error(str(self.folder))
        return name, rows

    def finish(self) -> None:
        (self.folder / SUCCESS_FILE).write(self.write_id.encode())
        self.marker.delete_file()

    def _is_finished(self) -> bool:
        return (self.folder / SUCCESS_FILE).read_if_there() == self.write_id.encode()

    def _require_marker(self) -> None:
        if not self.marker.exists():
            raise missing_file_error(str(self.folder))

    def _parquet_writer(self, file: BinaryIO) -> pq.ParquetWriter:
        integers = {field.name for field in self.schema if field.type in (pa.int32(), pa.int64())}
        return pq.ParquetWriter(
            file,
            self.schema,
            compression="snappy" if self.compress else "none",
            use_dictionary=[column for column in self.schema.names if column in _REPETITIVE],
            column_encoding=dict.fromkeys(integers & _DELTA_ENCODED, "DELTA_BINARY_PACKED"),
            write_statistics=[field.name for field in self.schema if field.type != pa.binary()],
            write_batch_size=1 << 14 if self.compress else 1,
            write_page_checksum=True,
            store_schema=False,
        )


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
