"""Results on this machine's disk, read with DuckDB: no JVM, and what does not fit in memory spills to disk."""

import glob
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import duckdb

from webcomm_spark.report.shapes import Shape, belongs, is_from_a_graph, reading_order, warn_if_unfinished
from webcomm_spark.runtime.errors import InputError, WebcommError
from webcomm_spark.runtime.progress import log
from webcomm_spark.runtime.storage import manifest
from webcomm_spark.runtime.storage.integrity import PART_FILES, check_result

_MEMORY_PER_THREAD = 512 << 20
_MOST_THREADS = 8


def literal(text: object) -> str:
    """Text in SQL. A bound parameter would have DuckDB import pandas, which takes longer than most queries."""
    return "'" + str(text).replace("'", "''").replace("\0", "' || chr(0) || '") + "'"


def identifier(column: str) -> str:
    return '"' + column.replace('"', '""') + '"'


@contextmanager
def database() -> Iterator[duckdb.DuckDBPyConnection]:
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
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
                yield connection
            except (duckdb.InvalidInputException, duckdb.IOException) as error:
                cause = str(error).splitlines()[0].partition(": ")[2]
                if isinstance(error, duckdb.IOException):
                    raise WebcommError(
                        f"{cause}\nCheck the permissions, and the space there and in TMPDIR."
                    ) from error
                raise InputError(f"The result is damaged or cut off: {cause}\nMake it again.") from error


@dataclass(frozen=True)
class LocalPath:
    """A path on this machine, for checking a result without a JVM."""

    path: Path

    def __str__(self) -> str:
        return str(self.path)

    def __truediv__(self, name: str) -> Self:
        return type(self)(self.path / name)

    def file_sizes(self) -> dict[str, int]:
        files = self.path.iterdir() if self.path.is_dir() else ()
        return {file.name: file.stat().st_size for file in files if file.is_file()}

    def read(self, limit: int, start: int = 0) -> bytes:
        with self.path.open("rb") as file:
            file.seek(start)
            return file.read(limit)


@dataclass
class Stored:
    """The folder of one result, or of a graph."""

    connection: duckdb.DuckDBPyConnection
    path: Path
    manifest: manifest.Manifest

    @classmethod
    def at(cls, connection: duckdb.DuckDBPyConnection, path: Path) -> Self | None:
        file = path / manifest.FILE_NAME
        try:
            found = manifest.decode(file.read_bytes(), path) if file.is_file() else None
        except OSError as error:
            raise InputError(f"Cannot read {file}: {error.strerror}. Check its permissions.") from error
        return None if found is None else cls(connection, path, found)

    def checked(self) -> Self:
        try:
            check_result(LocalPath(self.path), self.manifest)
        except OSError as error:
            raise InputError(
                f"Cannot read {error.filename}: {error.strerror}. Check its permissions."
            ) from error
        return self

    @property
    def is_graph(self) -> bool:
        return bool(self.manifest["command"] == "ingest")

    def table(self, part: str = "") -> str:
        """SQL for the result's rows, or for a part of a graph, such as `links`."""
        files = f"{glob.escape(str(self.path.absolute() / part))}/{PART_FILES}"
        return f"read_parquet({literal(files)}, hive_partitioning = false)"

    def rows(self, query: str) -> list[tuple[Any, ...]]:
        return self.connection.execute(query).fetchall()

    @cached_property
    def shape(self) -> Shape:
        if self.is_graph:
            return Shape()
        return Shape.of(row[:2] for row in self.rows(f"DESCRIBE FROM {self.table()}"))

    @cached_property
    def graph(self) -> Self | None:
        """The graph that it was made from: the one beside it, so that a moved run works, or the one it names."""
        if self.is_graph:
            return self
        places = [Path(os.path.abspath(self.path)).parent / "graph", self.path.resolve().parent / "graph"]
        if (uri := self.manifest.get("graph", "")).startswith("file:"):
            places.append(Path("/" + uri.removeprefix("file:").lstrip("/")))
        graphs = (self.at(self.connection, place) for place in places)
        fitting = (g for g in graphs if g and g.is_graph and belongs(self.manifest, g.manifest))
        return next((graph.checked() for graph in fitting), None)

    @property
    def lost_graph(self) -> str:
        """Where the graph was looked for, and how to help."""
        named = (
            f"is not at {self.manifest['graph']} on this machine, nor"
            if "graph" in self.manifest
            else "is not"
        )
        return f"its graph {named} beside it. Put that graph at {self.path.resolve().parent / 'graph'}."


def open_results(connection: duckdb.DuckDBPyConnection, result: str | os.PathLike[str]) -> list[Stored]:
    """The one result in a folder, or else the graph of a run and then the results made from it."""
    path = local_path(result)
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    found = Stored.at(connection, path)
    if found and found.manifest["command"] != "run":
        return [found.checked()]
    graph = Stored.at(connection, path / "graph")
    if graph is None or not graph.is_graph:
        raise InputError(
            f"{path} is not a result: it has no valid {manifest.FILE_NAME}, and no graph inside it.\n"
            "Name a folder that was given to a webcomm command as -o."
        )
    results = [graph.checked()]
    for child in sorted(path.iterdir(), key=lambda child: reading_order(child.name)):
        stored = None if child.name.startswith((".", "_")) else Stored.at(connection, child)
        if stored is None:
            warn_if_unfinished(child.name, child)
        if stored is None or not is_from_a_graph(stored.manifest):
            continue
        if belongs(stored.manifest, graph.manifest):
            results.append(stored.checked())
        else:
            log.warning("%s is left out, since it was not made from %s.", child, graph.path)
    return results


def local_path(path: str | os.PathLike[str]) -> Path:
    text = os.fspath(path)
    if text.startswith("file:/"):
        return Path("/" + text.removeprefix("file:").lstrip("/"))
    if "://" in text:
        raise InputError(
            f"{text} is not on this machine's disk, and this command works without Spark.\n"
            "Work on a local copy, such as `hdfs dfs -get` or `aws s3 sync` makes."
        )
    return Path(text)
