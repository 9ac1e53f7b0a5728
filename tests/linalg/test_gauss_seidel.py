import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.oracles import dense_pagerank, distance, igraph_pagerank, matrix
from tests.without_spark import graphs, solved
from webcomm_spark import NotConvergedError
from webcomm_spark.engine.shards import LinkSelection
from webcomm_spark.rank.pagerank import teleport
from webcomm_spark.rank.pagerank.blockrank import blockrank_start
from webcomm_spark.rank.pagerank.pagerank import PageRank
from webcomm_spark.rank.pagerank.power_steps import PowerSteps
from webcomm_spark.rank.pagerank.teleport import RandomWalk

SOLVERS = {
    "blockrank": lambda walk, tolerance: PageRank(walk, tolerance, blockrank_start),
    "unaccelerated": lambda walk, tolerance: PageRank(walk, tolerance, history=0),
    "power": PowerSteps,
}


def pagerank(links, method, shards=1, starts=None, damping=0.85, tolerance=1e-8, weighted=False, **limits):
    solver = SOLVERS[method](RandomWalk(damping, teleport.uniform, ["x"]), tolerance)
    columns, outcome = solved(
        links, solver, LinkSelection(weighted=weighted, stochastic=True), shards, starts, **limits
    )
    return columns["x"], outcome.history


@pytest.mark.parametrize("method", SOLVERS)
@given(
    graphs(weighted=True),
    st.integers(1, 5),
    st.sampled_from([0, 0.3, 0.85, 0.99]),
    st.sampled_from([1e-2, 1e-6, 1e-11]),
)
def test_the_reported_error_bounds_the_true_error(method, graph, shards, damping, tolerance):
    links, starts = graph
    x, history = pagerank(links, method, shards, starts, damping, tolerance, weighted=True)
    assert history[-1] <= tolerance
    assert distance(x, dense_pagerank(links, damping)) <= history[-1] + 1e-13


@pytest.mark.parametrize("method", ["unaccelerated", "power"])
@given(graphs(), st.integers(1, 4))
def test_each_column_is_its_own_walk(method, graph, shards):
    links, _ = graph
    jumps = np.random.default_rng(0).random((links.shape[0], 2)) ** [1, 8]
    walk = RandomWalk(0.85, lambda shard: jumps[shard.first : shard.first + shard.pages], ["a", "b"])
    columns, _ = solved(links, SOLVERS[method](walk, 1e-9), LinkSelection(stochastic=True), shards)
    for column, name in enumerate("ab"):
        assert distance(columns[name], dense_pagerank(links, teleport=jumps[:, column])) <= 1e-9


@pytest.mark.parametrize("shards", [1, 2])
def test_all_teleport_on_the_target_of_a_single_link(shards):
    walk = RandomWalk(
        0.85, lambda shard: np.array([[0.0], [1.0]])[shard.first : shard.first + shard.pages], ["x"]
    )
    columns, _ = solved(matrix(2, [(0, 1)]), PageRank(walk, 1e-10), LinkSelection(stochastic=True), shards)
    np.testing.assert_allclose(columns["x"], [0, 1], atol=1e-10)


@pytest.mark.parametrize("method", SOLVERS)
def test_a_page_whose_weights_are_all_zero_has_no_links(method):
    x, _ = pagerank(matrix(2, [(0, 1), (1, 0)], [3.0, 0.0]), method, weighted=True)
    np.testing.assert_allclose(x, [0.3509, 0.6491], atol=5e-5)


@pytest.mark.parametrize("shards", [1, 7])
@pytest.mark.parametrize("step", [1, -1])
def test_a_long_ring_with_a_tail_in_either_order(step, shards):
    links = matrix(401, [(page, (page + step) % 400) for page in range(400)] + [(400, 0)])
    x, history = pagerank(links, "blockrank", shards, [0])
    assert distance(x, dense_pagerank(links)) <= 1e-8
    assert len(history) < 30


@pytest.mark.parametrize("method", SOLVERS)
def test_the_tolerance_does_not_grow_with_millions_of_pages(method):
    pairs = 1_000_000
    links = matrix(2 * pairs, np.arange(2 * pairs).reshape(-1, 2))
    x, _ = pagerank(links, method, shards=3, tolerance=1e-6)
    assert distance(x, np.tile([1, 1.85], pairs) / (2.85 * pairs)) <= 1e-6


def test_the_round_limit_is_an_error():
    with pytest.raises(NotConvergedError, match="in 3 round"):
        pagerank(matrix(3, [(0, 1), (1, 0), (2, 0)]), "power", max_rounds=3)


@pytest.mark.slow
def test_cnr_2000_in_16_shards_takes_a_third_of_the_power_steps(data):
    pairs = pq.read_table(data / "links" / "cnr-2000.parquet").to_pandas().to_numpy()
    links = matrix(325_557, pairs[pairs[:, 0] != pairs[:, 1]])
    solver = PageRank(RandomWalk(0.85, teleport.uniform, ["x"]), 1e-8)
    columns, outcome = solved(links, solver, LinkSelection(stochastic=True), 16)
    assert distance(columns["x"], igraph_pagerank(links)) <= 1e-8
    assert len(outcome.history) <= 32


@pytest.mark.parametrize("groups", [None, 3])
def test_shards_on_several_threads_give_the_same_answer(groups):
    links = matrix(3000, np.unique(np.random.default_rng(0).integers(3000, size=(20_000, 2)), axis=0))
    found, _ = pagerank(links, "blockrank", 6, threads=3, groups=groups)
    assert distance(found, igraph_pagerank(links)) <= 1e-8
    assert np.array_equal(found, pagerank(links, "blockrank", 6, groups=groups)[0])
