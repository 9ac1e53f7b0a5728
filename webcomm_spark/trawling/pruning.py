"""Elimination and generation passes (Kumar, Raghavan, Rajagopalan and Tomkins).

Elimination drops the fans, or the centers, that have too few links to be in a core. Generation takes the
pages that have exactly enough. Such a page can be in one core only, that of all its neighbours, so it yields
that core or none, and goes. What is left of that core may be found again later; `numbering` drops it.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from webcomm_spark.core.progress import step
from webcomm_spark.engine.arrow_tables import with_columns
from webcomm_spark.engine.channels import ID, Channel, columns
from webcomm_spark.engine.sets import Sets, distinct_counts
from webcomm_spark.engine.superstep import Runner, TableContext
from webcomm_spark.storage.tables.messages import Messages
from webcomm_spark.trawling.bipartite import bipartite, common_centers
from webcomm_spark.trawling.filters import REMOVED_LINKS, REMOVED_PAGES, drop_pages
from webcomm_spark.trawling.options import COUNTED, LINKS, OPPOSITE, Side, TrawlOptions
from webcomm_spark.trawling.two_hops import send_cores, send_two_hops

NEARBY = Channel("nearby", fan=ID, center=ID, site=ID, generates=pa.bool_())

# A chain of pages loses only its ends in each pass. Enumeration is exact on whatever is left.
MAX_PASSES = 100

# Generation reads the links of a page's smallest neighbour. If those are many, the page is left to enumeration, whose
# work has a budget.
_MOST_LINKS_READ = 1000


def prune(runner: Runner, options: TrawlOptions, links: int) -> list[dict[str, Any]]:
    """Shrink LINKS to COUNTED, at the shards of its fans, and say what each pass removed."""
    passes = _Passes(runner, options, links)
    passes.eliminate(end_with="center")
    while passes.links and len(passes.log) < MAX_PASSES:
        before = passes.links
        passes.generate()
        passes.eliminate(end_with="fan")
        passes.generate()
        passes.eliminate(end_with="center")
        # Past this point, enumeration settles pages more cheaply than further passes would.
        if passes.links > before // 2:
            break
    return passes.log


@dataclass
class _Passes:
    runner: Runner
    options: TrawlOptions
    links: int
    channel: Channel = LINKS
    side: Side = "center"
    """The side, fans or centers, whose shards hold the links."""
    log: list[dict[str, Any]] = field(default_factory=list)

    def eliminate(self, end_with: Side) -> None:
        while self.links:
            side = self.side
            removed = self.runner.run(partial(_eliminate, self.options, self.channel, side), self.channel)
            self.channel, self.side = COUNTED, OPPOSITE[side]
            self._record("elimination", side, removed[REMOVED_PAGES], removed[REMOVED_LINKS])
            # The very first pass, even if idle, says nothing of the other side.
            settled = not removed[REMOVED_LINKS] and len(self.log) > 1
            if side == end_with and (settled or len(self.log) >= MAX_PASSES):
                return

    def generate(self) -> None:
        """Settle the side that the last elimination pass counted."""
        if self.links:
            side = OPPOSITE[self.side]
            links = self.runner.run(partial(_set_aside, side), COUNTED)[REMOVED_LINKS]
            settled = self.runner.run(partial(_generate, self.options, side), NEARBY)
            self._record("generation", side, settled[REMOVED_PAGES], links)

    def _record(self, kind: str, side: Side, pages: int, links: int) -> None:
        self.links -= links
        self.log.append({"pass": kind, f"{side}s": pages, "links": links})
        step("trawl", f"pass {len(self.log)}, {kind}: {self.links:,} links left")


def _eliminate(options: TrawlOptions, channel: Channel, side: Side, context: TableContext) -> Messages:
    links = context.receive(channel)
    (pages,) = columns(links, side)
    degree = context.partitioner.degrees(pages)
    generates = degree == options.min_degree(side)
    if "degree" in links.column_names:
        has_small_neighbour = generates & (links["degree"].to_numpy() <= _MOST_LINKS_READ)
        generates &= np.isin(pages, pages[has_small_neighbour])
    links = with_columns(links, degree=degree, generates=generates)
    links = drop_pages(context, links, pages, degree < options.min_degree(side))
    return context.to_pages(COUNTED, links, OPPOSITE[side])


def _set_aside(side: Side, context: TableContext) -> Messages:
    links = context.receive(COUNTED)
    generates = links["generates"].to_numpy()
    context.report(REMOVED_LINKS, generates.sum())
    yield context.to_self(COUNTED, links.filter(~generates))
    yield from send_two_hops(context, NEARBY, links, side, generates)


def _generate(options: TrawlOptions, side: Side, context: TableContext) -> Messages:
    links = context.receive(NEARBY)
    fan, center, site = columns(links, "fan", "center", "site")
    # For fans the graph is indexed backwards, so that the pages to settle are always its "centers".
    graph = bipartite(fan, center) if side == "center" else bipartite(center, fan)
    here = context.partitioner.shard_of(graph.center_ids) == context.index
    pages = np.flatnonzero(here & links["generates"].to_numpy()[graph.center_link])
    context.report(REMOVED_PAGES, len(pages))

    pages = pages[~graph.fans_of_centers.take(pages).repeats()]
    neighbours, peers = graph.fans_of_centers.take(pages).sorted(), Sets(*common_centers(graph, pages))
    fans, fan_sites = (
        (neighbours, site[graph.fan_link]) if side == "center" else (peers, site[graph.center_link])
    )
    enough_sites = distinct_counts(fans.owners, fan_sites[fans.items], len(fans)) >= options.fans
    cores = np.flatnonzero(enough_sites & (peers.sizes >= options.min_degree(OPPOSITE[side])))
    neighbours, peers = (
        neighbours.take(cores).relabel(graph.fan_ids),
        peers.take(cores).relabel(graph.center_ids),
    )
    return (
        send_cores(context, neighbours, peers) if side == "center" else send_cores(context, peers, neighbours)
    )
