"""A shard is a range of pages with their out-links, numbered so that a kernel needs nothing else.

Its own pages are 0..pages-1. The pages in other shards that it links to, its ghosts, follow them.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Floats, Indices, Ints
from webcomm_spark.core.compiled import kernel
from webcomm_spark.core.hashing import popcount
from webcomm_spark.engine.state import State
from webcomm_spark.graph.csr_blocks import CsrBlock

SHARD = State["Shard"]("shard")
"""The name under which a shard keeps its `Shard`."""


@dataclass(frozen=True)
class LinkSelection:
    """Which links a method sees, and with what values."""

    links: Literal["all", "inside", "external", "between_pages"] = "all"
    """Which links to follow. Inside and external are relative to sites."""
    weighted: bool = False
    stochastic: bool = False
    """Whether each page's values are scaled to sum to 1."""


@dataclass
class CsrMatrix:
    """A sparse matrix in compressed sparse row form."""

    offsets: Indices
    targets: Indices
    weights: NDArray[np.float64] | None = None
    row_normalized: bool = False
    """Without weights: whether an entry is 1 / (the length of its row), rather than 1."""
    ghost_starts: Indices | None = None
    """Where each row's links to ghosts begin. They follow its other links. None if there are no ghosts."""


@dataclass
class Shard:
    first: int
    """The id of its first page."""
    links: CsrMatrix
    site_starts: NDArray[np.int32]
    """The first page of each site, or of its part in this shard, and last the number of pages."""
    depths: NDArray[np.uint16]
    ghost_ids: NDArray[np.integer]
    """The global ids of the ghosts, in ascending order."""
    inputs: pa.Table | None = None
    """The method's own rows for these pages, with `id` counted from `first`."""
    split_rows: CsrMatrix | None = None
    """The parts of the graph's split rows that lead to these pages. `graph/derived_links.py` explains them."""

    @property
    def pages(self) -> int:
        return len(self.links.offsets) - 1

    @property
    def width(self) -> int:
        """The number of its pages and ghosts."""
        return self.pages + len(self.ghost_ids)


def assemble(block: CsrBlock, view: LinkSelection, all_ids: int) -> Shard:
    """The shard of the joined blocks of its pages. Targets are below `all_ids`."""
    pages = len(block.degrees)
    degrees, targets, weights = block.degrees, block.targets, block.weights if view.weighted else None
    if view.links != "all":
        kept, degrees = select_links(block, view)
        targets, weights = targets[kept], None if weights is None else weights[kept]
    offsets = np.zeros(pages + 1, np.uint32)
    np.cumsum(degrees, out=offsets[1:], dtype=np.uint32)
    if weights is not None and view.stochastic:
        sources = np.repeat(np.arange(pages), degrees)
        totals = np.bincount(sources, weights, pages)[sources]
        weights = np.divide(weights, totals, out=np.zeros_like(weights), where=totals > 0)
    ghost_ids, ghost_starts = targets[:0].copy(), None
    if pages < all_ids:
        targets, weights, ghost_starts, ghost_ids = localise(offsets, targets, weights, block.first, all_ids)
    links = CsrMatrix(
        offsets,
        targets.astype(np.uint32, copy=False),
        weights,
        view.stochastic and weights is None,
        ghost_starts,
    )
    return Shard(block.first, links, _site_starts(block), block.depths, ghost_ids)


def _site_starts(block: CsrBlock) -> NDArray[np.int32]:
    starts = block.site_starts if block.site_from == block.first else np.r_[np.int32(0), block.site_starts]
    return np.append(starts, np.int32(len(block.degrees)))


def select_links(block: CsrBlock, view: LinkSelection) -> tuple[NDArray[np.bool_], NDArray[np.int32]]:
    """For a selection of less than all links: which are in it, and how many of them each page has."""
    pages, groups, degrees = len(block.degrees), _site_starts(block), block.degrees.copy()
    spans = np.r_[block.site_from, block.first + groups[1:-1].astype(np.int64), block.site_to]
    if view.links == "between_pages":
        groups, spans = np.arange(pages + 1, dtype=np.int32), block.first + np.arange(pages + 1)
    return _select(degrees, block.targets, groups, spans, view.links == "inside"), degrees


@kernel
def _select(
    degrees: NDArray[np.int32],
    targets: NDArray[np.integer],
    starts: NDArray[np.int32],
    spans: Ints,
    inside: bool,
) -> NDArray[np.bool_]:
    """Mark the links that stay inside their site, or those that leave it, and count them in `degrees`."""
    kept = np.empty(len(targets), np.bool_)
    end = 0
    for site in range(len(starts) - 1):
        for page in range(starts[site], starts[site + 1]):
            start, end = end, end + degrees[page]
            for link in range(start, end):
                kept[link] = (spans[site] <= targets[link] < spans[site + 1]) == inside
                degrees[page] -= not kept[link]
    return kept


@kernel
def localise(
    offsets: Indices, targets: NDArray[np.integer], weights: Floats | None, first: int, all_ids: int
) -> tuple[Indices, Floats | None, Indices, NDArray[np.integer]]:
    """The targets as local indices with each row's ghosts last, their weights, where those begin, and the ghosts' ids.

    A ghost's number is its rank in a bitmap of all ids.
    """
    pages = len(offsets) - 1
    one = np.uint64(1)
    is_ghost = np.zeros(all_ids // 64 + 1, np.uint64)
    for target in targets:
        if not first <= target < first + pages:
            is_ghost[target >> 6] |= one << np.uint64(target & 63)
    before = np.zeros(len(is_ghost) + 1, np.uint32)
    for word in range(len(is_ghost)):
        before[word + 1] = before[word] + popcount(is_ghost[word])
    local = np.empty(len(targets), np.uint32)
    ghost_ids = np.empty(before[-1], targets.dtype)
    moved_weights, ghost_starts = (
        None if weights is None else np.empty(len(weights)),
        np.empty(pages, np.uint32),
    )
    for page in range(pages):
        front, back = np.int64(offsets[page]), np.int64(offsets[page + 1])
        for link in range(front, back):
            target = targets[link]
            if first <= target < first + pages:
                place, front = front, front + 1
                local[place] = target - first
            else:
                place = back = back - 1
                lower_bits = is_ghost[target >> 6] & ((one << np.uint64(target & 63)) - one)
                rank = before[target >> 6] + popcount(lower_bits)
                local[place], ghost_ids[rank] = pages + rank, target
            if weights is not None:
                moved_weights[place] = weights[link]  # type: ignore[index]
        ghost_starts[page] = front
    return local, moved_weights, ghost_starts, ghost_ids
