"""A new object, which appears whole or not at all, and replaces none unless asked to.

Up to one part's size it is one conditional request. A larger one is a multipart upload, which obstore cannot
make conditional, so we look for an object of that name just before the upload is completed.

A request may succeed though its response is lost. Its repetition is then refused, as if another writer had come
first. So each object has its writer's random id in its metadata, by which the writer knows its own.
"""

import errno
import io
import os
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import Full, Queue
from uuid import uuid4

from obstore.exceptions import AlreadyExistsError
from typing_extensions import Buffer

from webcomm_spark.file_systems.object_stores.connection import RequestKind, StoreConnection
from webcomm_spark.file_systems.object_stores.service import StoreClient
from webcomm_spark.file_systems.object_stores.store_errors import (
    CLIENT_ERRORS,
    BusyError,
    NotImplementedByStoreError,
    as_os_error,
)

PART_SIZE = 32 << 20
MOST_PARTS = 10_000
"""S3 and GCS allow no more parts, and need 5 MiB in each but the last. Azure allows 50,000."""
PARTS_IN_FLIGHT = 3
_WRITER = "webcommwriter"  # Azure allows only an identifier, and HTTP proxies may drop a name with _


def kind_of_upload(size: int) -> RequestKind:
    return RequestKind.TRANSFER if size > 1 << 20 else RequestKind.ORDINARY


class Upload(io.BufferedIOBase):
    """A file that uploads.

    Closing it commits nothing, since wrappers such as `TextIOWrapper` close after failures too.
    """

    def __init__(self, connection: StoreConnection, key: str, replace: bool) -> None:
        self._connection, self._key, self._replace, self._id = connection, key, replace, uuid4().hex
        self._buffer, self._size = bytearray(), 0
        self._multipart: _Multipart | None = None

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._size

    def write(self, data: Buffer) -> int:
        view = memoryview(data)
        if not view.nbytes:
            return 0
        rest = view.cast("B")
        if self._size + len(rest) > MOST_PARTS * PART_SIZE:
            raise OSError(
                errno.EFBIG, f"A file on an object store is limited to {MOST_PARTS * PART_SIZE >> 30} GiB"
            )
        self._size += len(rest)
        while len(rest) > (room := PART_SIZE - len(self._buffer)):
            self._buffer += rest[:room]
            self._multipart = self._multipart or _Multipart(self._connection, self._key, {_WRITER: self._id})
            self._multipart.send(self._buffer)
            self._buffer, rest = bytearray(), rest[room:]
        self._buffer += rest
        return view.nbytes

    def finish(self) -> None:
        if self._multipart:
            self._complete(self._multipart)
        elif self._replace:
            self._put()
        else:
            self._put_new()

    def discard(self) -> None:
        """Drop what was not finished."""
        if self._multipart:
            self._multipart.abort()
        self._buffer = bytearray()

    def _put_new(self) -> None:
        connection = self._connection
        if connection.service.may_ignore_conditions or not connection.accepts_conditions:
            self._refuse_if_taken()
        if connection.accepts_conditions:
            try:
                return self._put_if_absent()
            except NotImplementedByStoreError:
                connection.accepts_conditions = False
                self._refuse_if_taken()
        return self._put()

    def _put(self) -> None:
        self._connection.call(
            lambda client: client.put(
                self._key, self._buffer, attributes={_WRITER: self._id}, use_multipart=False
            ),
            kind_of_upload(self._size),
        )

    def _put_if_absent(self) -> None:
        def put(client: StoreClient) -> None:
            try:
                client.put(self._key, self._buffer, attributes={_WRITER: self._id}, mode="create")
            except AlreadyExistsError:
                # S3 also refuses a write while another is under way, which may fail.
                if not self._is_written():
                    raise BusyError(errno.EIO, "Other writers of the file kept getting in the way") from None

        self._connection.call(put, kind_of_upload(self._size))

    def _complete(self, multipart: "_Multipart") -> None:
        multipart.send(self._buffer)
        self._refuse_if_taken()
        try:
            multipart.complete()
        except OSError:
            if not self._is_written():
                raise

    def _refuse_if_taken(self) -> None:
        self._is_written()

    def _is_written(self) -> bool:
        """Whether this writer's object is there. Raises `FileExistsError` if another's is, and must stay."""
        try:
            head = self._connection.call(lambda client: client.get(self._key, options={"head": True}))
        except FileNotFoundError:
            return False
        is_own = {name.lower(): value for name, value in head.attributes.items()}.get(_WRITER) == self._id
        if not (is_own or self._replace):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST))
        return is_own


class _AbortedError(Exception):
    pass


class _Multipart:
    """obstore pulls the parts from an iterator, and aborts the upload if that raises. So it runs in a thread."""

    def __init__(self, connection: StoreConnection, key: str, attributes: dict[str, str]) -> None:
        self._connection, self._key, self._attributes = connection, key, attributes
        self._queue: Queue[bytearray | _AbortedError | None] = Queue(1)
        self._has_begun = False
        thread = ThreadPoolExecutor(1)
        self._outcome: Future[OSError | None] = thread.submit(
            connection.call, self._upload, RequestKind.TRANSFER
        )
        thread.shutdown(wait=False)

    def send(self, part: bytearray) -> None:
        """Block until obstore takes the part, by putting an empty one after it in the one-slot queue."""
        if not (self._offer(part) and self._offer(bytearray())):
            self._wait()

    def complete(self) -> None:
        self._offer(None)
        self._wait()

    def abort(self) -> None:
        self._offer(_AbortedError())
        self._outcome.exception()

    def _offer(self, item: bytearray | _AbortedError | None) -> bool:
        while not self._outcome.done():
            with suppress(Full):
                self._queue.put(item, timeout=0.1)
                return True
        return False

    def _wait(self) -> None:
        if failure := self._outcome.result():
            raise failure

    def _upload(self, client: StoreClient) -> OSError | None:
        """A raised error is retried. After the first part is consumed that cannot be done, so it is returned."""
        try:
            client.put(
                self._key,
                self._parts(),
                attributes=self._attributes,
                use_multipart=True,
                chunk_size=PART_SIZE,
                max_concurrency=PARTS_IN_FLIGHT,
            )
        except CLIENT_ERRORS as error:
            if not self._has_begun:
                raise
            return as_os_error(error, self._connection.service)
        return None

    def _parts(self) -> Iterator[bytearray]:
        self._has_begun = True
        while (item := self._queue.get()) is not None:
            if isinstance(item, _AbortedError):
                raise item
            yield item
