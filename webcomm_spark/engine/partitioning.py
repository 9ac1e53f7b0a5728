"""The two ways of assigning pages to shards."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from webcomm_spark.core.arrays import Ints
from webcomm_spark.graph.csr_blocks import Border


class Partitioner(Protocol):
    @property
    def pages(self) -> int: ...

    @property
    def shards(self) -> int: ...

    def shard_of(self, ids: Ints) -> Ints: ...


@dataclass(frozen=True)
class RangePartitioner:
    """Gives each shard one range of ids, cut at the borders of sites, so that most links stay inside a shard."""

    cuts: tuple[int, ...]
    """The first page of each shard, and last the number of pages."""

    @classmethod
    def balanced(cls, borders: Sequence[Border], pages: int, shards: int) -> Self:
        """At most so many shards of about equal work.

        A cut falls between sites unless that would move it by more than a quarter of a shard.
        """
        firsts, works, starts_site = (np.array(column) for column in zip(*borders, strict=True))
        before = np.cumsum(works) - works
        chosen = [0]
        for left in range(min(shards, len(borders)), 1, -1):
            share = (works.sum() - before[chosen[-1]]) / left
            possible = np.arange(chosen[-1] + 1, len(borders) - left + 2)
            distance = np.abs(before[possible] - before[chosen[-1]] - share)
            chosen.append(possible[np.argmin(distance + np.where(starts_site[possible], 0, share / 4))])
        return cls((*firsts[chosen].tolist(), pages))

    @property
    def pages(self) -> int:
        return self.cuts[-1]

    @property
    def shards(self) -> int:
        return len(self.cuts) - 1

    def shard_of(self, ids: Ints) -> Ints:
        return np.searchsorted(self.cuts, ids, side="right") - 1


@dataclass(frozen=True)
class BlockCyclicPartitioner:
    """Deals blocks of ids to the shards in turn: a small host stays together, and a huge one is spread."""

    pages: int
    shards: int

    @property
    def block(self) -> int:
        return max(1, self.pages // (64 * self.shards))

    def shard_of(self, ids: Ints) -> Ints:
        return ids // self.block % self.shards if self.shards > 1 else np.zeros(len(ids), np.int64)

    def indices(self, ids: Ints) -> Ints:
        """A shard-local index for each of these ids, which all belong to one shard."""
        if 16 * len(ids) < self.pages // self.shards:  # too few ids to be worth an array of all pages
            return np.unique(ids, return_inverse=True)[1]
        block = self.block
        return ids // (block * self.shards) * block + ids % block if self.shards > 1 else ids

    def degrees(self, ids: Ints) -> Ints:
        """How often each of these ids occurs among them. They all belong to one shard."""
        indices = self.indices(ids)
        return np.bincount(indices)[indices]
