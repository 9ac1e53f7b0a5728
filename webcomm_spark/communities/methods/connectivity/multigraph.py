"""An undirected graph in one task's memory, with the few operations that a search for cuts needs."""

from typing import NamedTuple, Self

import numpy as np
import scipy

from webcomm_spark.communities.methods.connectivity.cut_kernels import peel
from webcomm_spark.core.arrays import Flags, Ints


class Multigraph(NamedTuple):
    """An undirected graph with weighted edges and no self-loops."""

    nodes: int
    sources: Ints
    targets: Ints
    weights: Ints

    @property
    def edges(self) -> int:
        return len(self.sources)

    @property
    def degrees(self) -> Ints:
        ends = (np.bincount(end, self.weights, self.nodes) for end in (self.sources, self.targets))
        return np.add(*ends).astype(np.int64)

    def only(self, edges: Flags) -> Self:
        return self._replace(
            sources=self.sources[edges], targets=self.targets[edges], weights=self.weights[edges]
        )

    def crosses(self, labels: Ints) -> Flags:
        """Which edges join nodes of different labels."""
        return np.asarray(labels[self.sources] != labels[self.targets])

    def relabelled(self, labels: Ints) -> "Multigraph":
        return Multigraph(
            int(labels.max(initial=0)) + 1, labels[self.sources], labels[self.targets], self.weights
        )

    def compacted(self) -> tuple["Multigraph", Ints]:
        """The graph without its isolated nodes, and the old number of each remaining node."""
        has_edge = np.zeros(self.nodes, bool)
        has_edge[self.sources] = has_edge[self.targets] = True
        return self.relabelled(np.cumsum(has_edge) - 1), np.flatnonzero(has_edge)

    def contracted(self, labels: Ints) -> "Multigraph":
        """The graph with one node for each label, and parallel edges added up."""
        nodes, sources, targets, weights = self.only(self.crosses(labels)).relabelled(labels)
        ends = np.minimum(sources, targets), np.maximum(sources, targets)
        merged = scipy.sparse.csr_array((weights, ends), shape=(nodes, nodes)).tocoo()
        return Multigraph(nodes, merged.row.astype(np.int64), merged.col.astype(np.int64), merged.data)

    def components(self) -> Ints:
        matrix = scipy.sparse.coo_array(
            (self.weights, (self.sources, self.targets)), shape=(self.nodes, self.nodes)
        )
        return np.asarray(scipy.sparse.csgraph.connected_components(matrix, directed=False)[1], np.int64)

    def core_nodes(self, k: int | Ints) -> Flags:
        """The nodes of the k-core: the largest subgraph in which each has a degree of k, or of its own entry in k."""
        return peel(self.sources, self.targets, self.weights, self.degrees - k)

    def among(self, nodes: Flags) -> Flags:
        """Which edges have both ends among these nodes."""
        return np.asarray(nodes[self.sources] & nodes[self.targets])

    def core(self, k: int) -> Self:
        return self.only(self.among(self.core_nodes(k)))
