"""Files on a web server, which can only be read, and only by their own URLs."""

import errno
import re
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, BinaryIO, NoReturn
from uuid import uuid4

from obstore.store import HTTPStore

from webcomm_spark.file_systems.base import Status, StoreError
from webcomm_spark.file_systems.object_stores.connection import StoreConnection, connection_to
from webcomm_spark.file_systems.object_stores.object_reader import ObjectRange
from webcomm_spark.file_systems.object_stores.service import Service
from webcomm_spark.file_systems.object_stores.store import ObjectStore, file_status, get_range
from webcomm_spark.file_systems.object_stores.store_errors import BeyondEndError

if TYPE_CHECKING:
    from obstore import ObjectMeta
    from obstore.store import ClientConfig, RetryConfig

_PLAIN_PATH = re.compile(r"(/[\w~=-][\w.~=-]*)+", re.ASCII)


@dataclass(frozen=True, repr=False)
class WebService(Service):
    def client(self, options: "ClientConfig", retries: "RetryConfig") -> HTTPStore:
        return HTTPStore(self.endpoint, client_options=options, retry_config=retries)

    @property
    def subject(self) -> str:
        return "file"


class WebFiles(ObjectStore):
    def status(self, uri: str) -> Status | None:
        connection, key = self._locate(uri)
        try:
            return _status(connection.call_or_fail_soon(lambda client: client.head(key)))
        except FileNotFoundError:
            return None
        except StoreError:
            raise
        except OSError:  # some servers refuse HEAD
            pass
        try:
            return _status(connection.call(lambda client: client.get(key, options={"range": (0, 1)}).meta))
        except FileNotFoundError:
            return None
        except BeyondEndError:
            return Status(0, 0)

    def entries(self, folder: str) -> dict[str, Status]:
        raise OSError(errno.ENOTSUP, "A web server does not list its files")

    def write(self, uri: str, data: bytes) -> None:
        _refuse_writing()

    def create(self, uri: str, replace: bool = False) -> AbstractContextManager[BinaryIO]:  # type: ignore[override]
        _refuse_writing()

    def make_folder(self, uri: str) -> None:
        _refuse_writing()

    def move(self, source: str, target: str) -> None:
        _refuse_writing()

    def delete(self, uri: str, recursive: bool) -> None:
        _refuse_writing()

    def _fetch(self, uri: str, start: int, end: int) -> ObjectRange:
        connection, key = self._locate(uri)
        return connection.call(partial(get_range, key, start, end))

    def _locate(self, uri: str) -> tuple[StoreConnection, str]:
        """The client and the key for a URL.

        One with escapes or a query gets its own client, or obstore would re-encode it.
        """
        path = uri.removeprefix(self.root)
        if _PLAIN_PATH.fullmatch(path):
            return self._connection, path
        return connection_to(WebService("", uri), self.patience), ""


def _status(meta: "ObjectMeta") -> Status:
    """A server need not tell a file's time. If it gives no ETag either, the file always counts as changed."""
    status = file_status(meta)
    return status if status.modified else status._replace(version=meta["e_tag"] or uuid4().hex)


def _refuse_writing() -> NoReturn:
    raise OSError(errno.EROFS, "Files on a web server can only be read")
