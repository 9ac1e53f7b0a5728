"""Grouping crowded centers, and finding the few large cores that stand for each group.

A crowded center leads a group unless a higher-ranked one shares over half of its fans. They rank by their number of
fans, and then by the smaller id.
"""

from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from webcomm_spark.core.arrays import Flags, Ints
from webcomm_spark.core.hashing import mixed
from webcomm_spark.engine.arrow_tables import with_columns
from webcomm_spark.engine.channels import ID, Channel, columns
from webcomm_spark.engine.sets import Sets
from webcomm_spark.engine.superstep import Runner, TableContext
from webcomm_spark.engine.totals import Total
from webcomm_spark.storage.tables.messages import Messages
from webcomm_spark.trawling.bipartite import Bipartite, bipartite, neighbours, ranks, reading_work
from webcomm_spark.trawling.closed_sets import BicliqueSearch
from webcomm_spark.trawling.options import TrawlOptions
from webcomm_spark.trawling.two_hops import send_cores

_AROUND_LEADERS = Channel(
    "around leaders", fan=ID, center=ID, site=ID, degree=ID, status=pa.int8(), leads=pa.bool_()
)
_GROUPS = Channel("crowded groups", id=ID, fans=ID, centers=ID)

_LISTED_GROUPS = 1000
_RIVALS_PER_FAN = 64
"""A center is compared with only the highest-ranked crowded centers of each of its fans, which bounds the work."""
_WORK_PER_READ, _LEAST_WORK = 12, 100_000
IS_LOSSY = Total[int]("lossy")
GROUP_COUNT = Total[int]("groups")
LEADERS_WORK = Total[float]("leaders_work")
_LARGEST_GROUPS = Total[Ints]("largest")


def choose_leaders(
    context: TableContext,
    options: TrawlOptions,
    links: pa.Table,
    graph: Bipartite,
    is_crowded: Flags,
    owners: Ints,
) -> Messages:
    """Keep the two-hop links of the leaders among these crowded owners. Report `lossy` if a core may be left out."""
    (degree,) = columns(links.take(graph.center_link), "degree")
    rank, scratch = ranks(-degree), np.zeros((2, len(degree)), np.int64)
    rivals, has_more = _with_top_centers(graph, is_crowded, rank)
    owners = owners[~graph.fans_of_centers.take(owners).repeats()]
    leads, lossy = np.zeros(len(degree), np.bool_), has_more[graph.fans_of_centers.take(owners).items].any()
    for owner in owners:
        others, shared = neighbours(rivals, owner, 1, *scratch)
        lossy |= (shared >= options.fans).sum() >= options.centers
        is_near = (2 * shared > degree[owner]) & (shared >= options.fans)
        leads[owner] = not (is_near & (rank[others] < rank[owner])).any()
    leaders = np.flatnonzero(leads)
    context.report(IS_LOSSY, int(lossy))
    context.report(GROUP_COUNT, len(leaders))
    context.report(LEADERS_WORK, _work_of(graph, leaders, options).sum())
    if len(leaders):
        fan, center = columns(links, "fan", "center")
        is_leading = np.isin(center, graph.center_ids[leaders])
        kept = with_columns(links, leads=is_leading).filter(np.isin(fan, fan[is_leading]))
        yield context.to_self(_AROUND_LEADERS, kept)


def represent_groups(runner: Runner, options: TrawlOptions, searched_share: float) -> list[dict[str, Any]]:
    """Add the cores of this share of the leaders to CORES, and describe the largest of their groups."""
    if not runner.run(partial(_represent, options, searched_share), _AROUND_LEADERS)[GROUP_COUNT]:
        return []
    largest = runner.run(_report_groups, _GROUPS)[_LARGEST_GROUPS].tolist()
    return [dict(zip(_GROUPS.schema.names, group, strict=True)) for group in largest]


def _with_top_centers(graph: Bipartite, is_crowded: Flags, rank: Ints) -> tuple[Bipartite, Flags]:
    """The graph in which each fan links to only its top crowded centers, and which fans have more of them."""
    is_kept = is_crowded[graph.centers]
    fans = Sets(graph.fan_offsets, graph.centers).owners[is_kept]
    by_rank = Sets.of_pairs(fans, rank[graph.centers[is_kept]], len(graph.fan_ids))
    is_top = np.arange(len(fans)) - by_rank.offsets[fans] < _RIVALS_PER_FAN
    top = Sets.of_pairs(fans[is_top], np.argsort(rank)[by_rank.items[is_top]], len(graph.fan_ids))
    return graph._replace(fan_offsets=top.offsets, centers=top.items), by_rank.sizes > _RIVALS_PER_FAN


def _work_of(graph: Bipartite, leaders: Ints, options: TrawlOptions) -> Ints:
    return _LEAST_WORK + _WORK_PER_READ * reading_work(graph, leaders, options.fans)


def _represent(options: TrawlOptions, searched_share: float, context: TableContext) -> Messages:
    links = context.receive(_AROUND_LEADERS)
    fan, center, site = columns(links, "fan", "center", "site")
    graph = bipartite(fan, center)
    degree, status, leads = columns(links.take(graph.center_link), "degree", "status", "leads")
    leaders = np.flatnonzero(leads & (mixed(graph.center_ids) / 2.0**64 <= searched_share))
    search = BicliqueSearch(graph, site, options)
    yield from send_cores(context, *search.representative_cores(leaders, _work_of(graph, leaders, options)))

    sizes, scratch = [], np.zeros((2, len(degree)), np.int64)
    for leader in leaders.tolist():
        others, shared = neighbours(graph, leader, options.fans, *scratch)
        sizes.append(np.count_nonzero(status[others][2 * shared > degree[others]]))
    context.report(GROUP_COUNT, len(leaders))
    if sizes:
        groups = _GROUPS.table(id=graph.center_ids[leaders], fans=degree[leaders], centers=sizes)
        yield _GROUPS.to(0, _largest(groups))


def _report_groups(context: TableContext) -> None:
    context.report(
        _LARGEST_GROUPS, np.column_stack(columns(_largest(context.receive(_GROUPS)), *_GROUPS.schema.names))
    )


def _largest(groups: pa.Table) -> pa.Table:
    return groups.sort_by([("centers", "descending"), ("id", "ascending")])[:_LISTED_GROUPS]
