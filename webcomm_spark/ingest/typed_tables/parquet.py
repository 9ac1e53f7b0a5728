"""Tables in Parquet files."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import pyarrow as pa
from pyspark.sql import SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructField, StructType

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.rows.raw_rows import SAMPLE_ROWS, LinkSource, Rows, first_rows, typed_columns
from webcomm_spark.ingest.links.list_values import is_list
from webcomm_spark.ingest.partitions import partition_values
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.typed_tables.parquet_columns import columns_of, in_spark_type, types_differ_error
from webcomm_spark.ingest.typed_tables.typed_tables import (
    PANDAS_INDEX,
    TEXT_OPTIONS,
    chosen_columns,
    completed,
    frame_source,
)
from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.spark.failures import JOB_ERRORS
from webcomm_spark.spark.internals import from_arrow_schema
from webcomm_spark.spark.workers import Batches, in_waves, parallelism
from webcomm_spark.storage.files.paths import File
from webcomm_spark.storage.files.row_groups import RowGroup, conformed, read_footers, read_groups
from webcomm_spark.storage.files.spark_files import reader_for
from webcomm_spark.storage.streams.spark_streams import by_file, by_value, origin, parquet_origin
from webcomm_spark.storage.streams.splits import assign_to_tasks
from webcomm_spark.storage.tables.table import Table

_TASK_ROWS, _LEAST_TASK_ROWS = 16_000_000, 250_000
_BATCH_ROWS, _BATCH_BYTES = 1 << 15, 4 << 20
_FILE_COLUMN = "webcomm file"


class _Columns(NamedTuple):
    """The columns that are read."""

    by_role: Mapping[str, pa.Field]
    names: Mapping[str, str]
    """The name of each, by every spelling that it has in the files."""


def source(files: list[File], request: ReadOptions) -> LinkSource:
    """The rows of files that are parts of one table."""
    if not all(file.location.is_direct for file in files):
        return _read_by_spark(files, request)
    first, spark = str(files[0].location), files[0].location.spark
    schemas, groups = backend_of(spark).on_driver(partial(read_footers, files))
    available = [column for column in columns_of(schemas) if not column.name.startswith(PANDAS_INDEX)]
    header = [column.name for column in available]
    chosen = chosen_columns(header, [str(column.fields[0].type) for column in available], request, first)
    used = {role: available[place] for role, place in chosen.in_files.items()}
    for column in used.values():
        if header.count(column.name) > 1:
            raise InputError(f"{first} has two columns named `{column.name}`. Rename one.")
    columns = _Columns(
        {role: column.merged(first) for role, column in used.items()},
        {field.name: column.name for column in used.values() for field in column.fields},
    )
    shares = _shares(groups, parallelism(spark))
    if all(_is_plain(role, field.type, request.is_for_links) for role, field in columns.by_role.items()):
        links = _plain_source(spark, shares, columns)
    else:
        links = _converted_source(spark, shares, columns, request, first)
    return completed(links, request, chosen, first, _warnings(request))


def _plain_source(spark: SparkSession, shares: list[list[RowGroup]], columns: _Columns) -> LinkSource:
    """The rows never enter the JVM."""
    frame, groups_of_task = assign_to_tasks(spark, shares)
    return LinkSource(
        frame,
        lambda batches: _rows(groups_of_task(batches), columns, _BATCH_ROWS),
        lambda: backend_of(spark).on_driver(partial(_first_rows, shares[0], columns)),
    )


def _converted_source(
    spark: SparkSession,
    shares: list[list[RowGroup]],
    columns: _Columns,
    request: ReadOptions,
    first: str,
) -> LinkSource:
    """Spark turns the other types into text, by the same rules as for a DataFrame."""
    columns = columns._replace(
        by_role={role: in_spark_type(field, first) for role, field in columns.by_role.items()}
    )
    roles, schema = list(columns.by_role), pa.schema(columns.by_role.values())
    numbers, groups_of_task = assign_to_tasks(spark, shares)

    def scan(batches: Batches) -> Batches:
        for file, batch in _batches(groups_of_task(batches), columns, _BATCH_ROWS):
            yield batch.append_column("file", pa.repeat(file, len(batch)))

    def read(batches: Batches) -> Iterator[Rows]:
        return (
            Rows(file, {role: batch[role] for role in roles}) for file, batch in by_value(batches, "file")
        )

    types = from_arrow_schema(schema, prefer_timestamp_ntz=True)
    by_role = StructType(
        [StructField(role, field.dataType) for role, field in zip(roles, types, strict=True)]
    )
    scanned = Table(numbers).map(scan, by_role.add("file", "string")).frame
    table = scanned.toDF(*schema.names, _FILE_COLUMN)  # the file's column names, so that errors show them
    converted = typed_columns(
        table, {role: place for place, role in enumerate(roles)}, first, request.is_for_links
    )
    chosen = table.select(*converted, F.col(_FILE_COLUMN).alias("file"))
    return LinkSource(chosen, read, lambda: first_rows(chosen, roles, first))


def _first_rows(groups: list[RowGroup], columns: _Columns) -> list[Rows]:
    return list(islice(_rows(groups, columns, SAMPLE_ROWS), 1))


def _is_plain(role: str, kind: pa.DataType, may_be_list: bool) -> bool:
    if may_be_list and (pa.types.is_list(kind) or pa.types.is_large_list(kind)):
        return pa.types.is_struct(kind.value_type) or _is_plain(role, kind.value_type, False)
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    is_text = pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_boolean(kind)
    return bool(is_text or pa.types.is_integer(kind) or (role == "weight" and pa.types.is_floating(kind)))


def _shares(groups: Sequence[RowGroup], slots: int) -> list[list[RowGroup]]:
    """Consecutive row groups for each task."""
    total = sum(group.rows for group in groups)
    tasks = max(1, min(in_waves(total, _TASK_ROWS, slots), total // _LEAST_TASK_ROWS))
    shares: list[list[RowGroup]] = [[] for _ in range(tasks)]
    before = 0
    for group in groups:
        if group.rows:
            shares[(before + group.rows // 2) * tasks // total].append(group)
        before += group.rows
    return list(filter(None, shares)) or [[]]


def _batches(
    groups: Iterable[RowGroup], columns: _Columns, most_rows: int
) -> Iterator[tuple[str, pa.RecordBatch]]:
    """The rows, with their columns named by role, and the file of each batch."""
    schema = pa.schema(columns.by_role.values())
    for file, batch in read_groups(groups, list(columns.names), most_rows, _BATCH_BYTES):
        renamed = batch.rename_columns([columns.names.get(name, name) for name in batch.schema.names])
        yield str(file.location), conformed(renamed, schema).rename_columns(list(columns.by_role))


def _rows(groups: Iterable[RowGroup], columns: _Columns, most_rows: int) -> Iterator[Rows]:
    for file, batch in _batches(groups, columns, most_rows):
        yield Rows(file, {role: _converted(role, batch[role]) for role in columns.by_role})


def _converted(role: str, cells: pa.Array) -> pa.Array:
    if is_list(cells):
        return cells
    cells = cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells
    is_number = pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)
    return cells.cast(pa.float64(), safe=False) if role == "weight" and is_number else cells.cast(pa.string())


def _read_by_spark(files: list[File], request: ReadOptions) -> LinkSource:
    """For files that only Hadoop reaches."""
    first = str(files[0].location)
    # Without merging, Spark takes one file's columns for those of all.
    reader = reader_for(files[0].location.spark).option("mergeSchema", len(files) > 1)
    try:
        table = reader.parquet(*(file.location.pattern for file in files))
        _ = table.schema  # Spark Connect reads the footers only now
    except JOB_ERRORS as error:
        if "CANNOT_MERGE" not in str(error):
            raise
        raise types_differ_error(first) from error
    # The values of partition columns come from a row's path, so then every row must carry it.
    extra_columns = origin(F.lit(True)) if partition_values(first, request) else parquet_origin(table)
    return frame_source(
        table, request, first, _warnings(request), extra_columns, partial(by_file, fallback=first)
    )


def _warnings(request: ReadOptions) -> list[str]:
    return request.warnings_for("Parquet files", *TEXT_OPTIONS)
