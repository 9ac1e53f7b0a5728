"""Finding the crowded centers: those with more cores than the cap allows, or whose search the budget cannot pay for.

Each center may spend a share of the budget that is in proportion to its fans. Most need far less, so what they
leave is shared out again among those that ran out.
"""

from functools import partial

import numpy as np
import pyarrow as pa

from webcomm_spark.core.arrays import Ints
from webcomm_spark.engine.arrow_tables import with_columns
from webcomm_spark.engine.channels import ID, Channel, columns
from webcomm_spark.engine.superstep import Runner, TableContext
from webcomm_spark.engine.totals import Total
from webcomm_spark.storage.tables.messages import Messages
from webcomm_spark.trawling.bipartite import Bipartite, bipartite
from webcomm_spark.trawling.closed_sets import BicliqueSearch
from webcomm_spark.trawling.options import COUNTED, TrawlOptions
from webcomm_spark.trawling.two_hops import send_two_hops
from webcomm_spark.trawling.work_limits import UNLIMITED

WITHIN_LIMITS, OVER_CAP, OVER_BUDGET = range(3)
FLAGGED_LINKS = Channel("flagged links", fan=ID, center=ID, site=ID, degree=ID, status=pa.int8())
"""Links with their center's in-degree, and whether that is within limits."""

_TWO_HOP_LINKS = Channel("two-hop links", fan=ID, center=ID, site=ID, degree=ID, status=pa.int8())
_MOST_ROUNDS = 3
_WORK = Total[int]("work")
_LINKS_OVER_BUDGET = Total[int]("over_budget_links")


def flag_crowded(runner: Runner, options: TrawlOptions, budget: float, links: int) -> None:
    """Turn COUNTED, which has so many links, into FLAGGED_LINKS. Both are at the shards of their fans."""
    over_budget_links, last_share = links, 0.0
    for _ in range(_MOST_ROUNDS):
        share = budget / max(over_budget_links, 1)
        if share <= 2 * last_share:  # a search starts over, so a little more would mostly repeat it
            return
        runner.run(partial(_send_unpaid, options), COUNTED, FLAGGED_LINKS)
        if not options.max_cores:
            return
        totals = runner.run(partial(_count_cores, options, share), _TWO_HOP_LINKS)
        budget, over_budget_links, last_share = budget - totals[_WORK], totals[_LINKS_OVER_BUDGET], share
        if not over_budget_links:
            return


def _send_unpaid(options: TrawlOptions, context: TableContext) -> Messages:
    uncounted = context.receive(COUNTED)
    status = np.full(len(uncounted), OVER_BUDGET if options.max_cores else WITHIN_LIMITS, np.int8)
    uncounted = with_columns(uncounted, status=status).select(FLAGGED_LINKS.schema.names)
    links = pa.concat_tables([uncounted.cast(FLAGGED_LINKS.schema), context.receive(FLAGGED_LINKS)])
    is_unpaid = links["status"].to_numpy() == OVER_BUDGET
    yield context.to_self(FLAGGED_LINKS, links.filter(~is_unpaid))
    yield from send_two_hops(context, _TWO_HOP_LINKS, links, "center", is_unpaid)


def _count_cores(options: TrawlOptions, share: float, context: TableContext) -> Messages:
    links = context.receive(_TWO_HOP_LINKS)
    fan, center, site, degree, status = columns(links, *_TWO_HOP_LINKS.schema.names)
    is_owned = (context.partitioner.shard_of(center) == context.index) & (status == OVER_BUDGET)
    graph = bipartite(fan, center)
    degree, is_owner = degree[graph.center_link], is_owned[graph.center_link]

    # Centers with the same fans have the same cores. They pool their shares, and only the first is searched.
    first_twin = _first_twins(graph, degree)
    searched, inverse = np.unique(first_twin[is_owner], return_inverse=True)
    pooled_links = (np.bincount(first_twin, minlength=len(degree)) * degree)[searched]
    max_work = np.minimum(share * pooled_links, UNLIMITED).astype(np.int64)
    is_over_cap, work, *_ = BicliqueSearch(graph, site, options).count(searched, max_work)
    verdicts = np.select([is_over_cap, work > max_work], [OVER_CAP, OVER_BUDGET], WITHIN_LIMITS)
    context.report(_WORK, np.minimum(work, max_work)[is_owner[searched]].sum())
    context.report(_LINKS_OVER_BUDGET, degree[is_owner][verdicts[inverse] == OVER_BUDGET].sum())

    owners = np.searchsorted(graph.center_ids[is_owner], center[is_owned])
    links = with_columns(links.filter(is_owned), status=verdicts[inverse][owners].astype(np.int8))
    return context.to_pages(FLAGGED_LINKS, links, "fan")


def _first_twins(graph: Bipartite, degree: Ints) -> Ints:
    """For each center that has all its fans in this graph, the first center with the same fans."""
    first_twin = np.arange(len(degree))
    whole = np.flatnonzero(graph.fans_of_centers.sizes == degree)
    first_twin[whole] = whole[graph.fans_of_centers.take(whole).first_equal()]
    return first_twin
