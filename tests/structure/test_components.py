import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.oracles import matrix
from tests.without_spark import graphs, solved
from webcomm_spark.engine.shards import LinkSelection
from webcomm_spark.rank.hits.salsa import Salsa
from webcomm_spark.structure.components import Components


def assert_as_networkx(links, shards):
    pages = links.shape[0]
    found = solved(links, Components(pages), LinkSelection(), shards)[1].details
    network = nx.from_scipy_sparse_array(links, create_using=nx.DiGraph)
    weak, strong = (
        list(nx.weakly_connected_components(network)),
        list(nx.strongly_connected_components(network)),
    )
    core = max(strong, key=lambda component: (len(component), -min(component)))
    before, after = (reach(network, min(core)) - core for reach in (nx.ancestors, nx.descendants))
    (around,) = (component for component in weak if core <= component)
    assert list(found["counts"].values()) == [len(weak), max(map(len, weak)), len(strong), len(core)]
    assert found["bow_tie"] == {
        "core": len(core),
        "in": len(before),
        "out": len(after),
        "tendrils": len(around - core - before - after),
        "disconnected": pages - len(around),
    }


@given(graphs(), st.integers(1, 6))
def test_small_graphs_agree_with_networkx(graph, shards):
    assert_as_networkx(graph[0], shards)


@pytest.mark.parametrize("shards", [1, 5])
@pytest.mark.parametrize("links", [1500, 2600, 5000])
def test_sparse_random_graphs_agree_with_networkx(links, shards):
    assert_as_networkx(
        matrix(2000, np.unique(np.random.default_rng(0).integers(2000, size=(links, 2)), axis=0)), shards
    )


def test_a_long_path_in_random_order_takes_few_rounds():
    order = np.random.default_rng(0).permutation(20_000)
    # Hubs and authorities alternate along it, so it is one component for SALSA.
    links = matrix(20_000, np.r_[np.c_[order[::2], order[1::2]], np.c_[order[2::2], order[1:-1:2]]])
    columns, outcome = solved(links, Salsa(20_000, 0), LinkSelection(), 8)
    in_degrees = np.asarray(links.sum(axis=0)).ravel()
    np.testing.assert_allclose(columns["authority"], in_degrees / in_degrees.sum())
    assert len(outcome.history) < 100
