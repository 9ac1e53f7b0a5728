"""Moving a level's nodes to other shards, and bringing their final labels back.

Refinement merges nodes only inside a shard. Where neighbours lie apart, nodes are therefore first *repartitioned*:
each goes to the shard of its community. A level that has become small is *gathered* in shard 0 and finished there.
Nodes without links stay behind, since they are communities already.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from webcomm_spark.communities.methods.leiden.contraction import CONTRACTED
from webcomm_spark.communities.methods.leiden.levels import (
    LABELS,
    ShardedGraph,
    Subgraph,
    received_arrays,
    row_offsets,
    send_arrays,
    send_to_neighbours,
    share_labels,
    with_neighbours,
)
from webcomm_spark.communities.methods.leiden.sequential import leiden
from webcomm_spark.core.arrays import Floats, Ids, Indices, Ints, grouped, least_by, offsets_of, ranges
from webcomm_spark.core.hashing import mixed
from webcomm_spark.engine.channels import Channel
from webcomm_spark.engine.partitioning import RangePartitioner
from webcomm_spark.engine.sets import distinct_ids
from webcomm_spark.engine.shards import CsrMatrix
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import Runner, ShardContext
from webcomm_spark.engine.totals import Total

_ROWS, _RETURNED = Channel("rows"), Channel("returned labels")
_DESTINATIONS = State[Indices]("destinations")
"""The shard that each node goes to."""
_COUNTS, _FIRST_IDS = State[Ints]("counts"), State[Ints]("first ids")
"""How many nodes a shard will send to another, and in reply the first id that they get there."""
_NEW_IDS, _GHOST_IDS = State[Ids]("ids"), State[Ids]("ghosts' ids")
_BUCKETS_PER_SHARD = 64
_LINKS_BY_BUCKET = Total[Ints]("links")
_NODES_BY_SHARD = Total[Ints]("counts")


@dataclass(frozen=True)
class Placement:
    """The levels between two repartitionings, and the names of the messages that project labels back through them."""

    number: int

    @property
    def origins(self) -> State[Ints]:
        """How many nodes came from each shard when this placement began."""
        return State(f"origins {self.number}")

    @property
    def merged_into(self) -> State[Indices]:
        """For each node that arrived then, the node that it has since been merged into."""
        return State(f"merged into {self.number}")

    @property
    def departures(self) -> State[Any]:
        """The nodes that left when this placement ended, in order, and the least page id of every node."""
        return State(f"departures {self.number}")


class _Rows(NamedTuple):
    degrees: Indices
    targets: Ids
    weights: Floats | None
    volumes: Floats
    min_page_ids: Ids
    labels: Ids


def gather_and_finish(
    runner: Runner, level: ShardedGraph, placement: Placement, weight: float, seed: int
) -> None:
    runner.run(partial(_send_to_first, level, placement), level.name, LABELS)
    runner.run(partial(_finish, level.partitioner.pages, weight, seed), _ROWS)


def _send_to_first(level: ShardedGraph, placement: Placement, context: ShardContext) -> None:
    subgraph = level.read(context)
    linked = np.flatnonzero(np.diff(subgraph.offsets))
    _send_rows(context, subgraph, placement, level.global_ids(context), [(0, linked)])


def _finish(nodes: int, weight: float, seed: int, context: ShardContext) -> None:
    rows, origins = _receive_rows(context)
    labels = rows.min_page_ids
    if len(labels):
        # Links go both ways, so their targets are just the nodes that were sent.
        links = CsrMatrix(row_offsets(rows.degrees), distinct_ids(rows.targets, nodes)[1], rows.weights)
        start = distinct_ids(rows.labels, context.partitioner.pages)[1]
        communities = leiden(links, rows.volumes, start, weight, np.random.default_rng(seed))
        labels = least_by(communities, labels, len(labels))[communities]
    _return_labels(context, origins, labels)


def finish_in_place(runner: Runner, level: ShardedGraph, placement: Placement) -> None:
    """Finish a level in which nothing merges any more: each node is a community."""
    runner.run(partial(_send_nothing, level, placement), level.name)


def _send_nothing(level: ShardedGraph, placement: Placement, context: ShardContext) -> None:
    arrays = (np.empty(0, np.int64), level.read(context).min_page_ids)
    send_arrays(context, context.index, placement.departures, arrays)


def repartitioned(
    runner: Runner, level: ShardedGraph, placement: Placement, capacity: int, seed: int
) -> ShardedGraph:
    """The same graph, with each community in one shard. One with more than `capacity` links is spread over several."""
    shards = level.partitioner.shards
    links = runner.run(partial(_count_links, level, seed), level.name, LABELS)[_LINKS_BY_BUCKET]
    # Communities are hashed into buckets, and each shard gets a run of buckets with about equally many links.
    spans = np.minimum(-(-links // capacity), shards).clip(1)
    firsts = ((np.cumsum(links) - links / 2) * shards // (links.sum() + 1)).astype(np.int64) - spans // 2
    choose = partial(_choose_shards, level, firsts.clip(0, shards - spans), spans, seed)
    counts = runner.run(choose, level.name, LABELS)[_NODES_BY_SHARD]
    moved = ShardedGraph(CONTRACTED, RangePartitioner(tuple(offsets_of(counts).tolist())))
    runner.run(partial(_allot_ids, moved), _COUNTS)
    runner.run(partial(_renumber, level), level.name, _DESTINATIONS, _FIRST_IDS)
    runner.run(
        partial(_send_to_chosen, level, placement), level.name, LABELS, _DESTINATIONS, _NEW_IDS, _GHOST_IDS
    )
    return moved.sized(runner.run(partial(_settle, moved, Placement(placement.number + 1)), _ROWS))


def _hashes(ids: Ids, seed: int, below: int | Ints) -> Ints:
    return (mixed(ids.astype(np.uint64) + np.uint64(seed)) >> np.uint64(1)).astype(np.int64) % below


def _count_links(level: ShardedGraph, seed: int, context: ShardContext) -> None:
    buckets, degrees = _BUCKETS_PER_SHARD * level.partitioner.shards, np.diff(level.read(context).offsets)
    links = np.bincount(_hashes(context.read(LABELS), seed, buckets), degrees, buckets)
    context.report(_LINKS_BY_BUCKET, links.astype(np.int64))


def _choose_shards(level: ShardedGraph, firsts: Ints, spans: Ints, seed: int, context: ShardContext) -> None:
    subgraph, shards = level.read(context), level.partitioner.shards
    buckets = _hashes(context.read(LABELS), seed, len(firsts))
    destinations = firsts[buckets] + _hashes(subgraph.min_page_ids, seed + 1, spans[buckets])
    destinations[np.diff(subgraph.offsets) == 0] = shards  # no such shard: nodes without links stay behind
    counts = np.bincount(destinations, minlength=shards)[:shards]
    context.write(_DESTINATIONS, destinations.astype(np.uint32))
    context.report(_NODES_BY_SHARD, counts)
    for shard in np.flatnonzero(counts).tolist():
        context.send(shard, _COUNTS, counts[shard : shard + 1])


def _allot_ids(moved: ShardedGraph, context: ShardContext) -> None:
    first = np.array([moved.partitioner.cuts[context.index]])
    for sender, count in context.by_sender(_COUNTS).items():
        context.send(sender, _FIRST_IDS, first)
        first = first + count


def _leaving(context: ShardContext) -> list[tuple[int, Ints]]:
    groups = grouped(context.read(_DESTINATIONS))
    return [(shard, nodes) for shard, nodes in groups if shard < context.partitioner.shards]


def _renumber(level: ShardedGraph, context: ShardContext) -> None:
    subgraph, firsts = level.read(context), context.by_sender(_FIRST_IDS)
    ids = np.zeros_like(subgraph.min_page_ids)
    for shard, nodes in _leaving(context):
        ids[nodes] = firsts[shard] + np.arange(len(nodes))
    context.write(_NEW_IDS, ids)
    send_to_neighbours(context, subgraph, _GHOST_IDS, ids)


def _send_to_chosen(level: ShardedGraph, placement: Placement, context: ShardContext) -> None:
    ids = with_neighbours(context, _GHOST_IDS, context.read(_NEW_IDS))
    # A shard always sends to itself, so that it takes part in the next superstep.
    leaving = sorted(({context.index: np.empty(0, np.int64)} | dict(_leaving(context))).items())
    subgraph = level.read(context)
    _send_rows(context, subgraph, placement, ids, leaving)
    if level.name != CONTRACTED:  # the pages leave before any have merged
        context.write(placement.merged_into, np.arange(subgraph.nodes, dtype=np.uint32))


def _settle(moved: ShardedGraph, placement: Placement, context: ShardContext) -> None:
    rows, origins = _receive_rows(context)
    moved.write(
        context, (row_offsets(rows.degrees), rows.targets, rows.weights), rows.volumes, rows.min_page_ids
    )
    context.write(LABELS, rows.labels)
    context.write(placement.origins, origins)
    context.write(placement.merged_into, np.arange(len(rows.labels), dtype=np.uint32))


def _send_rows(
    context: ShardContext, subgraph: Subgraph, placement: Placement, ids: Ids, leaving: list[tuple[int, Ints]]
) -> None:
    degrees, labels = np.diff(subgraph.offsets), context.read(LABELS)
    for shard, nodes in leaving:
        links = ranges(subgraph.offsets[nodes].astype(np.int64), degrees[nodes])
        weights = None if subgraph.weights is None else subgraph.weights[links]
        of_nodes = (subgraph.volumes[nodes], subgraph.min_page_ids[nodes], labels[nodes])
        send_arrays(context, shard, _ROWS, (degrees[nodes], ids[subgraph.targets[links]], weights, *of_nodes))
    departed = np.concatenate([nodes for _, nodes in leaving])
    send_arrays(context, context.index, placement.departures, (departed, subgraph.min_page_ids))


def _receive_rows(context: ShardContext) -> tuple[_Rows, Ints]:
    """The rows, and how many came from each shard."""
    received = received_arrays(context, _ROWS, len(_Rows._fields))
    parts = [_Rows(*arrays) for arrays in received.values()]
    if any(part.weights is not None for part in parts):
        parts = [
            part._replace(weights=np.ones(len(part.targets))) if part.weights is None else part
            for part in parts
        ]
    origins = np.zeros(context.partitioner.shards, np.int64)
    origins[list(received)] = [len(part.degrees) for part in parts]
    columns: list[Any] = [
        None if column_parts[0] is None else np.concatenate(column_parts)
        for column_parts in zip(*parts, strict=True)
    ]
    return _Rows(*columns), origins


def _return_labels(context: ShardContext, origins: Ints, labels: Ids) -> None:
    offsets = offsets_of(origins)
    for shard in np.flatnonzero(origins).tolist():
        context.send(shard, _RETURNED, labels[offsets[shard] : offsets[shard + 1]])


def project(runner: Runner, pages: ShardedGraph, last: Placement) -> None:
    """Undo each placement and its contractions, from the last one down to the LABELS of the pages."""
    for placement in map(Placement, range(last.number, -1, -1)):
        reads = (
            placement.origins if placement.number else pages.name,
            placement.merged_into,
            placement.departures,
        )
        runner.run(partial(_project, pages, placement), _RETURNED, *reads)


def _project(pages: ShardedGraph, placement: Placement, context: ShardContext) -> None:
    departed, labels = received_arrays(context, placement.departures, 2)[context.index]
    labels = labels.copy()
    labels[departed] = np.concatenate([labels[:0], *context.inbox.take(_RETURNED.name)])
    labels = labels[context.read(placement.merged_into)]
    if placement.number:
        _return_labels(context, context.read(placement.origins), labels)
    else:
        share_labels(context, pages.read(context), labels)
