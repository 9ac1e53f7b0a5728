"""A table of messages, for a single pass whose tasks exchange whole arrays and tables in place of rows.

    sent = MessageTable.of(links, send_to_ranges)
    packed, reports = sent.exchange(ranges).map_inboxes(pack_range).cache_with_reports(scratch)
    blocks = packed.named("block").to_rows(rows_of_block, BLOCK_SCHEMA)

Work that repeats such steps, and keeps state between them, is a program for `engine.program.run_program`.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, Self, TypeVar

import pyarrow as pa

from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.tables.messages import (
    DRIVER,
    SCHEMA,
    SETTINGS,
    Inbox,
    Message,
    Messages,
    inboxes,
    inboxes_of_rows,
    pack,
)
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table

T = TypeVar("T")

MAX_REPORTS = 16
"""The most reports that `merged_report` brings to the driver."""

_MAX_LISTED_ADDRESSES = 512  # finding an address in a list is a linear search for each row


class MessageTable(Table):
    """Its columns are `messages.SCHEMA`. The rows for one address are next to each other after an `exchange`."""

    @classmethod
    def of(cls, rows: Table, send: Callable[[Batches], Iterable[Message]]) -> Self:
        """The messages that `send` makes of each partition of a table."""
        return cls(rows.source, rows.task, rows.schema, rows.settings, rows.caches).map(
            partial(_packed, send), SCHEMA
        )

    @classmethod
    def of_cached(cls, cached: Table) -> Self:
        """Messages that are cached already. Jobs that read them need the settings for large rows."""
        return cls(cached.source, settings=SETTINGS, caches=cached.caches)

    def named(self, *names: str) -> Self:
        return self.where(f"name IN ({', '.join(map(repr, names))})")

    def where(self, condition: str) -> Self:
        return self._with_rows(self.frame.where(condition))

    def readdressed(self, address: str, sender: str = "sender") -> Self:
        """The same messages with another address, and perhaps another sender. Both are SQL expressions."""
        return self._with_rows(
            self.frame.selectExpr(f"{address} AS address", "name", f"{sender} AS sender", "part", "data")
        )

    def exchange_among(self, addresses: Sequence[int]) -> Self:
        """Like `exchange`, for addresses that do not count from 0. Messages to any others are dropped."""
        listed = ",".join(f"{address}L" for address in addresses)
        wanted = self.where(f"address IN ({listed})")
        if len(addresses) <= _MAX_LISTED_ADDRESSES:
            return wanted.exchange(len(addresses), by=f"array_position(array({listed}), address) - 1")
        return wanted._hashed_by_address(len(addresses))

    def map_inboxes(self, task: Callable[[Inbox], Iterable[Message]]) -> Self:
        """The messages that `task` sends on reading each inbox."""
        return self.of(self, partial(_for_each_inbox, task))

    def to_rows(self, rows_of: Callable[[Inbox], Iterable[pa.RecordBatch]], schema: str) -> Table:
        """The table of the rows that `rows_of` makes of each inbox."""
        return Table(self.source, self.task, self.schema, self.settings, self.caches).map(
            partial(_for_each_inbox, rows_of), schema
        )

    def cache(self, scratch: Scratch) -> Self:
        cached = scratch.cache_table(self)
        return self.of_cached(cached)

    def cache_with_reports(self, scratch: Scratch) -> tuple[Self, Inbox]:
        """Cache the messages and fetch their `reports`, in one job."""
        with self.configured():
            cached = scratch.table(scratch.cache(self.frame, eager=False))
            reports = MessageTable(cached.source).reports()
        return self.of_cached(cached), reports

    def reports(self) -> Inbox:
        """Bring the messages addressed to `DRIVER` to the driver."""
        return next(inboxes_of_rows(self.where(f"address = {DRIVER}").collect()), Inbox(DRIVER))

    def merged_report(self, tasks: int, merge: Callable[[list[T]], T]) -> T:
        """Merge the values named "report" that so many tasks sent to `DRIVER`.

        The reports of many tasks are first merged on the executors, so that the driver's load does not grow with them.
        """
        table = self
        if tasks > MAX_REPORTS:
            spread = self.where(f"address = {DRIVER}").readdressed(f"pmod(hash(sender), {MAX_REPORTS})")
            table = spread._hashed_by_address(MAX_REPORTS).map_inboxes(partial(_merge_reports, merge))
        return merge(table.reports().take("report"))

    def _hashed_by_address(self, partitions: int) -> Self:
        return self._with_rows(self.frame.repartition(partitions, "address").sortWithinPartitions("address"))


def _packed(send: Callable[[Batches], Iterable[Message]], batches: Batches) -> Batches:
    return pack(send(batches))


def _for_each_inbox(task: Callable[[Inbox], Iterable[T]], batches: Batches) -> Iterable[T]:
    return (output for inbox in inboxes(batches) for output in task(inbox))


def _merge_reports(merge: Callable[[list[Any]], Any], inbox: Inbox) -> Messages:
    yield Message(DRIVER, "report", inbox.address, merge(inbox.take("report")))
