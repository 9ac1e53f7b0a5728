"""The maximal k-edge-connected subgraphs of one graph in memory, for every k.

An edge's level is the greatest k for which it lies in one. Levels are found by bisection, as Chang and Wang (2022)
do: the subgraphs for the middle k hold all edges of higher levels, and contracting them leaves those of lower ones.
So an edge takes part in about log k searches. A search contracts what no cut below k can separate, and removes the
nodes whose degree is then below k, which finds many cuts at once.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from webcomm_spark.communities.methods.connectivity.cut_kernels import contractible_edges, split_by_flows
from webcomm_spark.communities.methods.connectivity.multigraph import Multigraph
from webcomm_spark.core.arrays import Ints, least_by

# Contraction is slow where all degrees are near k, as in a ring or a grid. Max-flow finishes such a graph.
SLOW_PASSES, _SLOW_IF_LEFT = 8, 0.9


class Layer(NamedTuple):
    """The members of all communities of one connectivity."""

    connectivity: int
    nodes: Ints
    least_nodes: Ints
    """For each member, the least node of its community."""
    degrees: Ints
    """Each member's degree inside its community."""


def layers(graph: Multigraph, levels: Ints) -> Iterator[Layer]:
    """The communities of each connectivity, weakest first. Edges of level 0 are in no community."""
    nodes, level = np.arange(graph.nodes), 0
    while (is_higher := levels > level).any():
        (graph, kept), levels = graph.only(is_higher).compacted(), levels[is_higher]
        nodes, level, components = nodes[kept], int(levels.min()), graph.components()
        # A component whose edges are all of higher levels comes in a later layer.
        is_member = np.isin(components, components[graph.sources[levels == level]], kind="table")
        least_nodes = least_by(components, nodes, graph.nodes)[components].astype(np.int64)
        yield Layer(level, nodes[is_member], least_nodes[is_member], graph.degrees[is_member])


def edge_levels(whole: Multigraph) -> Ints:
    levels = np.zeros(whole.edges, np.int64)
    unsettled = [(whole, np.arange(whole.edges), 1, int(whole.degrees.max(initial=0)))]
    while unsettled:
        graph, edges, least, most = unsettled.pop()
        if least == most or not graph.edges:
            levels[edges] = least
            continue
        graph, k = graph.compacted()[0], (least + most + 1) // 2
        labels = k_connected_labels(graph, k)
        is_lower = graph.crosses(labels)
        unsettled.append((graph.only(is_lower).relabelled(labels), edges[is_lower], least, k - 1))
        unsettled.append((graph.only(~is_lower), edges[~is_lower], k, most))
    return levels


def k_connected_labels(graph: Multigraph, k: int) -> Ints:
    """For each node the least node of its maximal k-edge-connected subgraph, or else itself."""
    labels, nodes = np.arange(graph.nodes), np.arange(graph.nodes)
    while (graph := graph.core(k)).edges:
        graph, kept = graph.compacted()
        nodes, pieces = nodes[kept], _split(graph, k)
        # The paths that held a piece together may have led through what was cut off, so it is searched again.
        is_cut = graph.crosses(pieces)
        needs_search = np.isin(
            pieces, pieces[np.r_[graph.sources[is_cut], graph.targets[is_cut]]], kind="table"
        )
        labels[nodes[~needs_search]] = least_by(pieces, nodes, graph.nodes)[pieces[~needs_search]]
        graph = graph.only(graph.among(needs_search) & ~is_cut)
    return labels


def _split(graph: Multigraph, k: int) -> Ints:
    """Each node's piece, after cuts below k. A component stays whole only if it has no such cut."""
    pieces, slow_passes = np.arange(graph.nodes), 0
    while graph.edges and slow_passes < SLOW_PASSES:
        labels, before = graph.only(contractible_edges(*graph, k)).components(), graph.edges
        pieces, graph = labels[pieces], graph.contracted(labels).core(k)
        slow_passes += graph.edges > _SLOW_IF_LEFT * before
    if not graph.edges:
        return pieces
    order = np.random.default_rng(0).permutation(graph.nodes)
    return split_by_flows(*graph.contracted(order), k)[order[pieces]]
