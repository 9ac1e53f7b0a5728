"""Pregel's pattern on shards: in a superstep each shard reads its inbox, computes, and sends messages.

A program is a function of a `Runner`. It runs supersteps, and sees only the totals that the shards report.
The same program runs on the driver, with its shards spread over a cluster, or inside one task.

A shard's state is the messages that it sends to itself. Messages with a plain name stay until a later
superstep sends that name again. Those of a `Channel` stay until they are read.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, Protocol

import numpy as np
import pyarrow as pa
from typing_extensions import TypeVar

from webcomm_spark.engine.channels import Channel
from webcomm_spark.engine.partitioning import BlockCyclicPartitioner, Partitioner, RangePartitioner
from webcomm_spark.engine.shards import SHARD, Shard
from webcomm_spark.runtime.spark.messages import Inbox, Message, Messages

P = TypeVar("P", bound=Partitioner, default=RangePartitioner)
T = TypeVar("T")

Totals = dict[str, Any]
"""Numbers and arrays of fixed size, each summed over the shards. What no shard reported is 0."""

MAX = "max:"
"""A total whose name begins with this is the greatest of 0 and the shards' values, rather than their sum."""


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
        self.totals: Totals = {}

    @cached_property
    def shard(self) -> Shard:
        """Its links, in a program that has run `load_shards`."""
        shard: Shard = self.read(SHARD)
        return shard

    def read(self, name: str) -> Any:
        """What this shard last wrote under the name. Do not change it."""
        return self.inbox.one(name)

    def write(self, name: str, value: Any) -> None:
        self.send(self.index, name, value)

    def send(self, shard: int, name: str, value: Any, sender: int | None = None) -> None:
        self.outbox.append(Message(shard, name, self.index if sender is None else sender, value))

    def report(self, name: str, value: Any) -> None:
        """Add a number, or an array of fixed size, to the superstep's totals."""
        add_to(self.totals, {name: value})

    def receive(self, channel: Channel) -> pa.Table:
        """Take the rows of a channel, which come in no fixed order."""
        tables = self.inbox.take(channel.name)
        return pa.concat_tables(tables) if tables else channel.schema.empty_table()

    def to_self(self, channel: Channel, table: pa.Table) -> Message:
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

    def run(self, compute: Compute, *reads: str | Channel) -> Totals:
        """Run a superstep on the messages with these names. Shards that have none of them are skipped."""

    def run_in_one_task(
        self, program: Callable[["Runner"], T], *reads: str | Channel, partitioner: Partitioner | None = None
    ) -> T:
        """Run a part of the program, which starts from these messages, without Spark's cost for each superstep.

        With a `partitioner` of one shard, a Spark task moves all messages to shard 0. If more supersteps follow,
        `program` must return `Totals`, because checkpoints store its result.
        """


def compute_shard(compute: Compute, context: ShardContext[Any]) -> Messages:
    yield from compute(context) or ()
    yield from context.outbox


def add_up(reports: Iterable[Totals]) -> Totals:
    totals: Totals = defaultdict(int)
    for report in reports:
        add_to(totals, report)
    return totals


def add_to(totals: Totals, report: Totals) -> None:
    for name, value in report.items():
        before = totals.get(name, 0)
        total = max(before, value) if name.startswith(MAX) else before + value
        totals[name] = total.item() if isinstance(total, np.integer) else total
