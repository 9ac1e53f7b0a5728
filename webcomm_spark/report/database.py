"""What `show` and `export` need of the place where a result lies: its files, and a database that scans them."""

import os
from collections.abc import Sequence
from typing import Any, Protocol, Self

import duckdb

from webcomm_spark.runtime.storage.integrity import Readable


class ResultPath(Readable, Protocol):
    """A `Location`, or a path on this machine, which needs no JVM."""

    @property
    def name(self) -> str: ...

    @property
    def parent(self) -> Self: ...

    @property
    def disk_path(self) -> str | None: ...

    def resolved(self) -> Self: ...

    def children(self) -> Sequence[Self]: ...


class Database(Protocol):
    connection: duckdb.DuckDBPyConnection
    """DuckDB on this machine, which writes every exported table."""

    def path(self, given: str | os.PathLike[str]) -> ResultPath: ...

    def table(
        self, folder: ResultPath, in_stored_order: bool = False, columns: Sequence[str] | None = None
    ) -> str:
        """SQL for the rows of a stored table, with all columns or at least these. Damage to those is an error."""

    def columns(self, table: str) -> list[tuple[str, str]]:
        """The name and the type of each."""

    def rows(self, query: str) -> list[tuple[Any, ...]]: ...

    def records(self, query: str) -> list[dict[str, Any]]:
        """The rows, by the names of their columns."""

    def cached(self, name: str, query: str) -> str:
        """SQL for the rows of a query that is asked for under this name again, and so is worth keeping."""

    def fetch_to_duckdb(self, query: str) -> str:
        """A query that gives the same rows on `connection`, in the same order. They need not fit in memory."""
