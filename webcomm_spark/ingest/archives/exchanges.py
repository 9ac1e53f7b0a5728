"""Pairing requests with responses. Only the answer to GET is a capture of its URL.

The method is in the request's record, which writers put just before or just after the response's. One of the two
names the other in WARC-Concurrent-To. Where neither does, they have the same URL and date.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

from webcomm_spark.ingest.archives.records import Record

T = TypeVar("T")

_HELD_RECORDS = 16
"""A request is looked for this many records after its response, and at any distance before it."""


class Outcome(NamedTuple, Generic[T]):
    """The result of reading one record."""

    value: T
    record: Record | None = None
    """None for a broken record. A request's block must begin with the method."""


def without_other_methods(outcomes: Iterable[Outcome[T]]) -> Iterator[T | str]:
    """The values, with the reason for skipping in place of each answer to POST, HEAD or the like."""
    other_requests: set[str] = set()
    held = deque[tuple[T, set[str]]]()

    def oldest() -> T | str:
        value, keys = held.popleft()
        return value if other_requests.isdisjoint(keys) else "other_method"

    for value, record in outcomes:
        is_response = record and record.kind in ("response", "revisit")
        held.append((value, _pairing_keys(record) if record and is_response else set()))
        if record and record.kind == "request" and _is_other_method(record.block):
            other_requests |= _pairing_keys(record)
        if len(held) > _HELD_RECORDS:
            yield oldest()
    while held:
        yield oldest()


def _is_other_method(request: bytes) -> bool:
    method = request[:32].lstrip().partition(b" ")[0]
    return method.isalpha() and method.upper() != b"GET"


def _pairing_keys(record: Record) -> set[str]:
    """A request and its response have one of these in common."""
    partner = record.fields.get("warc-concurrent-to") or f"{record.url} {record.date}"
    return {key.strip("<>") for key in (partner, record.fields.get("warc-record-id")) if key}
