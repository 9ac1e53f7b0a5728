"""Many sets of ids, packed in two arrays."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from webcomm_spark.core.arrays import Flags, Ids, Indices, Ints, offsets_of, ranges, run_starts
from webcomm_spark.core.compiled import kernel
from webcomm_spark.core.hashing import popcount


@dataclass(frozen=True)
class Sets:
    """Set k is `items[offsets[k]:offsets[k + 1]]`."""

    offsets: Ints
    items: Ints

    @classmethod
    def of_pairs(cls, owners: Ints, items: Ints, count: int) -> Self:
        """Give each of `count` sets its items, ascending. Items are indices into something held in memory."""
        width = items.max(initial=0) + 1
        return cls(offsets_of(np.bincount(owners, minlength=count)), np.sort(owners * width + items) % width)

    @classmethod
    def from_arrow(cls, column: pa.ChunkedArray) -> Self:
        lists = column.combine_chunks()
        return cls(offsets_of(lists.value_lengths().to_numpy()), lists.flatten().to_numpy())

    def to_arrow(self) -> pa.Array:
        return pa.LargeListArray.from_arrays(self.offsets, self.items)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, index: int) -> Ints:
        return self.items[self.offsets[index] : self.offsets[index + 1]]

    @property
    def sizes(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def owners(self) -> Ints:
        """For each item, the set that it is in."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @property
    def firsts(self) -> Ints:
        return self.items[self.offsets[:-1]]

    def take(self, indices: Ints) -> "Sets":
        starts = self.offsets[indices]
        sizes = self.offsets[indices + 1] - starts
        return Sets(offsets_of(sizes), self.items[ranges(starts, sizes)])

    def relabel(self, labels: Ints) -> "Sets":
        return Sets(self.offsets, labels[self.items])

    def sorted(self) -> "Sets":
        return Sets.of_pairs(self.owners, self.items, len(self))

    def keys(self) -> pa.Array:
        """A byte string for each set, which compares as the sequence of its items does."""
        buffers = [
            None,
            pa.py_buffer(self.offsets * 8),
            pa.py_buffer(self.items.astype(">i8").view(np.uint8)),
        ]
        return pa.Array.from_buffers(pa.large_binary(), len(self), buffers)

    def first_equal(self) -> Ints:
        """For each set, the first set with the same sequence of items."""
        codes = self.keys().dictionary_encode().indices.to_numpy()
        firsts: Ints = np.unique(codes, return_index=True)[1][codes]
        return firsts

    def repeats(self) -> Flags:
        """Which sets equal an earlier one."""
        flags: Flags = self.first_equal() != np.arange(len(self))
        return flags


def distinct_counts(owners: Ints, items: Ints, count: int) -> Ints:
    """How many different items each of `count` owners has."""
    if int(count) * (int(items.max(initial=0)) + 1) >= 1 << 63:  # a pair must fit one integer
        items = np.unique(items, return_inverse=True)[1]
    sets = Sets.of_pairs(owners, items, count)
    owners = sets.owners
    return np.bincount(owners[run_starts(owners, sets.items)], minlength=count)


@kernel
def distinct_ids(ids: Ids, below: int) -> tuple[Ids, Indices]:
    """As `np.unique(ids, return_inverse=True)`, but by ranks in a bitmap, which needs no sort."""
    one, bitmap = np.uint64(1), np.zeros(below // 64 + 1, np.uint64)
    for page in ids:
        bitmap[page >> 6] |= one << np.uint64(page & 63)
    before = np.zeros(len(bitmap) + 1, np.uint32)
    for word in range(len(bitmap)):
        before[word + 1] = before[word] + popcount(bitmap[word])
    distinct, places = np.empty(before[-1], ids.dtype), np.empty(len(ids), np.uint32)
    for index, page in enumerate(ids):
        places[index] = before[page >> 6] + popcount(
            bitmap[page >> 6] & ((one << np.uint64(page & 63)) - one)
        )
        distinct[places[index]] = page
    return distinct, places
