"""Results on this machine's disk, read with DuckDB: no JVM, and what does not fit in memory spills to disk."""

import glob
import os
import re
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import duckdb

from webcomm_spark.report.database import ResultPath
from webcomm_spark.report.sql import identifier, literal
from webcomm_spark.runtime.errors import InputError, WebcommError
from webcomm_spark.runtime.storage.integrity import PART_FILES, partly_digested_parts

_MEMORY_PER_THREAD = 512 << 20
_MOST_THREADS = 8


def _threads() -> int:
    return min(os.cpu_count() or 1, _MOST_THREADS)


@contextmanager
def local_database() -> Iterator["LocalDatabase"]:
    threads = _threads()
    with tempfile.TemporaryDirectory(prefix="webcomm-") as scratch:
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


def as_path(path: str | os.PathLike[str]) -> Path:
    return Path(re.sub("^file:/+", "/", os.fspath(path)))


def parquet_scan(folder: object) -> str:
    files = f"{glob.escape(str(Path(str(folder)).absolute()))}/{PART_FILES}"
    return f"read_parquet({literal(files)}, hive_partitioning = false)"


@dataclass(frozen=True)
class LocalPath:
    path: Path

    def __str__(self) -> str:
        return str(self.path)

    def __truediv__(self, name: str) -> Self:
        return type(self)(self.path / name)

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def parent(self) -> Self:
        return type(self)(Path(os.path.abspath(self.path)).parent)

    @property
    def disk_path(self) -> str:
        return str(self.path)

    def resolved(self) -> Self:
        return type(self)(self.path.resolve())

    def exists(self) -> bool:
        with _explaining_os_errors():
            return self.path.exists()

    def is_folder(self) -> bool:
        with _explaining_os_errors():
            return self.path.is_dir()

    def children(self) -> list[Self]:
        with _explaining_os_errors():
            return [type(self)(child) for child in self.path.iterdir()]

    def file_sizes(self) -> dict[str, int]:
        with _explaining_os_errors():
            files = self.path.iterdir() if self.path.is_dir() else ()
            return {file.name: file.stat().st_size for file in files if file.is_file()}

    def read(self, limit: int = sys.maxsize, start: int = 0) -> bytes:
        with _explaining_os_errors(), self.path.open("rb") as file:
            file.seek(start)
            return file.read(min(limit, os.fstat(file.fileno()).st_size))


@contextmanager
def _explaining_os_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}. Check its permissions.") from error


def _verify(folder: ResultPath, columns: Sequence[str] | None) -> None:
    """DuckDB ignores the checksums of pages, so Arrow reads them first. A small file's digest covers all of it."""
    if large := partly_digested_parts(folder):
        from webcomm_spark.runtime.storage.local_parquet import verify_pages  # Arrow takes a while to import

        with ThreadPoolExecutor(_threads()) as pool:
            list(pool.map(lambda name: verify_pages(str(folder / name), columns), large))


@dataclass
class LocalDatabase:
    connection: duckdb.DuckDBPyConnection
    scratch: Path
    _scans: dict[str, str] = field(default_factory=dict)

    def path(self, given: str | os.PathLike[str]) -> LocalPath:
        if is_remote_uri(given):
            raise InputError(
                f"{given} is not on this machine's disk. Pass `spark`, a session that reaches it."
            )
        return LocalPath(as_path(given))

    def table(
        self, folder: ResultPath, in_stored_order: bool = False, columns: Sequence[str] | None = None
    ) -> str:
        """DuckDB always keeps the stored order."""
        if (path := str(folder)) not in self._scans:
            _verify(folder, columns)
            # DuckDB takes a path for a glob, and a backslash for a slash. The link's name has neither.
            link = self.scratch / f"table-{len(self._scans)}"
            link.symlink_to(os.path.abspath(path))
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

    def fetch_to_duckdb(self, query: str) -> str:
        return query
