"""Runs supersteps in this process, on threads: how one task solves a graph that fits its memory."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from webcomm_spark.engine.channels import Channel, is_channel, names_of
from webcomm_spark.engine.partitioning import Partitioner
from webcomm_spark.engine.superstep import Compute, Runner, ShardContext, ShardGroup, compute_shard
from webcomm_spark.engine.totals import Totals, add_up
from webcomm_spark.storage.tables.messages import Inbox, Message, Messages
from webcomm_spark.storage.tables.routing import EvenSplit

T = TypeVar("T")


class LocalRunner:
    """Shards run in parallel because kernels, NumPy and Arrow release the interpreter's lock."""

    is_replaying = False

    def __init__(
        self,
        partitioner: Partitioner,
        messages: Iterable[Message] = (),
        threads: int = 1,
        groups: int | None = None,
    ) -> None:
        self.partitioner, self._threads, self._groups = partitioner, threads, groups or partitioner.shards
        self._messages: dict[str, list[Message]] = {}
        self.add(messages)

    def add(self, messages: Iterable[Message]) -> None:
        sent = defaultdict(list)
        for message in messages:
            sent[message.name].append(message)
        for name, new in sent.items():
            self._messages[name] = self._messages.get(name, []) + new if is_channel(name) else new

    def run(self, compute: Compute, *reads: str | Channel) -> Totals:
        groups, inboxes = EvenSplit(self.partitioner.shards, self._groups), self._deliver(names_of(reads))

        def run_group(index: int) -> tuple[list[Message], Totals]:
            group, sent, reports = ShardGroup(groups.members(index)), list[Message](), []
            for shard in filter(inboxes.__contains__, group.members):
                context = ShardContext(inboxes.pop(shard), self.partitioner, group)
                sent += compute_shard(compute, context)
                reports.append(context.totals)
            return sent, add_up(reports)

        with ThreadPoolExecutor(self._threads) as pool:
            done = list((pool.map if self._threads > 1 else map)(run_group, range(self._groups)))
        self.add(message for sent, _ in done for message in sent)
        return add_up(totals for _, totals in done)

    def run_in_one_task(
        self, program: Callable[[Runner], T], *reads: str | Channel, partitioner: Partitioner | None = None
    ) -> T:
        return program(self)

    def messages(self, *names: str | Channel) -> Messages:
        return (message for name in sorted(names_of(names)) for message in self._messages.get(name, ()))

    def unread(self) -> Messages:
        """What is left in the channels."""
        return self.messages(*filter(is_channel, self._messages))

    def _deliver(self, names: set[str]) -> dict[int, Inbox]:
        inboxes: dict[int, Inbox] = {}
        for message in self.messages(*names):
            if message.address not in inboxes:
                inboxes[message.address] = Inbox(message.address)
            inboxes[message.address].add([message])
        for name in filter(is_channel, names):
            self._messages.pop(name, None)
        return inboxes
