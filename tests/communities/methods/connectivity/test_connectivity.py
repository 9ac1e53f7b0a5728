"""The tree of edge connectivity, without Spark, against igraph's minimum cuts."""

import gzip
import random
from itertools import combinations, permutations

import igraph
import networkx as nx
import numpy as np
import pytest

from tests.communities.in_memory import BOOK_LINKS, collected
from tests.oracles import matrix
from tests.without_spark import loaded
from webcomm_spark.communities.groups.frames import GROUP_MEMBERS
from webcomm_spark.communities.methods.connectivity import hierarchy
from webcomm_spark.communities.methods.connectivity.connectivity import TREE, find_tree
from webcomm_spark.engine.shards import LinkSelection


def found_tree(links, shards=1, max_links=10**9):
    """For each community's pages, its connectivity and its parent's pages. And what the cap touched."""
    runner = loaded(matrix(int(np.max(list(links))) + 1, sorted(links)), LinkSelection(), shards)
    capped = find_tree(runner, max_links)
    pages, rows = (
        collected(runner, GROUP_MEMBERS).groupby("group")["id"].agg(frozenset),
        collected(runner, TREE),
    )
    assert list(rows["innermost"]) == [
        not any(other < pages[group] for other in pages) for group in rows["group"]
    ]
    return {pages[row.group]: (row.connectivity, pages.get(row.parent)) for row in rows.itertuples()}, capped


def undirected(links):
    network = igraph.Graph([link for link in links if link[0] != link[1]])
    network.vs["page"] = range(network.vcount())
    return network


def plain_tree(links):
    """Split at minimum cuts, and keep each part that is stronger than all around it."""
    tree, unsplit = {}, [(undirected(links), 0, None)]
    while unsplit:
        network, around, parent = unsplit.pop()
        if network.vcount() > 1:
            cut, pages = network.mincut(), frozenset(network.vs["page"])
            if cut.value > around:
                tree[pages], around, parent = (cut.value, parent), cut.value, pages
            unsplit += [(network.subgraph(side), around, parent) for side in cut.partition]
    return tree


def clustered_links(seed):
    """Groups of several densities, with a few links between them."""
    rng = random.Random(seed)
    pages = rng.sample(range(70), 70)
    links = {(rng.choice(pages), rng.choice(pages)) for _ in range(rng.randint(5, 90))}
    while pages:
        group, density = [pages.pop() for _ in range(min(len(pages), rng.randint(2, 14)))], rng.random()
        links |= {link for link in permutations(group, 2) if rng.random() < density}
    return links


def test_the_strengths_of_the_books_graph():
    whole = frozenset(range(1, 13))
    middle, inner = whole - {4, 5, 8}, whole - {4, 5, 7, 8}
    assert found_tree(BOOK_LINKS)[0] == {whole: (2, None), middle: (3, whole), inner: (4, middle)}


@pytest.mark.parametrize("slow_passes", [0, 1, hierarchy.SLOW_PASSES], ids=["flows", "both", "contraction"])
def test_the_tree_is_that_of_recursive_minimum_cuts(monkeypatch, slow_passes):
    monkeypatch.setattr(hierarchy, "SLOW_PASSES", slow_passes)
    for seed in range(20):
        links = clustered_links(seed)
        assert found_tree(links, shards=1 + seed % 5)[0] == plain_tree(links)


@pytest.mark.parametrize("seed", range(8))
def test_a_capped_tree_is_exact_and_whole_from_the_stated_connectivity(seed):
    links = clustered_links(seed)
    (tree, capped), expected = found_tree(links, max_links=120), plain_tree(links)
    assert found_tree(links, 2 + seed % 4, max_links=120) == (tree, capped)
    assert capped["capped_components"]
    assert len(tree) < len(expected)
    assert {pages for pages, (k, _) in expected.items() if k >= capped["complete_from"]} <= tree.keys()
    for pages, (connectivity, parent) in tree.items():
        assert connectivity == expected[pages][0]
        assert parent == (expected[pages][1] if expected[pages][1] in tree else None)


def test_strong_groups_in_a_giant_component_are_found():
    ring = [(page, (page + 1) % 200) for page in range(200)]
    groups = [frozenset(range(first, first + 6)) for first in (10, 100)]
    links = {*ring, *(link for group in groups for link in permutations(group, 2))}
    tree, capped = found_tree(links, 3, max_links=100)
    assert tree == dict.fromkeys(groups, (10, None))
    assert capped == {"capped_components": 1, "capped_links": len(links), "complete_from": 3}


@pytest.mark.parametrize(
    ("network", "connectivity"),
    [
        (nx.cycle_graph(30_000), 2),
        (nx.convert_node_labels_to_integers(nx.grid_2d_graph(120, 120, periodic=True)), 4),
        (nx.Graph(combinations(range(200), 2)), 199),
    ],
    ids=["ring", "torus", "clique"],
)
def test_regular_graphs_on_which_contraction_crawls(network, connectivity):
    assert found_tree(list(network.edges))[0] == {frozenset(network): (connectivity, None)}


@pytest.mark.slow
def test_each_connectivity_on_polblogs_is_a_minimum_cut(data):
    with gzip.open(data / "links" / "polblogs.tsv.gz", "rt") as lines:
        names = np.array(sorted({tuple(line.split()) for line in lines}))
    links = list(map(tuple, np.unique(names, return_inverse=True)[1].reshape(-1, 2).tolist()))
    tree, network = found_tree(links, 3)[0], undirected(links)
    assert len(tree) > 40
    for pages, (connectivity, parent) in tree.items():
        inside = network.subgraph(pages)
        inside.es["weight"] = 1
        assert inside.simplify(combine_edges="sum").mincut_value(capacity="weight") == connectivity
        assert parent is None or (pages < parent and connectivity > tree[parent][0])
