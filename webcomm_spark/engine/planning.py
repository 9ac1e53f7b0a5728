"""Choosing the number of shards, and whether they run in one task, from the session's cores and memory."""

from collections.abc import Sequence
from itertools import chain, count
from typing import Annotated, NamedTuple

import numpy as np

from webcomm_spark.core.options import Option
from webcomm_spark.graph.csr_blocks import PAGE_WORK
from webcomm_spark.spark.resources import Resources
from webcomm_spark.spark.workers import in_waves

Shards = Annotated[
    int | None,
    Option("number of shards (default: from the size of the graph)", at_least=1, affects_result=False),
]

# Work is counted in links, with a page as `PAGE_WORK` links.
_MIN_SHARD_WORK = 2_000_000  # below this, another shard costs more than it saves
_CPU_CACHE_SHARD_WORK, _MAX_SHARDS_PER_THREAD = 4_000_000, 16
_MAX_SHARD_WORK = 1_500_000_000  # local indices and offsets have 32 bits
_JOB_WORK = 48_000_000  # one core solves this much in the time that Spark takes to schedule a solve's jobs
_EXCHANGE_FACTOR = 2  # how much longer the same work takes when it passes through Spark in each round

_TABLE_SHARD_BYTES = 1536 << 20
# pandas holds the interpreter's lock for much of its work, so many threads gain less than Spark's tasks would.
_MAX_TABLE_SHARDS_IN_ONE_TASK, _MAX_TABLE_THREADS = 8, 4
_TABLE_THREAD_SHARE = 1 / 16  # the share of a full shard's work that is worth another thread


class Footprint(NamedTuple):
    """How many 8-byte numbers a solver holds at most, temporary arrays and messages included."""

    per_page: float = 8
    per_ghost: float = 3
    per_link: float = 0


class GraphSize(NamedTuple):
    pages: int
    links: int
    weighted: bool = False

    @property
    def work(self) -> int:
        return self.links + PAGE_WORK * self.pages

    def shard_bytes(self, footprint: Footprint, shards: int) -> float:
        """All that one of so many shards holds. At worst, each of its links leads to another ghost."""
        pages, links = self.pages / shards, self.links / shards
        ghosts = min(links, self.pages - pages)
        link_bytes = 32 if self.weighted else 8  # its blocks, and the matrix that is assembled from them
        numbers = (
            links * footprint.per_link + pages * (footprint.per_page + 2) + ghosts * (footprint.per_ghost + 1)
        )
        return links * link_bytes + 8 * numbers


class Plan(NamedTuple):
    shards: int
    in_one_task: bool = False
    """Whether one task runs all the shards."""
    threads: int = 1
    combines: bool = False
    """Whether the shards of a task, or of a thread, add up their messages."""


def plan(
    size: GraphSize,
    footprint: Footprint,
    resources: Resources,
    wanted: int | None = None,
    saved: Sequence[int] = (),
) -> Plan:
    """One task beats any exchange while the graph fits its memory, unless the cluster has far more cores.

    `saved` are the numbers of shards that have checkpoints. One of them is kept if such shards fit a task.
    """
    fewest = -(-size.work // _MAX_SHARD_WORK)
    combines = 8 * size.pages * footprint.per_ghost <= resources.task_bytes / 2
    if wanted is not None:
        return Plan(max(wanted, fewest), max(wanted, fewest) == 1, combines=combines)

    threads = max(min(resources.one_task_threads, size.work // _MIN_SHARD_WORK), fewest)
    fits = (
        threads <= resources.one_task_threads
        and threads * size.shard_bytes(footprint, threads) <= resources.one_task_bytes
    )
    if fits and size.work / threads <= _JOB_WORK + _EXCHANGE_FACTOR * size.work / resources.slots:
        # Sweeps are much faster on shards that fit the processor's cache, but more shards have more ghosts.
        shards = threads * int(
            np.clip(size.work // (threads * _CPU_CACHE_SHARD_WORK), 1, _MAX_SHARDS_PER_THREAD)
        )
        return Plan(
            shards,
            True,
            threads,
            combines=shards * size.shard_bytes(footprint, shards) > resources.one_task_bytes,
        )

    def fit_a_task(shards: int) -> bool:
        is_small = size.shard_bytes(footprint, shards) <= resources.task_bytes / 2
        return shards >= fewest and (is_small or shards >= size.pages)

    whole_waves = count(resources.slots, resources.slots)
    return Plan(next(filter(fit_a_task, chain(saved, whole_waves))), combines=combines)


def plan_tables(
    work: int, shard_work: int, resources: Resources, wanted: int | None = None, saved: Sequence[int] = ()
) -> Plan:
    """Plan a program that passes tables through channels, and needs at most 1.5 GB for `shard_work` rows.

    Such a program has dozens of short supersteps, so the data of a few shards finish sooner in one task.
    """
    if wanted is not None:
        return Plan(wanted, wanted == 1)
    most = min(max(resources.one_task_bytes / _TABLE_SHARD_BYTES, 1), _MAX_TABLE_SHARDS_IN_ONE_TASK)
    if work > most * shard_work:
        kept = (shards for shards in saved if work <= shards * shard_work)
        return Plan(next(kept, in_waves(work, shard_work, resources.slots)))
    threads = min(
        resources.one_task_threads, _MAX_TABLE_THREADS, 1 + int(work / (_TABLE_THREAD_SHARE * shard_work))
    )
    return Plan(threads, True, threads)
