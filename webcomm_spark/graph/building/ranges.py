"""A range is the part of the sorted names that one task numbers, and whose out-links it packs."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from webcomm_spark.graph.building.accounts import Sampled
from webcomm_spark.graph.building.dictionary import Dictionary
from webcomm_spark.graph.csr_blocks import CsrBlock
from webcomm_spark.graph.link_arrays import Links
from webcomm_spark.graph.names.hosts import depths_of, domains_of, hosts_of, sort_keys
from webcomm_spark.graph.names.urls import TEXT, NameKind
from webcomm_spark.spark.workers import in_waves

RANGE_WORK = 5_000_000
"""Links and names for one task."""
_LEAST_RANGE_WORK = 500_000  # below this, a second task costs more than it saves


def range_count(work: float, parallelism: int) -> int:
    return max(1, min(in_waves(int(work), RANGE_WORK, parallelism), int(work) // _LEAST_RANGE_WORK))


def choose_splitters(sample: Sequence[Sampled], kind: NameKind, ranges: int) -> pa.Array:
    """Sort keys that cut the names into at most `ranges` parts of about equal work, none of them empty."""
    if ranges == 1:
        return pa.array([], TEXT)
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


def number(lists: Iterable[pa.Array], kind: NameKind) -> tuple[pa.Array, list[NDArray[np.int32]]]:
    """The distinct names of several lists in id order, and the place there of each name in each list."""
    dictionary = Dictionary()
    codes = [dictionary.encode(names) for names in lists]
    order = pc.sort_indices(sort_keys(dictionary.names(), kind)).to_numpy()
    places = np.empty(len(order), np.int32)
    places[order] = np.arange(len(order))
    return dictionary.names().take(order), [places[list_codes] for list_codes in codes]


class Outline(NamedTuple):
    """What the driver learns of a range, enough to follow a site across ranges."""

    pages: int
    sites: int
    first_site: str | None
    first_site_pages: int
    last_site: str | None
    last_site_pages: int


def site_table(names: pa.Array, kind: NameKind) -> tuple[pa.Table, Outline]:
    """For each page of a range, whether it `starts_site`, and its `depth`.

    Sites are the hosts of URLs, or the domains of hosts and subsites. Otherwise each page is a site.
    """
    pages = len(names)
    if kind not in ("url", "subsite", "host"):
        table = pa.table({"starts_site": np.ones(pages, bool), "depth": np.zeros(pages, np.uint16)})
        return table, Outline(pages, pages, None, 1, None, 1)
    sites = hosts_of(names) if kind == "url" else domains_of(names)
    starts_site = np.r_[True, pc.not_equal(sites[1:], sites[:-1]).to_numpy(zero_copy_only=False)]
    sizes = np.diff(np.flatnonzero(starts_site), append=pages)
    outline = Outline(pages, len(sizes), sites[0].as_py(), int(sizes[0]), sites[-1].as_py(), int(sizes[-1]))
    return pa.table({"starts_site": starts_site, "depth": depths_of(names)}), outline


class Numbering:
    """Where each range lies among all ids."""

    def __init__(self, outlines: Sequence[Outline]) -> None:
        self.firsts = np.r_[0, np.cumsum([outline.pages for outline in outlines])]
        self.ranges, self.pages = len(outlines), int(self.firsts[-1])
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
            site_border = int(self.firsts[left + 1]) - outlines[left].last_site_pages
            self.site_from[left + 1] = self.site_from[left] if outlines[left].sites == 1 else site_border
        for left in reversed(joined):
            site_border = int(self.firsts[left + 1]) + outlines[left + 1].first_site_pages
            self.site_to[left] = self.site_to[left + 1] if outlines[left + 1].sites == 1 else site_border

    def block(self, address: int, sites: pa.Table, links: Links) -> CsrBlock:
        """The distinct links of a range as one long block. Sources count from the range's first page."""
        first = int(self.firsts[address])
        starts = np.flatnonzero(sites["starts_site"].to_numpy()).astype(np.int32)
        return CsrBlock(
            first=first,
            site_from=self.site_from[address],
            site_to=self.site_to[address],
            degrees=np.bincount(links.source, minlength=len(sites)).astype(np.int32),
            site_starts=starts[int(self.site_from[address] < first) :],
            depths=sites["depth"].to_numpy(),
            targets=links.target.astype(self.id_type),
            weights=links.weight,
        )
