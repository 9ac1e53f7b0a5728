"""What a program leaves in its channels, and the steps that make a result's table of it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, TypeVar

import pyarrow as pa
from pyspark.sql import functions as F

from webcomm_spark.engine.arrow_tables import Order, sorted_by
from webcomm_spark.engine.channels import Channel
from webcomm_spark.engine.partitioning import RangePartitioner
from webcomm_spark.engine.sharding import Sharding
from webcomm_spark.spark.workers import Batches, in_waves, parallelism
from webcomm_spark.storage.tables import messages
from webcomm_spark.storage.tables.message_table import MessageTable
from webcomm_spark.storage.tables.messages import Inbox, Messages
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table

T = TypeVar("T")

_TASK_ROWS = 3_000_000
_JVM_PARTITION_ROWS = 1_000_000
_CHANNEL_BATCH_ROWS, _BATCH_ROWS = 1 << 15, 1 << 16


@dataclass(frozen=True)
class ProgramOutput(Generic[T]):
    result: T
    """What the program returned."""
    sharding: Sharding
    channels: Mapping[str, MessageTable]
    """The unread messages, by the name of their channel."""

    def messages(self, channel: Channel) -> MessageTable:
        if channel.name in self.channels:
            return self.channels[channel.name]
        return MessageTable(self.sharding.spark.createDataFrame([], messages.SCHEMA))

    def rows(self, channel: Channel, schema: str) -> Table:
        return self.messages(channel).to_rows(_rows, schema)

    def rows_in_page_order(self, channel: Channel, schema: str, count: int) -> Table:
        """About `count` rows, range-partitioned and sorted by `id`, as `WebGraph._with_names` wants them.

        With a `RangePartitioner`, each shard must have sent only its own pages, sorted by id.
        """
        sent, partitioner = self.messages(channel), self.sharding.partitioner
        work = count + partitioner.pages
        tasks = 1 if work <= _TASK_ROWS else in_waves(work, _TASK_ROWS, parallelism(self.sharding.spark))
        if tasks == 1:
            sent = sent.coalesce(1)
        elif isinstance(partitioner, RangePartitioner):
            return sent.exchange(partitioner.shards, tasks).to_rows(_rows, schema)
        else:
            sent = sent.map_inboxes(partial(_to_ranges, channel, partitioner.pages, tasks)).exchange(tasks)
        return sent.to_rows(_rows, schema).map(partial(_sorted, ["id"]), schema)


def in_order(table: Table, order: Order, work: int) -> Table:
    """`work` is how many rows are read to make the table. If one task can read them, it sorts them too."""
    if table.is_in_python and work <= _TASK_ROWS:
        return table.coalesce(1).map(partial(_sorted, order), table.schema)
    return table.derive(table.frame.orderBy(*(F.desc(key[1:]) if key[0] == "-" else key for key in order)))


def materialized(table: Table, scratch: Scratch, work: int) -> Table:
    """Cache a table that Spark joins or sorts. One that Python tasks make is cheaper to recompute."""
    if table.is_in_python:
        return table
    partitions = {"spark.sql.shuffle.partitions": 1 + work // _JVM_PARTITION_ROWS}
    return scratch.cache_table(replace(table, settings={**table.settings, **partitions}))


def _rows(inbox: Inbox) -> Batches:
    return (batch for message in inbox for batch in message.value.to_batches(_CHANNEL_BATCH_ROWS))


def _to_ranges(channel: Channel, pages: int, tasks: int, inbox: Inbox) -> Messages:
    for table in (message.value for message in inbox):
        yield from channel.scatter(table, table["id"].to_numpy() * tasks // pages)


def _sorted(order: Order, batches: Batches) -> Batches:
    if partition := list(batches):
        yield from sorted_by(pa.Table.from_batches(partition), order).to_batches(_BATCH_ROWS)
