"""The fewest links from home to each page, within its host. Following a redirect counts 0.

Nearly every host lies in one shard, where one breadth-first search settles it. A host that is split among shards
takes a round for each time that a shortest path crosses a border. A long chain of pages could cross a million times,
so after a few rounds the links that are still unsettled are gathered in one shard, if they fit, and searched there.
"""

from functools import partial

import numpy as np

from webcomm_spark.core.arrays import Flags, Ids, Ints, offsets_of, ranges
from webcomm_spark.core.compiled import kernel
from webcomm_spark.engine.arrow_tables import aggregated
from webcomm_spark.engine.channels import ID, Channel, columns
from webcomm_spark.engine.shard_pages import PAGES, are_split, pointers_in, site_borders, sites_of_pages
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import Runner, ShardContext
from webcomm_spark.engine.totals import Maximum, Total, Totals
from webcomm_spark.sites.audit.site_state import BLOCK
from webcomm_spark.storage.tables.messages import Messages

UNREACHED = 1 << 62
DEPTHS = State[Ints]("depths")

_ROUNDS_BEFORE_GATHERING = 8
_MOST_GATHERED_LINKS = 20_000_000  # about 1.5 GB in one task

_OFFERS = Channel("offered depths", id=ID, depth=ID)
_GATHERED_LINKS = Channel("gathered links", src=ID, dst=ID, src_depth=ID, src_redirect=ID)
_NEGATED_LEAST_OFFER = Maximum[int]("negated least offer")
"""UNREACHED minus the least depth that was offered to another shard, or 0 if none was."""
_UNSETTLED_LINKS = Total[int]("unsettled links")


def begin_depths(context: ShardContext, homes: Ints) -> Messages:
    """Search from these pages of the shard, counted from its first. The superstep must read BLOCK and PAGES."""
    depths = np.full(len(context.read(PAGES)), UNREACHED)
    depths[homes] = 0
    return _search_shard(context, depths, np.full(len(depths), UNREACHED))


def finish_depths(runner: Runner, begun: Totals) -> None:
    """Complete DEPTHS. `begun` are the totals of the superstep that called `begin_depths`."""
    totals, rounds = begun, 0
    while totals[_NEGATED_LEAST_OFFER]:
        if rounds and not rounds % _ROUNDS_BEFORE_GATHERING:
            frontier = UNREACHED - totals[_NEGATED_LEAST_OFFER]  # all lesser depths are final
            unsettled = runner.run(partial(_count_unsettled, frontier), BLOCK, DEPTHS)[_UNSETTLED_LINKS]
            if unsettled <= _MOST_GATHERED_LINKS:
                runner.run(partial(_gather, frontier), BLOCK, PAGES, DEPTHS, _OFFERS)
                runner.run(_search_gathered, _GATHERED_LINKS)
                runner.run(lambda context: context.write(DEPTHS, _with_offers(context)), DEPTHS, _OFFERS)
                return
        totals, rounds = runner.run(_continue_search, BLOCK, PAGES, DEPTHS, _OFFERS), rounds + 1


def _with_offers(context: ShardContext) -> Ints:
    depths, (ids, offered) = context.read(DEPTHS).copy(), columns(context.receive(_OFFERS), "id", "depth")
    np.minimum.at(depths, ids - context.partitioner.cuts[context.index], offered)
    return depths


def _continue_search(context: ShardContext) -> Messages:
    return _search_shard(context, _with_offers(context), context.read(DEPTHS))


def _search_shard(context: ShardContext, depths: Ints, before: Ints) -> Messages:
    """Search from the pages whose depth is less than before, and offer depths along the links to other shards."""
    block = context.read(BLOCK)
    borders, stop = site_borders(block), block.first + len(depths)
    sites, redirects = sites_of_pages(context, borders), pointers_in(context.read(PAGES), "redirect_to")
    limits = borders.clip(block.first, stop)
    offsets, starts = offsets_of(block.degrees), np.flatnonzero(depths < before)
    _search(offsets, block.targets, block.first, limits[sites], limits[sites + 1], redirects, depths, starts)
    context.write(DEPTHS, depths)

    sources, targets = _links_in_split_hosts(context, depths < before)
    crosses = (targets < block.first) | (targets >= stop)
    sources, targets = sources[crosses], targets[crosses]
    offered = _OFFERS.table(id=targets, depth=depths[sources] + (targets != redirects[sources]))
    context.report(_NEGATED_LEAST_OFFER, UNREACHED - offered["depth"].to_numpy().min(initial=UNREACHED))
    return context.to_pages(_OFFERS, aggregated(offered, ["id"], depth="min"), "id")


def _links_in_split_hosts(context: ShardContext, is_source: Flags) -> tuple[Ints, Ints]:
    """Those of these pages' links that stay in a split host: the source's place in the shard, and the target's id."""
    block = context.read(BLOCK)
    borders = site_borders(block)
    pages = np.flatnonzero(is_source & are_split(context, borders)[sites_of_pages(context, borders)])
    counts = block.degrees[pages].astype(np.int64)
    targets = block.targets[ranges(offsets_of(block.degrees)[pages], counts)].astype(np.int64)
    is_inside = block.stays_in_site(block.first + pages, counts, targets)
    return np.repeat(pages, counts)[is_inside], targets[is_inside]


def _count_unsettled(frontier: int, context: ShardContext) -> None:
    sources, _ = _links_in_split_hosts(context, context.read(DEPTHS) >= frontier)
    context.report(_UNSETTLED_LINKS, len(sources))


def _gather(frontier: int, context: ShardContext) -> Messages:
    """Send the unsettled links of each split host to the shard of its first page."""
    block, depths = context.read(BLOCK), _with_offers(context)
    context.write(DEPTHS, depths)
    sources, targets = _links_in_split_hosts(context, depths >= frontier)
    redirects, borders = pointers_in(context.read(PAGES), "redirect_to"), site_borders(block)
    links = _GATHERED_LINKS.table(
        src=block.first + sources, dst=targets, src_depth=depths[sources], src_redirect=redirects[sources]
    )
    first_pages = borders[sites_of_pages(context, borders)[sources]]
    return _GATHERED_LINKS.scatter(links, context.partitioner.shard_of(first_pages))


def _search_gathered(context: ShardContext) -> Messages:
    links = context.receive(_GATHERED_LINKS).sort_by("src")
    source_ids, target_ids, source_depths, redirect_ids = columns(links, *links.column_names)
    ids, places = np.unique(np.concatenate([source_ids, target_ids]), return_inverse=True)
    sources, targets = np.split(places, 2)
    depths, redirects = np.full(len(ids), UNREACHED), np.full(len(ids), -1)
    depths[sources] = source_depths
    is_redirect = target_ids == redirect_ids
    redirects[sources[is_redirect]] = targets[is_redirect]
    offsets, limits = offsets_of(np.bincount(sources, minlength=len(ids))), np.zeros(len(ids), np.int64)
    _search(
        offsets, targets, 0, limits, limits + len(ids), redirects, depths, np.flatnonzero(depths < UNREACHED)
    )
    return context.to_pages(_OFFERS, _OFFERS.table(id=ids, depth=depths), "id")


def _search(
    offsets: Ints,
    targets: Ids,
    first: int,
    lows: Ints,
    highs: Ints,
    redirects: Ints,
    depths: Ints,
    starts: Ints,
) -> None:
    """Lower `depths` along the links from these starts. A page's links count if they lead to ids from its `lows` up
    to its `highs`. `first` is the id of page 0."""
    starts = starts[np.argsort(depths[starts], kind="stable")]
    _breadth_first(offsets, targets, first, lows, highs, redirects.copy(), depths, starts, depths[starts])


@kernel
def _breadth_first(
    offsets: Ints, targets: Ids, first: int, lows: Ints, highs: Ints, redirects: Ints,
    depths: Ints, starts: Ints, start_depths: Ints,
) -> None:  # fmt: skip
    """One level at a time. A start joins when the search has come to its depth, and a redirect's target at once."""
    level_pages, next_pages = np.empty(len(depths), np.int64), np.empty(len(depths), np.int64)
    size = started = level = 0
    while size or started < len(starts):
        if not size:
            level = start_depths[started]
        while started < len(starts) and start_depths[started] == level:
            if depths[starts[started]] == level:
                level_pages[size] = starts[started]
                size += 1
            started += 1
        next_size = 0
        while size:
            size -= 1
            page = level_pages[size]
            for target_id in targets[offsets[page] : offsets[page + 1]]:
                if not lows[page] <= target_id < highs[page]:
                    continue
                target = target_id - first
                if target_id == redirects[page] and depths[target] > level:
                    depths[target], level_pages[size] = level, target
                    size += 1
                elif depths[target] > level + 1:
                    depths[target], next_pages[next_size] = level + 1, target
                    next_size += 1
        level += 1
        for page in next_pages[:next_size]:
            if depths[page] == level:  # unless a redirect has reached it since
                level_pages[size] = page
                size += 1
