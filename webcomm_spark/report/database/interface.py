"""The one interface through which `show`, `export`, the summary and the report read stored tables.

A query is written once, in the SQL that DuckDB and Spark share. `opening.py` decides which of the two runs it.
"""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from webcomm_spark.storage.files.paths import Location

if TYPE_CHECKING:  # tasks import this module and may lack DuckDB, and `show` answers sooner without Arrow
    import duckdb
    import pyarrow as pa

    from webcomm_spark.core.arrays import Ints

NamedRow = dict[str, Any]
"""A row, by the names of its columns."""
FileWriter = Callable[["duckdb.DuckDBPyConnection", str, Path], int]
"""Writes the rows of a DuckDB query to a file on the disk, and returns their number. It may run in a task."""
BinCounter = Callable[["pa.RecordBatch"], "Ints"]
"""Counts how many rows of a batch fall in each bin. It may run in a task."""


class Database(Protocol):
    is_in_this_process: bool

    def path(self, path: str | os.PathLike[str]) -> Location: ...

    def table(
        self, folder: Location, in_stored_order: bool = False, columns: Sequence[str] | None = None
    ) -> str:
        """SQL for the rows of a stored table, with all columns or at least these. It raises if those are damaged."""

    def projection(self, table: str, columns: Sequence[str]) -> str:
        """SQL for at least these columns of a `table`. On an object store, Spark then fetches no others."""

    def columns(self, table: str) -> list[tuple[str, str]]:
        """The name and the type of each column of a `table`."""

    def rows(self, query: str) -> list[tuple[Any, ...]]: ...

    def records(self, query: str) -> list[NamedRow]: ...

    def cached(self, name: str, query: str) -> str:
        """SQL for the rows of a query, which runs only the first time that this name is asked for."""

    def histogram(self, query: str, count: BinCounter, bins: int) -> list[int]:
        """The sums of `count` over a query's rows. It is for bins that take a binary search, which SQL lacks."""

    def export(self, query: str, write: FileWriter, target: Location) -> int:
        """Have `write` make the file of a query's rows, in their order. They need not fit in memory."""
