"""The maximal bicliques around centers. A search branches on the center's fans if those are few."""

from typing import NamedTuple

import numpy as np

from webcomm_spark.core.arrays import Flags, Ints, offsets_of
from webcomm_spark.core.compiled import kernel
from webcomm_spark.engine.sets import Sets
from webcomm_spark.trawling.bipartite import Bipartite, as_array, fan_masks, neighbours, reading_work
from webcomm_spark.trawling.center_search import COUNT, LARGEST, OWNED, search_by_centers
from webcomm_spark.trawling.fan_search import MOST_FANS, search_by_fans
from webcomm_spark.trawling.options import TrawlOptions
from webcomm_spark.trawling.work_limits import READ_WORK, UNLIMITED

# A limited search holds masks of at most 16 MB. It gives up the centers that share the fewest fans.
_MASK_WORDS = 1 << 21
_REPRESENTATIVE_CORES = 3
_REPRESENTATIVE_NODES = 1000


class Searched(NamedTuple):
    is_over_cap: Flags
    work: Ints
    """The work of each search. A search that ran out has more than it was allowed."""
    shapes: Ints
    """The number of fans and of centers of each recorded core."""
    members: Ints
    """The fans and centers of the recorded cores, one after another."""


class BicliqueSearch:
    """The searches around owners: the centers whose whole two-hop neighbourhood is in this graph."""

    def __init__(self, graph: Bipartite, site: Ints, options: TrawlOptions) -> None:
        self._graph, self._sites, self._options = graph, site[graph.fan_link], options

    def count(self, owners: Ints, max_work: Ints) -> Searched:
        return self._search(owners, COUNT, self._options.max_cores, max_work)

    def owned_cores(self, owners: Ints, rank: Ints) -> tuple[Sets, Sets]:
        """The fans and the centers of the cores in which one of the owners ranks first."""
        owners = owners[~self._graph.fans_of_centers.take(owners).repeats()]
        searched = self._search(owners, OWNED, UNLIMITED, np.full(len(owners), UNLIMITED), rank)
        return self._cores(searched.shapes, searched.members)

    def representative_cores(self, owners: Ints, max_work: Ints) -> tuple[Sets, Sets]:
        """The largest cores that a short, greedy search finds around each owner."""
        shapes, members = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
        for index in range(len(owners)):
            one = slice(index, index + 1)
            searched = self._search(owners[one], LARGEST, _REPRESENTATIVE_NODES, max_work[one])
            shapes.append(searched.shapes[-2 * _REPRESENTATIVE_CORES :])
            members.append(searched.members[len(searched.members) - shapes[-1].sum() :])
        return self._cores(np.concatenate(shapes), np.concatenate(members))

    def _search(
        self, owners: Ints, mode: int, limit: int, max_work: Ints, rank: Ints | None = None
    ) -> Searched:
        graph, fans, centers = self._graph, self._options.fans, self._options.centers
        rank, limit = graph.center_ids if rank is None else rank, min(limit, UNLIMITED)
        return Searched(*search(graph, owners, rank, self._sites, fans, centers, limit, max_work, mode))

    def _cores(self, shapes: Ints, members: Ints) -> tuple[Sets, Sets]:
        halves = Sets(offsets_of(shapes), members).sorted()
        fans, centers = (halves.take(np.arange(start, len(halves), 2)) for start in (0, 1))
        return fans.relabel(self._graph.fan_ids), centers.relabel(self._graph.center_ids)


@kernel
def search(
    graph: Bipartite,
    owners: Ints,
    rank: Ints,
    sites: Ints,
    min_fans: int,
    min_centers: int,
    limit: int,
    max_work: Ints,
    mode: int,
) -> tuple[Flags, Ints, Ints, Ints]:
    """Search around each owner, for at most `limit` cores and its `max_work`. Returns the fields of `Searched`."""
    tally, seen = np.zeros(len(rank), np.int64), np.zeros(len(rank), np.int64)
    is_over_cap, work = np.zeros(len(owners), np.bool_), READ_WORK * reading_work(graph, owners, min_fans)
    shapes, members = [0][:0], [0][:0]
    for index in np.flatnonzero(work <= max_work):
        owner, work_left = owners[index], max_work[index] - work[index]
        fans = graph.fans[graph.center_offsets[owner] : graph.center_offsets[owner + 1]]
        others, shared = neighbours(graph, owner, min_fans, tally, seen)
        needed, spare = min_fans, len(others) - _MASK_WORDS // ((len(fans) + 63) >> 6)
        if limit < UNLIMITED and len(fans) > MOST_FANS and spare > 0:
            # No center that is given up can belong to a core with this many fans.
            needed = min(shared[spare - 1] + 1, len(fans))
        is_over_cap[index] = needed > min_fans
        columns, passed = _arrange(others, shared, needed, owner, rank, mode)
        if len(columns) - passed < min_centers or (mode == COUNT and is_over_cap[index]):
            continue
        masks = fan_masks(graph, owner, columns, tally)
        if len(fans) <= MOST_FANS and mode != LARGEST:
            is_over_cap[index], search_work = search_by_fans(
                masks.ravel(),
                columns,
                passed,
                fans,
                sites,
                min_fans,
                min_centers,
                limit,
                work_left,
                mode == OWNED,
                shapes,
                members,
            )
        else:
            is_over_cap[index], search_work = search_by_centers(
                masks,
                columns,
                passed,
                fans,
                sites,
                needed,
                min_fans,
                min_centers,
                limit,
                work_left,
                mode,
                shapes,
                members,
            )
        work[index] += search_work
    return is_over_cap, work, as_array(shapes), as_array(members)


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
