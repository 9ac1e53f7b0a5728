"""Files and folders on any file system, as Spark's driver sees them.

A path on a disk or an object store is direct: Python opens it without a JVM. It can be sent to a task and used there.
"""

import errno
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, BinaryIO

from webcomm_spark.core.errors import InputError, WebcommError, missing_file_error
from webcomm_spark.file_systems import globs, uris
from webcomm_spark.file_systems.base import DirectFileSystem, Disk, FileSystem, StoreError
from webcomm_spark.file_systems.concurrency import concurrently
from webcomm_spark.file_systems.path_names import refuse_secrets, require_utf8
from webcomm_spark.file_systems.this_process import ThisProcess
from webcomm_spark.storage.files.on_driver import on_driver

if TYPE_CHECKING:  # `show` answers sooner without these
    import pyarrow as pa
    from pyspark.sql import SparkSession

    from webcomm_spark.spark.backend import Backend


PathLike = str | os.PathLike[str]

_MOST_BYTES = 2**31 - 16  # of an array in the JVM


@dataclass(frozen=True)
class File:
    location: "Location"
    size: int
    modified: int
    is_folder: bool = False
    is_broken_link: bool = False
    version: str = ""

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        """For reading a direct file mostly in order, in a task or within `on_driver`."""
        with self._explained(), self.location.direct.open(self.location.uri, self.size) as opened:
            yield opened

    @contextmanager
    def open_ranges(self) -> Iterator["pa.NativeFile"]:
        """Open a direct file for reading a few ranges, in a task or within `on_driver`."""
        with self._explained(), self.location.direct.open_ranges(self.location.uri, self.size) as opened:
            yield opened

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Explain the errors that a retry would not fix. Spark retries the task on any other."""
        try:
            yield
        except FileNotFoundError:
            raise missing_file_error(str(self.location)) from None
        except PermissionError as error:
            raise InputError(f"Cannot read '{self.location}': {error.strerror}") from None
        except StoreError as error:
            raise WebcommError(f"Cannot read '{self.location}': {error.strerror}") from None


class Location:
    """A path, whether or not anything is there."""

    def __init__(self, spark: "SparkSession | None", path: PathLike) -> None:
        """Without a session, only direct paths can be used."""
        self.backend = _backend_of(spark)
        self._shown = text = os.fspath(path)
        self._require_utf8(text)
        if not text:
            raise InputError("A path is empty. Name a file or a folder.")
        refuse_secrets(text)
        try:
            self.uri = uris.absolute(
                text, "" if uris.is_fully_qualified(text) else self.backend.working_directory()
            )
            root = uris.split(self.uri)[0]
            if root.startswith("file://"):
                raise InputError(f"Cannot use '{self}': a `file:` path has one slash or three, not two.")
            self._direct = Disk() if root == "file:" else _direct_file_system(self.backend, self.uri)
            self._fs: FileSystem = self._direct or self.backend.hadoop_file_system(root)
        except ConnectionError:  # the JVM has died, which is no fault of the path
            raise
        except OSError as error:
            raise InputError(f"Cannot use '{self}': {error.strerror or error}") from error

    @property
    def spark(self) -> "SparkSession":
        assert not isinstance(self.backend, ThisProcess)
        return self.backend.spark

    @property
    def is_direct(self) -> bool:
        return self._direct is not None

    @property
    def opens_in_this_process(self) -> bool:
        """Whether it can be opened outside tasks and `on_driver`. Through Connect, a path is the server's."""
        return self.is_direct and not self.backend.is_remote

    @property
    def direct(self) -> DirectFileSystem:
        assert self._direct is not None
        return self._direct

    @property
    def has_spark_reader(self) -> bool:
        """Whether Spark's own readers are known to reach it. For an object store they would need Hadoop's jars."""
        return bool(self.disk_path) or not self.is_direct

    def __str__(self) -> str:
        return self._shown

    def __truediv__(self, name: str) -> "Location":
        self._require_utf8(f"{self.uri}/{name}")
        return self._at(uris.absolute(self._child(name).uri), f"{self._shown.rstrip('/')}/{name}")

    def _require_utf8(self, path: str) -> None:
        if not isinstance(self.backend, ThisProcess):  # only the JVM needs that
            require_utf8(path)

    def shown_as(self, name: str) -> "Location":
        """The same path, which messages call by another name."""
        return self._at(self.uri, name)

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
        return self._at(uris.absolute(self.uri.rstrip("/").rpartition("/")[0] + "/"))

    @on_driver
    def resolved(self) -> "Location":
        """The same place with its symbolic links followed, even if nothing is there yet."""
        return self._at(f"file:{os.path.realpath(self.disk_path)}", self._shown) if self.disk_path else self

    @on_driver
    def holds(self, other: "Location") -> bool:
        """Whether `other` is this path or lies below it."""
        return (other.resolved().uri + "/").startswith(self.resolved().uri.rstrip("/") + "/")

    def exists(self) -> bool:
        return self._status_if_any() is not None

    def is_folder(self) -> bool:
        return (file := self._status_if_any()) is not None and file.is_folder

    def status(self) -> File:
        if (file := self._status_if_any()) is None:
            raise InputError(f"{self} does not exist.")
        return file

    @on_driver
    def _status_if_any(self) -> File | None:
        with self._explained("reach"):
            status = self._fs.status(self.uri)
        return File(self._at(self.uri), *status) if status else None

    @on_driver
    def entries(self) -> list[File]:
        """The files and folders in this folder, hidden or not, by name. A file lists as itself."""
        return self.entries_if_any() or ([] if (file := self.status()).is_folder else [file])

    @on_driver
    def entries_if_any(self) -> list[File]:
        """As `entries`, but empty for a file and for a path that does not exist. It costs a store one request."""
        with self._explained("list"), suppress(FileNotFoundError, NotADirectoryError):
            entries = sorted(self._fs.entries(self.uri).items())
            return [File(self._child(name), *status) for name, status in entries]
        return []

    def children(self) -> list["Location"]:
        return [self / entry.location.name for entry in self.entries()]

    @on_driver
    def files(self) -> dict[str, File]:
        """The plain files in this folder, by name. There are none if it does not exist."""
        return {
            file.location.name: file
            for file in self.entries_if_any()
            if not (file.is_folder or file.is_broken_link)
        }

    @on_driver
    def file_sizes(self) -> dict[str, int]:
        return {name: file.size for name, file in self.files().items()}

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
            choices = [
                list(map(globs.name_pattern, alternative.split("/")))
                for alternative in globs.alternatives(glob)
            ]
        except ValueError as error:
            raise InputError(f"{self} does not exist, and is not a valid glob: {error}.") from None
        matching = (file for names in choices for file in root._matching(names))
        return list({file.location.uri: file for file in matching}.values())

    def _matching(self, names: list[re.Pattern[str] | str]) -> list[File]:
        if not names:
            return [existing] if (existing := self._status_if_any()) else []
        name, *rest = names
        if isinstance(name, str):
            return (self / name)._matching(rest)
        entries = [entry for entry in self.entries_if_any() if name.fullmatch(entry.location.name)]
        if not rest:
            return entries
        return [file for entry in entries if entry.is_folder for file in entry.location._matching(rest)]

    @on_driver
    def read(self, limit: int = _MOST_BYTES, start: int = 0) -> bytes:
        """At most `limit` bytes, as stored."""
        with self._explained("read"):
            return self._fs.read(self.uri, start, limit)

    @on_driver
    def read_if_there(self) -> bytes | None:
        with self._explained("read"), suppress(FileNotFoundError, NotADirectoryError):
            return self._fs.read(self.uri, 0, _MOST_BYTES)
        return None

    @contextmanager
    def create(self, replace: bool = False) -> Iterator[BinaryIO]:
        """A new direct file, in a task or within `on_driver`. See `DirectFileSystem.create`."""
        try:
            with self.direct.create(self.uri, replace) as file:
                yield file
        except (PermissionError, StoreError) as error:
            raise WebcommError(f"Cannot write '{self}': {error.strerror}") from None

    @on_driver
    def write(self, data: bytes) -> None:
        with self._explained("write", WebcommError):
            self._fs.write(self.uri, data)

    @on_driver
    def replace(self, data: bytes) -> None:
        """Write a file that no reader sees half done. It keeps the permissions of the one that was there."""
        if self.is_on_object_store:
            self.write(data)
            return
        draft = self.parent / f".{self.name}.{uuid.uuid4().hex[:12]}"
        try:
            draft.write(data)
            draft.move_over(self)
        finally:
            draft.delete()

    @on_driver
    def move_over(self, other: "Location") -> None:
        """Put this file in place of another, if there is one, and give it that one's permissions."""
        other.copy_permissions_to(self)
        try:
            self.move_to(other)
        except WebcommError:  # Hadoop does not move a file onto another
            other.delete()
            self.move_to(other)

    @on_driver
    def make_folder(self) -> None:
        with self._explained("create"):
            self._fs.make_folder(self.uri)

    @on_driver
    def move_to(self, other: "Location") -> None:
        with self._explained("move", WebcommError):
            self._fs.move(self.uri, other.uri)

    @property
    def is_on_object_store(self) -> bool:
        """Whether it is on a store that Python opens directly. There each file appears whole, and a move is a copy."""
        return self.is_direct and not self.has_atomic_moves

    @property
    def has_atomic_moves(self) -> bool:
        """Object stores move a folder by copying one file after another."""
        return self.uri.partition(":")[0] in ("file", "hdfs", "viewfs", "webhdfs", "swebhdfs")

    @on_driver
    def merge_into(self, other: "Location") -> None:
        """Move what is still here to `other`, where an earlier try may have put some of it."""
        if not self.exists():
            return
        if self.is_folder() and (other.exists() or not self.has_atomic_moves):
            other.make_folder()
            concurrently(lambda child: child.merge_into(other / child.name), self.children())
        else:
            other.delete()
            self.move_to(other)

    @on_driver
    def copy_permissions_to(self, other: "Location") -> None:
        with suppress(OSError):  # nothing is here yet, or the file system has no permissions
            self._fs.copy_permissions(self.uri, other.uri)

    @on_driver
    def delete_if_empty(self) -> None:
        """Delete a folder if it is empty. Do not call it on a plain file, which would be deleted."""
        with suppress(OSError):
            self._fs.delete(self.uri, recursive=False)

    @on_driver
    def delete_file(self) -> None:
        """On a store this takes one request, where `delete` must list."""
        with self._explained("delete", WebcommError):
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
            if isinstance(error, StoreError):  # it may be back for a retry
                kind = WebcommError
            elif error.errno in (errno.EACCES, errno.EROFS):
                kind = InputError
            raise kind(f"Cannot {verb} '{self}': {error.strerror or error}") from error


def _backend_of(spark: "SparkSession | None") -> "Backend | ThisProcess":
    if spark is None:
        return ThisProcess()
    from webcomm_spark.spark.backend_choice import backend_of

    return backend_of(spark)


def _direct_file_system(backend: "Backend | ThisProcess", uri: str) -> DirectFileSystem | None:
    if isinstance(backend, ThisProcess):
        return backend.direct_file_system(uri)
    # Imported here, since `show` answers sooner without PySpark.
    from webcomm_spark.spark.file_access import direct_file_system

    return direct_file_system(backend, uri)
