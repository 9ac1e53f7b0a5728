"""Results read with DuckDB: no JVM, and what does not fit in memory spills to disk.

A table that is not on this machine's disk is first copied to a temporary folder.
"""

import glob
import os
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import duckdb

from webcomm_spark.core.errors import InputError, WebcommError
from webcomm_spark.report.database.interface import BinCounter, FileWriter, NamedRow
from webcomm_spark.report.database.locations import local_or_remote
from webcomm_spark.report.database.sql import identifier, literal
from webcomm_spark.report.database.whole_file import whole_file
from webcomm_spark.storage.files.integrity import DIGESTED_BYTES, PART_FILES, part_files
from webcomm_spark.storage.files.paths import File, Location

_MEMORY_PER_THREAD = 512 << 20
_MOST_THREADS = 8


def _threads() -> int:
    return min(os.cpu_count() or 1, _MOST_THREADS)


@contextmanager
def local_database(threads: int | None = None, folder: str | None = None) -> Iterator["LocalDatabase"]:
    """Open a DuckDB whose temporary files go below `folder`, or else TMPDIR."""
    threads = threads or _threads()
    with tempfile.TemporaryDirectory(prefix="webcomm-", dir=folder) as scratch:
        config: dict[str, Any] = {
            "threads": threads,
            "memory_limit": f"{max(threads, 2) * _MEMORY_PER_THREAD}B",
            "temp_directory": scratch,
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
        }
        with duckdb.connect(config=config) as connection:
            connection.execute("SET enable_progress_bar = false; SET TimeZone = 'UTC'")
            try:
                yield LocalDatabase(connection, Path(scratch))
            except (duckdb.InvalidInputException, duckdb.IOException) as error:
                cause = str(error).splitlines()[0].partition(": ")[2]
                if isinstance(error, duckdb.IOException):
                    raise WebcommError(
                        f"{cause}\nCheck the permissions, and the space there and in TMPDIR."
                    ) from error
                raise InputError(f"The result is damaged or cut off: {cause}\nMake it again.") from error


def parquet_scan(folder: object) -> str:
    files = f"{glob.escape(str(Path(str(folder)).absolute()))}/{PART_FILES}"
    return f"read_parquet({literal(files)}, hive_partitioning = false)"


def _link_or_copy(table: Location, columns: Sequence[str] | None, folder: Path) -> list[File]:
    """Make the table's files appear in this new folder, and return them."""
    if table.opens_in_this_process and table.disk_path:
        # DuckDB reads a path as a glob, and a backslash as a slash. The link's name has no such characters.
        folder.symlink_to(table.disk_path)
        return list(part_files(table).values())
    from webcomm_spark.report.database import fetching  # Arrow takes a while to import

    if table.opens_in_this_process:
        return fetching.fetch_columns(list(part_files(table).values()), columns, folder)
    return fetching.fetch_through_driver(table, folder)


def _verify(files: Sequence[File], columns: Sequence[str] | None) -> None:
    """DuckDB ignores the checksums of pages, so Arrow reads them first. A small file's digest covers all of it."""
    if large := [file for file in files if file.size > DIGESTED_BYTES]:
        from webcomm_spark.storage.files.parquet_files import verify_pages  # Arrow takes a while to import

        with ThreadPoolExecutor(_threads()) as pool:
            list(pool.map(lambda file: verify_pages(file, columns), large))


@dataclass
class LocalDatabase:
    connection: duckdb.DuckDBPyConnection
    scratch: Path
    is_in_this_process: bool = True
    _scans: dict[str, str] = field(default_factory=dict)

    def path(self, path: str | os.PathLike[str]) -> Location:
        return local_or_remote(path, None)

    def table(
        self, folder: Location, in_stored_order: bool = False, columns: Sequence[str] | None = None
    ) -> str:
        """DuckDB always keeps the stored order."""
        if (path := folder.uri) not in self._scans:
            local_folder = self.scratch / f"table-{len(self._scans)}"
            _verify(_link_or_copy(folder, columns, local_folder), columns)
            selected = ", ".join(map(identifier, columns)) if columns else "*"
            self._scans[path] = f"(SELECT {selected} FROM {parquet_scan(local_folder)})"
        return self._scans[path]

    def projection(self, table: str, columns: Sequence[str]) -> str:
        return table

    def columns(self, table: str) -> list[tuple[str, str]]:
        return [row[:2] for row in self.rows(f"DESCRIBE FROM {table}")]

    def rows(self, query: str) -> list[tuple[Any, ...]]:
        return self.connection.execute(query).fetchall()

    def records(self, query: str) -> list[NamedRow]:
        cursor = self.connection.execute(query)
        columns = [column[0] for column in cursor.description]
        return [dict(zip(columns, row, strict=True)) for row in cursor.fetchall()]

    def cached(self, name: str, query: str) -> str:
        self.connection.execute(f"CREATE TEMP TABLE IF NOT EXISTS {name} AS {query}")
        return name

    def histogram(self, query: str, count: BinCounter, bins: int) -> list[int]:
        # `show` answers sooner without these.
        import numpy as np
        import pyarrow as pa

        totals = np.zeros(bins, np.int64)
        for batch in pa.RecordBatchReader.from_stream(self.connection.sql(query)):
            totals += count(batch)
        return list(map(int, totals))

    def export(self, query: str, write: FileWriter, target: Location) -> int:
        with whole_file(target) as draft:
            return write(self.connection, query, draft)
