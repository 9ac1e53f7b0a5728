"""The Leiden algorithm (Traag, Waltman and van Eck, 2019) on a graph that one thread holds whole.

An iteration moves nodes between communities, refines those into connected subcommunities, and contracts each of
these to one node (the paper says "aggregates"). It repeats that until nothing merges.
The nodes that are then left are the communities, so every community is connected.
"""

import numpy as np
from numpy.random import Generator

from webcomm_spark.communities.methods.leiden.leiden_kernels import (
    contract,
    inside_degrees,
    move_nodes,
    refine,
    visiting_order,
)
from webcomm_spark.core.arrays import Floats, Indices, sums_by
from webcomm_spark.engine.shards import CsrMatrix

# A small graph is cheap to search well, and its result varies most with the seed.
_LINKS_FOR_RESTARTS, _MAX_STARTS = 2_000_000, 8
_LINKS_PER_TOLERANCE, _MIN_TOLERANCE, _MAX_TOLERANCE = 3e9, 1e-5, 2e-3


def tolerance_for(links: int) -> float:
    """The gain in modularity that is worth another iteration on so many links."""
    return min(max(links / _LINKS_PER_TOLERANCE, _MIN_TOLERANCE), _MAX_TOLERANCE)


def leiden(links: CsrMatrix, volumes: Floats, start: Indices, weight: float, random: Generator) -> Indices:
    """Each node's community, numbered from 0. The search begins with the communities in `start`.

    `weight` is that of all links, those that a contraction has left out included.
    """
    entries = len(links.targets)
    starts = min(max(_LINKS_FOR_RESTARTS // max(entries, 1), 1), _MAX_STARTS)
    min_gain = weight * tolerance_for(entries)
    alone = np.arange(len(volumes), dtype=np.uint32)
    partitions = [
        _converge(links, volumes, labels, min_gain, random) for labels in [start] + [alone] * (starts - 1)
    ]
    return (
        max(partitions, key=lambda labels: _quality(links, volumes, labels)) if starts > 1 else partitions[0]
    )


def _quality(links: CsrMatrix, volumes: Floats, labels: Indices) -> float:
    inside = inside_degrees(links.offsets, links.targets, links.weights, labels).sum()
    return float(inside - np.square(sums_by(labels, volumes)).sum())


def _converge(
    links: CsrMatrix, volumes: Floats, labels: Indices, min_gain: float, random: Generator
) -> Indices:
    labels, _ = _iteration(links, volumes, labels, min_gain, random)
    while True:
        labels, gain = _iteration(links, volumes, labels, min_gain, random)
        if gain <= min_gain:
            return labels


def _iteration(
    links: CsrMatrix, volumes: Floats, labels: Indices, min_gain: float, random: Generator
) -> tuple[Indices, float]:
    arrays, labels = (links.offsets, links.targets, links.weights), labels.copy()
    merged_into, gain = np.arange(len(volumes), dtype=np.uint32), 0.0
    while True:
        order, everyone = (
            visiting_order(len(volumes), int(random.integers(2**62))),
            np.ones(len(volumes), bool),
        )
        gain += move_nodes(*arrays, volumes, labels, sums_by(labels, volumes), order, everyone, min_gain)
        subcommunities, count = refine(*arrays, volumes, labels, order)
        if count == len(volumes):
            return merged_into, gain
        arrays, merged_into = contract(*arrays, subcommunities, count, count), subcommunities[merged_into]
        volumes = sums_by(subcommunities, volumes)
        communities = np.empty(count, np.uint32)
        communities[subcommunities] = labels
        labels = np.unique(communities, return_inverse=True)[1].astype(np.uint32)
