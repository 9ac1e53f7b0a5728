"""Tables whose columns have types: Parquet files, and the tables of a catalog."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain
from typing import NamedTuple

from pyspark.sql import Column, DataFrame

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.rows.column_roles import ColumnPlaces
from webcomm_spark.graph.rows.link_columns import without_nested
from webcomm_spark.graph.rows.raw_rows import LinkSource, Rows, first_rows, typed_columns
from webcomm_spark.ingest.links.link_table import link_table
from webcomm_spark.ingest.links.list_values import is_list
from webcomm_spark.ingest.partitions import (
    needed_partition_keys,
    with_optional_partition_columns,
    with_partition_columns,
)
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.spark.workers import Batches

PANDAS_INDEX = "__index_level_"
TEXT_OPTIONS = ("encoding", "decimal", "quotes", "separators")
"""The options that have no effect on these tables."""


class TypedColumns(NamedTuple):
    header: list[str]
    """The columns of the files, and then any partition columns that are needed."""
    in_files: ColumnPlaces
    in_folders: dict[str, str]
    """The name of the partition column for each of the other roles."""

    @property
    def places(self) -> ColumnPlaces:
        return self.in_files | {role: self.header.index(key) for role, key in self.in_folders.items()}


def chosen_columns(names: list[str], types: list[str], request: ReadOptions, file: str) -> TypedColumns:
    header = [*names, *needed_partition_keys(names, request, file)]
    places = without_nested(request.columns_of(header, file), types)
    in_files = {role: place for role, place in places.items() if place < len(names)}
    if not in_files:
        raise InputError(
            f"{file} has all the columns to read as partitions. Read it as a table of the catalog."
        )
    return TypedColumns(
        header, in_files, {role: header[places[role]] for role in places if role not in in_files}
    )


def frame_source(
    table: DataFrame,
    request: ReadOptions,
    name: str,
    warnings: list[str],
    extra_columns: Sequence[Column],
    by_origin: Callable[[Batches], Iterable[tuple[str, Batches]]],
) -> LinkSource:
    """A table that Spark scans. Its batches also have the `extra_columns`, and `by_origin` names their files."""
    without_index = table.drop(*(column for column in table.columns if column.startswith(PANDAS_INDEX)))
    columns = chosen_columns(without_index.columns, [kind for _, kind in without_index.dtypes], request, name)
    roles = columns.in_files
    chosen = table.select(*typed_columns(without_index, roles, name, request.is_for_links), *extra_columns)

    def read(batches: Batches) -> Iterator[Rows]:
        for file, file_batches in by_origin(batches):
            yield from (Rows(file, {role: batch[role] for role in roles}) for batch in file_batches)

    source = LinkSource(chosen, read, lambda: first_rows(chosen, roles, name))
    return completed(source, request, columns, name, warnings)


def completed(
    source: LinkSource, request: ReadOptions, columns: TypedColumns, file: str, warnings: list[str]
) -> LinkSource:
    """The source with its warnings and partition columns. Rows of links then have the columns that a graph takes."""
    read_files, sample_files = source.read, source.sample

    def with_partitions(rows: Rows) -> Rows:
        return with_optional_partition_columns(
            with_partition_columns(rows, columns.in_folders, request), request
        )

    def read(batches: Batches) -> Iterator[Rows]:
        return chain([Rows(file, warnings=warnings)], map(with_partitions, read_files(batches)))

    @cache
    def sample() -> list[Rows]:
        return [with_partition_columns(rows, columns.in_folders, request) for rows in sample_files()]

    if not request.is_for_links:
        return replace(source, read=read, sample=sample)
    links_in = link_table(request, columns.header, columns.places, next(iter(sample()), Rows(file))).links_in
    return replace(
        source,
        read=lambda batches: chain.from_iterable(map(links_in, read(batches))),
        sample=lambda: [_names_only(rows) for rows in sample()],
    )


def _names_only(rows: Rows) -> Rows:
    ends = {end: cells for end in ("source", "target") if not is_list(cells := rows.columns[end])}
    return Rows(rows.file, ends)
