"""The graphs of pages that Leiden starts from: all links in both directions, and subsets of those."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from webcomm_spark.communities.methods.leiden.leiden_kernels import inside_degrees
from webcomm_spark.communities.methods.leiden.levels import (
    GHOST_LABELS,
    LABELS,
    ShardedGraph,
    all_labels,
    id_type,
    received_arrays,
    send_arrays,
)
from webcomm_spark.communities.methods.leiden.moving import (
    SUM_REPLIES,
    replied_sums,
    send_sums,
    sum_by_community,
)
from webcomm_spark.core.arrays import Floats, Ids, Indices, Ints
from webcomm_spark.core.compiled import kernel
from webcomm_spark.core.errors import InputError
from webcomm_spark.engine.channels import Channel
from webcomm_spark.engine.partitioning import RangePartitioner
from webcomm_spark.engine.shard_loading import BLOCKS, receive_blocks
from webcomm_spark.engine.shards import LinkSelection, select_links
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import Runner, ShardContext
from webcomm_spark.engine.totals import Total

COMMUNITIES, INSIDE_DEGREES = State[Ids]("communities"), State[Floats]("inside degrees")
"""For each page, its community's label, and the weight of its links in that."""

_OUT_LINKS, _IN_LINKS = Channel("out-links"), Channel("in-links")

_WEIGHT = Total[float]("weight")
_IGNORED_LINKS = Total[int]("ignored")
_DEGREES_INSIDE = Total[float]("degrees")


def load_pages(
    runner: Runner, view: LinkSelection, resolution: float
) -> tuple[ShardedGraph, ShardedGraph, float]:
    """Turn BLOCKS into two graphs, of all links and of the links that count, and return them with the total weight.

    In the first, a link that does not count weighs 0. If all links count, the two are the same graph.
    """
    assert isinstance(runner.partitioner, RangePartitioner)
    totals = runner.run(partial(_reverse_links, view), BLOCKS)
    weight = float(totals[_WEIGHT])
    if not np.isfinite(4 * weight * max(resolution, 1)):
        raise InputError("The weights are too large to add up. Scale them down, or leave --weighted out.")
    every = ShardedGraph(State("all links"), runner.partitioner)
    scale = np.sqrt(resolution / 2) / np.sqrt(weight or 1)
    every = every.sized(runner.run(partial(_join_directions, every, scale), _OUT_LINKS, _IN_LINKS))
    if not totals[_IGNORED_LINKS]:
        return every, every, weight
    counted = ShardedGraph(State("counted links"), runner.partitioner)
    return every, counted.sized(runner.run(partial(_drop_ignored, every, counted), every.name)), weight


def _reverse_links(view: LinkSelection, context: ShardContext) -> None:
    """Send each link that leaves the shard to the shard of its target."""
    block, cuts = receive_blocks(context), np.array(context.partitioner.cuts)
    weights = block.weights if view.weighted else None
    if view.links != "all":
        weights = np.where(select_links(block, view)[0], 1.0 if weights is None else weights, 0.0)
    with np.errstate(over="ignore"):  # `load_pages` checks the total
        context.report(_WEIGHT, len(block.targets) if weights is None else float(weights.sum()))
    context.report(_IGNORED_LINKS, 0 if weights is None else np.count_nonzero(weights == 0))
    send_arrays(context, context.index, _OUT_LINKS, (block.degrees, block.targets, weights))
    sources, links, ends = _leaving(block.degrees, block.targets, cuts, context.index)
    for shard in np.flatnonzero(np.diff(ends)).tolist():
        run = slice(ends[shard], ends[shard + 1])
        rows = (block.targets[links[run]] - cuts[shard]).astype(np.uint32)
        arrays = (rows, sources[run], None if weights is None else weights[links[run]])
        send_arrays(context, shard, _IN_LINKS, arrays)


@kernel
def _leaving(degrees: NDArray[np.int32], targets: Ids, cuts: Ints, shard: int) -> tuple[Ids, Indices, Ints]:
    """The source and the index of each link to another shard, grouped by that shard, and the groups' offsets."""
    first, stop = cuts[shard], cuts[shard + 1]
    leaving, ends, count, link = np.empty((len(targets), 3), np.uint32), np.zeros(len(cuts), np.int64), 0, 0
    for page in range(len(degrees)):
        for _ in range(degrees[page]):
            if not first <= targets[link] < stop:
                owner = np.searchsorted(cuts, targets[link], side="right") - 1
                leaving[count, 0], leaving[count, 1], leaving[count, 2] = page, link, owner
                ends[owner + 1] += 1
                count += 1
            link += 1
    for other_shard in range(1, len(cuts)):
        ends[other_shard] += ends[other_shard - 1]
    sources, links, places = np.empty(count, targets.dtype), np.empty(count, np.uint32), ends.copy()
    for row in range(count):
        place = places[leaving[row, 2]]
        sources[place], links[place] = first + leaving[row, 0], leaving[row, 1]
        places[leaving[row, 2]] += 1
    return sources, links, ends


def _join_directions(level: ShardedGraph, scale: float, context: ShardContext) -> None:
    ((degrees, targets, weights),) = received_arrays(context, _OUT_LINKS, 3).values()
    arriving = [
        (np.empty(0, np.uint32), targets[:0], None),
        *received_arrays(context, _IN_LINKS, 3).values(),
    ]
    rows, sources = (np.concatenate([arrays[place] for arrays in arriving]) for place in (0, 1))
    in_weights = None
    if weights is not None or any(sent_weights is not None for *_, sent_weights in arriving):
        weights = np.ones(len(targets)) if weights is None else weights
        in_weights = np.concatenate(
            [np.ones(len(ids)) if sent_weights is None else sent_weights for ids, _, sent_weights in arriving]
        )
    first, stop = level.partitioner.cuts[context.index : context.index + 2]
    links = _both_ways(first, degrees, targets, weights, rows, sources, in_weights)
    ids = np.arange(first, stop, dtype=id_type(level.partitioner.pages))
    level.write(context, links, scale * _degrees(links[0], links[2]), ids)


def _degrees(offsets: Indices, weights: Floats | None) -> Floats:
    sizes = np.diff(offsets)
    if weights is None:
        return sizes.astype(float)
    sums = np.zeros(len(sizes))
    sums[sizes > 0] = np.add.reduceat(weights, offsets[:-1][sizes > 0])
    return sums


@kernel
def _both_ways(
    first: int, degrees: NDArray[np.int32], targets: Ids, weights: Floats | None,
    in_rows: Indices, in_sources: Ids, in_weights: Floats | None,
) -> tuple[Indices, Ids, Floats | None]:  # fmt: skip
    """Each page's out-links and then its in-links. Those from other shards are given, and the others are derived."""
    pages = len(degrees)
    places, offsets = np.zeros(pages, np.uint32), np.zeros(pages + 1, np.uint32)
    for target in targets:
        if first <= target < first + pages:
            places[np.uint64(target - first)] += 1
    for row in in_rows:
        places[row] += 1
    for page in range(pages):
        offsets[page + 1] = offsets[page] + degrees[page] + places[page]
        places[page] = offsets[page] + degrees[page]
    others = np.empty(offsets[-1], targets.dtype)
    both_weights, link = None if weights is None else np.empty(offsets[-1]), np.uint64(0)
    for page in range(pages):
        for place in range(np.uint64(offsets[page]), np.uint64(offsets[page] + degrees[page])):
            others[place] = target = targets[link]
            if weights is not None:
                both_weights[place] = weights[link]  # type: ignore[index]
            if first <= target < first + pages:
                back = places[np.uint64(target - first)]
                others[back], places[np.uint64(target - first)] = first + page, back + 1
                if weights is not None:
                    both_weights[back] = weights[link]  # type: ignore[index]
            link += np.uint64(1)
    for index, row in enumerate(in_rows):
        others[places[row]] = in_sources[index]
        if in_weights is not None:
            both_weights[places[row]] = in_weights[index]  # type: ignore[index]
        places[row] += 1
    return offsets, others, both_weights


def _drop_ignored(every: ShardedGraph, counted: ShardedGraph, context: ShardContext) -> None:
    subgraph = every.read(context)
    one_group = np.zeros(subgraph.nodes + len(subgraph.ghost_ids), subgraph.min_page_ids.dtype)
    links = _within_groups(
        *subgraph.links, one_group, np.ones(subgraph.nodes, bool), every.global_ids(context)
    )
    counted.write(context, links, subgraph.volumes, subgraph.min_page_ids)


def inside_large_communities(
    runner: Runner, pages: ShardedGraph, more_than: int, resolution: float
) -> tuple[ShardedGraph, float]:
    """The graph of the links inside communities of more than so many pages, and their weight.

    Volumes are scaled for each community as if it were a graph of its own. LABELS become COMMUNITIES.
    """
    sum_by_community(runner, partial(_send_inside_degrees, pages), pages.name)
    inside = ShardedGraph(State("links inside"), pages.partitioner)
    compute = partial(_keep_inside, pages, inside, more_than, resolution)
    totals = runner.run(compute, pages.name, INSIDE_DEGREES, LABELS, GHOST_LABELS, *SUM_REPLIES)
    return inside.sized(totals), totals[_DEGREES_INSIDE] / 2


def _send_inside_degrees(pages: ShardedGraph, context: ShardContext) -> None:
    labels = all_labels(context)
    degrees = inside_degrees(*pages.read(context).links, labels)
    context.write(INSIDE_DEGREES, degrees)
    context.write(COMMUNITIES, context.read(LABELS))
    send_sums(context, context.read(LABELS), np.ones(len(degrees)), degrees)


def _keep_inside(
    pages: ShardedGraph, inside: ShardedGraph, more_than: int, resolution: float, context: ShardContext
) -> None:
    subgraph, (_, codes, sums) = pages.read(context), replied_sums(context)
    is_large = sums[:, 0] > more_than
    scales = np.divide(np.sqrt(resolution), np.sqrt(sums[:, 1]), out=np.zeros(len(sums)), where=is_large)
    links = _within_groups(*subgraph.links, all_labels(context), is_large[codes], pages.global_ids(context))
    degrees = context.read(INSIDE_DEGREES)
    inside.write(context, links, scales[codes] * degrees, subgraph.min_page_ids)
    context.report(_DEGREES_INSIDE, degrees[is_large[codes]].sum())


@kernel
def _within_groups(
    offsets: Indices,
    targets: Indices,
    weights: Floats | None,
    groups: Ids,
    is_kept: NDArray[np.bool_],
    ids: Ids,
) -> tuple[Indices, Ids, Floats | None]:
    """The links of the kept nodes that stay in their group and have a weight, with `ids` as targets."""
    new_offsets, new_targets = np.zeros(len(offsets), np.uint32), np.empty(len(targets) + 1, ids.dtype)
    new_weights, count = None if weights is None else np.empty(len(targets) + 1), np.uint64(0)
    for node in range(len(offsets) - 1):
        for link in range(np.uint64(offsets[node]), np.uint64(offsets[node + is_kept[node]])):
            new_targets[count], stays = ids[targets[link]], groups[targets[link]] == groups[node]
            if weights is not None:
                new_weights[count] = weights[link]  # type: ignore[index]
                stays &= weights[link] > 0
            count += np.uint64(stays)
        new_offsets[node + 1] = count
    return new_offsets, new_targets[:count], None if weights is None else new_weights[:count]  # type: ignore[index]
