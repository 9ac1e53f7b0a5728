"""Pregel's pattern on shards: in a superstep each shard reads its inbox, computes, and sends messages.

A program is a function of a `Runner`. It runs supersteps, and sees only the totals that the shards report.
The same program runs on the driver, with its shards spread over a cluster, or inside one task.

A program declares three kinds of name. A `State` is a value that a shard keeps until it is replaced. A `Channel`
carries table rows, which stay until they are read. A `Total` is a number that is added up for the driver.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, Protocol

import numpy as np
import pyarrow as pa
from typing_extensions import TypeVar

from webcomm_spark.engine.channels import Channel, name_of
from webcomm_spark.engine.partitioning import BlockCyclicPartitioner, Partitioner, RangePartitioner
from webcomm_spark.engine.shards import SHARD, Shard
from webcomm_spark.engine.state import State
from webcomm_spark.engine.totals import Total, Totals
from webcomm_spark.storage.tables.messages import Inbox, Message, Messages

P = TypeVar("P", bound=Partitioner, default=RangePartitioner)
T = TypeVar("T")


@dataclass
class ShardGroup:
    """Consecutive shards that compute in turn in one task, and so can combine the messages that they send."""

    members: range
    shared: dict[str, Any] = field(default_factory=dict)
    """What earlier shards of the task left for later ones in this superstep."""


class ShardContext(Generic[P]):
    """All that one shard sees in one superstep."""

    def __init__(self, inbox: Inbox, partitioner: P, group: ShardGroup) -> None:
        self.index, self.inbox, self.partitioner, self.group = inbox.address, inbox, partitioner, group
        self.outbox: list[Message] = []
        self.totals = Totals()

    @cached_property
    def shard(self) -> Shard:
        """The shard's links, in a program that has run `load_shards`."""
        return self.read(SHARD)

    def read(self, state: State[T]) -> T:
        """The value that this shard last wrote. Do not change it."""
        value: T = self.inbox.one(state)
        return value

    def write(self, state: State[T], value: T) -> None:
        self.send(self.index, state, value)

    def send(self, shard: int, name: State[T] | Channel, value: T, sender: int | None = None) -> None:
        """Send a value to a shard, which finds it with `by_sender`. Through a channel it is read only once."""
        self.outbox.append(Message(shard, name_of(name), self.index if sender is None else sender, value))

    def by_sender(self, name: State[T] | Channel) -> dict[int, T]:
        """The values that were sent to this shard, by sender and in the senders' order."""
        return self.inbox.all(name_of(name))

    def report(self, total: Total[T], value: T | np.number[Any]) -> None:
        self.totals.add({total: value})

    def receive(self, channel: Channel) -> pa.Table:
        """Take the rows of a channel, which come in no fixed order."""
        tables = self.inbox.take(channel.name)
        return pa.concat_tables(tables) if tables else channel.schema.empty_table()

    def to_self(self, channel: Channel, table: pa.Table) -> Message:
        """A message that keeps rows in this shard. As with `to_pages`, the superstep must yield it."""
        return channel.to(self.index, table)

    def to_pages(self, channel: Channel, table: pa.Table, column: str) -> Messages:
        """Messages that take each row to the shard of the page in the column."""
        return channel.scatter(table, self.partitioner.shard_of(table[column].to_numpy()))


TableContext = ShardContext[BlockCyclicPartitioner]
"""The context in programs that pass tables through channels."""

Compute = Callable[[ShardContext[Any]], Iterable[Message] | None]
"""One shard's part in a superstep. It may yield messages, so that a large output is never whole in memory."""


class Runner(Protocol):
    partitioner: Partitioner

    @property
    def is_replaying(self) -> bool:
        """Whether the next superstep is one that an earlier run has taken, so that only its totals are returned."""

    def run(self, compute: Compute, *reads: State[Any] | Channel) -> Totals:
        """Run a superstep on the messages with these names. Shards that have none of them are skipped."""

    def run_in_one_task(
        self,
        program: Callable[["Runner"], T],
        *reads: State[Any] | Channel,
        partitioner: Partitioner | None = None,
    ) -> T:
        """Run a part of the program, which starts from these messages, without Spark's cost for each superstep.

        A `partitioner` replaces the program's own there: with one shard, shard 0 gets all the messages.
        If more supersteps follow,
        `program` must return `Totals`, because checkpoints store its result.
        """


def compute_shard(compute: Compute, context: ShardContext[Any]) -> Messages:
    yield from compute(context) or ()
    yield from context.outbox
