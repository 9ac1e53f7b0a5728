"""Refinement and contraction inside each shard: a subcommunity becomes one node, and stays in that shard."""

from functools import partial
from typing import Any

import numpy as np

from webcomm_spark.communities.methods.leiden.leiden_kernels import contract, refine, visiting_order
from webcomm_spark.communities.methods.leiden.levels import (
    LABELS,
    ShardedGraph,
    id_type,
    send_to_neighbours,
    share_labels,
    with_neighbours,
)
from webcomm_spark.core.arrays import Indices, Ints, least_by, offsets_of, sums_by
from webcomm_spark.engine.partitioning import RangePartitioner
from webcomm_spark.engine.sets import distinct_ids
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import Runner, ShardContext
from webcomm_spark.engine.totals import Total

CONTRACTED = State[Any]("contracted")
"""All contracted levels share this message name, so that writing one frees the one before it."""

_SUBCOMMUNITIES, _GHOST_SUBCOMMUNITIES = (
    State[Indices]("subcommunities"),
    State[Indices]("ghosts' subcommunities"),
)

_NODES_BY_SHARD = Total[Ints]("counts")


def contracted(runner: Runner, level: ShardedGraph, merged_into: State[Indices], seed: int) -> ShardedGraph:
    """The next level, whose LABELS are those of its nodes' members.

    The message `merged_into` is kept up to date: it has the present node of each node of some earlier level.
    """
    counts = runner.run(partial(_refine, level, seed), level.name, LABELS)[_NODES_BY_SHARD]
    higher = ShardedGraph(CONTRACTED, RangePartitioner(tuple(offsets_of(counts).tolist())))
    reads = (level.name, LABELS, merged_into, _SUBCOMMUNITIES, _GHOST_SUBCOMMUNITIES)
    return higher.sized(runner.run(partial(_contract, level, higher, merged_into), *reads))


def _refine(level: ShardedGraph, seed: int, context: ShardContext) -> None:
    subgraph = level.read(context)
    order = visiting_order(subgraph.nodes, seed + context.index)
    subcommunities, count = refine(*subgraph.links, subgraph.volumes, context.read(LABELS), order)
    context.write(_SUBCOMMUNITIES, subcommunities)
    send_to_neighbours(context, subgraph, _GHOST_SUBCOMMUNITIES, subcommunities)
    context.report(_NODES_BY_SHARD, count * (np.arange(level.partitioner.shards) == context.index))


def _contract(
    level: ShardedGraph, higher: ShardedGraph, merged_into: State[Indices], context: ShardContext
) -> None:
    subgraph, subcommunities, cuts = (
        level.read(context),
        context.read(_SUBCOMMUNITIES),
        higher.partitioner.cuts,
    )
    count = cuts[context.index + 1] - cuts[context.index]
    merged = with_neighbours(context, _GHOST_SUBCOMMUNITIES, subcommunities)
    ghosts = (
        np.array(cuts)[level.partitioner.shard_of(subgraph.ghost_ids.astype(np.int64))]
        + merged[len(subcommunities) :]
    )
    ghost_ids, codes = distinct_ids(ghosts.astype(id_type(context.partitioner.pages)), cuts[-1])
    merged[len(subcommunities) :] = count + codes
    links = contract(*subgraph.links, merged, count, count + len(ghost_ids))
    volumes = sums_by(subcommunities, subgraph.volumes, count)
    written = higher.write(
        context, links, volumes, least_by(subcommunities, subgraph.min_page_ids, count), ghost_ids
    )
    share_labels(context, written, least_by(subcommunities, context.read(LABELS), count))
    context.write(
        merged_into, subcommunities[context.read(merged_into)] if level.name == CONTRACTED else subcommunities
    )
