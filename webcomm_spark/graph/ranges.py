"""A range is the part of the sorted names that one task numbers, and whose out-links it packs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from webcomm_spark.graph.accounts import Sampled
from webcomm_spark.graph.csr_blocks import CsrBlock
from webcomm_spark.graph.links import Links
from webcomm_spark.graph.names import TEXT, NameKind, depths_of, domains_of, hosts_of, sort_keys


def choose_splitters(sample: Sequence[Sampled], kind: NameKind, ranges: int) -> pa.Array:
    """Sort keys that cut the names into at most `ranges` parts of about equal work, none of them empty."""
    keys = sort_keys(pa.array([entry.name for entry in sample], TEXT), kind)
    order = pc.sort_indices(keys).to_numpy()
    work = np.cumsum(np.array([entry.work for entry in sample])[order])
    is_page = np.array([entry.is_page for entry in sample])[order]
    order, work = order[is_page], work[is_page]
    chosen = order[np.searchsorted(work, np.arange(ranges) * work[-1] / ranges)]
    return pc.unique(keys.take(chosen))[1:]


def range_of(keys: pa.Array, splitters: pa.Array) -> NDArray[np.intp]:
    """How many splitters are at or below each key: a binary search of all keys at once."""
    low, high = np.zeros(len(keys), np.intp), np.full(len(keys), len(splitters))
    for _ in range(len(splitters).bit_length()):
        middle = np.minimum((low + high) // 2, len(splitters) - 1)
        above = pc.greater_equal(keys, splitters.take(middle)).to_numpy(zero_copy_only=False)
        low, high = np.where(above, middle + 1, low), np.where(above, high, middle)
    return low


def number(lists: Sequence[pa.Array], kind: NameKind) -> tuple[pa.Array, list[NDArray[np.int32]]]:
    """The distinct names of several lists in id order, and the place there of each name in each list."""
    encoded = pa.chunked_array(lists).dictionary_encode().combine_chunks()
    order = pc.sort_indices(sort_keys(encoded.dictionary, kind)).to_numpy()
    places = np.empty(len(order), np.int32)
    places[order] = np.arange(len(order))
    ends = np.cumsum([len(names) for names in lists])
    return encoded.dictionary.take(order), np.split(places[encoded.indices.to_numpy()], ends[:-1])


class Outline(NamedTuple):
    """What the driver learns of a range, enough to follow a site across ranges."""

    pages: int
    sites: int
    first_site: str | None
    first_site_pages: int
    last_site: str | None
    last_site_pages: int


@dataclass
class Sites:
    """The sites of a range: the hosts of URLs, or the domains of hosts. Otherwise each page is a site."""

    starts: NDArray[np.int32]
    depths: NDArray[np.uint16]
    outline: Outline

    @classmethod
    def of(cls, names: pa.Array, kind: NameKind) -> "Sites":
        pages = len(names)
        if kind not in ("url", "host"):
            outline = Outline(pages, pages, None, 1, None, 1)
            return cls(np.arange(pages, dtype=np.int32), np.zeros(pages, np.uint16), outline)
        runs = pc.run_end_encode(hosts_of(names) if kind == "url" else domains_of(names))
        edges = np.r_[0, runs.run_ends.to_numpy()].astype(np.int32)
        sizes = np.diff(edges).tolist()
        outline = Outline(
            pages, len(sizes), runs.values[0].as_py(), sizes[0], runs.values[-1].as_py(), sizes[-1]
        )
        return cls(edges[:-1], depths_of(names), outline)


class Numbering:
    """Where each range lies among all ids."""

    def __init__(self, outlines: Sequence[Outline]) -> None:
        self.firsts = np.r_[0, np.cumsum([outline.pages for outline in outlines])]
        self.pages = int(self.firsts[-1])
        self.sites = sum(outline.sites for outline in outlines)
        self.id_type = np.uint32 if self.pages < 2**32 else np.int64
        self.site_from, self.site_to = self.firsts[:-1].tolist(), self.firsts[1:].tolist()
        joined = [
            left
            for left in range(len(outlines) - 1)
            if outlines[left].last_site and outlines[left].last_site == outlines[left + 1].first_site
        ]
        self.sites -= len(joined)
        for left in joined:
            own = int(self.firsts[left + 1]) - outlines[left].last_site_pages
            self.site_from[left + 1] = self.site_from[left] if outlines[left].sites == 1 else own
        for left in reversed(joined):
            own = int(self.firsts[left + 1]) + outlines[left + 1].first_site_pages
            self.site_to[left] = self.site_to[left + 1] if outlines[left + 1].sites == 1 else own

    def block(self, address: int, sites: Sites, links: Links) -> CsrBlock:
        """The distinct links of a range as one long block. Sources count from the range's first page."""
        first = int(self.firsts[address])
        return CsrBlock(
            first=first,
            site_from=self.site_from[address],
            site_to=self.site_to[address],
            degrees=np.bincount(links.source, minlength=sites.outline.pages).astype(np.int32),
            site_starts=sites.starts[int(self.site_from[address] < first) :],
            depths=sites.depths,
            targets=links.target.astype(self.id_type),
            weights=links.weight,
        )
