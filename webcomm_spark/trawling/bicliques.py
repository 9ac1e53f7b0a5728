"""Enumerating the cores that the passes leave, within the cap and the budget.

Centers are put in order, and each reports the cores in which it comes first. Crowded centers come last and report
nothing, so only a core whose centers are all crowded is left out. A few large cores stand for each group of them.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from webcomm_spark.core.arrays import Ints
from webcomm_spark.core.progress import step
from webcomm_spark.engine.channels import columns
from webcomm_spark.engine.sets import Sets
from webcomm_spark.engine.superstep import Runner, TableContext
from webcomm_spark.engine.totals import Total
from webcomm_spark.storage.tables.messages import Messages
from webcomm_spark.trawling.bipartite import bipartite, ranks
from webcomm_spark.trawling.closed_sets import BicliqueSearch
from webcomm_spark.trawling.crowded_groups import (
    GROUP_COUNT,
    IS_LOSSY,
    LEADERS_WORK,
    choose_leaders,
    represent_groups,
)
from webcomm_spark.trawling.crowding import FLAGGED_LINKS, OVER_BUDGET, WITHIN_LIMITS, flag_crowded
from webcomm_spark.trawling.options import TrawlOptions
from webcomm_spark.trawling.two_hops import send_cores, send_two_hops
from webcomm_spark.trawling.work_limits import work_budget

_CROWDED_CENTERS = Total[int]("centers")
_CENTERS_OVER_BUDGET = Total[int]("centers_over_budget")


class Crowded(NamedTuple):
    """Counts of what crowding left out. All are 0 if no core can have been left out."""

    centers: int = 0
    centers_over_budget: int = 0
    groups: int = 0
    largest: Sequence[dict[str, Any]] = ()


def maximal_bicliques(
    fan: Ints, center: Ints, site: Ints | None = None, *, fans: int = 3, centers: int = 3
) -> tuple[Sets, Sets]:
    """The fans and the centers of every core of a candidate graph held in memory, with no cap.

    The links are distinct. `site` gives the site of each link's fan; by default each fan is its own.
    """
    graph = bipartite(fan, center)
    search = BicliqueSearch(graph, fan if site is None else site, TrawlOptions(fans=fans, centers=centers))
    degree = graph.fans_of_centers.sizes
    return search.owned_cores(np.flatnonzero(degree >= fans), ranks(degree))


def enumerate_cores(runner: Runner, options: TrawlOptions, graph_links: int, counted_links: int) -> Crowded:
    """Turn COUNTED, at the shards of its fans, into CORES."""
    budget = work_budget(options, graph_links)
    step("trawl", "looking for crowded neighbourhoods")
    flag_crowded(runner, options, budget, counted_links)
    step("trawl", "enumerating cores")
    runner.run(_expand_to_two_hops, FLAGGED_LINKS)
    totals = runner.run(partial(_enumerate, options), FLAGGED_LINKS)
    if not totals[IS_LOSSY]:
        return Crowded()
    largest = represent_groups(runner, options, budget / totals[LEADERS_WORK])
    return Crowded(totals[_CROWDED_CENTERS], totals[_CENTERS_OVER_BUDGET], totals[GROUP_COUNT], largest)


def _expand_to_two_hops(context: TableContext) -> Messages:
    links = context.receive(FLAGGED_LINKS)
    return send_two_hops(context, FLAGGED_LINKS, links, "center", np.ones(len(links), np.bool_))


def _enumerate(options: TrawlOptions, context: TableContext) -> Messages:
    links = context.receive(FLAGGED_LINKS)
    fan, center, site, degree, status = columns(links, *FLAGGED_LINKS.schema.names)
    graph = bipartite(fan, center)
    degree, status = degree[graph.center_link], status[graph.center_link]
    here, is_crowded = (
        context.partitioner.shard_of(graph.center_ids) == context.index,
        status != WITHIN_LIMITS,
    )
    rank = ranks(degree + is_crowded * context.partitioner.pages)
    search = BicliqueSearch(graph, site, options)
    yield from send_cores(context, *search.owned_cores(np.flatnonzero(here & ~is_crowded), rank))
    if len(crowded := np.flatnonzero(here & is_crowded)):
        context.report(_CROWDED_CENTERS, len(crowded))
        context.report(_CENTERS_OVER_BUDGET, (status[crowded] == OVER_BUDGET).sum())
        yield from choose_leaders(context, options, links, graph, is_crowded, crowded)
