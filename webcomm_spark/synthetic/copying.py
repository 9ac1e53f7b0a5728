"""The copying model (Kumar et al.), written so that any page's links can be made alone.

Each page has a prototype among the pages born before it. Its k-th link is either drawn at random or
is the prototype's k-th link, which is found the same way. That gives power-law in-degrees and the
accidental bipartite cores of the real web. Every draw is a hash of (seed, purpose, page, k).
"""

import numpy as np
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Ints
from webcomm_spark.core.compiled import kernel
from webcomm_spark.core.hashing import uniform

_CHILDREN = 8  # of each index page in a site's tree
_DANGLING = 0.185  # of leaf pages in open hosts, which comes to 15% of all pages
_COPY_LOCAL, _COPY_EXTERNAL = 0.6, 0.65
_LOCAL_SCALE = 9.0
_EXTERNAL_PER_LOCAL = 0.225
_TO_ROOT = 0.4  # of external links
_MAX_LINKS = 1500  # of each kind on a page
# One host in so many is closed: no link leaves it and none of its pages is dangling. As on the real web, power
# iteration then needs over 80 steps.
_CLOSED_BLOCK = 16

_IS_DANGLING, _LOCAL_COUNT, _EXTERNAL_COUNT, _PROTOTYPE, _COPIES, _TARGET, _ROOT, _BIRTH = range(8)
_EXTERNAL = 8  # added to a purpose, to keep the two kinds of link apart
STREAMS = 32


@kernel
def locate(page: int, first_pages: Ints, first_hosts: Ints, sizes: Ints) -> tuple[int, int, int]:
    """A page's host, its place in the host and the host's size."""
    size_class = np.searchsorted(first_pages, page, side="right") - 1
    host, place = divmod(page - first_pages[size_class], sizes[size_class])
    return first_hosts[size_class] + host, place, sizes[size_class]


@kernel
def _heavy_tailed(chance: float, shape: float) -> float:
    """A Lomax variate with mean 1."""
    return float((shape - 1) * ((1 - chance) ** (-1 / shape) - 1))


@kernel
def _copied_target(stream: int, offset: int, born: int, k: int, copying: float, choices: int) -> int:
    while born > 0 and uniform(stream + _COPIES, offset + born, k) < copying:
        born = int(uniform(stream + _PROTOTYPE, offset + born, 0) * born)
    return int(uniform(stream + _TARGET, offset + born, k) * choices)


@kernel
def _local_links(stream: int, page: int, place: int, size: int, out: Ints) -> int:
    root, count = page - place, 0
    for child in range(place * _CHILDREN + 1, min((place + 1) * _CHILDREN + 1, size)):
        out[count] = root + child
        count += 1
    if place > 0:
        out[count] = root + (place - 1) // _CHILDREN
        count += 1
    wanted = 2 + _LOCAL_SCALE * _heavy_tailed(uniform(stream + _LOCAL_COUNT, page, 0), 2.5)
    for k in range(min(int(wanted), _MAX_LINKS)):
        out[count] = root + _copied_target(stream, root, place, k, _COPY_LOCAL, size)
        count += 1
    return count


@kernel
def _distinct(targets: Ints, count: int, page: int) -> int:
    """Sort the first `count` targets, and keep each once and none that is the page itself."""
    for done in range(1, count):  # most pages have few links, and this compiles far faster than a sort
        target, at = targets[done], done
        while at > 0 and targets[at - 1] > target:
            targets[at] = targets[at - 1]
            at -= 1
        targets[at] = target
    kept = 0
    for at in range(count):
        if targets[at] != page and (kept == 0 or targets[kept - 1] != targets[at]):
            targets[kept] = targets[at]
            kept += 1
    return kept


@kernel
def _links_of(stream: int, page: int, first_pages: Ints, first_hosts: Ints, sizes: Ints, out: Ints) -> int:
    host, place, size = locate(page, first_pages, first_hosts, sizes)
    closed = size > 1 and host % _CLOSED_BLOCK == 0
    is_leaf = place > 0 and place * _CHILDREN + 1 >= size
    if is_leaf and not closed and uniform(stream + _IS_DANGLING, page, 0) < _DANGLING:
        return 0
    count = _distinct(out, _local_links(stream, page, place, size, out), page)
    if closed:
        return count
    spread = _heavy_tailed(uniform(stream + _EXTERNAL_COUNT, page, 0), 2.5)
    wanted = int(_EXTERNAL_PER_LOCAL * count * spread + uniform(stream + _EXTERNAL_COUNT, page, 1))
    pages = first_pages[-1]
    born = int(uniform(stream + _BIRTH, page, 0) * pages)
    for k in range(min(wanted, _MAX_LINKS) if size > 1 else 2):
        target = _copied_target(stream + _EXTERNAL, 0, born, k, _COPY_EXTERNAL, pages)
        if uniform(stream + _ROOT, target, k) < _TO_ROOT:
            target -= locate(target, first_pages, first_hosts, sizes)[1]
        out[count] = target if target != page else (page + 1) % pages
        count += 1
    return _distinct(out, count, page)


@kernel
def links_of_range(
    stream: int, start: int, stop: int, first_pages: Ints, first_hosts: Ints, sizes: Ints
) -> tuple[Ints, Ints]:
    """The out-degrees of pages start..stop-1, and their targets in order."""
    room = 2 * _MAX_LINKS + _CHILDREN + 1
    degrees = np.empty(stop - start, np.int64)
    targets = np.empty(room, np.int64)
    used = 0
    for page in range(start, stop):
        if used + room > len(targets):
            targets = np.concatenate((targets, targets))
        degrees[page - start] = _links_of(stream, page, first_pages, first_hosts, sizes, targets[used:])
        used += degrees[page - start]
    return degrees, targets[:used]


@kernel
def describe(
    stream: int, pages: Ints, first_pages: Ints, first_hosts: Ints, sizes: Ints
) -> NDArray[np.int64]:
    """What a URL is made from, a row each: host, place in the host, and random bits of the domain."""
    parts = np.empty((3, len(pages)), np.int64)
    for at, page in enumerate(pages):
        host, place, _ = locate(page, first_pages, first_hosts, sizes)
        parts[0, at], parts[1, at] = host, place
        parts[2, at] = int(uniform(stream + STREAMS - 1, host - (host % 4 == 3), 0) * 2**40)
    return parts
