"""The roots' similarity and their two clusterings, against a worked example and plain statements of each."""

from itertools import pairwise

import igraph
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from benchmarks.quality import share_with_own_crawl
from tests.oracles import matrix
from tests.rank import dense
from webcomm_spark import read_links, topic_search
from webcomm_spark.search.topics.clustering import centroid
from webcomm_spark.search.topics.clustering.matrix import bond_energy_order, cluster_by_cuts, cut_scores
from webcomm_spark.search.topics.clustering.similarity import RootSimilarity, correlations, page_weights

NAMES = [1, 2, 3, 5, 6, 10]
LINKS = [(1, 3), (1, 6), (2, 1), (3, 6), (6, 3), (6, 5), (10, 6)]
SIX = sparse.csr_array(matrix(6, [(NAMES.index(a), NAMES.index(b)) for a, b in LINKS]))
WEIGHTS = page_weights(*dense.scores("standard", SIX.toarray(), np.arange(6)))


def about(values):
    return pytest.approx(values, abs=5e-5)


def rows_of_c(links, weights):
    return correlations(links.indptr.astype(int), links.indices.astype(int), weights, np.arange(len(weights)))


def test_the_six_pages_have_their_known_values():
    assert about([1.5447, 0.6667, 1.3987, 0.9346, 1.6667, 1.1220]) == WEIGHTS
    assert rows_of_c(SIX, WEIGHTS)[1] == about([0.7723, 1, 0.5965, 0.5363, 0.6436, 0])
    similarities = RootSimilarity.of(SIX, WEIGHTS, np.arange(6)).matrix()
    assert similarities[0] == about([1, 0.7169, 0.6746, 0.4476, 0.6823, 0.3740])
    order = bond_energy_order(similarities)
    assert [NAMES[root] for root in order] == [2, 3, 6, 1, 5, 10]
    assert cut_scores(similarities[np.ix_(order, order)]) == about(
        [12.0083, 8.5053, 9.5046, 17.3080, 12.1006]
    )


def test_equal_scores_give_equal_weights():
    assert list(page_weights(np.full(3, 1 / 3) + np.array([0, 1e-12, 0]), np.zeros(3))) == [1, 1, 1]


def planted(seed, pages=90):
    """Links mostly within each third of the pages, the pages' weights, and c from all the shortest paths."""
    random, third = np.random.default_rng(seed), np.arange(pages) % 3
    links = random.random((pages, pages)) < np.where(third[:, None] == third, 0.08, 0.003)
    np.fill_diagonal(links, False)
    weights, c = random.uniform(0.5, 2, pages), np.zeros((pages, pages))
    graph = igraph.Graph.Adjacency(links.tolist())
    for page in range(pages):
        for path in graph.get_all_shortest_paths(page):
            product = np.prod([max(weights[u], weights[v]) / 2 for u, v in pairwise(path)])
            c[page, path[-1]] = max(c[page, path[-1]], product)
    return RootSimilarity.of(sparse.csr_array(links * 1.0), weights, np.arange(pages)), c


def plain_similarity(c, root, members):
    pairs = [(each[root], each[list(members)].mean(axis=0)) for each in (c, c.T)]
    lengths = [np.linalg.norm(a) + np.linalg.norm(b) for a, b in pairs]
    return np.average([a @ b / np.linalg.norm(a) / np.linalg.norm(b) for a, b in pairs], weights=lengths)


def plain_level(c, roots, threshold):
    clusters, before = [], None
    while before != (before := set(map(frozenset, clusters))):
        for root in roots:
            clusters = [rest for cluster in clusters if (rest := cluster - {root})]
            best = max(clusters, key=lambda cluster: plain_similarity(c, root, cluster), default=None)
            if best and plain_similarity(c, root, best) > threshold:
                best.add(root)
            else:
                clusters.append({root})
    return before


def sets_of(clusters):
    return {frozenset(cluster.roots.tolist()) for cluster in clusters}


@pytest.mark.parametrize("seed", range(3))
def test_centroid_clusters_follow_their_definition(seed):
    roots, c = planted(seed)
    pairs = np.array([[plain_similarity(c, i, [j]) for j in range(len(c))] for i in range(len(c))])
    assert roots.matrix() == pytest.approx(pairs)
    threshold = pairs[np.triu_indices(len(c), 1)].mean()
    expected, tree = plain_level(c, range(len(c)), threshold), centroid.cluster_by_centroids(roots, False)
    assert sets_of(tree.children) == expected
    divided = [cluster for _, cluster in tree.descendants() if cluster.children]
    assert divided
    for cluster in divided:
        assert len(cluster.roots) > 10
        assert sorted(root for child in cluster.children for root in child.roots) == list(cluster.roots)
    widened = {
        own | {r for r in range(len(c)) if plain_similarity(c, r, own) > threshold} for own in expected
    }
    assert sets_of(centroid.cluster_by_centroids(roots, True).children) == widened != expected


def test_clusters_say_so_if_the_passes_run_out(monkeypatch):
    monkeypatch.setattr(centroid, "MOST_PASSES", 1)
    assert not centroid.cluster_by_centroids(planted(0)[0], False).is_settled


@pytest.mark.parametrize("seed", range(3))
def test_each_side_of_a_cut_copies_the_pages_most_like_it(seed):
    roots, c = planted(seed)
    tree = cluster_by_cuts(roots, False)
    assert all(len(each.children) == 2 * (len(each.roots) > 20) for _, each in tree.descendants())
    sides, expected = [child.roots for child in tree.children], set()
    for side, other in (sides, sides[::-1]):
        across = roots.matrix()[np.ix_(other, side)]
        fits = {root: plain_similarity(c, root, side) for root in other[across.any(axis=1)]}
        good = sorted((root for root in fits if fits[root] >= across[across > 0].mean()), key=fits.get)[::-1]
        expected.add(frozenset([*side, *good[: int(0.15 * min(map(len, sides)))]]))
    assert sets_of(cluster_by_cuts(roots, True).children) == expected != sets_of(tree.children)


@pytest.mark.parametrize("method", [centroid.cluster_by_centroids, cluster_by_cuts])
@pytest.mark.parametrize("count", [1, 2, 50])
def test_roots_without_links_each_end_in_one_leaf(method, count):
    tree = method(RootSimilarity(np.eye(count), np.eye(count)), True)
    leaves = [root for _, each in tree.descendants() if not each.children for root in each.roots]
    assert sorted(leaves) == list(range(count))


def clusters_of(result, query):
    rows = result.side_tables["clusters"].toPandas().query("query == @query")
    return {path: set(map(int, own["name"])) for path, own in rows.groupby("cluster")}


@pytest.mark.parametrize("shards", [None, pytest.param(2, marks=pytest.mark.slow)])
def test_roots_are_taken_in_the_order_given(spark, graph_of, shards):
    orders = {"first": NAMES, "second": [10, 6, 5, 3, 2, 1]}
    rows = [(query, str(name)) for query, names in orders.items() for name in names]
    options = {"roots": spark.createDataFrame(rows, "query string, name string"), "shards": shards}
    with topic_search(graph_of(LINKS), cluster="centroid", **options) as result:
        assert result.side_tables["clusters"].columns == ["query", "cluster", "id", "name", "host"]
        assert clusters_of(result, "first") == {"0": {1, 2, 3, 5, 6}, "1": {10}}
        assert clusters_of(result, "second") == {"0": {3, 5, 6, 10}, "1": {1, 2}}
        assert result.frame.count() == 12


def test_the_first_cut_tells_movies_from_cheese(spark, data):
    links, crawls = data / "links", ("movies", "cheese")
    pages = pd.concat(pd.read_csv(links / f"{crawl}-pages.tsv.gz", sep="\t", quoting=3) for crawl in crawls)
    roots = spark.createDataFrame(pages.query("root == 1")[["url"]].sample(frac=1, random_state=0))
    with (
        read_links(spark, [links / f"{crawl}.tsv.gz" for crawl in crawls]) as graph,
        topic_search(graph, roots=roots, cluster="matrix") as result,
    ):
        rows, summary = (result.side_tables[name].toPandas() for name in ("clusters", "cluster_summary"))
    assert len(rows) == 375
    assert share_with_own_crawl(data, rows) >= 0.85
    assert {words[0] for words in summary.query("depth == 1")["keywords"]} == {"movies", "cheese"}
