"""Leiden's loops over the links of an undirected graph in CSR form, where each link is in the rows of both ends.

Targets beyond the last row are ghosts. Volumes are scaled here: a node's is its degree × √(resolution / sum of all
degrees), and a community's is the sum of its nodes'.
With that scale, a node gains (its links to a community) − (its volume) × (the community's volume) by joining it.
The sum of such gains, divided by the weight of all links, is the change in modularity.
"""

import numpy as np
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Flags, Floats, Indices
from webcomm_spark.core.compiled import kernel
from webcomm_spark.core.hashing import mix

_WINDOW = 256
_ROUNDING = 1e-12


@kernel
def visiting_order(nodes: int, seed: int) -> Indices:
    """A random order that keeps runs of neighbouring ids together, so that their links stay in the cache."""
    windows = _shuffled(np.arange(0, nodes, _WINDOW).astype(np.uint32), seed)
    order, filled = np.empty(nodes, np.uint32), 0
    for first in windows:
        size = min(_WINDOW, nodes - first)
        for place in range(size):
            order[filled + place] = first + place
        _shuffled(order[filled : filled + size], seed + first + 1)
        filled += size
    return order


@kernel
def _shuffled(items: Indices, seed: int) -> Indices:
    stream = np.int64(mix(seed) >> np.uint64(2))
    for place in range(1, len(items)):
        other = (mix(stream + place) >> np.uint64(32)) * np.uint64(place + 1) >> np.uint64(32)  # type: ignore[arg-type]
        items[place], items[other] = items[other], items[place]
    return items


@kernel
def move_nodes(
    offsets: Indices, targets: Indices, weights: Floats | None, volumes: Floats,
    labels: Indices, community_volumes: Floats, order: Indices, may_move: Flags, min_gain: float,
) -> float:  # fmt: skip
    """Local moving: each node joins the community that gains most. Update the communities, and return the gain.

    Later sweeps visit only the neighbours of nodes that moved, and end when one gains no more than `min_gain`.
    """
    nodes, one = np.uint32(len(volumes)), np.uint32(1)
    links_to, seen = np.zeros(len(community_volumes)), np.empty(len(community_volumes) + 1, np.uint32)
    is_active, gained = may_move.copy(), 0.0
    while True:
        before = gained
        for node in order:
            if not is_active[node]:
                continue
            is_active[node], current, volume = False, labels[node], volumes[node]
            row = range(np.uint64(offsets[node]), np.uint64(offsets[node + one]))
            inside = outside = 0.0
            for link in row:
                weight = 1.0 if weights is None else weights[link]
                inside += weight * ((labels[targets[link]] == current) & (targets[link] != node))
                outside += weight * (labels[targets[link]] != current)
            staying = inside - volume * (community_volumes[current] - volume)
            best, most = current, staying + _ROUNDING * (inside + volume * community_volumes[current])
            if outside <= most:  # true of most nodes: no other community can gain more
                continue
            count = np.uint64(0)
            for link in row:
                seen[count] = label = labels[targets[link]]
                count += np.uint64(links_to[label] == 0)
                links_to[label] += 1.0 if weights is None else weights[link]
            links_to[current] = -np.inf
            for place in range(count):
                label = seen[place]
                if links_to[label] > most and links_to[label] - volume * community_volumes[label] > most:
                    best, most = label, links_to[label] - volume * community_volumes[label]
                links_to[label] = 0.0
            links_to[current] = 0.0
            if best != current:
                labels[node] = best
                community_volumes[current] -= volume
                community_volumes[best] += volume
                gained += most - staying
                for link in row:
                    if targets[link] < nodes and labels[targets[link]] != best:
                        is_active[targets[link]] = may_move[targets[link]]
        if gained - before <= min_gain:
            return gained


@kernel
def refine(
    offsets: Indices, targets: Indices, weights: Floats | None, volumes: Floats,
    labels: NDArray[np.integer], order: Indices,
) -> tuple[Indices, int]:  # fmt: skip
    """Cut communities into connected subcommunities. Return each node's, numbered from 0, and their count.

    All nodes start alone. One that is still alone joins the neighbouring subcommunity of its own community that
    gains most, unless that would lose. No node ever leaves, so subcommunities stay connected. Ghosts take no part.
    """
    nodes, one = np.uint32(len(volumes)), np.uint32(1)
    leaders, sums, is_alone = (
        np.arange(len(volumes)).astype(np.uint32),
        volumes.copy(),
        np.ones(nodes, np.bool_),
    )
    links_to, seen = np.zeros(nodes), np.empty(nodes + 1, np.uint32)
    for node in order:
        if not is_alone[node]:
            continue
        count = np.uint64(0)
        for link in range(np.uint64(offsets[node]), np.uint64(offsets[node + one])):
            neighbour = targets[link]
            if neighbour < nodes and labels[neighbour] == labels[node] and neighbour != node:
                seen[count] = leader = leaders[neighbour]
                count += np.uint64(links_to[leader] == 0)
                links_to[leader] += 1.0 if weights is None else weights[link]
        best, most = node, 0.0
        for place in range(count):
            leader = seen[place]
            if links_to[leader] - volumes[node] * sums[leader] >= most:
                best, most = leader, links_to[leader] - volumes[node] * sums[leader]
            links_to[leader] = 0.0
        if best != node:
            leaders[node], is_alone[node], is_alone[best] = best, False, False
            sums[best] += volumes[node]
    numbers, subcommunities = np.empty(nodes, np.uint32), 0
    for node in range(nodes):
        numbers[node] = subcommunities
        subcommunities += leaders[node] == node
    for node in range(nodes):
        leaders[node] = numbers[leaders[node]]
    return leaders, subcommunities


@kernel
def contract(
    offsets: Indices, targets: Indices, weights: Floats | None, merged: Indices, rows: int, width: int
) -> tuple[Indices, Indices, Floats]:
    """The links of a graph in which each node and ghost has become `merged[node]`, without those inside one.

    The nodes become the first `rows` of `width` numbers.
    """
    nodes, one = len(offsets) - 1, np.uint32(1)
    ends, members = np.zeros(rows + 1, np.uint32), np.empty(nodes, np.uint32)
    for node in range(nodes):
        ends[merged[node] + one] += 1
    for row in range(rows):
        ends[row + 1] += ends[row]
    for node in range(nodes):
        members[ends[merged[node]]] = node
        ends[merged[node]] += 1
    # Memory that is never written costs nothing, so there is room for every link.
    new_targets, new_weights = np.empty(len(targets) + 1, np.uint32), np.empty(len(targets))
    new_offsets, links_to, seen = (
        np.zeros(rows + 1, np.uint32),
        np.zeros(width),
        np.empty(width + 1, np.uint32),
    )
    filled = np.uint64(0)
    for row in range(rows):
        count = np.uint64(0)
        for place in range(np.uint64(ends[row - 1] if row else 0), np.uint64(ends[row])):
            member = members[place]
            for link in range(np.uint64(offsets[member]), np.uint64(offsets[member + one])):
                seen[count] = other = merged[targets[link]]
                count += np.uint64(links_to[other] == 0)
                links_to[other] += 1.0 if weights is None else weights[link]
        for place in range(count):
            other = seen[place]
            if other != row:
                new_targets[filled], new_weights[filled] = other, links_to[other]
                filled += np.uint64(1)
            links_to[other] = 0.0
        new_offsets[row + 1] = filled
    return new_offsets, new_targets[:filled], new_weights[:filled]


@kernel
def inside_degrees(
    offsets: Indices, targets: Indices, weights: Floats | None, labels: NDArray[np.integer]
) -> Floats:
    """For each node, the weight of its links to nodes with the same label."""
    degrees = np.zeros(len(offsets) - 1)
    for node in range(len(degrees)):
        total = 0.0
        for link in range(np.uint64(offsets[node]), np.uint64(offsets[node + 1])):
            total += (labels[targets[link]] == labels[node]) * (1.0 if weights is None else weights[link])
        degrees[node] = total
    return degrees


@kernel
def count_between(
    offsets: Indices, targets: Indices, labels: NDArray[np.uint8], count: int
) -> NDArray[np.int64]:
    """The number of links between each two of `count` labels."""
    counts = np.zeros((count, count), np.int64)
    for node in range(len(offsets) - 1):
        for target in targets[offsets[node] : offsets[node + 1]]:
            if labels[target] != labels[node]:
                counts[labels[node], labels[target]] += 1
    return counts
