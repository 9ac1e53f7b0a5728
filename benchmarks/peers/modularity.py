"""python -m benchmarks.peers.modularity igraph|plm GRAPH: igraph's Leiden or NetworKit's PLM, with their defaults.

Only the algorithm is timed, with the graph in memory.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from benchmarks.reference import Labels, Matrix, link_matrix, modularity


def by_igraph(links: Matrix) -> tuple[Labels, float]:
    import igraph

    edges = sp.triu(links + links.T).tocoo()
    graph = igraph.Graph(
        links.shape[0], np.c_[edges.row, edges.col], edge_attrs={"weight": edges.data.tolist()}
    )
    start = time.perf_counter()
    clustering = graph.community_leiden("modularity", weights="weight")
    return np.array(clustering.membership), time.perf_counter() - start


def by_plm(links: Matrix) -> tuple[Labels, float]:
    import networkit

    edges = sp.triu(links + links.T).tocoo()
    ends = edges.row.astype(np.uint64), edges.col.astype(np.uint64)
    graph = networkit.GraphFromCoo((edges.data, ends), n=links.shape[0], weighted=True)
    start = time.perf_counter()
    plm = networkit.community.PLM(graph).run()
    seconds = time.perf_counter() - start
    return np.array(plm.getPartition().getVector()), seconds


if __name__ == "__main__":
    matrix = link_matrix(Path(sys.argv[2]))
    labels, took = {"igraph": by_igraph, "plm": by_plm}[sys.argv[1]](matrix)
    print(json.dumps({"seconds": took, "modularity": modularity(matrix, labels)}))
