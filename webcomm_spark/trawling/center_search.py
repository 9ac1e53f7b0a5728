"""The maximal bicliques around a center with any number of fans, by depth-first search over the other centers.

A node of the search is a set of the center's fans and every center that they all link to. A child narrows
the fans to those of one more center. It is dropped if a center that was passed over has all of its fans,
because that center's branch holds it. So each maximal biclique is met once.
"""

import numpy as np

from webcomm_spark.core.arrays import Ints
from webcomm_spark.core.compiled import kernel
from webcomm_spark.core.hashing import popcount
from webcomm_spark.trawling.bipartite import BitMasks
from webcomm_spark.trawling.work_limits import CORE_WORK, GROUP_SIZE, STEP_WORK, UNLIMITED, cap_in_group

COUNT, OWNED, LARGEST = range(3)
"""What a search records: nothing, the cores in which the center ranks first, or each largest core so far."""


@kernel
def _spans_sites(chosen: BitMasks, depth: int, fans: Ints, sites: Ints, met: Ints) -> bool:
    """Whether the chosen fans come from as many sites as `met` has room for."""
    count = 0
    for word in range(chosen.shape[1]):
        bits = chosen[depth, word]
        while bits:
            rest = bits & (bits - np.uint64(1))
            site = sites[fans[word * 64 + popcount((bits ^ rest) - np.uint64(1))]]
            bits = rest
            index = 0
            while index < count and met[index] != site:
                index += 1
            if index == count:
                met[count] = site
                count += 1
                if count == len(met):
                    return True
    return False


@kernel
def _lone_gaps(masks: BitMasks, rows: Ints, chosen: BitMasks, depth: int) -> int:
    """How many chosen fans are the only one that some row lacks. Each subset of those gives a node."""
    gaps = np.zeros(masks.shape[1], np.uint64)
    count = 0
    for row in rows:
        lacking = last = 0
        for word in range(len(gaps)):
            if chosen[depth, word] & ~masks[row, word]:
                lacking += popcount(chosen[depth, word] & ~masks[row, word])
                last = word
        gap = chosen[depth, last] & ~masks[row, last]
        if lacking == 1 and not gaps[last] & gap:
            gaps[last] |= gap
            count += 1
    return count


@kernel
def search_by_centers(
    masks: BitMasks,
    columns: Ints,
    passed: int,
    fans: Ints,
    sites: Ints,
    min_fans: int,
    min_sites: int,
    min_centers: int,
    limit: int,
    max_work: int,
    mode: int,
    shapes: list[int],
    members: list[int],
) -> tuple[bool, int]:
    """Search from the owner, which is row `passed`. Return whether it has over `limit` nodes, and the work."""
    count, words = masks.shape
    levels = min(count, len(fans)) + 2
    # At each depth `chosen` is the fans and `closure[:closure_size]` the centers. `pending[start:cursor]` are the
    # rows passed over and `pending[cursor:end]` those yet to try; both share enough of the chosen fans.
    chosen = np.zeros((levels, words), np.uint64)
    closure, met = np.zeros(count, np.int64), np.zeros(min_sites, np.int64)
    closure_size, cursor, bounds = (
        np.zeros(levels, np.int64),
        np.zeros(levels, np.int64),
        np.zeros(levels + 1, np.int64),
    )
    pending = np.zeros(4 * count, np.int64)
    for row in range(count):
        pending[row] = row
    for word in range(words):
        chosen[0, word] = masks[passed, word]
    cursor[0], bounds[1] = passed, count

    depth = nodes = largest = work = 0
    allowed = limit
    while nodes <= allowed and work <= max_work and (depth > 0 or cursor[0] == passed):
        start, pivot, end = bounds[depth], cursor[depth], bounds[depth + 1]
        if pivot == end or closure_size[depth] + end - pivot < min_centers:
            depth = max(depth - 1, 0)
            continue
        cursor[depth] += 1
        work += (end - start) * words + STEP_WORK
        if end + count > len(pending):
            grown = np.zeros(2 * len(pending), np.int64)
            for position in range(end):
                grown[position] = pending[position]
            pending = grown

        child, size = depth + 1, 0
        for word in range(words):
            chosen[child, word] = chosen[depth, word] & masks[pending[pivot], word]
            size += popcount(chosen[child, word])
        low_word = chosen[child, 0]
        top, centers, is_new = end, closure_size[depth], True
        for position in range(start, end):
            row = pending[position]
            common = popcount(masks[row, 0] & low_word)
            for word in range(1, words):
                common += popcount(masks[row, word] & chosen[child, word])
            if common < size:
                pending[top] = row
                top += common >= min_fans
            elif position < pivot:
                is_new = False
                break
            else:
                if position == pivot:
                    cursor[child] = top
                closure[centers] = columns[row]
                centers += 1
        # Fewer fans never span more sites, so the whole branch goes with a node that has too few.
        if not is_new or not _spans_sites(chosen, child, fans, sites, met):
            continue

        nodes += 1
        work += CORE_WORK * (centers >= min_centers)
        may_be_group = mode == COUNT and allowed == limit < UNLIMITED and min(size, top - end) >= GROUP_SIZE
        if may_be_group and _lone_gaps(masks, pending[end:top], chosen, child) >= GROUP_SIZE:
            allowed = cap_in_group(limit)
        if centers >= min_centers and (mode == OWNED or (mode == LARGEST and size * centers > largest)):
            largest = size * centers
            shapes.append(size)
            shapes.append(centers)
            for word in range(words):
                bits = chosen[child, word]
                while bits:
                    rest = bits & (bits - np.uint64(1))
                    members.append(fans[word * 64 + popcount((bits ^ rest) - np.uint64(1))])
                    bits = rest
            for position in range(centers):
                members.append(closure[position])
        depth, closure_size[child], bounds[child + 1] = child, centers, top
    return nodes > allowed, work
