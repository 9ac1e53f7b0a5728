from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tests.oracles import distance, igraph_pagerank, matrix
from webcomm_spark import generate
from webcomm_spark.synthetic.web import SyntheticWeb, planted_cores

PAGES = 20_000


def links_of(pages, seed):
    web = SyntheticWeb(pages, seed)
    batches = [web.links(0, web.background_pages), *map(web.community_links, range(web.community_count))]
    return pa.Table.from_batches(batches).to_pandas()


@pytest.fixture(scope="module", params=[0, 7])
def web(request):
    links = links_of(PAGES, request.param)
    ids, names = pd.factorize(links.to_numpy().ravel())
    return (
        links,
        matrix(len(names), ids),
        np.array([urlsplit(name).hostname for name in names]),
        request.param,
    )


def test_it_has_the_shape_of_the_web(web):
    links, adjacency, hosts, _ = web
    source, target = adjacency.nonzero()
    inside = hosts[source] == hosts[target]
    out_degrees, in_degrees = np.bincount(source, minlength=PAGES), np.bincount(target)
    sizes = pd.Series(hosts).value_counts()
    assert adjacency.shape[0] == PAGES
    assert adjacency.nnz == len(links)
    assert 0.80 <= inside.mean() <= 0.85
    assert 0.13 <= (out_degrees == 0).mean() <= 0.17
    assert sizes.max() > 50 * sizes.median()
    assert min(in_degrees.max(), out_degrees.max()) > 20 * out_degrees.mean()
    assert len(set(hosts[source]) - set(hosts[source[~inside]])) > 10, "closed hosts"


def test_power_iteration_needs_eighty_steps(web):
    _, adjacency, _, _ = web
    shares = 0.85 / np.maximum(adjacency.sum(axis=1).A1, 1)
    x = np.full(PAGES, 1 / PAGES)
    for _ in range(80):
        x = adjacency.T @ (x * shares)
        x += (1 - x.sum()) / PAGES
    assert distance(x, igraph_pagerank(adjacency)) > 1e-8


def test_planted_cores_are_complete_and_have_mirrors(web):
    links, _, _, seed = web
    targets = links.groupby("source")["target"].apply(frozenset)
    cores = planted_cores(PAGES, seed)
    assert len(cores) >= 3
    for fans, centers in cores:
        assert all(targets[fan] >= set(centers) for fan in fans)
        assert len(targets[fans[0]]) > 10
        assert (targets == targets[fans[0]]).sum() == 2


def test_the_graph_depends_on_the_seed_and_not_on_the_tasks(spark):
    in_tasks = generate(spark, pages=9000, seed=3).frame.toPandas()
    assert sorted(in_tasks.itertuples(index=False)) == sorted(links_of(9000, 3).itertuples(index=False))
    assert not links_of(9000, 4).equals(links_of(9000, 3))
