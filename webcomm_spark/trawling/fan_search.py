"""The maximal bicliques around a center of at most 64 fans, by depth-first search over those fans.

This is LCM's prefix-preserving closure extension (Uno, Asai, Uchida and Arimura, 2004), with fans as items. A node is a
set of fans and the centers that they all link to. A child adds a later fan, and every fan that links to all the centers
that are left. It is dropped if that adds an earlier fan, because that fan's branch holds it. A few fans may share
thousands of centers, and each step then leaves only a small part of them to read.
"""

import numpy as np

from webcomm_spark.core.arrays import Ints
from webcomm_spark.core.compiled import kernel
from webcomm_spark.core.hashing import popcount
from webcomm_spark.trawling.bipartite import BitMasks
from webcomm_spark.trawling.work_limits import CORE_WORK, GROUP_SIZE, STEP_WORK, UNLIMITED, cap_in_group

MOST_FANS = 64


@kernel
def _lowest(bits: np.uint64) -> int:
    return popcount(~bits & (bits - np.uint64(1)))


@kernel
def _same_site_masks(fans: Ints, sites: Ints) -> BitMasks:
    masks = np.zeros(len(fans), np.uint64)
    for bit in range(len(fans)):
        for other in range(len(fans)):
            masks[bit] |= np.uint64(sites[fans[bit]] == sites[fans[other]]) << np.uint64(other)
    return masks


@kernel
def _spans_sites(chosen: np.uint64, same_site: BitMasks, min_sites: int) -> bool:
    for _ in range(min_sites):
        if not chosen:
            return False
        chosen &= ~same_site[_lowest(chosen)]
    return True


@kernel
def _is_all_linked_group(masks: BitMasks, count: int) -> bool:
    """Whether GROUP_SIZE of the first rows each have a fan that only they lack. Each subset of them gives a node."""
    once = twice = np.uint64(0)
    for row in range(count):
        twice |= once & ~masks[row]
        once |= ~masks[row]
    lacking = 0
    for row in range(count):
        lacking += (~masks[row] & ~twice) != 0
    return lacking >= GROUP_SIZE


@kernel
def search_by_fans(
    masks: BitMasks,
    columns: Ints,
    passed: int,
    fans: Ints,
    sites: Ints,
    min_fans: int,
    min_centers: int,
    max_cores: int,
    max_work: int,
    records: bool,
    shapes: list[int],
    members: list[int],
) -> tuple[bool, int]:
    """Return whether `max_cores` cut it short, and its work. A core with one of the first `passed` columns is skipped.

    The centers of a node are the first rows of `masks` and `columns`, which are reordered to keep that so.
    At each depth `chosen` is the node's fans, `untried` those that may yet be added, and `counts` its centers.
    """
    same_site, one = _same_site_masks(fans, sites), np.uint64(1)
    is_open = (np.arange(len(masks)) >= passed).astype(np.uint64)
    chosen, untried = np.zeros(len(fans) + 2, np.uint64), np.zeros(len(fans) + 2, np.uint64)
    counts = np.zeros(len(fans) + 2, np.int64)
    # Depth 0 is above the root, which it reaches without a new fan.
    counts[0], depth, fan = len(masks), 0, np.uint64(0)
    cores = work = 0
    allowed = max_cores
    while cores <= allowed and work <= max_work:
        closure, open_count = ~np.uint64(0), np.uint64(0)
        for row in range(counts[depth]):
            has_fan = np.uint64(masks[row] & fan == fan)
            closure &= masks[row] | (has_fan - one)
            open_count += has_fan & is_open[row]
        work += counts[depth] + STEP_WORK
        earlier = fan - one if fan else fan
        if open_count >= min_centers and not closure & earlier & ~chosen[depth]:
            count = 0
            for row in range(counts[depth]):
                if masks[row] & fan == fan:
                    masks[row], masks[count] = masks[count], masks[row]
                    columns[row], columns[count] = columns[count], columns[row]
                    is_open[row], is_open[count] = is_open[count], is_open[row]
                    count += 1
            once = twice = thrice = np.uint64(0)
            for row in range(count):
                mask = masks[row] * is_open[row]
                thrice |= twice & mask
                twice |= once & mask
                once |= mask
            frequent = thrice if min_centers >= 3 else twice if min_centers == 2 else once
            work += counts[depth] + count
            depth += 1
            chosen[depth], untried[depth], counts[depth] = closure, frequent & ~closure & ~earlier, count

            may_be_group = (
                allowed == max_cores < UNLIMITED and min(count, popcount(~closure & once)) >= GROUP_SIZE
            )
            if may_be_group and _is_all_linked_group(masks, count):
                allowed = cap_in_group(max_cores)
            if open_count == count and _spans_sites(closure, same_site, min_fans):
                cores += 1
                work += CORE_WORK
                if records:
                    shapes.append(popcount(closure))
                    shapes.append(count)
                    while closure:
                        members.append(fans[_lowest(closure)])
                        closure &= closure - one
                    for row in range(count):
                        members.append(columns[row])
        # A branch is done once the fans that it may still add cannot make enough sites.
        while depth and not (
            untried[depth] and _spans_sites(chosen[depth] | untried[depth], same_site, min_fans)
        ):
            depth -= 1
        if not depth:
            break
        fan = one << np.uint64(_lowest(untried[depth]))
        untried[depth] ^= fan
    return cores > allowed, work
