"""Stored tables as the input of Python tasks, which read them with Arrow where they are on a shared disk."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from typing import NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import to_arrow_schema

from webcomm_spark.engine.tables import column_names
from webcomm_spark.graph import csr_blocks
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.runtime.spark.workers import Batches, BatchTable, in_waves, parallelism, task_numbers
from webcomm_spark.runtime.storage.integrity import MAIN_TABLE, table_folder, take_inventory
from webcomm_spark.runtime.storage.local_parquet import opened, part_paths, row_group_batches
from webcomm_spark.runtime.storage.manifest import Manifest
from webcomm_spark.runtime.storage.on_driver import on_driver
from webcomm_spark.runtime.storage.parquet import read_table
from webcomm_spark.runtime.storage.paths import Location

_BATCH_ROWS = 1 << 18
_ONE_TASK_ROWS, _TASK_ROWS = 1_000_000, 4_000_000
_LINKS_PER_ROW = 4  # so many packed links cost as much as one row


class RowGroup(NamedTuple):
    path: str
    number: int


class StoredTable:
    """A Parquet table whose integrity the caller has verified."""

    def __init__(self, folder: Location, rows: int | None = None) -> None:
        self.folder = folder
        self.rows = take_inventory(folder)["rows"] if rows is None else rows

    @classmethod
    def of(cls, result: Location, found: Manifest, name: str = MAIN_TABLE) -> "StoredTable":
        """One of the tables of a graph or a result."""
        rows = found.get("tables", {}).get(name, {}).get("rows")
        return cls(table_folder(result, name), rows)

    @cached_property
    def schema(self) -> pa.Schema:
        return self._footers[0] if self._footers else to_arrow_schema(self._frame.schema)

    @property
    def row_groups(self) -> list[RowGroup] | None:
        """None if only Spark can read them."""
        return self._footers[1] if self._footers else None

    def select(self, columns: Sequence[str]) -> DataFrame:
        return self._frame.select(*(f"`{column}`" for column in columns))

    @cached_property
    def _frame(self) -> DataFrame:
        return read_table(self.folder)

    @cached_property
    def _footers(self) -> tuple[pa.Schema, list[RowGroup]] | None:
        return _read_footers(self.folder) if self.folder.disk_path else None


@on_driver
def _read_footers(folder: Location) -> tuple[pa.Schema, list[RowGroup]] | None:
    schemas, groups = [], []
    for path in part_paths(folder):
        with opened(path) as file:
            schemas.append(file.schema_arrow)
            groups += [RowGroup(path, number) for number in range(file.num_row_groups)]
    return (schemas[0], groups) if schemas else None


@dataclass(frozen=True)
class FileTable(BatchTable):
    """Columns of a stored table that tasks read themselves."""

    split: Callable[[int, int], Batches]
    """The rows of one of any number of readers."""
    row_groups: list[RowGroup]


def read_columns(table: StoredTable, schema: str, work: int | None = None) -> DataFrame | FileTable:
    """The columns that the schema names. For large rows, `work` is the equivalent number of ordinary rows."""
    if table.row_groups is None:
        return read_table(table.folder, schema)
    spark, split = table.folder.spark, partial(read_split, table.row_groups, column_names(schema))
    tasks = task_count(spark, table.rows if work is None else work)
    return FileTable(
        task_numbers(spark, tasks), partial(_read, split, tasks), schema, split, table.row_groups
    )


def block_columns(graph: WebGraph, weighted: bool = False) -> DataFrame | FileTable:
    """The rows for `read_blocks`. Read them under `messages.SETTINGS`."""
    csr = graph._csr
    if csr.folder is not None:
        schema = csr_blocks.SCHEMA if weighted else csr_blocks.SCHEMA.replace(", weights binary", "")
        table = StoredTable(csr.folder, len(csr.borders))
        return read_columns(table, schema, graph.link_count // _LINKS_PER_ROW)
    return csr.blocks if weighted else csr.blocks.drop("weights")


def page_columns(graph: WebGraph, schema: str) -> DataFrame | FileTable:
    if isinstance(graph._content, Location):
        return read_columns(StoredTable(graph._content / "pages", graph.page_count), schema)
    return graph.pages.select(column_names(schema))


def as_batches(table: DataFrame | BatchTable) -> BatchTable:
    """For further steps in the same task."""
    return table if isinstance(table, BatchTable) else BatchTable(table, iter, "")


def task_count(spark: SparkSession, rows: int) -> int:
    """One task for so few rows that a second would cost more than it saves, and otherwise whole waves."""
    return 1 if rows <= _ONE_TASK_ROWS else in_waves(rows, _TASK_ROWS, parallelism(spark))


def read_split(groups: Sequence[RowGroup], columns: Sequence[str], task: int, tasks: int) -> Batches:
    """The rows that fall to one of so many tasks."""
    for path, number in groups[task * len(groups) // tasks : (task + 1) * len(groups) // tasks]:
        with opened(path) as file:
            yield from row_group_batches(file, number, columns, _BATCH_ROWS)


def value_bounds(groups: Sequence[RowGroup], column: str) -> Iterator[tuple[float, float]]:
    """The least and the greatest value of a column in each row group, as far as its file records them."""
    for path, own in groupby(groups, lambda group: group.path):
        with opened(path) as file:
            for _, number in own:
                known = file.metadata.row_group(number).column(file.schema.names.index(column)).statistics
                yield (known.min, known.max) if known and known.has_min_max else (-math.inf, math.inf)


def _read(split: Callable[[int, int], Batches], tasks: int, numbers: Batches) -> Iterator[pa.RecordBatch]:
    for task in (task for batch in numbers for task in batch["id"].to_pylist()):
        yield from split(task, tasks)
