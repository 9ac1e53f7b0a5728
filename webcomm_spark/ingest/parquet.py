"""Tables in Parquet files."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import pyarrow as pa
from pyspark.sql import functions as F

from webcomm_spark.graph.raw import SAMPLE_ROWS, LinkSource, Rows
from webcomm_spark.ingest.links.list_values import is_list
from webcomm_spark.ingest.partitions import partition_values
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.typed_tables import (
    PANDAS_INDEX,
    TEXT_OPTIONS,
    chosen_columns,
    completed,
    frame_source,
)
from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.spark.backend import backend_of
from webcomm_spark.runtime.spark.failures import JOB_ERRORS
from webcomm_spark.runtime.spark.workers import Batches, in_waves, parallelism
from webcomm_spark.runtime.storage import local_parquet, streams
from webcomm_spark.runtime.storage.local_files import assign_to_tasks
from webcomm_spark.runtime.storage.paths import File, reader_for

_TASK_ROWS, _LEAST_TASK_ROWS = 16_000_000, 250_000
_BATCH_ROWS, _BATCH_BYTES = 1 << 15, 4 << 20


class _RowGroups(NamedTuple):
    path: str
    numbers: list[int]


def source(files: list[File], request: ReadOptions) -> LinkSource:
    """The rows of files that are parts of one table."""
    return _read_by_tasks(files, request) or _read_by_spark(files, request)


def _read_by_tasks(files: list[File], request: ReadOptions) -> LinkSource | None:
    """None unless tasks can open the files, and all have the same columns, of types that need no conversion."""
    if not all(file.location.disk_path for file in files):
        return None
    if not (footers := backend_of(files[0].location.spark).on_driver(partial(_footers, files))):
        return None
    schema, groups = footers
    first, spark = str(files[0].location), files[0].location.spark
    header = [name for name in schema.names if not name.startswith(PANDAS_INDEX)]
    types = [str(schema.field(name).type) if header.count(name) == 1 else "" for name in header]
    chosen = chosen_columns(header, types, request, first)
    columns = {role: header[place] for role, place in chosen.in_files.items()}
    for role, name in columns.items():
        # Arrow takes a dot in a name for a path into a struct.
        if (
            "." in name
            or header.count(name) > 1
            or not _is_plain(role, schema.field(name).type, request.is_for_links)
        ):
            return None
    shares = _shares(groups, parallelism(spark))
    frame, own = assign_to_tasks(spark, shares)

    def read(batches: Batches) -> Iterator[Rows]:
        return (rows for some in own(batches) for rows in _rows(some, columns, _BATCH_ROWS))

    def sample() -> list[Rows]:
        return backend_of(spark).on_driver(partial(_first_rows, shares[0], columns))

    return completed(LinkSource(frame, read, sample), request, chosen, first, _warnings(request))


def _footers(files: list[File]) -> tuple[pa.Schema, list[tuple[str, int, int]]] | None:
    """The schema, if all files have the same; and the path, the number and the size of each row group."""
    schema, groups = None, []
    for path in (str(file.location.disk_path) for file in files):
        with local_parquet.opened(path) as opened:
            if schema is not None and not schema.equals(opened.schema_arrow):
                return None
            schema, footer = opened.schema_arrow, opened.metadata
            groups += [(path, at, footer.row_group(at).num_rows) for at in range(footer.num_row_groups)]
    return schema, groups


def _first_rows(share: list[_RowGroups], columns: dict[str, str]) -> list[Rows]:
    return list(islice((rows for some in share for rows in _rows(some, columns, SAMPLE_ROWS)), 1))


def _is_plain(role: str, kind: pa.DataType, may_be_list: bool) -> bool:
    if may_be_list and (pa.types.is_list(kind) or pa.types.is_large_list(kind)):
        return pa.types.is_struct(kind.value_type) or _is_plain(role, kind.value_type, False)
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    is_text = pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_boolean(kind)
    return bool(is_text or pa.types.is_integer(kind) or (role == "weight" and pa.types.is_floating(kind)))


def _shares(groups: Sequence[tuple[str, int, int]], slots: int) -> list[list[_RowGroups]]:
    """Consecutive row groups for each task, from the path, number and rows of each."""
    total = sum(rows for _, _, rows in groups)
    tasks = max(1, min(in_waves(total, _TASK_ROWS, slots), total // _LEAST_TASK_ROWS))
    shares: list[dict[str, list[int]]] = [{} for _ in range(tasks)]
    before = 0
    for path, number, rows in groups:
        if rows:
            shares[(before + rows // 2) * tasks // total].setdefault(path, []).append(number)
        before += rows
    return [[_RowGroups(*some) for some in share.items()] for share in shares if share] or [[]]


def _rows(groups: _RowGroups, columns: dict[str, str], most: int) -> Iterator[Rows]:
    with local_parquet.opened(groups.path) as file:
        for number in groups.numbers:
            group = file.metadata.row_group(number)
            rows = min(most, 1 + _BATCH_BYTES * group.num_rows // max(group.total_byte_size, 1))
            for batch in local_parquet.row_group_batches(file, number, list(set(columns.values())), rows):
                yield Rows(
                    groups.path, {role: _converted(role, batch[name]) for role, name in columns.items()}
                )


def _converted(role: str, cells: pa.Array) -> pa.Array:
    if is_list(cells):
        return cells
    cells = cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells
    is_number = pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)
    return cells.cast(pa.float64(), safe=False) if role == "weight" and is_number else cells.cast(pa.string())


def _read_by_spark(files: list[File], request: ReadOptions) -> LinkSource:
    first = str(files[0].location)
    # Without merging, Spark takes one file's columns for those of all.
    reader = reader_for([file.location for file in files]).option("mergeSchema", len(files) > 1)
    try:
        table = reader.parquet(*(file.location.pattern for file in files))
        _ = table.schema  # Spark Connect reads the footers only now
    except JOB_ERRORS as error:
        if "CANNOT_MERGE" not in str(error):
            raise
        raise InputError(
            f"{first} and the Parquet files named like it give a column different types.\n"
            "Write them with one schema, or give them names that differ by more than numbers."
        ) from error
    by_file = partial(streams.by_file, fallback=first)
    # The values of partition columns come from a row's path, so then every row must carry it.
    origin = (
        streams.origin(F.lit(True)) if partition_values(first, request) else streams.parquet_origin(table)
    )
    return frame_source(table, request, first, _warnings(request), origin, by_file)


def _warnings(request: ReadOptions) -> list[str]:
    return request.warnings_for("Parquet files", *TEXT_OPTIONS)
