"""An undirected graph that is spread over the shards: the pages, or a contraction of them.

Each shard has a range of the nodes, with all their links. Its state is plain arrays, so checkpoints can hold it.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Flags, Floats, Ids, Indices, Ints, offsets_of
from webcomm_spark.core.compiled import kernel
from webcomm_spark.engine.channels import Channel
from webcomm_spark.engine.partitioning import RangePartitioner
from webcomm_spark.engine.shards import localise
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.engine.totals import Maximum, Total, Totals

LABELS, GHOST_LABELS = State[Ids]("labels"), State[Ids]("ghosts' labels")
"""A label is the id of some page, and names a community. That page's shard adds up the community's totals."""

_MAX_ARRAYS = 16
_LINKS = Total[int]("links")
_LINKS_TO_GHOSTS = Total[int]("to ghosts")
_LONGEST_ROW = Maximum[int]("longest row")


def send_arrays(
    context: ShardContext, shard: int, name: State[Any] | Channel, arrays: Sequence[NDArray[Any] | None]
) -> None:
    for place, array in enumerate(arrays):
        if array is not None:
            context.send(shard, name, array, sender=context.index * _MAX_ARRAYS + place)


def received_arrays(context: ShardContext, name: State[Any] | Channel, count: int) -> dict[int, list[Any]]:
    """The `count` arrays that each shard gave to `send_arrays`, in the order of the shards."""
    by_shard = defaultdict[int, list[Any]](lambda: [None] * count)
    for sender, array in context.by_sender(name).items():
        by_shard[sender // _MAX_ARRAYS][sender % _MAX_ARRAYS] = array
    return by_shard


def id_type(count: int) -> type[np.integer]:
    return np.uint32 if count < 2**32 else np.int64


class Subgraph(NamedTuple):
    """One shard's nodes. Targets count from its first node, and those beyond its last one are ghosts."""

    offsets: Indices
    targets: Indices
    weights: Floats | None
    ghost_ids: Ids
    volumes: Floats
    min_page_ids: Ids
    """The least id among each node's pages."""
    is_interior: Flags
    """Whether most of a node's links stay in the shard."""
    routes: Indices
    """The nodes that are ghosts in shard 0, then those in shard 1, and so on."""
    route_offsets: Ints

    @property
    def links(self) -> tuple[Indices, Indices, Floats | None]:
        return self.offsets, self.targets, self.weights

    @property
    def nodes(self) -> int:
        return len(self.volumes)


class ShardedGraph(NamedTuple):
    """The program's handle on one level: the name of its messages, its partitioner and its sizes.

    Each link is counted at both ends.
    """

    name: State[Any]
    partitioner: RangePartitioner
    links: int = 0
    links_to_ghosts: int = 0
    longest_row: int = 0

    def sized(self, totals: Totals) -> Self:
        """This level with the sizes that the superstep which wrote it reported."""
        return self._replace(
            links=totals[_LINKS], links_to_ghosts=totals[_LINKS_TO_GHOSTS], longest_row=totals[_LONGEST_ROW]
        )

    def read(self, context: ShardContext) -> Subgraph:
        return Subgraph(*received_arrays(context, self.name, len(Subgraph._fields))[context.index])

    def global_ids(self, context: ShardContext) -> Ids:
        """The global ids of the shard's nodes, and then of its ghosts."""
        first, stop = self.partitioner.cuts[context.index : context.index + 2]
        ghost_ids = self.read(context).ghost_ids
        return np.concatenate([np.arange(first, stop, dtype=ghost_ids.dtype), ghost_ids])

    def write(
        self,
        context: ShardContext,
        links: tuple[Indices, Ids, Floats | None],
        volumes: Floats,
        min_page_ids: Ids,
        ghost_ids: Ids | None = None,
    ) -> Subgraph:
        """Store the shard's part of this level. Without `ghost_ids`, the targets are global ids."""
        (offsets, targets, weights), cuts = links, self.partitioner.cuts
        if ghost_ids is None and self.partitioner.shards == 1:
            ghost_ids = targets[:0].copy()
        elif ghost_ids is None:
            targets, weights, _, ghost_ids = localise(
                offsets, targets, weights, cuts[context.index], cuts[-1]
            )
        targets = targets.astype(np.uint32, copy=False)
        # Links go both ways, so a node is a ghost in just those shards where it has a neighbour.
        ghost_cuts = ghost_ids.searchsorted(np.array(cuts, ghost_ids.dtype))
        owners = np.repeat(np.arange(len(cuts) - 1, dtype=np.uint32), np.diff(ghost_cuts))
        to_ghosts, routes, route_offsets = _routes(offsets, targets, owners, ghost_cuts[:-1].size)
        degrees = np.diff(offsets)
        subgraph = Subgraph(
            *(offsets, targets, weights, ghost_ids, volumes, min_page_ids),
            *(to_ghosts < degrees - to_ghosts, routes, route_offsets),
        )
        send_arrays(context, context.index, self.name, subgraph)
        context.report(_LINKS, len(targets))
        context.report(_LINKS_TO_GHOSTS, to_ghosts.sum(dtype=np.int64))
        context.report(_LONGEST_ROW, int(degrees.max(initial=0)))
        return subgraph


def send_to_neighbours(
    context: ShardContext, subgraph: Subgraph, name: State[Any], values: NDArray[Any]
) -> None:
    """Send each node's value to the shards that have it as a ghost."""
    offsets = subgraph.route_offsets
    # It always sends to itself, so that an earlier superstep's messages are replaced even if there are no ghosts.
    for shard in {context.index, *np.flatnonzero(np.diff(offsets)).tolist()}:
        context.send(shard, name, values.take(subgraph.routes[offsets[shard] : offsets[shard + 1]]))


def with_neighbours(context: ShardContext, name: State[Any], values: NDArray[Any]) -> NDArray[Any]:
    """The values of the shard's nodes, followed by those that it was sent for its ghosts."""
    return np.concatenate([values, *context.by_sender(name).values()])


def share_labels(context: ShardContext, subgraph: Subgraph, labels: Ids) -> None:
    context.write(LABELS, labels)
    send_to_neighbours(context, subgraph, GHOST_LABELS, labels)


def all_labels(context: ShardContext) -> Ids:
    return with_neighbours(context, GHOST_LABELS, context.read(LABELS))


def row_offsets(degrees: NDArray[np.integer]) -> Indices:
    return offsets_of(degrees).astype(np.uint32)


@kernel
def _routes(
    offsets: Indices, targets: Indices, owners: Indices, shards: int
) -> tuple[Indices, Indices, Ints]:
    """Each node's number of links to ghosts, and for each shard the nodes that link to it, with their offsets."""
    nodes = np.uint32(len(offsets) - 1)
    to_ghosts, ends = np.zeros(nodes, np.uint32), np.zeros(shards + 1, np.int64)
    pairs, count = np.empty((len(targets) if len(owners) else 0, 2), np.uint32), 0
    last = np.full(shards, -1, np.int64)
    for node in range(nodes if len(owners) else 0):
        for target in targets[offsets[node] : offsets[node + 1]]:
            if target >= nodes:
                to_ghosts[node] += 1
                owner = owners[target - nodes]
                if last[owner] != node:
                    last[owner], pairs[count, 0], pairs[count, 1] = node, node, owner
                    ends[owner + 1] += 1
                    count += 1
    for shard in range(shards):
        ends[shard + 1] += ends[shard]
    routes, places = np.empty(count, np.uint32), ends.copy()
    for pair in range(count):
        routes[places[pairs[pair, 1]]] = pairs[pair, 0]
        places[pairs[pair, 1]] += 1
    return to_ghosts, routes, ends
