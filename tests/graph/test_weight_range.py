"""The solvers are right at both ends of the range of weights that a graph accepts."""

import networkx as nx
import numpy as np
import pytest

from tests.oracles import dense_hits, dense_pagerank, distance
from tests.without_spark import solved
from webcomm_spark.engine.shards import LinkSelection
from webcomm_spark.graph.building.accounts import MAX_WEIGHT, MIN_WEIGHT
from webcomm_spark.rank.hits.standard import Standard
from webcomm_spark.rank.pagerank.pagerank import PageRank
from webcomm_spark.rank.pagerank.teleport import RandomWalk

PAGES, REPEATS = 40, 1e12


@pytest.mark.parametrize("scale", [MIN_WEIGHT, MAX_WEIGHT * REPEATS])
def test_scaling_all_weights_changes_no_score(scale):
    links = nx.to_scipy_sparse_array(nx.gnm_random_graph(PAGES, 200, seed=2, directed=True), dtype=float)
    links.data += np.random.default_rng(0).random(links.nnz)
    for method in ("lanczos", "power"):
        scores, _ = solved(links * scale, Standard(PAGES, 1e-9, 1, method), LinkSelection(weighted=True), 2)
        assert distance(scores["authority"], dense_hits(links, 1)[0]) < 1e-8
    walk = RandomWalk(0.85, lambda shard: np.ones((shard.pages, 1)), ["rank"])
    scores, _ = solved(links * scale, PageRank(walk, 1e-9), LinkSelection(weighted=True, stochastic=True), 2)
    assert distance(scores["rank"], dense_pagerank(links)) < 1e-8
