"""The order of concepts. One lies below another if its fans are a subset, and is covered if none lies between."""

import numpy as np

from webcomm_spark.core.arrays import Ints
from webcomm_spark.core.compiled import kernel
from webcomm_spark.engine.sets import Sets


def covering_pairs(fans: Sets, centers: Sets, uppers: Ints) -> tuple[Ints, Ints]:
    """The pairs of one of `uppers` and a concept that it covers, as two arrays. Each set of fans must ascend.

    A concept below another has all the other's centers, so only concepts with its first center are tried.
    """
    by_size, center_codes = (
        np.argsort(-fans.sizes, kind="stable"),
        np.unique(centers.items, return_inverse=True)[1],
    )
    ranked = Sets(centers.offsets, center_codes).take(by_size)
    holders = Sets.of_pairs(ranked.items, ranked.owners, len(center_codes)).relabel(by_size)
    first_centers = center_codes[centers.offsets[uppers]]
    return _covering_pairs(
        fans.offsets, fans.items.copy(), holders.offsets, holders.items, uppers, first_centers
    )


@kernel
def _covering_pairs(
    offsets: Ints, fans: Ints, holder_offsets: Ints, holders: Ints, uppers: Ints, first_centers: Ints
) -> tuple[Ints, Ints]:
    """`holders` lists each center's concepts, most fans first, so a concept between two is met before the lower."""
    above, below = [0][:0], [0][:0]  # empty, but of a type that Numba can tell
    for place, upper in enumerate(uppers):
        center, start = first_centers[place], len(below)
        for lower in holders[holder_offsets[center] : holder_offsets[center + 1]]:
            is_covered, earlier = _is_below(offsets, fans, lower, upper), start
            while is_covered and earlier < len(below):
                is_covered, earlier = not _is_below(offsets, fans, lower, below[earlier]), earlier + 1
            if is_covered:
                above.append(upper)
                below.append(lower)
    return np.array(above), np.array(below)


@kernel
def _is_below(offsets: Ints, fans: Ints, lower: int, upper: int) -> bool:
    place, end = offsets[upper], offsets[upper + 1]
    if offsets[lower + 1] - offsets[lower] >= end - place:
        return False
    for lower_place in range(offsets[lower], offsets[lower + 1]):
        while place < end and fans[place] < fans[lower_place]:
            place += 1
        if place == end or fans[place] != fans[lower_place]:
            return False
    return True
