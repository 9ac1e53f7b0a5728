"""How a set of seed pages grows into a neighbourhood, hop by hop. Nothing here needs Spark."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Ints, ranges
from webcomm_spark.core.hashing import pair_hash
from webcomm_spark.graph.names.urls import Level

Marks = NDArray[np.int32]

SEED = 1
"""The mark of a seed page."""


@dataclass(frozen=True)
class Hop:
    """How many neighbours each page may bring in. The choice depends only on the graph.

    Children are those that stand nearest on the page to its link to a seed, or else the first on the page.
    Parents on other hosts go before those on the page's own. What that leaves open, a hash decides.
    """

    children: int = 0
    parents: int = 0
    by_in_degree: bool = False
    """Whether parents with more in-links go first."""
    wants_all_children: bool = False
    """Whether `children` is only a cap, so that a page with more marks the neighbourhood as truncated."""


@dataclass(frozen=True)
class Expansion:
    """How a set of seeds is expanded into a neighbourhood."""

    walks: Sequence[Sequence[Hop]]
    """Each walk starts at the seeds, and each of its hops where the one before arrived. At most 30 hops in all."""
    max_pages: int
    """Seeds always stay. Then come nearer pages, and of those equally near the ones reached most often."""
    site: Level | None = None
    """Links within such a site are followed, but are left out of the neighbourhood."""
    page_columns: Sequence[str] = ()
    """Columns of the graph's pages, besides `id`, `name` and `host`."""
    link_columns: Sequence[str] = ()
    seed_columns: Sequence[str] = ()
    """Columns of the table of seeds. They are null for the other pages."""

    @property
    def depth(self) -> int:
        return max(map(len, self.walks), default=0)

    def hops_at(self, depth: int) -> dict[int, Hop]:
        """The hop that each walk takes at this depth."""
        return {number: walk[depth] for number, walk in enumerate(self.walks) if depth < len(walk)}

    def mark(self, walk: int, hop: int) -> int:
        """The bit of the pages at which a hop arrives. Hop -1 arrives at the seeds."""
        return SEED if hop < 0 else SEED << (1 + sum(map(len, self.walks[:walk])) + hop)


@dataclass
class PartialNeighbourhood:
    """The pages of one neighbourhood so far, in ascending order."""

    key: int
    pages: Ints
    marks: Marks
    is_cut: bool = False

    @classmethod
    def of_seeds(cls, key: int, seeds: Ints) -> Self:
        pages = np.unique(seeds)
        return cls(key, pages, np.full(len(pages), SEED, np.int32))

    def marked(self, mark: int) -> Ints:
        return self.pages[self.marks & mark > 0]

    def grown(self, arrivals: dict[int, Ints], max_pages: int) -> "PartialNeighbourhood":
        """The neighbourhood with the pages that hops arrived at, which are given by mark and once for each link."""
        pages, times = np.unique(np.concatenate([self.pages, *arrivals.values()]), return_counts=True)
        marks = np.zeros(len(pages), np.int32)
        marks[np.searchsorted(pages, self.pages)] = self.marks
        is_new = marks == 0
        for mark, arrived in arrivals.items():
            marks[np.searchsorted(pages, arrived)] |= mark
        room = max(max_pages, len(self.pages))
        if len(pages) <= room:
            return PartialNeighbourhood(self.key, pages, marks, self.is_cut)
        kept = np.sort(np.lexsort((pair_hash(pages, 0), -times, is_new))[:room])
        return PartialNeighbourhood(self.key, pages[kept], marks[kept], True)


class Parents(NamedTuple):
    """Some links, in order of their target and then of their priority. The least priority is the best."""

    targets: Ints
    sources: Ints
    priorities: Ints

    def best(self, most: int) -> "Parents":
        """At most so many links to each target, in order."""
        targets, sources, priorities = self
        order = np.lexsort((sources, priorities, targets))
        ordered = targets[order]
        kept = order[np.arange(len(order)) - np.searchsorted(ordered, ordered) < most]
        return Parents(targets[kept], sources[kept], priorities[kept])

    def of(self, pages: Ints) -> "Parents":
        starts, stops = (np.searchsorted(self.targets, pages, side) for side in ("left", "right"))
        rows = ranges(starts, stops - starts)
        return Parents(*(column[rows] for column in self))
