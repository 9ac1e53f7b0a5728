"""What webcomm needs of a file system, and the one behind `file:` paths."""

import errno
import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import TYPE_CHECKING, BinaryIO, NamedTuple, Protocol
from uuid import uuid4

if TYPE_CHECKING:
    import pyarrow as pa


class Status(NamedTuple):
    size: int
    modified: int
    """The modification time, in milliseconds since 1970."""
    is_folder: bool = False
    is_broken_link: bool = False
    version: str = ""
    """A token that changes with the content, where the modification time does not show that."""


class StoreError(OSError):
    """A store could not be reached, or kept failing. The file itself may be sound, so a task is worth retrying."""


class FileSystem(Protocol):
    """Paths are absolute URIs. A failure is an `OSError`, whose `strerror` gives the reason."""

    def status(self, uri: str) -> Status | None:
        """The path's status, or None if nothing is there."""

    def entries(self, folder: str) -> dict[str, Status]: ...

    def read(self, uri: str, start: int, limit: int) -> bytes: ...

    def write(self, uri: str, data: bytes) -> None:
        """Create or replace a file, and create the folders above it."""

    def make_folder(self, uri: str) -> None: ...

    def move(self, source: str, target: str) -> None: ...

    def copy_permissions(self, source: str, target: str) -> None:
        """Give `target` the mode, the group and the ACL of `source`. A folder stays open to its owner."""

    def delete(self, uri: str, recursive: bool) -> None:
        """Delete a path. It is no error if nothing is there."""


class DirectFileSystem(FileSystem, Protocol):
    """A file system that Python reaches without a JVM. It can be pickled, so tasks use it themselves."""

    def open(self, uri: str, size: int) -> BinaryIO:
        """A seekable file for reading mostly in order, which may read ahead. `size` is from a listing."""

    def open_ranges(self, uri: str, size: int) -> "pa.NativeFile":
        """A file for Arrow, which fetches only the ranges that are asked for."""

    def create(self, uri: str, replace: bool = False) -> AbstractContextManager[BinaryIO]:
        """A new file, which appears whole when the block ends, and not at all if the block raises.

        Without `replace`, if a file is there by then, the block ends with `FileExistsError`.
        """


class Disk:
    """The disk of this process's machine. A system call takes far less time than a call to Hadoop in the JVM."""

    def status(self, uri: str) -> Status | None:
        try:
            file_stat = os.stat(_path(uri))
        except (FileNotFoundError, NotADirectoryError):
            return None
        return Status(file_stat.st_size, file_stat.st_mtime_ns // 10**6, stat.S_ISDIR(file_stat.st_mode))

    def entries(self, folder: str) -> dict[str, Status]:
        statuses = {}
        for name in os.listdir(_path(folder)):
            uri = f"{folder.rstrip('/')}/{name}"
            if status := self.status(uri):
                statuses[name] = status
            elif os.path.islink(_path(uri)):  # or else it was removed just now
                statuses[name] = Status(0, 0, is_broken_link=True)
        return statuses

    def read(self, uri: str, start: int, limit: int) -> bytes:
        with open(_path(uri), "rb") as file:
            file.seek(start)
            return file.read(min(limit, os.fstat(file.fileno()).st_size))

    def write(self, uri: str, data: bytes) -> None:
        os.makedirs(os.path.dirname(_path(uri)), exist_ok=True)
        with open(_path(uri), "wb") as file:
            file.write(data)

    def open(self, uri: str, size: int) -> BinaryIO:
        return open(_path(uri), "rb")

    def open_ranges(self, uri: str, size: int) -> "pa.NativeFile":
        import pyarrow as pa  # imported here so that `show` starts faster

        return pa.OSFile(_path(uri))

    @contextmanager
    def create(self, uri: str, replace: bool = False) -> Iterator[BinaryIO]:
        folder, name = os.path.split(_path(uri))
        draft = os.path.join(folder, f".{name}.{uuid4().hex}")
        try:
            with open(draft, "wb") as file:
                yield file
            if not replace and os.path.lexists(_path(uri)):
                raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST))
            os.rename(draft, _path(uri))
        finally:
            with suppress(FileNotFoundError):
                os.unlink(draft)

    def make_folder(self, uri: str) -> None:
        os.makedirs(_path(uri), exist_ok=True)

    def move(self, source: str, target: str) -> None:
        try:
            os.rename(_path(source), _path(target))
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
            shutil.move(_path(source), _path(target))  # to another disk, by copying

    def copy_permissions(self, source: str, target: str) -> None:
        model, path = os.stat(_path(source)), _path(target)
        with suppress(PermissionError):  # only a member may give a file to a group
            os.chown(path, -1, model.st_gid)
        shutil.copystat(_path(source), path)  # the mode, the ACL and the times
        os.utime(path)
        if stat.S_ISDIR(model.st_mode):
            os.chmod(path, model.st_mode | stat.S_IRWXU)

    def delete(self, uri: str, recursive: bool) -> None:
        path = _path(uri)
        if os.path.islink(path) or not os.path.isdir(path):
            with suppress(FileNotFoundError, NotADirectoryError):
                os.unlink(path)
        elif recursive:  # a mount point can only be emptied, and a failed job's tasks may still add files
            shutil.rmtree(path, ignore_errors=True)
        else:
            os.rmdir(path)


def _path(uri: str) -> str:
    return uri.removeprefix("file:")
