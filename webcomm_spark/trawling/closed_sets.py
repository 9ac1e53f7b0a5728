"""The maximal bicliques around a center, by depth-first search over bit masks.

A node of the search is a set of the center's fans and every center that they all link to. A child narrows
the fans to those of one more center. It is dropped if a center that was passed over has all of its fans,
because that center's branch holds it. So each maximal biclique is met once.
"""

import numpy as np

from webcomm_spark.engine.hashing import popcount
from webcomm_spark.runtime.arrays import Flags, Ints
from webcomm_spark.runtime.compiled import kernel
from webcomm_spark.trawling.bipartite import Bipartite, BitMasks, as_array, fan_masks, neighbours

COUNT, OWNED, LARGEST = range(3)
"""What a search records: nothing, the cores in which the center ranks first, or each largest core so far."""

UNLIMITED = 1 << 62

# Where GROUP_SIZE centers each lack just one fan of a core, as pages that all link to one another do, the
# cores are the subsets of one group. They say nothing new, so the limit is divided by GROUP_DISCOUNT.
GROUP_SIZE = 9
GROUP_DISCOUNT = 50

# A limited search holds masks of at most 16 MB. It gives up the centers that share the fewest fans.
_MASK_WORDS = 1 << 21


@kernel
def search(
    graph: Bipartite,
    owners: Ints,
    rank: Ints,
    sites: Ints,
    min_fans: int,
    min_centers: int,
    limit: int,
    mode: int,
) -> tuple[Flags, Ints, Ints]:
    """Search around each owner, for at most `limit` nodes.

    Returns which searches were cut short, the number of fans and of centers of each recorded core, and
    their fans and centers one after another.
    """
    tally, seen = np.zeros(len(rank), np.int64), np.zeros(len(rank), np.int64)
    cut = np.zeros(len(owners), np.bool_)
    shapes, members = [0][:0], [0][:0]
    for index in range(len(owners)):
        owner = owners[index]
        fans = graph.fans[graph.center_offsets[owner] : graph.center_offsets[owner + 1]]
        others, shared = neighbours(graph, owner, min_fans, tally, seen)
        needed, spare = min_fans, len(others) - _MASK_WORDS // ((len(fans) + 63) >> 6)
        if limit < UNLIMITED and len(fans) > 64 and spare > 0:
            # No center that is given up can belong to a core with this many fans.
            needed = min(shared[spare - 1] + 1, len(fans))
        columns, passed = _arrange(others, shared, needed, owner, rank, mode)
        if len(columns) - passed >= min_centers:
            masks = fan_masks(graph, owner, columns, tally)
            cut[index] = _descend(
                masks,
                columns,
                passed,
                fans,
                sites,
                needed,
                min_fans,
                min_centers,
                limit,
                mode,
                shapes,
                members,
            )
        cut[index] |= needed > min_fans
    return cut, as_array(shapes), as_array(members)


@kernel
def _arrange(others: Ints, shared: Ints, needed: int, owner: int, rank: Ints, mode: int) -> tuple[Ints, int]:
    """The centers that count as passed over, the owner, then the rest in the order to try them."""
    columns = np.zeros(len(others), np.int64)
    passed = 0
    for other in others:
        if mode == OWNED and rank[other] < rank[owner]:
            columns[passed] = other
            passed += 1
    count = passed
    if len(others):
        columns[count] = owner
        count += 1
    for step in range(len(others)):
        # Rarest first wastes the least work. Commonest first leads straight to large cores.
        index = len(others) - 1 - step if mode == LARGEST else step
        other = others[index]
        if other != owner and shared[index] >= needed and (mode != OWNED or rank[other] > rank[owner]):
            columns[count] = other
            count += 1
    return columns[:count], passed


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
def _descend(
    masks: BitMasks,
    columns: Ints,
    passed: int,
    fans: Ints,
    sites: Ints,
    min_fans: int,
    min_sites: int,
    min_centers: int,
    limit: int,
    mode: int,
    shapes: list[int],
    members: list[int],
) -> bool:
    """Search from the owner, which is row `passed`. Returns whether the search was cut short."""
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

    depth = nodes = largest = 0
    allowed = limit
    while nodes <= allowed and (depth > 0 or cursor[0] == passed):
        start, pivot, end = bounds[depth], cursor[depth], bounds[depth + 1]
        if pivot == end or closure_size[depth] + end - pivot < min_centers:
            depth = max(depth - 1, 0)
            continue
        cursor[depth] += 1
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
        may_be_group = mode == COUNT and allowed == limit < UNLIMITED and min(size, top - end) >= GROUP_SIZE
        if may_be_group and _lone_gaps(masks, pending[end:top], chosen, child) >= GROUP_SIZE:
            allowed = limit // GROUP_DISCOUNT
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
    return nodes > allowed
