"""A bucket as a file system, in which a folder is a prefix of keys.

Other programs leave three kinds of trace of a folder: an empty object `folder/`, which obstore lists as if it
were the file `folder`; an empty object `folder_$folder$`; and on SeaweedFS and in Azure's hierarchical namespace
a real directory, which outlives its files. None is shown as a file, and a recursive `delete` removes them all.
"""

import errno
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, BinaryIO, cast

from webcomm_spark.file_systems.base import Status, StoreError
from webcomm_spark.file_systems.object_stores.connection import (
    Patience,
    RequestKind,
    StoreConnection,
    connection_to,
)
from webcomm_spark.file_systems.object_stores.object_reader import Download, ObjectRange
from webcomm_spark.file_systems.object_stores.object_writer import Upload, kind_of_upload
from webcomm_spark.file_systems.object_stores.service import Service, StoreClient
from webcomm_spark.file_systems.object_stores.store_errors import BeyondEndError

if TYPE_CHECKING:
    import pyarrow as pa
    from obstore import ObjectMeta

_FOLDER = Status(0, 0, is_folder=True)
_MARKER_SUFFIX = "_$folder$"
_KEYS_PER_DELETE = 1000


class ObjectStore:
    """A `DirectFileSystem` that holds only settings: each process makes its own clients when it needs them."""

    def __init__(self, root: str, service: Service, patience: Patience | None = None) -> None:
        self.root, self.service, self.patience = root, service, patience or Patience()

    def __repr__(self) -> str:
        return f"<{self.service.subject} on {self.service.host}>"

    def status(self, uri: str) -> Status | None:
        key, refusal = self._key(uri), None
        if key:
            try:
                head = self._connection.call_or_fail_soon(
                    lambda client: client.get(key, options={"head": True})
                )
            except FileNotFoundError:
                pass
            except StoreError:
                raise
            except OSError as error:  # a HEAD response has no body, so a listing must name the cause
                refusal = error
            else:
                is_directory = any(name.lower() == "hdi_isfolder" for name in head.attributes)
                return _FOLDER if is_directory else file_status(head.meta)
        call = self._connection.call if key and not refusal else self._connection.call_or_fail_soon
        if call(lambda client: next(iter(client.list(key, chunk_size=1)), None)) or not key:
            return _FOLDER
        if refusal:
            raise refusal
        return None

    def entries(self, folder: str) -> dict[str, Status]:
        key = self._key(folder)
        listing = self._connection.call(lambda client: client.list_with_delimiter(key))
        entries = {_name(prefix): _FOLDER for prefix in listing["common_prefixes"]}
        for meta in listing["objects"]:
            name = _name(meta["path"])
            is_marker = not meta["size"] and (name in entries or name.endswith(_MARKER_SUFFIX))
            if meta["path"] != key and not is_marker:
                entries[name] = file_status(meta)
        return entries

    def read(self, uri: str, start: int, limit: int) -> bytes:
        try:
            return bytes(self._fetch(uri, start, min(start + limit, 1 << 53)).data) if limit else b""
        except BeyondEndError:
            return b""

    def write(self, uri: str, data: bytes) -> None:
        key = self._key(uri)
        self._connection.call(
            lambda client: client.put(key, data, use_multipart=False), kind_of_upload(len(data))
        )

    def open(self, uri: str, size: int) -> BinaryIO:
        return io.BufferedReader(Download(partial(self._fetch, uri), size, read_ahead=True), 64 << 10)

    def open_ranges(self, uri: str, size: int) -> "pa.NativeFile":
        import pyarrow as pa  # imported here so that `show` starts faster

        return pa.PythonFile(Download(partial(self._fetch, uri), size, read_ahead=False), mode="r")

    @contextmanager
    def create(self, uri: str, replace: bool = False) -> Iterator[BinaryIO]:
        upload = Upload(self._connection, self._key(uri), replace)
        try:
            yield cast(BinaryIO, upload)
            upload.finish()
        finally:
            upload.discard()

    def make_folder(self, uri: str) -> None:
        pass

    def copy_permissions(self, source: str, target: str) -> None:
        pass

    def move(self, source: str, target: str) -> None:
        """Move a file. The move is not atomic, and S3 copies no file of more than 5 GiB."""
        old, new = self._key(source), self._key(target)
        status = self.status(source)
        if status is None:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT))
        if old == new:
            return
        if new.startswith(f"{old}/") or not old:
            raise OSError(errno.EINVAL, "A folder cannot be moved into itself")
        if status.is_folder:
            for name in self.entries(source):
                with suppress(FileNotFoundError):  # a real directory that is empty
                    self.move(f"{self.root}/{old}/{name}", f"{self.root}/{new}/{name}")
        else:
            self._connection.call(lambda client: client.copy(old, new), RequestKind.TRANSFER)
        self.delete(source, recursive=status.is_folder)

    def delete(self, uri: str, recursive: bool) -> None:
        key = self._key(uri)
        # With Azure's hierarchical namespace, listing below a file is an error. So a file of this name goes first.
        if key and (not recursive or self.service.may_have_hierarchy):
            self._delete_keys([key])
        if recursive:
            objects = self._connection.call(lambda client: client.list(key).collect())
            self._delete_keys([meta["path"] for meta in objects])
            self._delete_traces(key)
            self._delete_keys([key, key + _MARKER_SUFFIX] if key else [])

    @property
    def _connection(self) -> StoreConnection:
        return connection_to(self.service, self.patience)

    def _key(self, uri: str) -> str:
        assert uri == self.root or uri.startswith(f"{self.root}/"), "the path is on another store"
        return uri.removeprefix(self.root).strip("/")

    def _fetch(self, uri: str, start: int, end: int) -> ObjectRange:
        return self._connection.call(partial(get_range, self._key(uri), start, end))

    def _delete_traces(self, folder: str) -> None:
        """Remove the markers and the real directories in a folder whose files are gone."""
        listing = self._connection.call(lambda client: client.list_with_delimiter(folder))
        for prefix in listing["common_prefixes"]:
            self._delete_traces(prefix)
        self._delete_keys(list(listing["common_prefixes"]))
        if folder and any(meta["path"] == folder for meta in listing["objects"]):
            with suppress(FileNotFoundError):
                self._connection.delete_marker(folder)

    def _delete_keys(self, keys: list[str]) -> None:
        for start in range(0, len(keys), _KEYS_PER_DELETE):
            batch = keys[start : start + _KEYS_PER_DELETE]
            try:
                self._connection.call(partial(_delete, batch))
            except (FileNotFoundError, IsADirectoryError):
                # GCS and Azure stop at a key that is gone, and Azure at a directory that it will not delete.
                if len(batch) > 1:
                    self._delete_keys(batch[: len(batch) // 2])
                    self._delete_keys(batch[len(batch) // 2 :])


def file_status(meta: "ObjectMeta") -> Status:
    """An object's status. Its time is cut to the second, since a listing may give a finer time than a header does."""
    return Status(meta["size"], 1000 * int(meta["last_modified"].timestamp()))


def get_range(key: str, start: int, end: int, client: StoreClient) -> ObjectRange:
    response = client.get(key, options={"range": (start, end)})
    meta = response.meta
    return ObjectRange(
        memoryview(response.bytes()), meta["size"], meta["e_tag"] or str(meta["last_modified"])
    )


def _delete(keys: list[str], client: StoreClient) -> None:
    client.delete(keys)


def _name(key: str) -> str:
    return key.rpartition("/")[2]
