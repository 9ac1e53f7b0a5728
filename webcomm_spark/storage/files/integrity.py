"""Checking that a stored table is whole, without reading its rows and without Spark.

The manifest has an inventory of each table: its rows, and the size and a digest of each of its files. The
digest covers the end of a file, with the footer in which Parquet says where each column lies. So a check is one
listing and one short read a file, however many rows there are. The rest of a file is pages. Each has a checksum,
which is verified when the page is read.

Format 1 has no inventory. Its tables are checked against the counts in the manifest instead.
"""

import hashlib
import io
import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from fnmatch import fnmatchcase
from typing import Any, NotRequired, TypedDict, TypeVar

from webcomm_spark.core.errors import DamagedError
from webcomm_spark.file_systems.concurrency import concurrently
from webcomm_spark.storage.files.on_driver import on_driver
from webcomm_spark.storage.files.paths import File, Location

T = TypeVar("T")
V = TypeVar("V")

MAIN_TABLE = "."
"""The table whose files lie directly in a result's folder."""
CACHE_TABLE = "packed"
"""The one table that can be made again from the others."""
BORDERS_FILE = "_borders.json"
"""The one file of that table that is not Parquet."""
SUCCESS_FILE = "_SUCCESS"
PART_FILES = "part-*.parquet"
DIGESTED_BYTES = 1 << 16
"""A file's digest covers at least so much of its end, and so all of a file that is no larger."""

_WRITE_ID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")


class FileEntry(TypedDict):
    bytes: int
    digest: str
    digested_bytes: NotRequired[int]
    """Only for a footer that is longer than `DIGESTED_BYTES`."""


class Inventory(TypedDict):
    rows: int
    files: dict[str, FileEntry]


@on_driver
def take_inventory(folder: Location, sizes: dict[str, int] | None = None) -> Inventory:
    """What a table that has just been written holds, in the files of these sizes or else in all."""
    parts = _parts(folder.file_sizes() if sizes is None else sizes)
    rows_and_entries = dict(zip(parts, _for_each(_rows_and_entry, folder, parts), strict=True))
    return {
        "rows": sum(rows for rows, _ in rows_and_entries.values()),
        "files": {name: entry for name, (_, entry) in rows_and_entries.items()},
    }


def file_entry(content: bytes) -> FileEntry:
    """The inventory entry of a file that is not Parquet."""
    return {"bytes": len(content), "digest": _digest(content[-DIGESTED_BYTES:])}


def _rows_and_entry(file: Location, size: int) -> tuple[int, FileEntry]:
    import pyarrow.parquet as pq  # imported here so that `show` starts faster

    end = _tail(file, size, DIGESTED_BYTES)
    entry: FileEntry = {"bytes": size, "digest": _digest(end)}
    if (footer_bytes := _footer_bytes(end)) > DIGESTED_BYTES:
        end = _tail(file, size, footer_bytes)
        entry |= {"digest": _digest(end), "digested_bytes": footer_bytes}
    try:
        return int(pq.read_metadata(io.BytesIO(end)).num_rows), entry
    except (ValueError, OSError):
        raise DamagedError(f"{file} is cut off, or is not a Parquet file.") from None


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def part_files(table: Location) -> dict[str, File]:
    return {name: file for name, file in table.files().items() if fnmatchcase(name, PART_FILES)}


def partly_digested_parts(table: Location) -> list[File]:
    """The part files that are longer than the end which their digest covers."""
    return [file for file in part_files(table).values() if file.size > DIGESTED_BYTES]


def table_folder(result: Location, name: str) -> Location:
    return result if name == MAIN_TABLE else result / name


def table_names(manifest: Mapping[str, Any]) -> list[str]:
    return list(_expected_tables(manifest))


def listed_files(folder: Location, manifest: Mapping[str, Any], table: str) -> list[str]:
    """The files that were written for one table of a result. Format 1 lists none, but Spark's names tell them."""
    if "tables" in manifest:
        return list(manifest["tables"][table]["files"])
    parts = [name for name in _parts(table_folder(folder, table).file_sizes()) if _WRITE_ID.search(name)]
    return [*parts, BORDERS_FILE] if table == CACHE_TABLE else parts


def _expected_tables(manifest: Mapping[str, Any]) -> Mapping[str, Inventory | int | None]:
    tables: Mapping[str, Inventory] | None = manifest.get("tables")
    return _rows_in_format_1(manifest) if tables is None else tables


@on_driver
def check_result(folder: Location, manifest: Mapping[str, Any]) -> None:
    """Raise `DamagedError` unless every table of a graph or a result is whole. The cache is not checked."""
    try:
        for name, expected in _expected_tables(manifest).items():
            table = table_folder(folder, name)
            # No score needs a graph's rejected rows, so a user may have deleted that folder.
            if name != CACHE_TABLE and (name != "rejected" or table.file_sizes()):
                check_table(table, expected)
    except DamagedError as error:
        raise DamagedError(
            f"{folder} is damaged: {error}\nRestore it, or make it again with --overwrite."
        ) from None


@on_driver
def check_table(folder: Location, expected: Inventory | int | None) -> None:
    """`expected` is the inventory, or else the number of rows if that is known."""
    sizes = folder.file_sizes()
    if isinstance(expected, dict):
        _check_inventory(folder, sizes, expected["files"])
    else:
        _check_format_1(folder, sizes, expected)


def _check_inventory(folder: Location, sizes: dict[str, int], files: dict[str, FileEntry]) -> None:
    lost, added = sorted(files.keys() - sizes.keys()), sorted(_parts(sizes).keys() - files.keys())
    faults = [f"{folder / name} is missing{_and_others(lost)}" for name in lost[:1]]
    faults += [f"{folder / name} does not belong to it{_and_others(added)}" for name in added[:1]]
    if faults:
        raise DamagedError(", and ".join(faults) + ".")
    for name, entry in files.items():
        if sizes[name] != entry["bytes"]:
            raise DamagedError(
                f"{folder / name} has {sizes[name]:,} bytes, and was written with {entry['bytes']:,}."
            )
    digests = _for_each(_digest_of_end, folder, files)
    for (name, entry), digest in zip(files.items(), digests, strict=True):
        if digest != entry["digest"]:
            raise DamagedError(f"{folder / name} is not the file that was written.")


def _digest_of_end(file: Location, entry: FileEntry) -> str:
    return _digest(_tail(file, entry["bytes"], entry.get("digested_bytes", DIGESTED_BYTES)))


def _and_others(names: list[str]) -> str:
    return f" (with {len(names) - 1:,} more)" if len(names) > 1 else ""


def _rows_in_format_1(manifest: Mapping[str, Any]) -> dict[str, int | None]:
    """The tables of a result, each with its number of rows if the counts tell it."""
    command, counts = manifest["command"], manifest["counts"]
    if command == "run":
        return {}
    if command == "ingest":
        return {table: counts.get(table) for table in ("pages", "links", "rejected", CACHE_TABLE)}
    if command in ("pagerank", "hits", "trustrank", "harmonic", "blend", "browserank") and "pages" in counts:
        return {MAIN_TABLE: counts["pages"] * len(manifest.get("topics", [None]))}
    side_tables = {"_summary": "communities", "_chart": "chart_links"} if command == "communities" else {}
    return {MAIN_TABLE: counts.get("members")} | {
        table: counts[key] for table, key in side_tables.items() if key in counts
    }


def _check_format_1(folder: Location, sizes: dict[str, int], rows: int | None) -> None:
    parts = _parts(sizes)
    # On a local disk Spark leaves a hidden checksum file beside each part, which names a part that is gone.
    checksummed = [name[1:-4] for name in sizes if fnmatchcase(name, f".{PART_FILES}.crc")]
    for name in sorted(set(checksummed) - parts.keys()):
        raise DamagedError(f"{folder / name} is missing.")
    if not parts:
        raise DamagedError(f"{folder} has lost its Parquet files.")
    # Spark names all the parts of one write by one random id.
    writes = {name: match[0] for name in parts if (match := _WRITE_ID.search(name))}
    if len(usual := Counter(writes.values()).most_common()) > 1:
        first, other = (next(name for name in writes if writes[name] == write) for write, _ in usual[:2])
        raise DamagedError(f"{folder / other} and {first} are from different runs.")
    found_rows = sum(rows for rows, _ in _for_each(_rows_and_entry, folder, parts))
    for name in checksummed:
        if not _matches_checksums(folder, name, sizes):
            raise DamagedError(f"{folder / name} is not the file that was written.")
    if rows is not None and found_rows != rows:
        raise DamagedError(
            f"{folder} has {found_rows:,} rows, and was written with {rows:,}: a part file is lost or replaced."
        )


def _matches_checksums(folder: Location, name: str, sizes: dict[str, int]) -> bool:
    """Whether a file ends as Hadoop's checksum file says: an 8-byte header, then a CRC-32 for each chunk."""
    sums, sums_size = folder / f".{name}.crc", sizes[f".{name}.crc"]
    chunk = int.from_bytes(sums.read(4, 4)) or 1
    start = max(0, sizes[name] - DIGESTED_BYTES) // chunk * chunk
    end = (folder / name).read(sizes[name] - start, start)
    actual = b"".join(zlib.crc32(end[at : at + chunk]).to_bytes(4) for at in range(0, len(end), chunk))
    return actual == _tail(sums, sums_size, len(actual))


def _parts(sizes: dict[str, int]) -> dict[str, int]:
    return {name: sizes[name] for name in sorted(sizes) if fnmatchcase(name, PART_FILES)}


def _for_each(read: Callable[[Location, V], T], folder: Location, by_name: Mapping[str, V]) -> Iterable[T]:
    """Call `read` on each named file and its value."""
    return concurrently(lambda name: read(folder / name, by_name[name]), list(by_name))


def _tail(file: Location, size: int, count: int) -> bytes:
    return file.read(min(size, count), max(0, size - count))


def _footer_bytes(end: bytes) -> int:
    """A Parquet file ends with its metadata, the length of that in 4 bytes, and `PAR1`. 0 for any other file."""
    return int.from_bytes(end[-8:-4], "little") + 8 if end.endswith(b"PAR1") else 0
