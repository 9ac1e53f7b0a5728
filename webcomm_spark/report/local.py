"""Results read with DuckDB: no JVM, and what does not fit in memory spills to disk.

Those on an object store are first fetched to a temporary folder, with only the columns that are used.
"""

import glob
import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

from webcomm_spark.report.database import FileWriter
from webcomm_spark.report.sql import identifier, literal
from webcomm_spark.report.whole_file import whole_file
from webcomm_spark.runtime.errors import InputError, WebcommError
from webcomm_spark.runtime.storage.integrity import DIGESTED_BYTES, PART_FILES, part_files
from webcomm_spark.runtime.storage.paths import File, Location

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_MEMORY_PER_THREAD = 512 << 20
_MOST_THREADS = 8


def _threads() -> int:
    return min(os.cpu_count() or 1, _MOST_THREADS)


@contextmanager
def local_database(threads: int | None = None, folder: str | None = None) -> Iterator["LocalDatabase"]:
    """Its temporary files go below `folder`, or else TMPDIR."""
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
            connection.execute("SET enable_progress_bar = false")
            try:
                yield LocalDatabase(connection, Path(scratch))
            except (duckdb.InvalidInputException, duckdb.IOException) as error:
                cause = str(error).splitlines()[0].partition(": ")[2]
                if isinstance(error, duckdb.IOException):
                    raise WebcommError(
                        f"{cause}\nCheck the permissions, and the space there and in TMPDIR."
                    ) from error
                raise InputError(f"The result is damaged or cut off: {cause}\nMake it again.") from error


def is_remote_uri(path: str | os.PathLike[str]) -> bool:
    """Whether it names a file system other than this machine's, as `s3a://crawl/out` and `hdfs:/out` do."""
    return bool(re.match(r"(?!file:)[a-zA-Z][\w+.-]+:/", os.fspath(path))) and not os.path.exists(path)


def local_or_remote(path: str | os.PathLike[str], spark: "SparkSession | None") -> Location:
    """A path with no scheme is on this machine, whatever the session's default file system."""
    if is_remote_uri(path):
        return Location(spark, path)
    text = re.sub("^file:/+", "/", os.fspath(path))
    if ".." in text.split("/"):  # `link/..` is the parent of the link's target, so only the disk can tell
        return Location(None, os.path.realpath(text)).shown_as(text)
    return Location(None, f"./{text}" if re.match("[^/]+:/", text) else text)


def parquet_scan(folder: object) -> str:
    files = f"{glob.escape(str(Path(str(folder)).absolute()))}/{PART_FILES}"
    return f"read_parquet({literal(files)}, hive_partitioning = false)"


def _verify(files: Sequence[File], columns: Sequence[str] | None) -> None:
    """DuckDB ignores the checksums of pages, so Arrow reads them first. A small file's digest covers all of it."""
    if large := [file for file in files if file.size > DIGESTED_BYTES]:
        from webcomm_spark.runtime.storage.parquet_files import verify_pages  # Arrow takes a while to import

        with ThreadPoolExecutor(_threads()) as pool:
            list(pool.map(lambda file: verify_pages(file, columns), large))


@dataclass
class LocalDatabase:
    connection: duckdb.DuckDBPyConnection
    scratch: Path
    _scans: dict[str, str] = field(default_factory=dict)

    def path(self, given: str | os.PathLike[str]) -> Location:
        return local_or_remote(given, None)

    def table(
        self, folder: Location, in_stored_order: bool = False, columns: Sequence[str] | None = None
    ) -> str:
        """DuckDB always keeps the stored order."""
        if (path := folder.uri) not in self._scans:
            files, link = list(part_files(folder).values()), self.scratch / f"table-{len(self._scans)}"
            if folder.disk_path:
                # DuckDB takes a path for a glob, and a backslash for a slash. The link's name has neither.
                link.symlink_to(folder.disk_path)
            else:
                from webcomm_spark.report.fetching import fetch_columns

                files = fetch_columns(files, columns, link)
            _verify(files, columns)
            selected = ", ".join(map(identifier, columns)) if columns else "*"
            self._scans[path] = f"(SELECT {selected} FROM {parquet_scan(link)})"
        return self._scans[path]

    def columns(self, table: str) -> list[tuple[str, str]]:
        return [row[:2] for row in self.rows(f"DESCRIBE FROM {table}")]

    def rows(self, query: str) -> list[tuple[Any, ...]]:
        return self.connection.execute(query).fetchall()

    def records(self, query: str) -> list[dict[str, Any]]:
        cursor = self.connection.execute(query)
        columns = [column[0] for column in cursor.description]
        return [dict(zip(columns, row, strict=True)) for row in cursor.fetchall()]

    def cached(self, name: str, query: str) -> str:
        self.connection.execute(f"CREATE TEMP TABLE IF NOT EXISTS {name} AS {query}")
        return name

    def export(self, query: str, write: FileWriter, target: Location) -> int:
        with whole_file(target) as draft:
            return write(self.connection, query, draft)
