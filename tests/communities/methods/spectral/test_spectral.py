"""The spectral solvers on shards in memory, against dense eigenvectors and known labels."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from tests.oracles import matrix
from tests.without_spark import columns_of, loaded
from webcomm_spark.communities.methods.spectral.directed import Directed
from webcomm_spark.communities.methods.spectral.regularised import Regularised
from webcomm_spark.engine.shards import LinkSelection
from webcomm_spark.linalg.singular_vectors import SingularVectors


def solved(links, solver, shards=1):
    columns, outcome = columns_of(loaded(links, LinkSelection(), shards), solver)
    return columns, outcome.details


def blocks(sizes, inside, across):
    chances = np.where(np.eye(len(sizes)), inside, across)
    network = nx.stochastic_block_model(sizes, chances.tolist(), directed=True, seed=2)
    return matrix(sum(sizes), list(network.edges))


def partition(labels):
    return {frozenset(np.flatnonzero(labels == label)) for label in set(labels)}


def second_eigenvector(links, walk, damping, beta):
    def move(links):
        degrees = links.sum(axis=1, keepdims=True)
        return np.where(
            degrees > 0, damping * links / np.maximum(degrees, 1) + (1 - damping) / len(links), 1 / len(links)
        )

    forward, back = move(links), move(links.T)
    two_steps = beta * back @ forward + (1 - beta) * forward @ back
    chances = {"one-step-authority": forward, "one-step-hub": back, "two-step": two_steps}[walk]
    root = np.sqrt(np.linalg.matrix_power(chances, 1024)[0])
    half = root[:, None] * chances / root
    values, vectors = np.linalg.eigh((half + half.T) / 2)
    return values[-2], vectors[:, -2]


@pytest.mark.parametrize(
    ("walk", "beta", "shards"),
    [
        ("one-step-authority", 1, 1),
        ("one-step-hub", 1, 3),
        ("two-step", 1, 1),
        ("two-step", 0, 1),
        ("two-step", 0.3, 3),
    ],
)
def test_the_papers_splits_agree_with_dense_eigenvectors(walk, beta, shards):
    links = blocks([21, 15, 11], 0.16, 0.02)
    dense = links.toarray()
    assert not dense.sum(axis=0).all() or not dense.sum(axis=1).all()
    labels, weights, values = np.zeros(47, int), np.zeros(47), []
    for new in (1, 2):
        (pages,) = np.nonzero(labels == np.bincount(labels).argmax())
        value, vector = second_eigenvector(dense[np.ix_(pages, pages)], walk, 0.85, beta)
        labels[pages[vector < 0]], weights[pages] = new, np.abs(vector)
        values.append(value)
    found, totals = solved(links, Directed(47, 3, 1e-9, walk, 0.85, beta), shards)
    assert partition(found["cluster"]) == partition(labels)
    assert found["weight"] == pytest.approx(weights, abs=1e-6)
    assert totals["eigenvalues"] == pytest.approx(values)


def test_every_page_can_be_a_cluster():
    links = matrix(4, [(0, 1), (1, 0), (1, 2), (2, 3)])
    for solver in (Directed(4, 4, 1e-8, "one-step-authority", 0.85), Regularised(4, 4, 1e-3)):
        assert len(set(solved(links, solver)[0]["cluster"])) == 4


@pytest.mark.parametrize("shards", [1, 3])
def test_the_regularised_walk_finds_planted_blocks(shards):
    sizes = [60, 50, 40, 40, 30]
    links = blocks(sizes, 0.25, 0.01)
    found, totals = solved(links, Regularised(220, 5, 1e-3), shards)
    planted = partition(np.repeat(range(5), sizes))
    assert partition(found["cluster"]) == planted
    both_ways = nx.from_scipy_sparse_array(links + links.T)
    assert totals["modularity"] == pytest.approx(nx.community.modularity(both_ways, planted))


def agreement(pairs, is_first):
    """The share of pages that two clusters tell apart rightly."""
    ids, names = pd.factorize(pairs[pairs[0] != pairs[1]].drop_duplicates().to_numpy().ravel())
    found, _ = solved(matrix(len(names), ids.reshape(-1, 2).tolist()), Regularised(len(names), 2, 1e-3))
    truth = pd.Series(names).map(is_first)
    share = (found["cluster"] == truth)[truth.notna()].mean()
    return max(share, 1 - share)


def read(data, name):
    return pd.read_csv(data / "links" / f"{name}.tsv.gz", sep="\t", header=None, quoting=3)


def test_political_blogs_fall_into_left_and_right(data):
    leanings = pd.read_csv(data / "links" / "polblogs-labels.tsv", sep="\t").set_index("name")["leaning"]
    assert agreement(read(data, "polblogs"), (leanings == "left").to_dict()) >= 0.93


def test_movies_are_told_from_cheese(data):
    movies, cheese = read(data, "movies"), read(data, "cheese")
    first, second = (set(pairs.to_numpy().ravel()) for pairs in (movies, cheese))
    assert agreement(pd.concat([movies, cheese]), {name: name in first for name in first ^ second}) >= 0.85


@pytest.mark.parametrize("shards", [1, 3])
def test_singular_vectors_agree_with_numpy(shards):
    links = blocks([21, 15, 11], 0.3, 0.02)
    hubs, values, authorities = np.linalg.svd(links.toarray())
    found, totals = solved(links, SingularVectors(4, 1e-9), shards)
    assert totals["singular_values"] == pytest.approx(values[:4])
    for number in range(4):
        sign = np.sign((authorities[number] ** 3).sum())
        assert found[f"center{number}"] == pytest.approx(sign * authorities[number], abs=1e-6)
        assert found[f"fan{number}"] == pytest.approx(sign * hubs[:, number], abs=1e-6)


def test_vectors_beyond_the_rank_are_zero():
    found, totals = solved(matrix(5, [(0, 2), (0, 3), (1, 2), (1, 3)]), SingularVectors(3, 1e-8))
    assert list(totals["singular_values"]) == pytest.approx([2, 0, 0])
    assert not found["center1"].any()
