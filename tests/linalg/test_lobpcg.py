import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.without_spark import graphs, loaded, values_of
from webcomm_spark.engine.ghosts import STRUCTURE
from webcomm_spark.engine.shards import LinkSelection
from webcomm_spark.linalg.lobpcg import CO_CITATION, Lobpcg


@settings(max_examples=40)
@given(graphs(weighted=True), st.integers(1, 6), st.integers(1, 3))
def test_the_top_eigenpairs_are_those_of_the_dense_matrix(graph, count, shards):
    links = graph[0]
    runner, supersteps = (
        loaded(links, LinkSelection(weighted=True), shards),
        Lobpcg(CO_CITATION, count, 1e-11).supersteps(),
    )
    try:
        superstep = next(supersteps)
        for _ in range(2000):
            superstep = supersteps.send(runner.run(superstep.compute, *STRUCTURE, *superstep.reads))
    except StopIteration as end:
        pairs = end.value
    runner.run(lambda context: context.write("vectors", pairs.vectors(context)), *pairs.reads)
    vectors = np.vstack(values_of(runner, "vectors"))
    gram = (links.T @ links).toarray()
    assert pairs.values == pytest.approx(np.linalg.eigvalsh(gram)[::-1][:count], abs=1e-8)
    assert gram @ vectors == pytest.approx(vectors * pairs.values, abs=1e-8)
    assert vectors.T @ vectors == pytest.approx(np.eye(len(pairs.values)), abs=1e-7)
