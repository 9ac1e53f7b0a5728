"""Files and folders on any file system that Spark can reach, as Spark's driver sees them."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import dataclass

from pyspark.sql import DataFrameReader, SparkSession

from webcomm_spark.runtime.errors import InputError, WebcommError
from webcomm_spark.runtime.spark.backend import backend_of
from webcomm_spark.runtime.storage import globs, uris
from webcomm_spark.runtime.storage.file_systems import Disk, FileSystem
from webcomm_spark.runtime.storage.on_driver import on_driver

PathLike = str | os.PathLike[str]

# A key for S3 may have a slash in it, but digits before a slash are a port.
_PASSWORD = re.compile(r"[^/:]+://[^/@:]*:(?!\d+/)[^@]*@")


@dataclass(frozen=True)
class File:
    location: "Location"
    size: int
    modified: int
    is_folder: bool = False
    is_broken_link: bool = False


class Location:
    """A path, whether or not anything is there."""

    def __init__(self, spark: SparkSession, path: PathLike) -> None:
        self.backend = backend_of(spark)
        self._shown = text = os.fspath(path)
        require_utf8(text)
        if not text:
            raise InputError("A path is empty. Name a file or a folder.")
        if _PASSWORD.match(text):
            raise InputError(
                "A path holds a password, which logs and manifests would show. Leave it out of the path, and give "
                "it as a Hadoop setting under [spark] in a --config file."
            )
        with self._explained("use"):
            self.uri = uris.absolute(
                text, "" if uris.is_fully_qualified(text) else self.backend.working_directory()
            )
            root = uris.split(self.uri)[0]
            if root.startswith("file://"):
                raise InputError(f"Cannot use '{self}': a `file:` path has one slash or three, not two.")
            self._fs: FileSystem = Disk() if root == "file:" else self.backend.hadoop_file_system(root)

    @property
    def spark(self) -> SparkSession:
        return self.backend.spark

    def __str__(self) -> str:
        return self._shown

    def __truediv__(self, name: str) -> "Location":
        require_utf8(self.uri + name)
        return self._at(uris.absolute(self._child(name).uri), f"{self._shown.rstrip('/')}/{name}")

    def _child(self, name: str) -> "Location":
        return self._at(f"{self.uri.rstrip('/')}/{name}")

    def _at(self, uri: str, shown: str | None = None) -> "Location":
        other = copy(self)
        other.uri, other._shown = uri, shown or uri.removeprefix("file:")
        return other

    @property
    def disk_path(self) -> str | None:
        """Where it is on the driver's disk, if it is there. Only tasks and `on_driver` functions may open that."""
        return self.uri.removeprefix("file:") if self.uri.startswith("file:") else None

    @property
    def pattern(self) -> str:
        """What to give a Spark reader, which takes every path for a glob."""
        require_utf8(self.uri)
        pattern = globs.escape(self.uri)
        if pattern != self.uri and ":" in uris.split(self.uri)[1]:
            raise InputError(
                f"Spark cannot read {self}, which has both a colon and one of \\*?[]{{}}. Rename it."
            )
        return pattern

    @property
    def name(self) -> str:
        return self.uri.rpartition("/")[2]

    @property
    def is_root(self) -> bool:
        return uris.split(self.uri)[1] == "/"

    @property
    def parent(self) -> "Location":
        if self.is_root:
            raise InputError(f"{self} is the root of a file system. Name a folder inside it.")
        return self._at(uris.absolute(f"{self.uri}/.."))

    @on_driver
    def resolved(self) -> "Location":
        """The same place with its symbolic links followed, even if nothing is there yet."""
        return self._at(f"file:{os.path.realpath(self.disk_path)}", self._shown) if self.disk_path else self

    @on_driver
    def holds(self, other: "Location") -> bool:
        """Whether `other` is this path or lies below it."""
        return (other.resolved().uri + "/").startswith(self.resolved().uri.rstrip("/") + "/")

    def exists(self) -> bool:
        return self._found() is not None

    def is_folder(self) -> bool:
        return (found := self._found()) is not None and found.is_folder

    def status(self) -> File:
        if (found := self._found()) is None:
            raise InputError(f"{self} does not exist.")
        return found

    @on_driver
    def _found(self) -> File | None:
        with self._explained("reach"):
            status = self._fs.status(self.uri)
        return File(self._at(self.uri), *status) if status else None

    @on_driver
    def entries(self) -> list[File]:
        """The files and folders in this folder, hidden or not, by name. A file lists as itself."""
        if not (own := self.status()).is_folder:
            return [own]
        with self._explained("list"):
            return [
                File(self._child(name), *status)
                for name, status in sorted(self._fs.entries(self.uri).items())
            ]

    def children(self) -> list["Location"]:
        return [self / entry.location.name for entry in self.entries()]

    @on_driver
    def file_sizes(self) -> dict[str, int]:
        entries = self.entries() if self.is_folder() else []
        return {
            entry.location.name: entry.size
            for entry in entries
            if not (entry.is_folder or entry.is_broken_link)
        }

    @property
    def is_glob(self) -> bool:
        return any(mark in self._shown for mark in "*?[{")

    @on_driver
    def glob_root(self) -> "Location":
        """The folder above the first wildcard. One that exists has none, even with a name such as `crawl [old]`."""
        root = self.parent
        while not root.is_root and root._has_wildcards() and not root.exists():
            root = root.parent
        return root

    def _has_wildcards(self) -> bool:
        return globs.escape(self.uri) != self.uri

    @on_driver
    def matches(self) -> list[File]:
        """What this glob matches, hidden or not."""
        root = self.glob_root()
        glob = self.uri.removeprefix(root.uri).lstrip("/")
        try:
            choices = [list(map(globs.name_pattern, each.split("/"))) for each in globs.alternatives(glob)]
        except ValueError as error:
            raise InputError(f"{self} does not exist, and is not a valid glob: {error}.") from None
        found = (file for names in choices for file in root._matching(names))
        return list({file.location.uri: file for file in found}.values())

    def _matching(self, names: list[re.Pattern[str] | str]) -> list[File]:
        if not names:
            return [found] if (found := self._found()) else []
        name, *rest = names
        if isinstance(name, str):
            return (self / name)._matching(rest)
        listed = self.entries() if self.is_folder() else []
        entries = [entry for entry in listed if name.fullmatch(entry.location.name)]
        if not rest:
            return entries
        return [file for entry in entries if entry.is_folder for file in entry.location._matching(rest)]

    @on_driver
    def read(self, limit: int = 2**31 - 16, start: int = 0) -> bytes:
        """At most `limit` bytes, as stored."""
        with self._explained("read"):
            return self._fs.read(self.uri, start, limit)

    @on_driver
    def write(self, data: bytes) -> None:
        with self._explained("write", WebcommError):
            self._fs.write(self.uri, data)

    @on_driver
    def make_folder(self) -> None:
        with self._explained("create"):
            self._fs.make_folder(self.uri)

    @on_driver
    def move_to(self, other: "Location") -> None:
        with self._explained("move", WebcommError):
            self._fs.move(self.uri, other.uri)

    @property
    def has_atomic_moves(self) -> bool:
        """Object stores move a folder by copying one file after another."""
        return self.uri.partition(":")[0] in ("file", "hdfs", "viewfs", "webhdfs", "swebhdfs")

    @on_driver
    def merge_into(self, other: "Location") -> None:
        """Move what is still here to `other`, where an earlier try may have put some of it."""
        if not self.exists():
            return
        if self.is_folder() and other.exists():
            for child in self.children():
                child.merge_into(other / child.name)
        else:
            other.delete()
            self.move_to(other)

    @on_driver
    def copy_permissions_to(self, other: "Location") -> None:
        with suppress(OSError):  # nothing is here yet, or the file system has no permissions
            self._fs.copy_permissions(self.uri, other.uri)

    @on_driver
    def delete_if_empty(self) -> None:
        with suppress(OSError):
            self._fs.delete(self.uri, recursive=False)

    @on_driver
    def delete(self) -> None:
        with self._explained("delete", WebcommError):
            self._fs.delete(self.uri, recursive=True)

    @contextmanager
    def _explained(self, verb: str, kind: type[WebcommError] = InputError) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if isinstance(error, ConnectionError):  # the JVM has died, which is no fault of the path
                raise
            raise kind(f"Cannot {verb} '{self}': {error.strerror or error}") from error


def printable(path: str) -> str:
    """A path in which each byte that is not UTF-8 has become a question mark."""
    return path.encode(errors="replace").decode()


def require_utf8(path: str) -> None:
    if (shown := printable(path)) != path:
        raise InputError(
            f"Spark cannot use {shown.removeprefix('file:')}, whose name is not UTF-8. Rename it."
        )


def is_hidden(name: str) -> bool:
    """By Spark's rule. `_date=1` is a partition, and `._COPYING_` ends a file that is still being copied."""
    return name.startswith(".") or name.endswith("._COPYING_") or (name.startswith("_") and "=" not in name)


def reader_for(locations: Sequence[Location]) -> DataFrameReader:
    """A reader that fails on a missing or corrupt file, even where the session is set to skip those."""
    reader = locations[0].spark.read.options(ignoreMissingFiles=False, ignoreCorruptFiles=False)
    if any(location.disk_path and ":" in location.name for location in locations):
        # The usual local file system cannot form the name of such a file's checksum file.
        reader.option("fs.file.impl", "org.apache.hadoop.fs.RawLocalFileSystem")
        reader.option("fs.file.impl.disable.cache", True)
    return reader
