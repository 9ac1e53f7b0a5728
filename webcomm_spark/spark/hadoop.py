"""The file systems that Hadoop reaches, such as HDFS, through a JVM."""

import json
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException

from webcomm_spark.file_systems.base import Status

_MISSING = ("FileNotFoundException", "ParentNotDirectoryException")
_STORAGE_PREFIXES = ("fs.", "hadoop.security.", "google.cloud.")


class HadoopFileSystem:
    def __init__(self, jvm: Any, configuration: Any, root: str) -> None:
        """The file system of `root`, which is a scheme with its authority."""
        self._apache, self._path = jvm.org.apache, jvm.org.apache.hadoop.fs.Path
        with as_os_error():
            self._fs = self._path(f"{root}/").getFileSystem(configuration)

    def status(self, uri: str) -> Status | None:
        try:
            with as_os_error():
                return _status(self._fs.getFileStatus(self._path(uri)))
        except FileNotFoundError:
            return None

    def entries(self, folder: str) -> dict[str, Status]:
        with as_os_error():
            if not self._fs.getFileStatus(self._path(folder)).isDirectory():  # a file would list as itself
                return {}
            return {
                entry.getPath().getName(): _status(entry) for entry in self._fs.listStatus(self._path(folder))
            }

    def read(self, uri: str, start: int, limit: int) -> bytes:
        with as_os_error():
            stream = self._fs.open(self._path(uri))
            try:
                if start:
                    stream.seek(start)
                io = self._apache.commons.io  # Java 8's streams have no `readNBytes`
                return bytes(io.IOUtils.toByteArray(io.input.BoundedInputStream(stream, limit)))
            finally:
                stream.close()

    def write(self, uri: str, data: bytes) -> None:
        with as_os_error():
            stream = self._fs.create(self._path(uri), True)
            try:
                stream.write(data)
            finally:
                stream.close()

    def make_folder(self, uri: str) -> None:
        with as_os_error():
            _require(self._fs.mkdirs(self._path(uri)))

    def move(self, source: str, target: str) -> None:
        with as_os_error():
            _require(self._fs.rename(self._path(source), self._path(target)))

    def copy_permissions(self, source: str, target: str) -> None:
        with as_os_error():
            model, path = self._fs.getFileStatus(self._path(source)), self._path(target)
            if model.hasAcl():
                self._fs.modifyAclEntries(path, self._fs.getAclStatus(self._path(source)).getEntries())
            mode = model.getPermission().toShort() | (stat.S_IRWXU if model.isDirectory() else 0)
            self._fs.setPermission(path, self._apache.hadoop.fs.permission.FsPermission(f"{mode:o}"))
            self._fs.setOwner(path, None, model.getGroup())

    def delete(self, uri: str, recursive: bool) -> None:
        with as_os_error():
            self._fs.delete(self._path(uri), recursive)


def site_settings(jvm: Any, configuration: Any) -> dict[str, str]:
    """The keys on file systems and their security that do not have Hadoop's own default."""
    with as_os_error():
        dump = jvm.java.io.StringWriter()
        jvm.org.apache.hadoop.conf.Configuration.dumpConfiguration(configuration, dump)
        properties = json.loads(dump.toString())["properties"]
        keys = (entry["key"] for entry in properties if not entry["resource"].endswith("-default.xml"))
        # The dump hides the values of secrets.
        return {key: configuration.get(key) for key in keys if key.startswith(_STORAGE_PREFIXES)}


def _status(status: Any) -> Status:
    return Status(status.getLen(), status.getModificationTime(), status.isDirectory())


def _require(succeeded: bool) -> None:
    if not succeeded:
        raise OSError(None, "the file system refused. Check the path and its permissions.")


@contextmanager
def as_os_error() -> Iterator[None]:
    try:
        yield
    except Py4JJavaError as error:
        cause = error.java_exception
        kind = cause.getClass().getSimpleName()
        reason = str(cause.getMessage()).removeprefix("java.io.IOException: ").partition("\n\tat ")[0]
        # For a path below a file, HDFS says that access is denied.
        is_missing = kind in _MISSING or reason.endswith("(is not a directory)")
        raise (FileNotFoundError if is_missing else OSError)(None, reason) from error
    except PySparkException as error:
        raise OSError(None, str(error).strip()) from error
