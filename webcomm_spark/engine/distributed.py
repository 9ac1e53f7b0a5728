"""Rounds as Spark jobs: shards stay where they are held, and arrays and messages are shuffled to them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial, reduce

from pyspark.sql import DataFrame

from webcomm_spark.engine.journal import Journal
from webcomm_spark.engine.rounds import Finish, Step, Totals, Turn, add_up, finish_shard
from webcomm_spark.runtime import parcels
from webcomm_spark.runtime.parcels import DRIVER, Mailbox, Parcel, mailboxes, named, reports
from webcomm_spark.runtime.routing import Routing
from webcomm_spark.runtime.scratch import Scratch
from webcomm_spark.runtime.workers import Batches

Work = Callable[[Mailbox], tuple[list[Parcel], Totals]]

_SHED_BYTES = 32 << 20  # less is not worth a job


@dataclass
class _Held:
    table: DataFrame
    live: dict[str, int]
    """The names that no later step has written, and the bytes of their arrays."""
    stale_bytes: int = 0


class Distributed:
    """Each step's output is one held table, which cuts the lineage. It is freed once all its names are rewritten.

    A Krylov basis vector is never rewritten, so it is copied out from among the large messages of its step.
    """

    def __init__(
        self, shards: DataFrame, routing: Routing, scratch: Scratch, journal: Journal | None
    ) -> None:
        self._routing, self._scratch = routing, scratch
        self._shards = scratch.keep(routing.deliver(shards), eager=False)
        self._tables: list[_Held] = []
        self._journal, self._steps = journal, 0
        self.replayed = 0
        """How many steps an earlier run had taken and saved."""
        if journal and (saved := journal.restore()):
            self._tables.append(_Held(scratch.keep(saved[0]), dict.fromkeys(saved[1], 0)))
            self.replayed = len(journal.totals)

    def run(self, step: Step) -> Totals:
        journal, self._steps = self._journal, self._steps + 1
        if journal and self._steps <= self.replayed:
            return journal.totals[self._steps - 1]
        if journal and self._steps > self.replayed + 1 and journal.is_due():
            names = {name for held in self._tables for name in held.live}
            journal.save(self._mail(names), names)
        rows = (
            self._routing.deliver_to(self._shards, self._mail(step.reads))
            if self._has(step.reads)
            else self._shards
        )
        totals = self._job(rows, partial(_take_turn, step))
        if journal:
            journal.totals.append(totals)
        return totals

    def finish(self, finish: Finish) -> tuple[DataFrame, Totals]:
        """A held table with a parcel "columns" for each shard."""
        totals = self._job(self._routing.deliver(self._mail(finish.reads)), partial(_finish, finish))
        return self._tables[-1].table, totals

    def _has(self, reads: Iterable[str]) -> bool:
        return any(held.live.keys() & reads for held in self._tables)

    def _mail(self, reads: Iterable[str]) -> DataFrame:
        parts = [
            named(held.table, *wanted)
            for held in self._tables
            if (wanted := sorted(held.live.keys() & reads))
        ]
        return reduce(DataFrame.union, parts).coalesce(self._routing.partitions)

    def _job(self, rows: DataFrame, work: Work) -> Totals:
        output = self._scratch.keep(parcels.sent(rows, partial(_task, work)), eager=False)
        found = reports(output).all("report").values()
        written = add_up(sizes for sizes, _ in found)
        for held in self._tables:
            self._shed(held, written)
        self._tables = [held for held in self._tables if held.live] + [_Held(output, written)]
        return add_up(totals for _, totals in found)

    def _shed(self, held: _Held, rewritten: Iterable[str]) -> None:
        held.stale_bytes += sum(held.live.pop(name, 0) for name in rewritten)
        whole = held.table
        if not held.live:
            self._scratch.drop(whole)
        elif held.stale_bytes >= max(_SHED_BYTES, sum(held.live.values())):
            held.table, held.stale_bytes = self._scratch.keep(named(whole, *held.live)), 0
            self._scratch.drop(whole)


def _task(work: Work, batches: Batches) -> Iterator[Parcel]:
    written, found = defaultdict[str, int](int), {}
    for mailbox in mailboxes(batches):
        sent, found[mailbox.address] = work(mailbox)
        for parcel in sent:
            written[parcel.name] += getattr(parcel.value, "nbytes", 0)
        yield from sent
    if found:
        yield Parcel(DRIVER, "report", min(found), (written, add_up(found.values())))


def _take_turn(step: Step, mailbox: Mailbox) -> tuple[list[Parcel], Totals]:
    shard = mailbox.one("shard")
    shard.routes = mailbox.all("route")
    turn = Turn(shard, mailbox)
    step.run(turn)
    return turn.sent, turn.reported


def _finish(finish: Finish, mailbox: Mailbox) -> tuple[list[Parcel], Totals]:
    columns, totals = finish_shard(finish, mailbox)
    return [Parcel(mailbox.address, "columns", mailbox.address, columns)], totals
