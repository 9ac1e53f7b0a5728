"""A graph's links in compressed sparse row (CSR) form, cut into blocks. A block is one row of a table.

Blocks are cut at the borders of sites: the hosts of URLs, or the domains in a graph of hosts. They are small, so
shards of any size can be joined from them. They are a private cache: `pages` and `links` hold all that is in them.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyspark.sql import DataFrame

from webcomm_spark.core.arrays import Flags
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.tables.table import Table

LAYOUT = 1
"""Raise this whenever a block's columns change. Stored blocks of another layout are rebuilt."""

PAGE_WORK = 8
"""What a page costs in time and memory, counted in links."""

_BLOCKS = 512  # so that a few dozen shards can be balanced
_MAX_WORK = 1 << 18
# The stored columns, in the order of CsrBlock's fields. Their names say "block" for a site.
_NUMBERS = ("first", "block_from", "block_to")
_ARRAYS = ("degrees", "block_starts", "depths", "targets", "weights")
SCHEMA = ", ".join([f"{name} long" for name in _NUMBERS] + [f"{name} binary" for name in _ARRAYS])
UNWEIGHTED_COLUMNS = _NUMBERS + _ARRAYS[:-1]


class Border(NamedTuple):
    """Where a block begins, which is where a shard may begin."""

    first: int
    work: int
    starts_site: bool


@dataclass
class CsrTable:
    """The blocks of a graph, and their borders in order: about four per million links."""

    table: Table
    borders: list[Border]
    split_rows: int = 0
    split_links: DataFrame | None = None
    """The links of the split rows, as `id` (the target), `row` and `share`. See `derived_links.py`."""

    def blocks(self, weighted: bool = False) -> Table:
        """The rows for `read_blocks`."""
        return self.table if weighted else self.table.select(*UNWEIGHTED_COLUMNS)


@dataclass
class CsrBlock:
    first: int
    """The id of the first page."""
    site_from: int
    """The id at which the first page's site begins, perhaps in an earlier block."""
    site_to: int
    """The id after the end of the last page's site."""
    degrees: NDArray[np.int32]
    site_starts: NDArray[np.int32]
    """The pages, counted from `first`, at which a site begins."""
    depths: NDArray[np.uint16]
    """The page of least depth is the root of its site."""
    targets: NDArray[np.integer]
    """Page ids, by source and then in ascending order."""
    weights: NDArray[np.float64] | None
    """None when every link weighs 1."""

    @classmethod
    def from_buffers(cls, first: int, site_from: int, site_to: int, arrays: Mapping[str, Any]) -> "CsrBlock":
        """From the bytes of its arrays, by the names of their stored columns."""
        degrees, weights = np.frombuffer(arrays["degrees"], np.int32), arrays.get("weights")
        has_narrow_ids = len(arrays["targets"]) == 4 * degrees.sum()  # ids take 64 bits only if they must
        return cls(
            first,
            site_from,
            site_to,
            degrees,
            np.frombuffer(arrays["block_starts"], np.int32),
            np.frombuffer(arrays["depths"], np.uint16),
            np.frombuffer(arrays["targets"], np.uint32 if has_narrow_ids else np.int64),
            np.frombuffer(weights, np.float64) if weights else None,
        )

    @property
    def border(self) -> Border:
        return Border(
            self.first, len(self.targets) + PAGE_WORK * len(self.degrees), self.site_from == self.first
        )

    def sources(self) -> NDArray[np.int64]:
        return np.repeat(np.arange(self.first, self.first + len(self.degrees)), self.degrees)

    def stays_in_site(self, pages: NDArray[np.integer], counts: NDArray[Any], targets: NDArray[Any]) -> Flags:
        """Whether each link stays in its site. The links are `counts[i]` from `pages[i]`, one page after another."""
        borders = np.r_[self.site_from, self.first + self.site_starts.astype(np.int64), self.site_to]
        site = np.searchsorted(borders, pages, side="right")
        start, end = (np.repeat(borders[site + step], counts) for step in (-1, 0))
        return np.asarray((start <= targets) & (targets < end))

    def is_internal(self) -> Flags:
        """For each of the block's links, whether it stays in its site."""
        return self.stays_in_site(self.first + np.arange(len(self.degrees)), self.degrees, self.targets)

    def cut(self, graph_work: int) -> Iterator["CsrBlock"]:
        """Cut a long block into blocks of the usual size. Only a site longer than that is split."""
        size = min(max(graph_work // _BLOCKS, 1), _MAX_WORK)
        offsets = np.r_[0, np.cumsum(self.degrees)]
        work = offsets + PAGE_WORK * np.arange(len(offsets))
        edges = np.unique(np.r_[0, self.site_starts, len(self.degrees)])
        wanted = np.searchsorted(work, np.arange(size, work[-1], size), side="right") - 1
        site = np.searchsorted(edges, wanted, side="right") - 1
        is_long = work[edges[site + 1]] - work[edges[site]] > size
        cuts = np.unique(np.r_[edges[[0, -1]], edges[site], wanted[is_long], edges[site[is_long] + 1]])
        spans = np.r_[self.site_from - self.first, self.site_starts, self.site_to - self.first]
        for start, stop in pairwise(cuts.tolist()):
            inside = slice(*np.searchsorted(self.site_starts, [start, stop]))
            links = slice(offsets[start], offsets[stop])
            weights = None if self.weights is None else self.weights[links]
            yield CsrBlock(
                first=self.first + start,
                site_from=self.first + int(spans[np.searchsorted(spans, start, side="right") - 1]),
                site_to=self.first + int(spans[np.searchsorted(spans, stop)]),
                degrees=self.degrees[start:stop],
                site_starts=self.site_starts[inside] - np.int32(start),
                depths=self.depths[start:stop],
                targets=self.targets[links],
                weights=None if weights is None or (weights == 1).all() else weights,
            )

    def to_table(self) -> pa.Table:
        row = {}
        for name, value in zip([*_NUMBERS, *_ARRAYS], vars(self).values(), strict=True):
            if name in _NUMBERS:
                row[name] = pa.array([value], pa.int64())
            else:
                row[name] = pa.array([None if value is None else value.tobytes()], pa.binary())
        return pa.table(row)


def read_blocks(batches: Batches) -> Iterator[CsrBlock]:
    """CSR blocks from rows, whose `weights` column may have been left out."""
    for batch in batches:
        for row in range(len(batch)):
            first, site_from, site_to = (batch[name][row].as_py() for name in _NUMBERS)
            arrays = {name: batch[name][row].as_buffer() for name in _ARRAYS if name in batch.schema.names}
            yield CsrBlock.from_buffers(first, site_from, site_to, arrays)


def join_blocks(blocks: Sequence[CsrBlock]) -> CsrBlock:
    """Neighbouring blocks, given in order, as one."""
    first = blocks[0].first
    weights = None
    if any(block.weights is not None for block in blocks):
        weights = np.concatenate(
            [np.ones(len(s.targets)) if s.weights is None else s.weights for s in blocks]
        )
    return CsrBlock(
        first=first,
        site_from=blocks[0].site_from,
        site_to=blocks[-1].site_to,
        degrees=np.concatenate([block.degrees for block in blocks]),
        site_starts=np.concatenate([block.site_starts + np.int32(block.first - first) for block in blocks]),
        depths=np.concatenate([block.depths for block in blocks]),
        targets=np.concatenate([block.targets for block in blocks]),
        weights=weights,
    )
