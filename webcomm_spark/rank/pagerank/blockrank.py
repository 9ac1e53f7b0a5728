"""BlockRank's start vector: local PageRank inside each host, times the PageRank of the host graph.

The local rank l teleports to the host's root page. The host graph has B[I, J] = Σ l[i]·P[i, j] over pages
i of I and j of J, and teleports to a host in proportion to its pages, as the uniform surfer does.

A start need not be exact and must be cheap, so each shard works out its own with no exchange, from the
part of the host graph among its own hosts. `host_ranks.py` has the two factors exactly.
"""

import numpy as np
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Indices, Vectors
from webcomm_spark.core.compiled import kernel
from webcomm_spark.engine.link_kernels import relax
from webcomm_spark.engine.shards import CsrMatrix, Shard
from webcomm_spark.rank.pagerank.teleport import RandomWalk

Starts = NDArray[np.int32]

_LOCAL_REDUCTION = 0.3
_HOST_REDUCTION = 0.01


def blockrank_start(shard: Shard, walk: RandomWalk) -> Vectors:
    links, starts, sizes = shard.links, shard.site_starts, np.diff(shard.site_starts)
    # A host starts with a mass equal to its pages, so that the sweeps spend more work on large hosts.
    local, residual = np.zeros((shard.pages, 1)), np.zeros((shard.pages, 1))
    residual[_roots(starts, shard.depths), 0] = sizes
    relax(
        CsrMatrix(*_inside(links.offsets, links.targets, starts), row_normalized=True),
        walk.damping,
        local,
        residual,
        _LOCAL_REDUCTION,
    )
    local += residual
    local /= np.repeat(np.add.reduceat(local, starts[:-1]), sizes, axis=0)

    hosts = CsrMatrix(*_host_graph(links.offsets, links.targets, links.weights, starts, local.ravel()))
    residual = np.add.reduceat(walk.teleport(shard), starts[:-1])
    ranks = np.zeros_like(residual)
    relax(hosts, walk.damping, ranks, residual, _HOST_REDUCTION)
    return local * np.repeat(ranks, sizes, axis=0)


@kernel
def _roots(starts: Starts, depths: NDArray[np.uint16]) -> Starts:
    roots = starts[:-1].copy()
    for host in range(len(roots)):
        for page in range(starts[host], starts[host + 1]):
            if depths[page] < depths[roots[host]]:
                roots[host] = page
    return roots


@kernel
def _inside(offsets: Indices, targets: Indices, starts: Starts) -> tuple[Indices, Indices]:
    """The links that stay in their host."""
    kept_offsets, kept = np.zeros(len(offsets), np.uint32), np.empty(len(targets), np.uint32)
    count = np.uint64(0)
    for host in range(len(starts) - 1):
        first, end = starts[host], starts[host + 1]
        for page in range(first, end):
            for link in range(np.uint64(offsets[page]), np.uint64(offsets[page + 1])):
                kept[count] = targets[link]
                count += np.uint64((first <= targets[link]) & (targets[link] < end))
            kept_offsets[page + 1] = count
    return kept_offsets, kept[:count]


@kernel
def _host_graph(
    offsets: Indices, targets: Indices, weights: Vectors | None, starts: Starts, local: Vectors
) -> tuple[Indices, Indices, Vectors]:
    hosts, pages = len(starts) - 1, starts[-1]
    host_of = np.empty(pages, np.uint32)
    for host in range(hosts):
        host_of[starts[host] : starts[host + 1]] = host
    host_offsets = np.zeros(hosts + 1, np.uint32)
    host_targets, host_weights = np.empty(len(targets), np.uint32), np.empty(len(targets))
    entry_of = np.full(hosts, -1)
    count = 0
    for host in range(hosts):
        for page in range(starts[host], starts[host + 1]):
            start, stop = np.uint64(offsets[page]), np.uint64(offsets[page + 1])
            share = local[page] / (stop - start) if weights is None else local[page]
            for link in range(start, stop):
                if targets[link] >= pages:
                    continue
                target_host = host_of[targets[link]]
                if entry_of[target_host] < host_offsets[host]:
                    entry_of[target_host], host_targets[count], host_weights[count] = count, target_host, 0.0
                    count += 1
                host_weights[entry_of[target_host]] += share if weights is None else share * weights[link]
        host_offsets[host + 1] = count
    return host_offsets, host_targets[:count], host_weights[:count]
