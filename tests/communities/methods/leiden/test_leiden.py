"""Leiden without Spark, against the definition of modularity, NetworkX and igraph."""

import random
from functools import cache
from itertools import combinations
from statistics import median

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from tests.communities.in_memory import collected
from tests.oracles import matrix
from tests.without_spark import blocks_of, graphs, runner_of
from webcomm_spark import InputError
from webcomm_spark.communities.groups.measuring import PAGES, SIZES
from webcomm_spark.communities.methods.leiden import members, migration
from webcomm_spark.communities.methods.leiden.leiden import LeidenOptions, find_members
from webcomm_spark.engine.shards import LinkSelection
from webcomm_spark.storage.tables.serialization import ARRAY_PREFIX, TABLE_PREFIX, serialize

ALWAYS_FITS = 10**9


class Found:
    def __init__(
        self,
        links,
        /,
        shards=1,
        gather_below=ALWAYS_FITS,
        resolution=1,
        seed=0,
        sites=None,
        threads=1,
        **view,
    ):
        self.runner = runner_of(blocks_of(links, sites), shards, groups=None, threads=threads)
        totals = find_members(
            LeidenOptions(LinkSelection(**view), resolution, seed, gather_below), self.runner
        )
        self.modularity, self.totals = totals["modularity"], totals
        self.pages = collected(self.runner, PAGES).sort_values("id", ignore_index=True)
        self.sizes = collected(self.runner, SIZES).sort_values("community", ignore_index=True)
        self.labels = self.pages["community"].to_numpy()
        self.sets = list(self.pages.groupby("community")["id"].agg(set))


def undirected(links):
    """Two pages that link to each other have the sum of both weights."""
    network = nx.from_scipy_sparse_array(sparse.triu(links + links.T, 1) + sparse.diags(links.diagonal()))
    network.remove_edges_from([(a, b) for a, b, weight in network.edges(data="weight") if not weight])
    return network


def igraph_runs(links, count):
    """The modularity and the communities of each."""
    both = sparse.triu(links + links.T).tocoo()
    graph = igraph.Graph(
        links.shape[0], np.c_[both.row, both.col].tolist(), edge_attrs={"w": both.data.tolist()}
    )
    runs = []
    for seed in range(count):
        random.seed(seed)  # which igraph draws from
        labels = graph.community_leiden("modularity", weights="w").membership
        runs.append((graph.modularity(labels, "w"), labels))
    return runs


def by_igraph(links):
    return median(modularity for modularity, _ in igraph_runs(links, 3))


def shuffled(links):
    order = np.random.default_rng(0).permutation(links.shape[0])
    return links[order][:, order]


@cache
def real(*files):
    """The links, and the name of each page. Pages are in the order of their names, which keeps hosts together."""
    read = (
        pd.read_parquet(file).set_axis([0, 1], axis=1)
        if file.suffix == ".parquet"
        else pd.read_csv(file, sep="\t", names=[0, 1, 2], quoting=3, keep_default_na=False)[[0, 1]]
        for file in files
    )
    pairs = pd.concat(read).drop_duplicates().replace("", None).dropna()  # which drops comments
    ids, names = pd.factorize(pairs[pairs[0] != pairs[1]].to_numpy().ravel(), sort=True)
    return sparse.csr_array((np.ones(len(ids) // 2), (ids[::2], ids[1::2])), (len(names),) * 2), pd.Series(
        names
    )


@given(
    graphs(weighted=True),
    st.integers(1, 5),
    st.sampled_from([0, ALWAYS_FITS]),
    st.sampled_from([0.3, 1, 2.5]),
    st.booleans(),
    st.sampled_from(["all", "external"]),
)
def test_any_graph_gets_connected_communities_with_the_stated_figures(
    graph, shards, gather_below, resolution, weighted, scope
):
    links, sites = graph
    found = Found(links, shards, gather_below, resolution, sites=sites, links=scope, weighted=weighted)
    entries = links.tocoo()
    ends = np.c_[entries.row, entries.col]
    weights = entries.data if weighted else np.ones(len(ends))
    if scope == "external":
        weights = weights * np.not_equal(*np.searchsorted(sites, ends.T, side="right"))
    network = undirected(sparse.csr_array((weights, ends.T), links.shape))

    assert list(found.pages["id"]) == list(range(links.shape[0]))
    assert all(nx.is_connected(network.subgraph(pages)) for pages in found.sets)
    expected = nx.community.modularity(network, found.sets, resolution=resolution) if network.edges else 0
    assert found.modularity == pytest.approx(expected, abs=1e-12)
    assert found.sets == sorted(found.sets, key=lambda pages: (-len(pages), min(pages)))
    assert list(found.sizes["size"]) == list(map(len, found.sets))
    assert list(found.sizes["links"]) == [
        sum({*link} <= pages for link in ends.tolist()) for pages in found.sets
    ]
    assert found.totals["lone_pages"] == sum(len(pages) == 1 for pages in found.sets)
    assert found.pages["part"].isna().all()
    for pages in found.sets:
        degrees = dict(network.subgraph(pages).degree(weight="weight"))
        scores = {page: degree / max(degrees.values()) if degree else 1 for page, degree in degrees.items()}
        assert dict(found.pages["score"][list(pages)]) == pytest.approx(scores)
    between = np.zeros_like(found.totals["between"])
    np.add.at(between, tuple(found.labels[ends.T]), np.not_equal(*found.labels[ends.T]))
    assert (found.totals["between"] == between + between.T).all()


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize(("resolution", "count"), [(0.18, 1), (0.185, 2), (40, 12)])
def test_resolution_decides_as_the_definition_says(shards, resolution, count):
    """Two cliques of 15 links each, with 3 links between them, gain 3 − resolution × 33² / 66 by merging."""
    cliques = [link for pages in (range(6), range(6, 12)) for link in combinations(pages, 2)]
    links = matrix(12, [*cliques, (0, 6), (1, 7), (2, 8)])
    assert len(Found(links, shards, resolution=resolution).sets) == count


@pytest.mark.parametrize("shards", [1, 2])
def test_weights_count_only_if_asked_and_mutual_links_count_twice(shards):
    ring = [(0, 1), (1, 2), (2, 3), (3, 0)]
    links = matrix(4, [*ring, (1, 0), (3, 2)], [1, 9, 1, 9, 1, 1])
    assert Found(links, shards).sets == [{0, 1}, {2, 3}]
    assert Found(links, shards, weighted=True).sets == [{0, 3}, {1, 2}]
    for scale in (1e-300, 1e300):
        assert Found(links * scale, shards, weighted=True).sets == [{0, 3}, {1, 2}]
    with pytest.raises(InputError, match="too large to add up"):
        Found(links * 1e307, shards, weighted=True)


def test_the_seed_alone_decides_the_result():
    links = nx.to_scipy_sparse_array(nx.gnm_random_graph(900, 2700, seed=1, directed=True), dtype=float)
    first, again, other = (Found(links, 4, 200, seed=seed, threads=n) for seed, n in ((5, 1), (5, 2), (6, 1)))
    pd.testing.assert_frame_equal(first.pages, again.pages)
    assert first.sets != other.sets


@pytest.mark.parametrize(("shards", "gather_below"), [(1, 0), (16, 0), (16, ALWAYS_FITS)])
def test_a_giant_star_is_one_community(shards, gather_below):
    found = Found(matrix(50_000, [(leaf, 0) for leaf in range(1, 50_000)]), shards, gather_below)
    assert list(found.sizes["size"]) == [50_000]
    assert set(found.pages["part"]) == {0}
    assert found.modularity == pytest.approx(0, abs=1e-9)


def test_stars_too_large_for_one_shard_stay_whole():
    links = matrix(40_000, [(leaf, leaf % 8) for leaf in range(8, 40_000)])
    assert list(Found(links, 16, 0).sizes["size"]) == [5000] * 8


@pytest.mark.parametrize("shards", [1, 4])
@pytest.mark.parametrize("weights", [[], [0, 0]])
def test_pages_without_links_or_weights_are_lone(shards, weights):
    found = Found(matrix(300, [(0, 1), (299, 1)][: len(weights)], weights), shards, weighted=True)
    assert list(found.labels) == list(range(300))
    assert (found.totals["lone_pages"], found.modularity) == (300, 0)


@pytest.mark.parametrize("shards", [1, 8])
def test_a_large_community_is_split_as_a_graph_of_its_own(shards):
    """Beside a far heavier clique, a ring of cliques is one community. On its own, it is its cliques."""
    heavy = list(combinations(range(200), 2))
    ring = [(200 + a, 200 + b) for a, b in nx.ring_of_cliques(3, 67).edges]
    found = Found(matrix(401, heavy + ring, [1e5] * len(heavy) + [1] * len(ring)), shards, weighted=True)
    assert found.sets[0] == set(range(200, 401))
    assert list(found.pages["part"][200:]) == [0] * 67 + [1] * 67 + [2] * 67
    assert found.pages["part"][:200].isna().all()


def test_a_graph_that_does_not_fit_one_task_is_repartitioned_and_contracted_again(data, monkeypatch):
    links = shuffled(real(data / "links" / "california.tsv.gz")[0])
    gathered, repartitioned = [], []
    gather, repartition = migration.gather_and_finish, migration.repartitioned
    monkeypatch.setattr(migration, "gather_and_finish", lambda *a: gathered.append(a[1].links) or gather(*a))
    monkeypatch.setattr(
        migration, "repartitioned", lambda *a: repartitioned.append(a[1].links) or repartition(*a)
    )
    found, network = Found(links, 16, gather_below=1000), undirected(links)
    assert max(gathered) <= 1000 < min(repartitioned)
    assert len(set(repartitioned)) > 2
    assert found.modularity > by_igraph(links) - 0.005
    for column in (["community"], ["community", "part"]):
        assert all(nx.is_connected(network.subgraph(ids)) for _, ids in found.pages.groupby(column)["id"])
    for message in found.runner.messages(*found.runner._messages):
        assert serialize(message.value)[0].tobytes().startswith((ARRAY_PREFIX, TABLE_PREFIX)), message.name


def test_communities_that_never_fit_one_task_are_finished_in_their_shards():
    network = nx.ring_of_cliques(20, 8)
    links = shuffled(sparse.triu(nx.to_scipy_sparse_array(network, dtype=float)).tocsr())
    found = Found(links, 4, gather_below=0)
    assert list(found.sizes["links"]) == [28] * 20


@pytest.mark.parametrize(
    "file",
    [
        *(f"{name}.tsv.gz" for name in ("california", "polblogs", "wikispeedia")),
        pytest.param("uk-hosts-1996.tsv.gz", marks=pytest.mark.slow),
        pytest.param("cnr-2000.parquet", marks=pytest.mark.slow),
    ],
)
def test_modularity_on_real_graphs_is_that_of_igraph(data, file):
    links, _ = real(data / "links" / file)
    least = by_igraph(links) - 0.005
    assert Found(links).modularity > least
    assert Found(links, 16).modularity > least
    assert Found(shuffled(links), 16).modularity > least


def test_parts_are_as_good_as_igraph_makes_them(data):
    links, _ = real(data / "links" / "california.tsv.gz")
    shortfalls = []
    for _, pages in Found(links, 16).pages.dropna().groupby("community"):
        own = links[pages["id"].to_numpy()][:, pages["id"].to_numpy()]
        parts = pages.reset_index().groupby("part").indices.values()
        shortfalls.append(by_igraph(own) - nx.community.modularity(undirected(own), parts))
    assert len(shortfalls) >= 8
    assert median(shortfalls) < 0.005


def known_groups(name, folder):
    """The links, and the group of each page that has one."""
    if name == "polblogs":
        links, names = real(folder / "polblogs.tsv.gz")
        leanings = pd.read_csv(folder / "polblogs-labels.tsv", sep="\t").drop_duplicates("name")
        return links, names.map(leanings.set_index("name")["leaning"]).dropna()
    if name == "movies + cheese":
        files = [folder / f"{crawl}.tsv.gz" for crawl in ("movies", "cheese")]
        links, names = real(*files)
        is_movie, is_cheese = (names.isin(real(file)[1]) for file in files)
        return links, is_movie[is_movie != is_cheese]
    network = nx.planted_partition_graph(30, 100, 0.07, 0.0015, seed=1, directed=True)
    order = np.random.default_rng(1).permutation(3000)
    return nx.to_scipy_sparse_array(network, order, dtype=float), pd.Series(order // 100)


@pytest.mark.parametrize("name", ["polblogs", "movies + cheese", "planted"])
def test_known_groups_are_found_as_well_as_by_igraph(data, name):
    links, groups = known_groups(name, data / "links")

    def nmi(labels):
        return igraph.compare_communities(
            pd.factorize(groups)[0].tolist(), np.array(labels)[groups.index].tolist(), "nmi"
        )

    # On the blogs, runs of igraph differ by twice this margin.
    least = median(nmi(labels) for _, labels in igraph_runs(links, 11)) - 0.02
    assert nmi(Found(links).labels) > least
    assert nmi(Found(links, 16).labels) > least


def test_keywords_of_a_large_graph_come_from_a_sample_that_reaches_every_community(monkeypatch):
    monkeypatch.setattr(members, "_SAMPLED_PAGES", 500)
    stars = [(leaf, 0) for leaf in range(1, 4900)] + [(leaf, leaf // 10 * 10) for leaf in range(4900, 5000)]
    pages = (
        Found(matrix(5000, stars), 3).pages.query("sample_weight > 0").groupby("community")["sample_weight"]
    )
    assert (pages.size()[0], pages.sum()[0]) == pytest.approx((490, 4900), rel=0.15)
    assert list(pages.size()[1:]) == list(pages.sum()[1:]) == [10] * 10
