"""Making communities of the concepts in one connected part of the lattice.

The density of some fans and centers is the share of their pairs that are links. A page is never paired with itself.
A part that is dense enough becomes one community. In any other, the cores form chains that lead from topic to topic.
There the largest core takes in its neighbours in the lattice, largest first, as far as the density allows, and so on
with the largest core that is left. A page joins only if it is linked with half of the other side, or else a large
topic could absorb a small one and stay dense.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from heapq import heappop, heappush
from typing import NamedTuple

from webcomm_spark.core.arrays import Ints

_LEAST_SHARE_OF_A_PAGE = 0.5

PageSet = set[int]


class Concept(NamedTuple):
    fans: PageSet
    centers: PageSet
    covered: list[int]


@dataclass
class MergedCores:
    fans: PageSet = field(default_factory=set)
    centers: PageSet = field(default_factory=set)
    cores: list[int] = field(default_factory=list)
    links: int = 0
    in_both_roles: int = 0


class LatticePart:
    """`concepts` are keyed by core number, which rises as cores get smaller. `links` has all links of each fan."""

    def __init__(
        self, concepts: Mapping[int, Concept], links: Mapping[int, Ints], min_density: float
    ) -> None:
        self._concepts, self._min_density = concepts, min_density
        self._fans = PageSet().union(*(concept.fans for concept in concepts.values()))
        self._centers = PageSet().union(*(concept.centers for concept in concepts.values()))
        self._children = {fan: self._centers.intersection(links[fan].tolist()) - {fan} for fan in self._fans}
        self._parents = defaultdict[int, PageSet](set)
        for fan, centers in self._children.items():
            for center in centers:
                self._parents[center].add(fan)

    def communities(self) -> Iterator[MergedCores]:
        whole = MergedCores(cores=sorted(self._concepts))
        if self._add(whole, self._fans, self._centers):
            yield whole
            return
        neighbours, taken = self._neighbours(), set[int]()
        for start in sorted(self._concepts):
            # Only a core that `trawl` did not find in this graph can be too sparse by itself.
            if start not in taken and (community := self._grown(start, neighbours, taken)).cores:
                taken.update(community.cores)
                yield community

    def members(self, community: MergedCores) -> Iterator[tuple[bool, int, float]]:
        """For each member: whether it is a fan, its page, and the share of the other side that it is linked with."""
        for is_fan, pages, others, links in (
            (True, community.fans, community.centers, self._children),
            (False, community.centers, community.fans, self._parents),
        ):
            for page in pages:
                yield is_fan, page, len(links[page] & others) / max(len(others) - (page in others), 1)

    def missing_links(self, community: MergedCores) -> Iterator[tuple[int, int]]:
        for fan in community.fans:
            yield from ((fan, center) for center in community.centers - self._children[fan] if center != fan)

    def _neighbours(self) -> dict[int, list[int]]:
        neighbours = defaultdict[int, list[int]](list)
        for upper, concept in self._concepts.items():
            for lower in self._concepts.keys() & concept.covered:  # the cap may have left some out
                neighbours[upper].append(lower)
                neighbours[lower].append(upper)
        return neighbours

    def _grown(self, start: int, neighbours: Mapping[int, list[int]], taken: set[int]) -> MergedCores:
        community, queue, seen = MergedCores(), [start], {start}
        while queue:
            core = heappop(queue)
            if self._add(community, self._concepts[core].fans, self._concepts[core].centers):
                community.cores.append(core)
                for neighbour in neighbours[core]:
                    if neighbour not in seen and neighbour not in taken:
                        seen.add(neighbour)
                        heappush(queue, neighbour)
        return community

    def _add(self, community: MergedCores, fans: PageSet, centers: PageSet) -> bool:
        """Add these pages, unless the community, or the links of one of them with it, would be too sparse."""
        fans, centers = fans - community.fans, centers - community.centers
        if not fans and not centers:
            return True
        links = community.links + sum(len(self._parents[center] & community.fans) for center in centers)
        for known in (community.centers, centers):
            links += sum(len(self._children[fan] & known) for fan in fans)
        in_both_roles = community.in_both_roles + sum(
            map(len, (fans & centers, fans & community.centers, centers & community.fans))
        )
        pairs = (len(community.fans) + len(fans)) * (len(community.centers) + len(centers)) - in_both_roles
        if pairs and links / pairs < self._min_density:
            return False
        all_fans, all_centers = community.fans | fans, community.centers | centers
        least = min(self._min_density, _LEAST_SHARE_OF_A_PAGE)
        for pages, others, neighbours in (
            (fans, all_centers, self._children),
            (centers, all_fans, self._parents),
        ):
            if any(
                len(neighbours[page] & others) < least * (len(others) - (page in others)) for page in pages
            ):
                return False
        community.fans, community.centers = all_fans, all_centers
        community.links, community.in_both_roles = links, in_both_roles
        return True
