"""The files that paths, folders and globs stand for, and the folders that must not be read file by file."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from urllib.parse import unquote

from pyspark.sql import SparkSession

from webcomm_spark.core.errors import InputError
from webcomm_spark.file_systems.path_names import is_hidden, require_utf8
from webcomm_spark.ingest.decoding.files import USUALLY_HIDDEN
from webcomm_spark.ingest.inputs.path_lists import is_path_list, listed_files
from webcomm_spark.ingest.inputs.pipes import PipedFile, is_pipe, read_pipe
from webcomm_spark.ingest.typed_tables.catalog import CatalogTable, open_table
from webcomm_spark.ingest.typed_tables.table_names import names_table
from webcomm_spark.storage.files import manifest
from webcomm_spark.storage.files.integrity import check_result
from webcomm_spark.storage.files.paths import File, Location, PathLike

_TABLE_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi", "metadata": "Iceberg"}
"""The folder in which each table format records which of its files, and which of their rows, still count."""
_TABLE_DATA = (".parquet", ".orc", ".avro")
_STREAM_LOG = "_spark_metadata"


HTML_NAME = re.compile(r"\.([sx]?html?|xht)(\?.*)?$", re.IGNORECASE)


def is_html(file: File) -> bool:
    return bool(HTML_NAME.search(file.location.name))


def as_list(inputs: PathLike | Sequence[PathLike]) -> Sequence[PathLike]:
    return [inputs] if isinstance(inputs, str | os.PathLike) else inputs


@dataclass(frozen=True)
class Inputs:
    files: Sequence[File] = ()
    tables: Sequence[CatalogTable | PipedFile] = ()
    outer_folders: frozenset[str] = frozenset()
    """The names that all the given paths have in common, such as `data` in `/data/*.csv`."""

    def __bool__(self) -> bool:
        return bool(self.files or self.tables)


def find_inputs(
    spark: SparkSession, inputs: PathLike | Sequence[PathLike], warn: Callable[[str], None] | None = None
) -> Inputs:
    """Each file and each table once."""
    if not as_list(inputs):
        raise InputError("No input was given.")
    names = sorted({str(entry) for entry in as_list(inputs) if names_table(entry)})
    pipes = [read_pipe(spark, os.fspath(entry)) for entry in as_list(inputs) if is_pipe(entry)]
    files = input_files(spark, paths_among(inputs), warn)
    folders = [frozenset(Location(spark, path).uri.split("/")) for path in paths_among(inputs)]
    outer_folders = frozenset.intersection(*folders) if folders else frozenset()
    return Inputs(files, [*(open_table(spark, name) for name in names), *pipes], outer_folders)


def paths_among(inputs: PathLike | Sequence[PathLike]) -> list[PathLike]:
    return [entry for entry in as_list(inputs) if not (names_table(entry) or is_pipe(entry))]


def input_files(
    spark: SparkSession, paths: PathLike | Sequence[PathLike], warn: Callable[[str], None] | None = None
) -> list[File]:
    """Each file once. Like Spark, it skips hidden ones, and tells `warn` of those that may hold data."""
    if not (located := [(str(path), Location(spark, path)) for path in as_list(paths)]):
        return []
    lists = [location for path, location in located if is_path_list(path)]
    listed = [file for path_list in lists for match in _existing(path_list) for file in listed_files(match)]
    others = [(path, location) for path, location in located if not is_path_list(path)]
    files, skipped = located[0][1].backend.on_driver(partial(_files_and_skipped, others, listed))
    if warn and skipped:
        warn(
            f"{len(skipped):,} file(s) or folder(s) were skipped as hidden, such as {skipped[0]}. "
            "Rename those that hold input."
        )
    return files


def _existing(path: Location) -> list[Location]:
    """The path itself, or what it matches as a glob."""
    if matches := [path] if path.exists() else [match.location for match in path.matches()]:
        return matches
    raise InputError(f"{path} does not exist.")


def _files_and_skipped(
    located: list[tuple[str, Location]], listed: list[File]
) -> tuple[list[File], list[Location]]:
    listing, files = _Listing(), {str(file.location): file for file in listed}
    for path, location in located:
        committed = [file for file in listing.files(location) if listing.is_committed(file.location)]
        if not committed:
            contents = f"only hidden files, such as {listing.skipped[-1]}" if listing.skipped else "no files"
            raise InputError(f"{path} is empty: it holds {contents}.")
        if is_hidden(committed[0].location.name):
            raise InputError(f"Spark does not read {path}, since its name marks it as hidden. Rename it.")
        files |= {str(file.location): file for file in committed}
    listing.check_tables(list(files.values()))
    return [files[path] for path in sorted(files)], listing.skipped


class _Listing:
    def __init__(self) -> None:
        self.skipped: list[Location] = []
        self._hidden: list[File] = []
        self._names: dict[str, set[str]] = {}
        """What each listed folder holds, which spares asking the file system again."""
        self._stream_logs: dict[str, set[str] | None] = {}

    def files(self, path: Location) -> list[File]:
        if path.exists():
            files = list(self._walk(path.status()))
        elif matches := path.matches():
            files = [file for match in self._visible(matches) for file in self._walk(match)]
        else:
            raise InputError(f"{path} does not exist.")
        if any(map(is_html, files)):  # a site, in which only the pages matter
            files = [
                file for file in files if is_html(file) or not file.is_broken_link
            ] + self._hidden_pages()
        else:  # only a page may have any name, since that is part of its URL
            for file in files:
                require_utf8(file.location.uri)
        self.skipped += [
            entry.location for entry in self._hidden if not USUALLY_HIDDEN.match(entry.location.name)
        ]
        self._hidden = []
        if link := next((file.location for file in files if file.is_broken_link), None):
            raise InputError(f"{link} is a link to {link.resolved().disk_path}, which does not exist.")
        return files

    def _hidden_pages(self) -> list[File]:
        """Site generators write such names as `_modules/`. Spark's own reader cannot read a file so named."""
        pages, left = list[File](), []
        while self._hidden:
            entry = self._hidden.pop()
            is_unreadable = is_html(entry) and not entry.is_folder and not entry.location.is_direct
            if entry.location.name.startswith("_") and not is_unreadable:
                pages += filter(is_html, self._walk(entry))
            else:
                left.append(entry)
        self._hidden = left
        return pages

    def _visible(self, entries: list[File]) -> list[File]:
        self._hidden += [entry for entry in entries if is_hidden(entry.location.name)]
        return [entry for entry in entries if not is_hidden(entry.location.name)]

    def _walk(self, entry: File) -> Iterator[File]:
        if not entry.is_folder:
            yield entry
            return
        folder, children = entry.location, entry.location.entries()
        self._names[folder.uri] = {child.location.name for child in children}
        for child in self._visible(children):
            yield from self._walk(child)

    def is_committed(self, file: Location) -> bool:
        """False for a part that a streaming query's log does not name: it is left over from a batch that failed."""
        for folder in _ancestors(file) if file.name.startswith("part-") else ():
            if folder.uri not in self._stream_logs:
                has_log = self._has(folder, _STREAM_LOG)
                self._stream_logs[folder.uri] = _logged_names(folder / _STREAM_LOG) if has_log else None
            if (names := self._stream_logs[folder.uri]) is not None:
                return file.name in names
            if "=" not in folder.name:  # only partitions lie between a part and the log
                break
        return True

    def check_tables(self, files: list[File]) -> None:
        """Refuse the data files of a table format, and those of a webcomm result that is not whole."""
        seen = set[str]()
        for file in (file for file in files if file.location.name.endswith(_TABLE_DATA)):
            for height, folder in enumerate(_ancestors(file.location)):
                if folder.uri in seen:
                    break
                seen.add(folder.uri)
                self._refuse_table_format(folder)
                # A result's files lie in its folder, or one below as a graph's do.
                if height < 2 and self._has(folder, manifest.FILE_NAME) and (stored := manifest.read(folder)):
                    check_result(folder, stored)

    def _refuse_table_format(self, folder: Location) -> None:
        for log, name in _TABLE_LOGS.items():
            if self._has(folder, log) and (name != "Iceberg" or _has_iceberg_metadata(folder / log)):
                raise InputError(
                    f"{folder} is a table in the {name} format, whose files also hold deleted and overwritten "
                    f"rows.\nGive Spark the {name} connector (see docs/inputs.md), and name the input table:NAME"
                    + (f" or\n  'table:delta.`{folder.uri}`'" if name == "Delta" else ".")
                )

    def _has(self, folder: Location, name: str) -> bool:
        if folder.uri in self._names:
            return name in self._names[folder.uri]
        with suppress(InputError):  # the user may have no right to look above the input
            return (folder / name).exists()
        return False


def _logged_names(log: Location) -> set[str]:
    batches = (batch.read() for batch in log.children() if not is_hidden(batch.name))
    uris = (uri.decode() for batch in batches for uri in re.findall(rb'"path":"([^"]+)"', batch))
    return {unquote(uri).rpartition("/")[2] for uri in uris}


def _ancestors(location: Location) -> Iterator[Location]:
    location = location.resolved()
    while not location.is_root:
        yield (location := location.parent)


def _has_iceberg_metadata(folder: Location) -> bool:
    with suppress(InputError):
        return any(re.search(r"\.metadata\.json(\.gz)?$", name) for name in folder.file_sizes())
    return False
