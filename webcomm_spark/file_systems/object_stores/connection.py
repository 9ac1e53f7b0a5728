"""A process's clients of one bucket, and how long they keep trying.

obstore repeats a request after throttling or a failed connection, and resumes a download that broke off.
It does not repeat a listing that was cut short, or a conditional write that timed out. So each operation is
repeated as a whole here too.

Until the store has answered once, a failure to reach it more likely means a wrong setting than a passing
fault. So the first contact gives up within seconds.
"""

import errno
import os
import random
import time
from collections.abc import Callable
from datetime import timedelta
from enum import Enum, auto
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from obstore.exceptions import BaseError

from webcomm_spark.file_systems.base import StoreError
from webcomm_spark.file_systems.object_stores.service import Service, StoreClient
from webcomm_spark.file_systems.object_stores.store_errors import (
    CLIENT_ERRORS,
    BusyError,
    NoTokenError,
    as_os_error,
)

if TYPE_CHECKING:
    from obstore.store import ClientConfig, RetryConfig

_Answer = TypeVar("_Answer")


class Patience(NamedTuple):
    """Timeouts, in seconds."""

    first_contact: float = 4
    """The wait for a store's first answer."""
    stall: float = 20
    """The wait for the next bytes of a response."""
    transfer: float = 180
    """The time for a whole upload of one part, or a copy."""
    retrying: float = 120
    """The time from an operation's first failure to its last try."""
    first_pause: float = 0.1
    longest_pause: float = 10


class RequestKind(Enum):
    FIRST_CONTACT = auto()
    ORDINARY = auto()
    TRANSFER = auto()
    """For large uploads and copies. It has no read timeout, since obstore counts the sending against that."""


class StoreConnection:
    def __init__(self, service: Service, patience: Patience) -> None:
        self.service, self.patience = service, patience
        self.has_answered = False
        self.accepts_conditions = service.accepts_conditions
        self._clients: dict[RequestKind, StoreClient] = {}

    def call(
        self, operation: Callable[[StoreClient], _Answer], kind: RequestKind = RequestKind.ORDINARY
    ) -> _Answer:
        """Run an operation that is safe to repeat."""
        deadline, pause = None, self.patience.first_pause
        while True:
            try:
                return self.call_once(operation, kind)
            except StoreError:
                deadline = deadline or time.monotonic() + self.patience.retrying
                if time.monotonic() > deadline:
                    raise
            time.sleep(random.uniform(pause / 2, pause))  # jitter, so that tasks do not all retry at once
            pause = min(2 * pause, self.patience.longest_pause)

    def call_or_fail_soon(self, operation: Callable[[StoreClient], _Answer]) -> _Answer:
        """Like `call`, for an operation with a short answer that may be the first."""
        deadline = time.monotonic() + self.patience.first_contact / 4
        while not self.has_answered:
            try:
                return self.call_once(operation, RequestKind.FIRST_CONTACT)
            except BusyError:
                break
            except StoreError as error:
                if time.monotonic() < deadline:
                    time.sleep(self.patience.first_pause)
                elif isinstance(error, NoTokenError):
                    raise PermissionError(errno.EACCES, error.strerror) from None
                else:
                    raise
        return self.call(operation)

    def call_once(self, operation: Callable[[StoreClient], _Answer], kind: RequestKind) -> _Answer:
        try:
            answer = operation(self._client(kind))
        except CLIENT_ERRORS as error:
            failure = as_os_error(error, self.service)
        except ValueError as error:
            if "parse path" not in str(error):
                raise
            failure = as_os_error(error, self.service)
        else:
            self.has_answered = True
            return answer
        self.has_answered |= isinstance(failure, FileNotFoundError)
        raise failure  # out here, so that obstore's exception is not its context

    def delete_marker(self, folder: str) -> None:
        if client := self.service.marker_client(folder, *self._options(RequestKind.ORDINARY)):
            self.call(lambda _: client.delete(""))

    def _client(self, kind: RequestKind) -> StoreClient:
        if kind not in self._clients:
            try:
                self._clients[kind] = self.service.client(*self._options(kind))
            except (BaseError, ValueError) as error:  # its text may quote a key
                what = "key file" if "OpenCredentials" in str(error) else "credentials or the endpoint"
                raise PermissionError(
                    errno.EACCES, f"Cannot read the {what} for the {self.service.subject}"
                ) from None
        return self._clients[kind]

    def _options(self, kind: RequestKind) -> tuple["ClientConfig", "RetryConfig"]:
        patience = self.patience
        options: ClientConfig = {"allow_http": self.service.endpoint.startswith("http:")}
        if kind is RequestKind.FIRST_CONTACT:
            timeout, max_retries = patience.first_contact, 0
        elif kind is RequestKind.ORDINARY:
            timeout, max_retries = 3600, 5
            options["read_timeout"] = timedelta(seconds=patience.stall)
        else:  # a part of an upload cannot be sent again from here, so obstore must keep trying
            timeout, max_retries = patience.transfer, 30
        options["timeout"] = timedelta(seconds=timeout)
        retries: RetryConfig = {
            "max_retries": max_retries,
            "retry_timeout": timedelta(seconds=patience.transfer + patience.retrying),
            "backoff": {
                "init_backoff": timedelta(seconds=patience.first_pause),
                "max_backoff": timedelta(seconds=patience.longest_pause),
                "base": 2,
            },
        }
        return options, retries


def connection_to(service: Service, patience: Patience) -> StoreConnection:
    """A connection that all of a process's tasks share, so that they reuse its sockets and tokens."""
    return _connection(service, patience, os.getpid())


@lru_cache(maxsize=64)
def _connection(service: Service, patience: Patience, process: int) -> StoreConnection:
    return StoreConnection(service, patience)
