"""Local moving across shards, after Hamann, Strasser, Wagner and Zeitz (2018).

In a round, shards learn their ghosts' communities and the volumes of those, and then move their own nodes.
Two neighbours in different shards could swap communities for ever. So of the nodes whose links mostly leave
their shard, only a random half moves in each round.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from webcomm_spark.communities.methods.leiden.leiden_kernels import inside_degrees, move_nodes, visiting_order
from webcomm_spark.communities.methods.leiden.levels import (
    GHOST_LABELS,
    LABELS,
    ShardedGraph,
    all_labels,
    share_labels,
)
from webcomm_spark.core.arrays import Floats, Ids, Indices, Vectors, sums_by
from webcomm_spark.engine.ghosts import send_to_pages, sparse_names
from webcomm_spark.engine.sets import distinct_ids
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import Runner, ShardContext
from webcomm_spark.engine.totals import Total, Totals, add_up
from webcomm_spark.structure.labels import ANSWERS, answer, answers, summed

_SUMS, _DISTINCT, _CODES = (
    State[Vectors]("sums"),
    State[Ids]("distinct labels"),
    State[Indices]("label codes"),
)
SUM_REPLIES = (_DISTINCT, _CODES, ANSWERS)
"""What a superstep must read in order to call `replied_sums`."""

_MAX_ROUNDS = 8
_SQUARED_VOLUMES = Total[float]("squares")
_WEIGHT_INSIDE = Total[float]("inside")
_GAIN = Total[float]("gain")


def sum_by_community(runner: Runner, compute: Callable[[ShardContext], None], *reads: State[Any]) -> Totals:
    """Run a superstep that calls `send_sums`, and one in which each label's shard adds them up and replies."""
    sent = runner.run(compute, LABELS, GHOST_LABELS, *reads)
    return add_up([sent, runner.run(_answer_sums, *sparse_names(_SUMS))])


def send_sums(context: ShardContext, labels: Ids, *columns: Floats) -> None:
    """Ask for the sums of these columns over the communities with these labels. Ghosts' labels may follow."""
    distinct, codes = distinct_ids(labels, context.partitioner.pages)
    context.write(_DISTINCT, distinct)
    context.write(_CODES, codes)
    sums = [sums_by(codes[: len(column)], column, len(distinct)) for column in columns]
    send_to_pages(context, _SUMS, distinct, np.stack(sums, axis=1))


def _answer_sums(context: ShardContext) -> None:
    sums = summed(context, _SUMS)
    context.report(_SQUARED_VOLUMES, np.square(sums[:, 0]).sum())
    answer(context, _SUMS, sums)


def replied_sums(context: ShardContext) -> tuple[Ids, Indices, Vectors]:
    """The distinct labels, the index of each given label among them, and a row of sums for each distinct one."""
    return context.read(_DISTINCT), context.read(_CODES), answers(context)


def start_from_singletons(runner: Runner, level: ShardedGraph, min_gain: float, seed: int) -> None:
    """Give each page a community of its own. Interior pages move at once, which needs no labels of ghosts."""
    runner.run(partial(_start_from_singletons, level, min_gain / level.partitioner.shards, seed), level.name)


def _start_from_singletons(level: ShardedGraph, min_gain: float, seed: int, context: ShardContext) -> None:
    subgraph = level.read(context)
    # All ghosts count as one community. Its volume is infinite, so no page joins it.
    codes = np.minimum(np.arange(subgraph.nodes + len(subgraph.ghost_ids), dtype=np.uint32), subgraph.nodes)
    volumes, order = np.append(subgraph.volumes, np.inf), visiting_order(subgraph.nodes, seed + context.index)
    move_nodes(*subgraph.links, subgraph.volumes, codes, volumes, order, subgraph.is_interior, min_gain)
    share_labels(context, subgraph, subgraph.min_page_ids[codes[: subgraph.nodes]])


def exchange_volumes(runner: Runner, level: ShardedGraph) -> None:
    sum_by_community(runner, partial(_send_volumes, level, False), level.name)


def modularity(runner: Runner, pages: ShardedGraph, weight: float) -> float:
    """The modularity of the partition in LABELS. The communities' volumes are exchanged too."""
    totals = sum_by_community(runner, partial(_send_volumes, pages, True), pages.name)
    return float((totals[_WEIGHT_INSIDE] - totals[_SQUARED_VOLUMES]) / (2 * weight))


def _send_volumes(level: ShardedGraph, counts_inside: bool, context: ShardContext) -> None:
    subgraph, labels = level.read(context), all_labels(context)
    send_sums(context, labels, subgraph.volumes)
    if counts_inside:
        context.report(_WEIGHT_INSIDE, inside_degrees(*subgraph.links, labels).sum())


def move_in_rounds(
    runner: Runner,
    level: ShardedGraph,
    min_gain: float,
    random: np.random.Generator,
    is_settled: bool = False,
) -> float:
    """Improve the LABELS, whose volumes have been exchanged, until a round gains no more than `min_gain`.

    If the communities are settled, swaps are rare, and so all nodes may move in the first round.
    Return the sum of the shards' own estimates of their gain, which ignore each other's moves in the same round.
    """
    gains = []
    for number in range(_MAX_ROUNDS):
        if number:
            exchange_volumes(runner, level)
        share, seed = 1 if is_settled and not number else 0.5, int(random.integers(2**62))
        move = partial(_move, level, min_gain / level.partitioner.shards, share, seed)
        gains.append(runner.run(move, level.name, *SUM_REPLIES)[_GAIN])
        if gains[-1] <= min_gain:
            break
    return float(sum(gains))


def _move(level: ShardedGraph, min_gain: float, share: float, seed: int, context: ShardContext) -> None:
    subgraph, (labels, codes, sums) = level.read(context), replied_sums(context)
    codes, order = codes.copy(), visiting_order(subgraph.nodes, seed + context.index)
    draws = np.random.default_rng([seed, context.index]).random(subgraph.nodes, np.float32)
    may_move = subgraph.is_interior | (draws < share)
    gain = move_nodes(*subgraph.links, subgraph.volumes, codes, sums[:, 0].copy(), order, may_move, min_gain)
    context.report(_GAIN, gain)
    share_labels(context, subgraph, labels[codes[: subgraph.nodes]])
