import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from tests.without_spark import blocks_of, graphs, loaded, values_of
from webcomm_spark.engine.link_kernels import matvec, rmatvec
from webcomm_spark.engine.partitioning import RangePartitioner
from webcomm_spark.engine.shards import SHARD, LinkSelection


def host_of(starts, pages):
    return np.searchsorted(starts, np.arange(pages), side="right")


@given(
    graphs(weighted=True),
    st.integers(1, 6),
    st.sampled_from(["all", "inside", "external", "between_pages"]),
    st.booleans(),
)
def test_shards_multiply_like_the_matrix_they_were_cut_from(graph, count, kept, weighted):
    links, starts = graph
    pages = links.shape[0]
    dense = (
        links if weighted else sp.csr_matrix((np.ones(links.nnz), links.indices, links.indptr), links.shape)
    ).toarray()
    same_host = host_of(starts, pages)[:, None] == host_of(starts, pages)
    dense *= {"all": True, "inside": same_host, "external": ~same_host, "between_pages": 1 - np.eye(pages)}[
        kept
    ]
    x = np.random.default_rng(0).random((pages, 2))

    forward, backward = np.zeros_like(x), np.zeros_like(x)
    for shard in values_of(loaded(links, LinkSelection(kept, weighted), count, starts), SHARD):
        own = np.arange(shard.first, shard.first + shard.pages)
        ids = np.r_[own, shard.ghost_ids]
        forward[ids] += rmatvec(shard.links, x[own], shard.width)
        backward[own] = matvec(shard.links, x[ids])

    np.testing.assert_allclose(forward, dense.T @ x, atol=1e-12)
    np.testing.assert_allclose(backward, dense @ x, atol=1e-12)


@pytest.fixture(scope="module")
def even_links():
    return sp.random(20_000, 20_000, density=5e-4, format="csr", random_state=np.random.default_rng(1))


def test_cuts_fall_between_hosts_and_balance_the_links(even_links):
    starts = np.arange(0, 20_000, 170)
    cuts = list(
        RangePartitioner.balanced([strip.border for strip in blocks_of(even_links, starts)], 20_000, 8).cuts
    )
    sizes = np.diff(even_links.indptr[cuts])
    assert len(sizes) == 8
    assert set(cuts[:-1]) <= set(starts)
    assert sizes.max() < 1.1 * sizes.mean()


def test_a_host_too_large_for_a_shard_is_split(even_links):
    starts = np.r_[0, np.arange(12_000, 20_000, 50)]
    cuts = list(
        RangePartitioner.balanced([strip.border for strip in blocks_of(even_links, starts)], 20_000, 8).cuts
    )
    sizes = np.diff(even_links.indptr[cuts])
    assert sizes.max() < 1.3 * sizes.mean()
