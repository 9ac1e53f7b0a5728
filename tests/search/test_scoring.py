"""Scoring one neighbourhood, against dense algebra and plain sets."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.sparse import csr_matrix

from tests.oracles import distance, matrix
from tests.rank import dense
from tests.search.in_memory import neighbourhoods
from webcomm_spark.core.method_options import make_method
from webcomm_spark.rank.hits.variants import VARIANTS
from webcomm_spark.search.latent import noise_pages
from webcomm_spark.search.related.related import METHODS, best_rows
from webcomm_spark.search.subgraphs.growth import Expansion, Hop
from webcomm_spark.search.topics.base_sets import BaseSetScorer
from webcomm_spark.search.topics.eigen_communities import EigenCommunities

PAGES = 24
HOSTS, ROOTS = np.arange(PAGES) // 2, np.arange(0, PAGES, 4)
LINKS = (np.random.default_rng(1).random((PAGES, PAGES)) < 0.25) * (HOSTS[:, None] != HOSTS) * 1.0
COUNTS = np.arange(PAGES) % 4 + 1
"""How often each page's title has the query's word."""


def base_set(links=LINKS):
    (base,) = neighbourhoods(
        csr_matrix(links), [ROOTS], Expansion([[Hop(99, 99)] * 3], 99, "host"), hosts=HOSTS
    )
    assert len(base) == PAGES
    return replace(
        base,
        pages=base.pages.append_column("title", [["brie " * count for count in COUNTS]]),
        links=base.links.append_column("anchor", [["brie" if page % 3 else "home" for page in base.targets]]),
    )


def assert_scores(table, authority, hub):
    assert distance(table["authority"].to_numpy(), authority / authority.sum()) < 1e-7
    assert distance(table["hub"].to_numpy(), hub / hub.sum()) < 1e-7


def iterated(to_authority, to_hub):
    hub = np.ones(PAGES)
    for _ in range(3000):
        authority = to_authority(hub / np.linalg.norm(hub))
        hub = to_hub(authority / np.linalg.norm(authority))
    return authority, hub


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_variant_scores_a_base_set(variant):
    assert_scores(BaseSetScorer([["brie"]], variant)(base_set()), *dense.scores(variant, LINKS, HOSTS))


def test_anchors_weigh_links():
    weights = LINKS * np.where(np.arange(PAGES) % 3, 2, 1)
    found = BaseSetScorer([["brie"]], "standard", anchors=True)(base_set())
    assert_scores(found, *iterated(lambda hub: hub @ weights, lambda authority: weights @ authority))


def test_relevance_weighs_what_a_page_passes_on():
    found = BaseSetScorer([["brie"]], "standard", relevance="cover-density")(base_set())
    assert_scores(found, *iterated(lambda hub: (COUNTS * hub) @ LINKS, lambda a: LINKS @ (COUNTS * a)))


@pytest.mark.parametrize("use", ["terms", "hub-terms"])
def test_relevance_adds_terms(use):
    own = COUNTS / np.linalg.norm(COUNTS)
    found = BaseSetScorer([["brie"]], "standard", relevance="cover-density", relevance_as=use)(base_set())
    assert_scores(
        found, *iterated(lambda hub: own * (use == "terms") + hub @ LINKS, lambda a: own + LINKS @ a)
    )


@pytest.mark.parametrize(
    ("use", "least"), [("prune-median", 3), ("prune-root-median", 1), ("prune-tenth", 1)]
)
def test_relevance_prunes(use, least):
    found = BaseSetScorer([["brie"]], "degrees", relevance="cover-density", relevance_as=use)(base_set())
    (kept,) = np.nonzero(least <= COUNTS)
    assert found["id"].to_pylist() == list(kept)
    assert_scores(found, LINKS[np.ix_(kept, kept)].sum(axis=0), LINKS[np.ix_(kept, kept)].sum(axis=1))


def test_a_root_with_no_in_link_and_many_out_links_makes_links_to_roots_count_four_times():
    links = LINKS.copy()
    links[:, 0], links[0, 2:] = 0, 1
    boost = np.where(np.isin(range(PAGES), ROOTS), 4, 1)
    found = BaseSetScorer([["brie"]], "standard", small_in_large_out=True)(base_set(links))
    assert_scores(found, *iterated(lambda hub: boost * (hub @ links), lambda authority: links @ authority))


def main_part(links, least, gap=0.5):
    left, values, right = np.linalg.svd(links, full_matrices=False)
    rank = next(k for k in range(least, len(values) + 1) if np.r_[values, 0][k] <= values[k - 1] * (1 - gap))
    return left[:, :rank], values[:rank], right[:rank]


@pytest.mark.parametrize("gap", [0.5, 0.1])
def test_noise_pages_project_weakly_on_the_roots(gap):
    both_ways, others = np.sign(LINKS + LINKS.T), np.setdiff1d(range(PAGES), ROOTS)
    among_roots = both_ways[np.ix_(ROOTS, ROOTS)] + np.eye(len(ROOTS))
    left, values, right = main_part(both_ways[np.ix_(others, ROOTS)], 1, gap)
    lengths = np.linalg.norm(among_roots, axis=1)
    projections = (left * values) @ right @ among_roots.T / lengths
    expected = others[np.linalg.norm(projections, axis=1) < lengths.mean()]
    assert 0 < len(expected) < len(others)
    assert list(np.flatnonzero(noise_pages(base_set(), gap))) == list(expected)
    assert not set(expected) & set(
        BaseSetScorer([[]], "standard", drop_noise=True, gap=gap)(base_set())["id"].to_pylist()
    )


def likeness(method, links, page, hosts=None, shards=1):
    similarity = make_method(METHODS[method], {"parents": 99, "children": 99, "site": "host"})
    reach = similarity.reach()
    (near,) = neighbourhoods(csr_matrix(links), [[page]], reach, shards, hosts)
    scores, rows = np.zeros(len(links)), best_rows(similarity, 999, near)
    scores[rows["id"]] = rows["score"]
    return scores


def but_for(page, scores):
    return np.where(np.arange(len(scores)) == page, 0, scores)


@pytest.mark.parametrize(("page", "shards"), [(3, 1), (10, 3)])
def test_related_pages_match_their_definitions(page, shards):
    def found(method):
        return likeness(method, LINKS, page, HOSTS, shards)

    (parents,), (children,) = LINKS[:, page].nonzero(), LINKS[page].nonzero()
    assert list(found("cocitation")) == list(but_for(page, LINKS[parents].sum(axis=0)))

    back = [len({HOSTS[p] for p in parents if LINKS[p, other]}) for other in range(PAGES)]
    forward = [len({HOSTS[c] for c in children if LINKS[other, c]}) for other in range(PAGES)]
    assert list(found("extended")) == list(but_for(page, np.maximum(back, forward * (HOSTS[page] != HOSTS))))

    latent = np.zeros(PAGES)
    for ties in (LINKS[parents].T, LINKS[:, children]):
        (rows,) = but_for(page, ties.any(axis=1)).nonzero()
        left, values, right = main_part(ties[rows], 2)
        points, given = left * values, right.sum(axis=1) * values
        cosines = np.abs(points @ given) / np.linalg.norm(points, axis=1) / np.linalg.norm(given)
        latent[rows] = np.maximum(latent[rows], cosines)
    assert found("lli") == pytest.approx(latent, abs=1e-8)

    near, authority = np.union1d(parents, LINKS[parents].nonzero()[1]), np.zeros(PAGES)
    authority[near] = dense.scores("host-weighted", LINKS[np.ix_(near, near)], HOSTS[near])[0]
    assert found("companion") == pytest.approx(but_for(page, authority), abs=1e-7)


def test_mirrors_of_a_parent_count_once():
    links = np.zeros((20, 20))
    links[15:18, :12] = links[18:, [0, 12]] = 1
    assert list(likeness("cocitation", links, 0)[[1, 12]]) == [3, 2]
    assert list(likeness("extended", links, 0)[[1, 12]]) == [1, 2]


@pytest.mark.parametrize("method", ["extended", "cocitation", "lli", "companion"])
def test_the_blogs_most_like_a_well_linked_one_share_its_leaning(data, method):
    pairs = pd.read_csv(data / "links" / "polblogs.tsv.gz", sep="\t", header=None).drop_duplicates()
    ids, names = pd.factorize(pairs[pairs[0] != pairs[1]].to_numpy().ravel())
    leanings = pd.read_csv(data / "links" / "polblogs-labels.tsv", sep="\t").set_index("name")["leaning"]
    is_left, links = (pd.Series(names).map(leanings) == "left").to_numpy(), matrix(len(names), ids)
    (given,) = np.nonzero(np.bincount(ids[1::2]) >= 50)
    similarity = make_method(METHODS[method], {"parents": None, "children": None, "site": "host"})
    reach = similarity.reach()
    tops = pa.concat_tables(
        best_rows(similarity, 10, near) for near in neighbourhoods(links, given[:, None], reach)
    )
    assert len(tops) == 10 * len(given)
    assert np.mean(is_left[tops["id"]] == np.repeat(is_left[given], 10)) >= 0.9


def test_eigenvector_communities_are_the_ends_of_the_singular_vectors():
    found = EigenCommunities(4)(base_set())
    left, values, right = np.linalg.svd(LINKS)
    assert found["eigenvalues"]["eigenvalue"].to_pylist() == pytest.approx(values[:4] ** 2)
    assert found["eigenvalues"]["gap"].to_pylist() == pytest.approx(
        1 - (values[1:5] / values[:4]) ** 2, abs=1e-6
    )
    groups = found["communities"].to_pandas().groupby(["vector", "side", "role"])
    assert len(groups) == 4 * 4 - 2
    for (vector, side, role), rows in groups:
        sign = np.sign((right[vector - 1] ** 3).sum()) * (1 if side == "positive" else -1)
        expected = sign * (right if role == "center" else left.T)[vector - 1]
        best = [page for page in np.argsort(-expected)[:10] if expected[page] > 1e-5]
        assert dict(rows[["id", "score"]].values) == pytest.approx({p: expected[p] for p in best}, abs=1e-6)


def test_a_base_set_has_no_more_eigenvectors_than_its_rank():
    (base,) = neighbourhoods(matrix(3, [(0, 1), (0, 2)]), [[0]], Expansion([[Hop(9, 9)]], 9))
    assert EigenCommunities(5)(base)["eigenvalues"].to_pylist() == [
        {"vector": 1, "eigenvalue": pytest.approx(2), "gap": 1, "positive": ["1", "2"], "negative": []}
    ]
