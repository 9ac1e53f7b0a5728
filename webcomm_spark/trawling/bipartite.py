"""Links from fans to centers, indexed both ways, and the two-hop neighbourhood of a center as bit masks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Ints
from webcomm_spark.core.compiled import kernel
from webcomm_spark.engine.sets import Sets

BitMasks = NDArray[np.uint64]

# Looking a center up in a fan's sorted links costs about as much as reading this many of them.
_LOOKUP_COST = 16


class Bipartite(NamedTuple):
    """Fans and centers are each numbered from 0 in the order of their ids. Kernels take this as it is."""

    fan_ids: Ints
    center_ids: Ints
    fan_offsets: Ints
    centers: Ints
    """The centers of each fan, ascending."""
    center_offsets: Ints
    fans: Ints
    """The fans of each center, those with the fewest links first."""
    fan_link: Ints
    """For each fan, the row of one of its links in the input."""
    center_link: Ints

    @property
    def fans_of_centers(self) -> Sets:
        return Sets(self.center_offsets, self.fans)


def bipartite(fan: Ints, center: Ints) -> Bipartite:
    """Index distinct links."""
    fan_ids, fan, fan_link = _number(fan)
    center_ids, center, center_link = _number(center)
    outward = Sets.of_pairs(fan, center, len(fan_ids))
    by_degree = np.argsort(outward.sizes, kind="stable")
    inward = Sets.of_pairs(center, np.argsort(by_degree)[fan], len(center_ids)).relabel(by_degree)
    return Bipartite(
        fan_ids,
        center_ids,
        outward.offsets,
        outward.items,
        inward.offsets,
        inward.items,
        fan_link,
        center_link,
    )


def ranks(keys: Ints) -> Ints:
    """The place of each key in ascending order. Equal keys keep their order."""
    return np.argsort(np.argsort(keys, kind="stable"))


def _number(ids: Ints) -> tuple[Ints, Ints, Ints]:
    distinct, index = np.unique(ids, return_inverse=True)
    rows = np.empty(len(distinct), np.int64)
    rows[index] = np.arange(len(ids))
    return distinct, index, rows


@kernel
def _holds(items: Ints, start: int, end: int, wanted: int) -> bool:
    while start < end:
        middle = (start + end) >> 1
        if items[middle] == wanted:
            return True
        if items[middle] < wanted:
            start = middle + 1
        else:
            end = middle
    return False


@kernel
def neighbours(graph: Bipartite, center: int, min_fans: int, tally: Ints, seen: Ints) -> tuple[Ints, Ints]:
    """The centers that share at least `min_fans` fans with this one, and how many; fewest first.

    `tally` and `seen` are scratch, one entry a center. `tally` is zero before and after.
    """
    first, last = graph.center_offsets[center], graph.center_offsets[center + 1]
    count = 0
    for position in range(first, last):
        fan = graph.fans[position]
        start, end = graph.fan_offsets[fan], graph.fan_offsets[fan + 1]
        # A center first met this late cannot reach min_fans, so a huge fan need not be read through.
        if last - position < min_fans and end - start > _LOOKUP_COST * count:
            for index in range(count):
                if tally[seen[index]] + last - position >= min_fans:
                    tally[seen[index]] += _holds(graph.centers, start, end, seen[index])
            continue
        for link in range(start, end):
            other = graph.centers[link]
            if tally[other] == 0:
                seen[count] = other
                count += 1
            tally[other] += 1

    place = np.zeros(last - first + 2, np.int64)
    for index in range(count):
        if tally[seen[index]] >= min_fans:
            place[tally[seen[index]] + 1] += 1
    for size in range(1, len(place)):
        place[size] += place[size - 1]
    others, shared = np.zeros(place[-1], np.int64), np.zeros(place[-1], np.int64)
    for index in range(count):
        other = seen[index]
        size, tally[other] = tally[other], 0
        if size >= min_fans:
            others[place[size]], shared[place[size]] = other, size
            place[size] += 1
    return others, shared


@kernel
def reading_work(graph: Bipartite, centers: Ints, min_fans: int) -> Ints:
    """About how many links `neighbours` and `fan_masks` read for each center, without reading them."""
    work = np.zeros(len(centers), np.int64)
    for index in range(len(centers)):
        first, last = graph.center_offsets[centers[index]], graph.center_offsets[centers[index] + 1]
        read = looked_up = 0
        for position in range(first, last):
            links = graph.fan_offsets[graph.fans[position] + 1] - graph.fan_offsets[graph.fans[position]]
            if last - position < min_fans:
                looked_up += min(links, _LOOKUP_COST * read)
            else:
                read += links
        work[index] = 2 * (read + looked_up)
    return work


@kernel
def fan_masks(graph: Bipartite, center: int, others: Ints, tally: Ints) -> BitMasks:
    """A row for each of `others`, whose bit k says that the center's k-th fan links there too."""
    first, last = graph.center_offsets[center], graph.center_offsets[center + 1]
    masks = np.zeros((len(others), (last - first + 63) >> 6), np.uint64)
    for row in range(len(others)):
        tally[others[row]] = row + 1
    for bit in range(last - first):
        fan = graph.fans[first + bit]
        start, end = graph.fan_offsets[fan], graph.fan_offsets[fan + 1]
        word, flag = bit >> 6, np.uint64(1) << np.uint64(bit & 63)
        if end - start > _LOOKUP_COST * len(others):
            for row in range(len(others)):
                if _holds(graph.centers, start, end, others[row]):
                    masks[row, word] |= flag
        else:
            for link in range(start, end):
                row = tally[graph.centers[link]] - 1
                if row >= 0:
                    masks[row, word] |= flag
    for row in range(len(others)):
        tally[others[row]] = 0
    return masks


@kernel
def common_centers(graph: Bipartite, centers: Ints) -> tuple[Ints, Ints]:
    """For each of `centers`, those that all of its fans link to, as offsets and items."""
    offsets, items = np.zeros(len(centers) + 1, np.int64), [0][:0]
    for index in range(len(centers)):
        first, last = graph.center_offsets[centers[index]], graph.center_offsets[centers[index] + 1]
        smallest = graph.fans[first]
        for link in range(graph.fan_offsets[smallest], graph.fan_offsets[smallest + 1]):
            for position in range(first + 1, last):
                fan = graph.fans[position]
                if not _holds(
                    graph.centers, graph.fan_offsets[fan], graph.fan_offsets[fan + 1], graph.centers[link]
                ):
                    break
            else:
                items.append(graph.centers[link])
        offsets[index + 1] = len(items)
    return offsets, as_array(items)


@kernel
def as_array(values: list[int]) -> Ints:
    array = np.zeros(len(values), np.int64)
    for index in range(len(values)):
        array[index] = values[index]
    return array
