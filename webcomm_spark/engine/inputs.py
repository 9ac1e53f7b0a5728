"""The inputs of a program: tables and links, which are sent to its channels before it starts."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Protocol

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from webcomm_spark.engine.channels import Channel, in_chunks
from webcomm_spark.engine.partitioning import Partitioner, RangePartitioner
from webcomm_spark.engine.runners.spark_runner import SparkRunner
from webcomm_spark.engine.shard_loading import BLOCKS, StoredBlocks, raw_block_sql
from webcomm_spark.graph.csr_blocks import CsrTable, read_blocks
from webcomm_spark.spark.workers import Batches, task_numbers
from webcomm_spark.storage.files.row_groups import RowGroupScan, conformed
from webcomm_spark.storage.tables.message_table import MessageTable
from webcomm_spark.storage.tables.messages import Message, Messages
from webcomm_spark.storage.tables.table import Table


class Input(Protocol):
    def load(self, runner: SparkRunner) -> None: ...


@dataclass(frozen=True)
class TableInput:
    """The messages that `send` makes of each partition of a table."""

    rows: Table
    send: Callable[[Partitioner, Batches], Iterable[Message]]

    def load(self, runner: SparkRunner) -> None:
        runner.load(self.rows, partial(self.send, runner.partitioner))


def rows_by_page(channel: Channel, rows: DataFrame | Table) -> TableInput:
    """Each row goes to the shard of the page in its first column. A column of the channel that it lacks is null."""
    return TableInput(rows if isinstance(rows, Table) else Table(rows), partial(_scatter_by_page, channel))


def rows_by_key(channel: Channel, rows: Table, key: str) -> TableInput:
    """The rows that have one value in the integer column `key` meet in one shard."""
    return TableInput(rows, partial(scatter_by_key, channel, key))


@dataclass(frozen=True)
class EarlierOutput:
    """What an earlier program left in a channel. The messages of one of its shards stay together."""

    channel: Channel
    messages: MessageTable

    def load(self, runner: SparkRunner) -> None:
        runner.add(self.messages.readdressed(f"address % {runner.partitioner.shards}"), self.channel)


@dataclass(frozen=True)
class LinkBlocks:
    """CSR blocks, each sent as BLOCKS to the shard of its pages. The shards must be ranges of pages."""

    csr: CsrTable
    weighted: bool = False

    def load(self, runner: SparkRunner) -> None:
        table, partitioner = self.csr.blocks(self.weighted), runner.partitioner
        assert isinstance(partitioner, RangePartitioner)
        if table.scan is None:
            runner.add(_blocks_as_messages(self.csr.table.frame, partitioner, self.weighted), BLOCKS)
        elif runner.plan.in_one_task:
            runner.load(table, partial(_send_blocks, partitioner))
        else:  # each shard is told which row groups to read
            send = partial(_send_row_groups, table.scan, partitioner.cuts)
            runner.add(MessageTable.of(Table(task_numbers(runner.spark, 1)), send), BLOCKS)


def _scatter_by_page(channel: Channel, partitioner: Partitioner, batches: Batches) -> Messages:
    if channel.schema:
        batches = (conformed(batch, channel.schema) for batch in batches)
    for table in map(pa.Table.from_batches, in_chunks(batches, len)):
        yield from channel.scatter(table, partitioner.shard_of(table[0].to_numpy()))


def scatter_by_key(channel: Channel, key: str, partitioner: Partitioner, batches: Batches) -> Messages:
    for rows in map(pa.Table.from_batches, in_chunks(batches, len)):
        table = rows.select(channel.schema.names).cast(channel.schema)
        yield from channel.scatter(table, table[key].to_numpy() % partitioner.shards)


def _send_blocks(partitioner: Partitioner, batches: Batches) -> Messages:
    for block in read_blocks(batches):
        (shard,) = partitioner.shard_of(np.array([block.first])).tolist()
        yield Message(shard, BLOCKS.name, block.first, block)


def _send_row_groups(scan: RowGroupScan, cuts: Sequence[int], batches: Batches) -> Messages:
    list(batches)  # Spark starts a new worker after one that leaves input unread
    bounds = [(group, group.id_range or (0, cuts[-1])) for group in scan.groups]  # of the blocks' first pages
    for shard, (start, stop) in enumerate(pairwise(cuts)):
        groups = [group for group, (least, most) in bounds if least < stop and most >= start]
        yield Message(shard, BLOCKS.name, 0, StoredBlocks(replace(scan, groups=groups), range(start, stop)))


def _blocks_as_messages(blocks: DataFrame, partitioner: RangePartitioner, weighted: bool) -> MessageTable:
    """The blocks as messages. The JVM makes them, which spares the links a trip through Python."""
    cuts = ",".join(map(str, partitioner.cuts[1:]))
    return MessageTable(
        blocks.selectExpr(
            f"bigint(size(filter(array({cuts}), cut -> cut <= first))) AS address",
            f"'{BLOCKS.name}' AS name",
            "first AS sender",
            "0 AS part",
            f"{raw_block_sql(weighted)} AS data",
        )
    )
