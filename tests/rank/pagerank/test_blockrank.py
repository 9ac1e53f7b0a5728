import numpy as np
import pytest

from tests.oracles import dense_pagerank, distance, matrix, scores
from tests.without_spark import loaded, values_of
from webcomm_spark import InputError, host_ranks, local_ranks
from webcomm_spark.engine import link_kernels
from webcomm_spark.engine.shards import SHARD, LinkSelection
from webcomm_spark.rank.pagerank import blockrank, teleport
from webcomm_spark.rank.pagerank.teleport import RandomWalk

# In id order. The root of b.org is not its first page, and c.org has none, so its shortest URL stands in.
PAGES = [
    *("http://a.org/", "http://a.org/1", "http://a.org/2"),
    *("http://b.org/x", "https://b.org/", "https://b.org/y"),
    *("http://c.org/long", "http://c.org/z"),
    "http://d.org/",
]
HOSTS = np.array([0, 0, 0, 1, 1, 1, 2, 2, 3])
ROOTS = [0, 4, 7, 8]
LINKS = [
    (0, 1),
    (0, 2),
    (1, 0),
    (1, 4),
    (2, 8),
    (3, 4),
    (3, 0),
    (4, 3),
    (4, 5),
    (6, 7),
    (7, 6),
    (7, 0),
    (7, 1),
]


@pytest.fixture(scope="module")
def expected():
    """The book's two factors, by dense algebra."""
    links = matrix(len(PAGES), LINKS)
    local = np.zeros(len(PAGES))
    for host, root in enumerate(ROOTS):
        own = np.flatnonzero(host == HOSTS)
        local[own] = dense_pagerank(links[own][:, own], teleport=1.0 * (own == root))
    member = np.eye(len(ROOTS))[HOSTS]
    walk = links.toarray() / np.maximum(links.toarray().sum(axis=1, keepdims=True), 1)
    host_graph = member.T @ (local[:, None] * walk) @ member
    ranks = np.linalg.solve(np.eye(len(ROOTS)) - 0.85 * host_graph.T, member.sum(axis=0))
    return local, ranks / ranks.sum()


@pytest.fixture(scope="module")
def graph(graph_of):
    return graph_of([(PAGES[source], PAGES[target]) for source, target in LINKS])


@pytest.mark.parametrize("shards", [1, 6])
def test_local_ranks(graph, expected, shards):
    assert distance(scores(local_ranks(graph, shards=shards), "local_rank"), expected[0]) <= 4e-8


def test_host_ranks(graph, expected):
    rows = host_ranks(graph).frame.orderBy("host").collect()
    assert [(row.host, row.pages) for row in rows] == [("a.org", 3), ("b.org", 3), ("c.org", 2), ("d.org", 1)]
    assert distance(np.array([row.host_rank for row in rows]), expected[1]) <= 1e-7


def test_the_start_is_their_product(expected, monkeypatch):
    monkeypatch.setattr(blockrank, "_LOCAL_REDUCTION", 1e-9)
    monkeypatch.setattr(link_kernels, "_MAX_SWEEPS", 1000)
    monkeypatch.setattr(blockrank, "_HOST_REDUCTION", 1e-9)
    (shard,) = values_of(
        loaded(matrix(len(PAGES), LINKS), LinkSelection(stochastic=True), 1, [0, 3, 6, 8]), SHARD
    )
    shard.depths = np.where(np.isin(np.arange(len(PAGES)), ROOTS), 0, 9).astype(np.uint16)
    start = blockrank.blockrank_start(shard, RandomWalk(0.85, teleport.uniform, ["x"]))[:, 0]
    assert distance(start / start.sum(), expected[0] * expected[1][HOSTS]) < 1e-6


def test_opaque_names_have_no_hosts(graph_of):
    with pytest.raises(InputError, match="no hosts"):
        host_ranks(graph_of([(1, 2)]))
