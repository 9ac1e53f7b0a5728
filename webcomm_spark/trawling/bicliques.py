"""Enumerating the cores that the passes leave, within the cap.

Centers are put in order, and each reports the cores in which it comes first. Under a cap, every center's
cores are counted beforehand. Those with too many are crowded: they come last and report nothing, so only a
core whose centers are all crowded is left out. A few large cores stand for each group of crowded centers.
"""

from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from webcomm_spark.engine.channels import ID, Channel, columns
from webcomm_spark.engine.sets import Sets
from webcomm_spark.engine.superstep import Runner, TableContext
from webcomm_spark.runtime.arrays import Flags, Ints, offsets_of
from webcomm_spark.runtime.progress import step
from webcomm_spark.runtime.spark.messages import Messages
from webcomm_spark.trawling.bipartite import Bipartite, bipartite, neighbours
from webcomm_spark.trawling.closed_sets import COUNT, LARGEST, OWNED, UNLIMITED, search
from webcomm_spark.trawling.options import COUNTED, TrawlOptions
from webcomm_spark.trawling.two_hops import send_cores, send_two_hops

TWO_HOP_LINKS = Channel("two-hop links", fan=ID, center=ID, site=ID, degree=ID)
FLAGGED_LINKS = Channel("flagged links", fan=ID, center=ID, site=ID, degree=ID, crowded=pa.bool_())
"""Links with their center's in-degree, and whether that center is crowded."""

_GROUPS = Channel("crowded groups", id=ID, fans=ID, centers=ID)

REPRESENTATIVE_CORES = 3
LISTED_GROUPS = 1000
_REPRESENTATIVE_NODES = 1000


def maximal_bicliques(
    fan: Ints, center: Ints, site: Ints | None = None, *, fans: int = 3, centers: int = 3
) -> tuple[Sets, Sets]:
    """The fans and the centers of every core of a candidate graph held in memory, with no cap.

    The links are distinct. `site` gives the site of each link's fan; by default each fan is its own.
    """
    graph = bipartite(fan, center)
    around = _BicliqueSearch(graph, fan if site is None else site, TrawlOptions(fans=fans, centers=centers))
    degree = graph.fans_of_centers.sizes
    return around.owned_cores(np.flatnonzero(degree >= fans), _ranks(degree))


def enumerate_cores(runner: Runner, options: TrawlOptions) -> dict[str, Any]:
    """Turn COUNTED, at the shards of its fans, into CORES, and describe the crowded groups if any matter."""
    step("trawl", "looking for crowded neighbourhoods")
    runner.run(partial(_expand_to_two_hops, COUNTED, TWO_HOP_LINKS), COUNTED)
    runner.run(partial(_flag_crowded, options), TWO_HOP_LINKS)
    step("trawl", "enumerating cores")
    runner.run(partial(_expand_to_two_hops, FLAGGED_LINKS, FLAGGED_LINKS), FLAGGED_LINKS)
    totals = runner.run(partial(_enumerate, options), FLAGGED_LINKS)
    if not totals["lossy"]:
        return {"centers": 0, "groups": 0, "largest": []}
    largest = runner.run(_report_groups, _GROUPS)["largest"].tolist()
    listed = [dict(zip(_GROUPS.schema.names, group, strict=True)) for group in largest]
    return {"centers": totals["centers"], "groups": totals["groups"], "largest": listed}


def _expand_to_two_hops(source: Channel, target: Channel, context: TableContext) -> Messages:
    links = context.receive(source)
    return send_two_hops(context, target, links, "center", np.ones(len(links), np.bool_))


def _flag_crowded(options: TrawlOptions, context: TableContext) -> Messages:
    links = context.receive(TWO_HOP_LINKS)
    fan, center, site = columns(links, "fan", "center", "site")
    here = context.partitioner.shard_of(center) == context.index
    crowded = np.empty(0, np.int64)
    if options.max_cores:
        graph = bipartite(fan, center)
        owners = np.flatnonzero(here[graph.center_link])
        crowded = graph.center_ids[owners[_BicliqueSearch(graph, site, options).crowded(owners)]]
    links = links.filter(here).append_column("crowded", [np.isin(center[here], crowded)])
    return context.to_pages(FLAGGED_LINKS, links, "fan")


def _enumerate(options: TrawlOptions, context: TableContext) -> Messages:
    fan, center, site, degree, crowded = columns(context.receive(FLAGGED_LINKS), *FLAGGED_LINKS.schema.names)
    graph = bipartite(fan, center)
    around = _BicliqueSearch(graph, site, options)
    degree, is_crowded = degree[graph.center_link], crowded[graph.center_link].astype(np.bool_)
    here = context.partitioner.shard_of(graph.center_ids) == context.index
    rank = _ranks(degree + is_crowded * context.partitioner.pages)
    yield from send_cores(context, *around.owned_cores(np.flatnonzero(here & ~is_crowded), rank))

    groups, lossy = around.groups(np.flatnonzero(here & is_crowded), is_crowded, degree)
    yield from send_cores(context, *around.representative_cores(np.array(list(groups), np.int64)))
    leaders = np.array(list(groups), np.int64)
    listed = _GROUPS.table(id=graph.center_ids[leaders], fans=degree[leaders], centers=list(groups.values()))
    if groups:
        yield _GROUPS.to(0, _largest(listed))
    context.totals.update(centers=(here & is_crowded).sum(), groups=len(groups), lossy=int(lossy))


def _report_groups(context: TableContext) -> None:
    context.report(
        "largest", np.column_stack(columns(_largest(context.receive(_GROUPS)), *_GROUPS.schema.names))
    )


def _largest(groups: pa.Table) -> pa.Table:
    return groups.sort_by([("centers", "descending"), ("id", "ascending")])[:LISTED_GROUPS]


def _ranks(keys: Ints) -> Ints:
    return np.argsort(np.argsort(keys, kind="stable"))


class _BicliqueSearch:
    """The searches around the centers whose whole two-hop neighbourhood is in this graph."""

    def __init__(self, graph: Bipartite, site: Ints, options: TrawlOptions) -> None:
        self._graph, self._sites, self._options = graph, site[graph.fan_link], options

    def crowded(self, owners: Ints) -> Flags:
        # Centers with the same fans have the same cores, so only the first of them is searched.
        distinct, inverse = np.unique(
            self._graph.fans_of_centers.take(owners).first_equal(), return_inverse=True
        )
        return self._search(owners[distinct], COUNT, self._options.max_cores)[0][inverse]

    def owned_cores(self, owners: Ints, rank: Ints) -> tuple[Sets, Sets]:
        return self._cores(*self._search(self._without_duplicates(owners), OWNED, UNLIMITED, rank)[1:])

    def groups(self, owners: Ints, is_crowded: Flags, degree: Ints) -> tuple[dict[int, int], bool]:
        """The number of crowded centers in the group of each leader, and whether a core may be left out.

        A crowded center is a leader unless a higher-ranked one shares over half of its fans. They rank by
        their number of fans, and then by the smaller id.
        """
        rank, scratch = _ranks(-degree), np.zeros((2, len(degree)), np.int64)
        groups, lossy = {}, False
        for owner in self._without_duplicates(owners):
            others, shared = neighbours(self._graph, owner, self._options.fans, *scratch)
            others, shared = others[is_crowded[others]], shared[is_crowded[others]]
            lossy |= len(others) >= self._options.centers
            if not ((2 * shared > degree[owner]) & (rank[others] < rank[owner])).any():
                groups[owner] = int((2 * shared > degree[others]).sum())
        return groups, lossy

    def representative_cores(self, leaders: Ints) -> tuple[Sets, Sets]:
        """The largest cores that a short, greedy search finds around each leader."""
        shapes, members = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
        for index in range(len(leaders)):
            _, sizes, pages = self._search(leaders[index : index + 1], LARGEST, _REPRESENTATIVE_NODES)
            shapes.append(sizes[-2 * REPRESENTATIVE_CORES :])
            members.append(pages[len(pages) - shapes[-1].sum() :])
        return self._cores(np.concatenate(shapes), np.concatenate(members))

    def _without_duplicates(self, owners: Ints) -> Ints:
        return owners[~self._graph.fans_of_centers.take(owners).repeats()]

    def _search(
        self, owners: Ints, mode: int, limit: int, rank: Ints | None = None
    ) -> tuple[Flags, Ints, Ints]:
        graph, options = self._graph, self._options
        rank = graph.center_ids if rank is None else rank
        return search(
            graph, owners, rank, self._sites, options.fans, options.centers, min(limit, UNLIMITED), mode
        )

    def _cores(self, shapes: Ints, members: Ints) -> tuple[Sets, Sets]:
        halves = Sets(offsets_of(shapes), members).sorted()
        fans, centers = (halves.take(np.arange(start, len(halves), 2)) for start in (0, 1))
        return fans.relabel(self._graph.fan_ids), centers.relabel(self._graph.center_ids)
