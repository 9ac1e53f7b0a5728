"""The members of a zip file, read in bounded memory and with a limit on how far they expand."""

import copy
import errno
import io
import lzma
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO, Any, TypeVar

from webcomm_spark.core.errors import InputError, is_disk_error
from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.ingest.decoding.compression import intact
from webcomm_spark.ingest.decoding.files import USUALLY_HIDDEN
from webcomm_spark.storage.files.paths import File

T = TypeVar("T")

FREE_BYTES, MOST_EXPANSION = 256 << 20, 200
"""The limit on a zip file's content is FREE_BYTES + MOST_EXPANSION × the file's size."""

_FOLDERS_OF_PROGRAMS = {"__MACOSX", ".git", "_temporary", "_spark_metadata"}
_BLOCK_BYTES = 1 << 20
_LZMA_BLOCK_BYTES = 1 << 12  # zipfile expands this many stored bytes at once, however large they become
_FAILURES = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError),
    *(LookupError, SyntaxError, ValueError, TypeError, OverflowError),  # openpyxl's, on a damaged workbook
)


class Zip:
    def __init__(self, stored: IO[bytes], file: str, outer: "Zip | None" = None) -> None:
        """A zip file inside another shares the limit of that `outer` one."""
        self.stored, self.file, self._outermost = stored, file, outer or self
        self._limit, self._bytes_read = FREE_BYTES + MOST_EXPANSION * stored.seek(0, io.SEEK_END), 0
        with self.explained():
            self._zip = zipfile.ZipFile(stored)
        self._outermost._check(sum(member.file_size for member in self._zip.infolist()))
        self.names = self._zip.namelist()

    def data_members(self) -> list[str]:
        """The names, without folders and what programs leave beside data, such as `__MACOSX/` and `_SUCCESS`."""
        return [
            name
            for name in sorted(set(self.names))
            if not name.endswith("/")
            and not USUALLY_HIDDEN.match(name.rpartition("/")[2])
            and _FOLDERS_OF_PROGRAMS.isdisjoint(name.split("/"))
        ]

    def member(self, name: str) -> Iterator[bytes]:
        with self.explained():
            info = copy.copy(self._zip.getinfo(name))
            if is_bzip2 := info.compress_type == zipfile.ZIP_BZIP2:
                # zipfile would hold all that a few bytes of bzip2 expand to.
                info.compress_type, info.file_size = zipfile.ZIP_STORED, info.compress_size
            if is_bzip2 or (name.endswith(".gz") and self._is_gzip(info)):
                del info.CRC  # the stream has its own checksums, which also show where it is damaged
            size = _LZMA_BLOCK_BYTES if info.compress_type == zipfile.ZIP_LZMA else _BLOCK_BYTES
            with self._zip.open(info) as member:
                blocks = iter(lambda: member.read(size), b"")
                yield from self.counted(intact(blocks, self.file)) if is_bzip2 else blocks

    def _is_gzip(self, info: zipfile.ZipInfo) -> bool:
        unchecked = copy.copy(info)
        del unchecked.CRC
        with self._zip.open(unchecked) as member:
            return member.read(2) == b"\x1f\x8b"

    def counted(self, content: Iterable[T]) -> Iterator[T]:
        """Pass the blocks on, and raise once all that was read exceeds the limit."""
        for block in content:
            if isinstance(block, bytes):
                self._outermost._bytes_read += len(block)
                self._outermost._check(self._outermost._bytes_read)
            yield block

    def _check(self, size: int) -> None:
        if size > self._limit:
            raise InputError(
                f"{self.file} expands to more than {MOST_EXPANSION} times its size, as a zip bomb does. "
                "If you trust it, unpack it and pass the folder."
            )

    @contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except _FAILURES as error:
            # EINVAL comes from a seek to a damaged offset, and not from the disk.
            if is_disk_error(error) and getattr(error, "errno", None) != errno.EINVAL:
                raise
            raise InputError(
                f"{self.file} is a damaged, cut off or encrypted zip file or workbook: {error}."
            ) from error


def skipped_member(file: str, cause: str) -> Rows:
    warning = f"Each file in a zip file that {cause} was skipped, such as {file}."
    return Rows(file, skipped=Counter(other_file=1), warnings=[warning])


@contextmanager
def opened(
    blocks: Iterable[bytes], file: str, direct: File | None = None, outer: Zip | None = None
) -> Iterator[Zip]:
    """A zip file's index is at its end, so a stream is first copied to disk, unless it is the file `direct`."""
    with direct.open() if direct else tempfile.TemporaryFile() as stored:
        if not direct:
            stored.writelines(blocks)
        yield Zip(stored, file, outer)


def on_driver(file: File) -> Zip:
    """Open a zip file on the driver. Only the parts that are read are fetched."""
    return Zip(io.BufferedReader(_Seekable(file)), str(file.location))


class _Seekable(io.RawIOBase):
    def __init__(self, file: File) -> None:
        self._file, self._offset = file, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        offset += (0, self._offset, self._file.size)[whence]
        if offset < 0:
            raise OSError("the offset is before the file's start")
        self._offset = offset
        return offset

    def readinto(self, buffer: Any) -> int:
        data = self._file.location.read(len(buffer), self._offset) if self._offset < self._file.size else b""
        buffer[: len(data)] = data
        self._offset += len(data)
        return len(data)
