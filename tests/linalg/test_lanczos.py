import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import assume, given
from hypothesis import strategies as st

from tests.oracles import dense_hits, distance, matrix, sparse_hits
from tests.without_spark import graphs, solved
from webcomm_spark.engine.shards import LinkSelection
from webcomm_spark.rank.hits.standard import Standard

METHODS = ["lanczos", "power"]


def hits(links, method, xi, shards=1, tolerance=1e-8, pages=None):
    solver = Standard(pages or links.shape[0], tolerance, xi, method)
    columns, outcome = solved(links, solver, LinkSelection(), shards, max_rounds=20_000)
    return columns["authority"], columns["hub"], outcome


@pytest.mark.parametrize("method", METHODS)
@given(graphs(), st.integers(1, 4), st.sampled_from([0.5, 0.95, 1]))
def test_small_graphs_equal_dense_eigenvectors(method, graph, shards, xi):
    links, _ = graph
    if method == "power":  # which would need thousands of steps for a narrow gap
        for gram in (links.T @ links, links @ links.T):
            values = np.linalg.eigvalsh(xi * gram.toarray() + (1 - xi) / links.shape[0])
            assume(not ((values > 0.95 * values[-1]) & (values < values[-1] * (1 - 1e-12))).any())
    authority, hub, _ = hits(links, method, xi, shards)
    expected_authority, expected_hub = dense_hits(links, xi)
    assert distance(authority, expected_authority) <= 1e-8
    assert distance(hub, expected_hub) <= 1e-8


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("links", "authority", "hub"),
    [
        ([(0, 1), (1, 2), (2, 0)], [1 / 3] * 3, [1 / 3] * 3),
        ([(0, 1), (1, 2)], [0, 0.5, 0.5], [0.5, 0.5, 0]),
        ([(0, 1), (2, 3)], [0, 0.5, 0, 0.5], [0.5, 0, 0.5, 0]),
        ([(0, 1), (0, 2), (3, 5), (4, 5)], [0, 0.25, 0.25, 0, 0, 0.5], [1 / 3, 0, 0, 1 / 3, 1 / 3, 0]),
    ],
    ids=["cycle", "path", "equal components", "tied components"],
)
def test_a_tie_gives_kleinbergs_limit_and_is_seen(method, links, authority, hub):
    found_authority, found_hub, outcome = hits(matrix(len(hub), links), method, xi=1, shards=2)
    np.testing.assert_allclose(found_authority, authority, atol=1e-12)
    np.testing.assert_allclose(found_hub, hub, atol=1e-12)
    assert outcome.details["probe_distance"] > 1e-3


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8, 1e-11])
def test_a_narrow_gap_is_crossed_by_restarts(tolerance):
    grid = sp.diags([1.0, 1.0, 1.0], [-1, 0, 1], shape=(60, 60))
    links = sp.kron(grid, grid, format="csr")
    authority, _, outcome = hits(
        links, "lanczos", 1, tolerance=tolerance, pages=10**8
    )  # so the basis is short
    assert len(outcome.history) > 2 * 24
    assert distance(authority, sparse_hits(links, 1)[0]) <= tolerance
