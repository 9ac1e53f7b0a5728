"""The row groups of a Parquet table, shared out among the tasks that read them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from webcomm_spark.file_systems.concurrency import concurrently
from webcomm_spark.storage.files.parquet_files import opened, row_group_batches
from webcomm_spark.storage.files.paths import File

_BATCH_ROWS, _BATCH_BYTES = 1 << 18, 32 << 20


class RowGroup(NamedTuple):
    file: File
    number: int
    rows: int
    size: int
    """The size in bytes, before compression."""
    id_range: tuple[int, int] | None
    """The least and the greatest value in the first column, if it has integers and the file records them."""


class Footers(NamedTuple):
    schemas: list[pa.Schema]
    """The distinct schemas, with the first file's first."""
    groups: list[RowGroup]


def read_footers(files: Sequence[File]) -> Footers:
    """Read the files' Parquet footers. Call it within `on_driver`."""
    footers = Footers([], [])
    for schema, groups in concurrently(_footer, files):
        if schema not in footers.schemas:
            footers.schemas.append(schema)
        footers.groups.extend(groups)
    return footers


def _footer(file: File) -> tuple[pa.Schema, list[RowGroup]]:
    with opened(file) as parquet:
        groups = map(parquet.metadata.row_group, range(parquet.num_row_groups))
        return parquet.schema_arrow, [
            RowGroup(file, number, group.num_rows, group.total_byte_size, _id_range(group))
            for number, group in enumerate(groups)
        ]


def _id_range(group: pq.RowGroupMetaData) -> tuple[int, int] | None:
    known = group.column(0).statistics if group.num_columns else None
    has_ids = known and known.has_min_max and known.physical_type == "INT64"
    return (known.min_raw, known.max_raw) if known and has_ids else None


def read_groups(
    groups: Iterable[RowGroup], columns: Sequence[str], most_rows: int, most_bytes: int
) -> Iterator[tuple[File, pa.RecordBatch]]:
    """The rows in batches of about this size at most, each with its file."""
    for file, of_file in groupby(groups, lambda group: group.file):
        with opened(file) as parquet:
            for group in of_file:
                rows = min(most_rows, 1 + most_bytes * group.rows // max(group.size, 1))
                for batch in row_group_batches(parquet, group.number, columns, rows):
                    yield file, batch


@dataclass(frozen=True)
class RowGroupScan:
    """Some columns of these row groups. Called with rows of `task_numbers`, it reads those tasks' groups."""

    groups: Sequence[RowGroup]
    columns: Sequence[str]
    tasks: int = 1

    def __call__(self, numbers: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for task in (task for batch in numbers for task in batch["id"].to_pylist()):
            yield from self.read_share(task, self.tasks)

    def read_share(self, reader: int = 0, readers: int = 1) -> Iterator[pa.RecordBatch]:
        """The rows that fall to one of so many readers."""
        count = len(self.groups)
        groups = self.groups[reader * count // readers : (reader + 1) * count // readers]
        return (batch for _, batch in read_groups(groups, self.columns, _BATCH_ROWS, _BATCH_BYTES))


def conformed(batch: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    """The batch with exactly these columns and types. As in Spark, a column that it lacks is all nulls."""
    columns = [
        batch[field.name].cast(options=pc.CastOptions(field.type, allow_time_truncate=True))
        if field.name in batch.schema.names
        else pa.nulls(len(batch), field.type)
        for field in schema
    ]
    return pa.RecordBatch.from_arrays(columns, schema=schema)
