"""Max-flow communities and the partition of a chart, on arrays."""

from itertools import combinations, permutations, product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from tests.oracles import matrix
from webcomm_spark.communities.methods.chart import partition
from webcomm_spark.communities.methods.flow import MaxFlow, jump_point


def community(options, pages, links, seeds):
    is_member, _ = options.community(sparse.csr_array(matrix(pages, links)), np.isin(range(pages), seeds))
    return set(np.flatnonzero(is_member))


def cheapest_set(pages, capacities, seeds):
    """By trying every set, smallest first."""
    others = sorted(set(range(pages)) - set(seeds))
    sets = ({*seeds, *some} for size in range(len(others) + 1) for some in combinations(others, size))
    return min(
        sets, key=lambda s: len(s) + sum(c for (u, v), c in capacities.items() if u in s and v not in s)
    )


small_graphs = st.sets(st.sampled_from(list(permutations(range(8), 2))), min_size=1, max_size=16)


@given(small_graphs, st.integers(1, 3), st.integers(1, 4))
def test_the_exact_community_is_the_cheapest_cut(links, seeds, capacity):
    capacities = {ends: capacity for link in links for ends in (link, link[::-1])}
    found = community(MaxFlow("exact", capacity), 8, sorted(links), range(seeds))
    assert found == cheapest_set(8, capacities, range(seeds))


@pytest.mark.parametrize("seed", range(4))
def test_capacities_from_hits_give_the_cheapest_cut(seed):
    network = nx.gnp_random_graph(11, 0.16, seed, directed=True)
    network.add_edges_from((page, page % 3) for page in range(3, 11))  # all lie within one crawl
    hubs, authorities = (
        {page: x / max(side.values()) for page, x in side.items()} for side in nx.hits(network)
    )
    capacities = {(u, v): int(3 * (hubs[u] + authorities[v]) / 2 + 1e-7) for u, v in network.edges}
    capacities = {(v, u): capacity for (u, v), capacity in capacities.items()} | capacities
    found = community(MaxFlow("hits", 3, expansions=0), 11, list(network.edges), range(3))
    assert found == cheapest_set(11, capacities, range(3))


def test_the_jump_point_is_the_leaves_a_seed_must_feed_and_one():
    star = sparse.csr_array(nx.to_scipy_sparse_array(nx.star_graph(9)))
    assert jump_point(star, np.isin(range(10), [1, 2])) == 5  # ⌈7 / 2 + 1⌉


def test_added_seeds_take_the_approximate_community_beyond_the_first_crawl():
    ladder = [(page, page + step) for page in range(30) for step in (1, 2)]
    first, later = (community(MaxFlow(expansions=count), 32, ladder, [0, 1]) for count in (0, 4))
    assert first == set(range(6))
    assert first < later < set(range(32))


def test_a_chart_joins_triangles_by_sides_and_places_the_rest():
    def mutual(*pairs):
        return [ends for pair in pairs for ends in (pair, pair[::-1])]

    two_triangles, touching = (
        mutual((0, 1), (0, 2), (1, 2), (1, 3), (2, 3)),
        mutual(*combinations((3, 4, 5), 2)),
    )
    between = [*mutual((6, 0), (6, 4)), (6, 5)]  # which derives more of the second core
    rest = [*mutual((7, 8), (8, 9)), *product([10], range(4))]
    rows = partition([*two_triangles, *touching, (3, 0), *between, *rest])
    assert sorted((seed, group) for group, seed, _ in rows) == list(enumerate([0, 0, 0, 0, 4, 4, 4, 7, 7, 7]))
    assert [score for _, seed, score in sorted(rows) if seed >= 7] == [0.5, 1, 0.5]
