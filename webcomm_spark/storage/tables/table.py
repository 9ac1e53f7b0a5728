"""The one type for a distributed table, whether Spark makes its rows or Python tasks do.

A single pass over data is made of two steps: `map` runs a function on each partition, and `exchange` shuffles rows to
the partition of their address. Rows that Python tasks make stay Arrow batches from one `map` to the next, and on to the
file that they are written to. They enter the JVM only if `frame` is used.

A table knows the SQL settings that its jobs need, and the caches that it reads. Those are freed with the `Scratch`
that made them, unless the table is retained: they then last until it is released.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import Self

from pyspark.sql import DataFrame, Row, SparkSession
from pyspark.sql.types import StructType

from webcomm_spark.spark.failures import SESSION_ERRORS
from webcomm_spark.spark.sql_settings import settings
from webcomm_spark.spark.workers import Batches, in_workers
from webcomm_spark.storage.files.row_groups import RowGroupScan
from webcomm_spark.storage.tables.routing import Routing

Step = Callable[[Batches], Batches]
"""Turns one partition into another."""


class Cache:
    """Rows that are held on the executors."""

    def __init__(self, frame: DataFrame, free: Callable[[DataFrame], None]) -> None:
        self.frame, self._free = frame, free
        self.is_retained = self._is_freed = False

    def free(self) -> None:
        # A session that has ended has freed the rows already, and its error would hide the first one.
        with suppress(*SESSION_ERRORS):
            if not self._is_freed:
                self._is_freed = True
                self._free(self.frame)


@dataclass(frozen=True, eq=False)
class Table:
    source: DataFrame
    task: Step | None = None
    """What Python tasks make of each partition of `source`. Without it, the rows are those of `source`."""
    schema: str | StructType = ""
    """The columns that `task` yields."""
    settings: Mapping[str, object] = field(default_factory=dict)
    caches: Sequence[Cache] = ()

    @property
    def spark(self) -> SparkSession:
        return self.source.sparkSession

    @property
    def is_in_python(self) -> bool:
        return self.task is not None

    @property
    def scan(self) -> RowGroupScan | None:
        """If the rows come straight from Parquet files: where they are, so that any task can read any of them."""
        return self.task if isinstance(self.task, RowGroupScan) else None

    @cached_property
    def frame(self) -> DataFrame:
        return in_workers(self.source, self.task, self.schema) if self.task else self.source

    def map(self, step: Step, schema: str | StructType) -> Self:
        """The table that `step` makes of each partition of this one, in the same task."""
        return replace(self, task=partial(_chained, self.task, step) if self.task else step, schema=schema)

    def exchange(self, addresses: int, tasks: int | None = None, by: str = "address") -> Self:
        """Shuffle the rows by their address: a column or an SQL expression that counts from 0.

        Each address gets a partition, unless there are fewer `tasks`. Each task then gets a range of addresses.
        """
        return self._with_rows(Routing(addresses, tasks or addresses).deliver(self.frame, by))

    def union(self, *others: Self) -> Self:
        """The rows of all the tables, with the settings of this one."""
        rows = reduce(DataFrame.union, (other.frame for other in others), self.frame)
        caches = [cache for table in (self, *others) for cache in table.caches]
        return replace(self._with_rows(rows), caches=caches)

    def coalesce(self, tasks: int) -> Self:
        """The same rows, made by at most so many tasks. Each takes several partitions of the source."""
        return replace(self, source=self.source.coalesce(tasks))

    def select(self, *columns: str) -> Self:
        if not self.is_in_python:
            return replace(self, source=self.source.select(*(f"`{column}`" for column in columns)))
        types = dict(self.frame.dtypes)
        schema = ", ".join(f"`{column}` {types[column]}" for column in columns)
        if self.scan:  # the other columns are then not read at all
            return replace(self, task=replace(self.scan, columns=columns), schema=schema)
        return self.map(partial(_selected, list(columns)), schema)

    def derive(self, frame: DataFrame) -> "Table":
        """A table for a query on `self.frame`, which therefore needs the same caches."""
        return Table(frame, caches=self.caches)

    def configured(self) -> AbstractContextManager[object]:
        """The session has the table's settings within the block. Run the table's jobs there."""
        return settings(self.spark, self.settings)

    def collect(self) -> list[Row]:
        with self.configured():
            return self.frame.collect()

    def retain(self) -> Self:
        """Keep its caches beyond their `Scratch`, until `release`."""
        for cache in self.caches:
            cache.is_retained = True
        return self

    def release(self) -> None:
        """Free its caches. No table that shares them can be read afterwards."""
        for cache in self.caches:
            cache.free()

    def _with_rows(self, rows: DataFrame) -> Self:
        return replace(self, source=rows, task=None, schema="")


def _chained(first: Step, second: Step, batches: Batches) -> Batches:
    return second(first(batches))


def _selected(columns: list[str], batches: Batches) -> Batches:
    return (batch.select(columns) for batch in batches)
