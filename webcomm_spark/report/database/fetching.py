"""Copying a stored table to this machine's disk, without decoding it.

A Connect server imports this module, so it must not import DuckDB.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from webcomm_spark.file_systems.concurrency import concurrently
from webcomm_spark.storage.files.integrity import part_files
from webcomm_spark.storage.files.on_driver import on_driver
from webcomm_spark.storage.files.parquet_files import opened
from webcomm_spark.storage.files.paths import File, Location

_PIECE_BYTES = 16 << 20
_GAP_BYTES = 1 << 20  # reading a smaller gap is faster than a new request
_END_BYTES = 8  # after a Parquet file's footer


def fetch_columns(files: Sequence[File], columns: Sequence[str] | None, folder: Path) -> list[File]:
    """Local copies, in which the other columns are holes. Error messages show the original paths."""
    folder.mkdir()
    return concurrently(partial(_fetch, columns, folder), files)


def fetch_through_driver(table: Location, folder: Path) -> list[File]:
    """Local copies of the files of a small table that only Hadoop or a Connect server can open."""
    folder.mkdir()
    copies = []
    for name, content in _contents(table).items():
        (folder / name).write_bytes(content)
        copies.append(File(Location(None, folder / name).shown_as(str(table / name)), len(content), 0))
    return copies


@on_driver
def _contents(table: Location) -> dict[str, bytes]:
    return {name: file.location.read() for name, file in part_files(table).items()}


def _fetch(columns: Sequence[str] | None, folder: Path, file: File) -> File:
    path = folder / file.location.name
    with file.open_ranges() as source, path.open("wb") as copy:
        for start, stop in _ranges(file, columns) if columns else [(0, file.size)]:
            copy.seek(start)
            for offset in range(start, stop, _PIECE_BYTES):
                copy.write(source.read_at(min(_PIECE_BYTES, stop - offset), offset))
    return File(Location(None, path).shown_as(str(file.location)), file.size, file.modified)


def _ranges(file: File, columns: Sequence[str]) -> list[tuple[int, int]]:
    """The byte ranges of the header, the columns and the footer. Ranges that lie close together are merged."""
    ranges = [(0, 4)]
    for start, stop in sorted(_column_ranges(file, columns)):
        ranges.append((ranges.pop()[0] if start - ranges[-1][1] < _GAP_BYTES else start, stop))
    return ranges


def _column_ranges(file: File, columns: Sequence[str]) -> Iterator[tuple[int, int]]:
    with opened(file) as parquet:
        footer = parquet.metadata
    for group in map(footer.row_group, range(footer.num_row_groups)):
        for chunk in map(group.column, range(group.num_columns)):
            if chunk.path_in_schema in columns:
                start = chunk.dictionary_page_offset or chunk.data_page_offset
                yield start, start + chunk.total_compressed_size
    yield file.size - footer.serialized_size - _END_BYTES, file.size
