import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.oracles import matrix
from tests.search.in_memory import links_in, neighbourhoods
from tests.without_spark import graphs
from webcomm_spark.search.subgraphs.growth import Expansion, Hop
from webcomm_spark.storage.tables.serialization import serialize


@given(graphs(), st.integers(1, 4), st.integers(1, 2), st.data())
def test_a_base_set_is_the_roots_and_their_neighbours_with_the_links_between_hosts(graph, shards, hops, data):
    links, starts = graph
    pages, pairs = links.shape[0], set(zip(*links.nonzero(), strict=True))
    hosts = np.searchsorted(starts, range(pages), side="right")
    roots = data.draw(st.lists(st.lists(st.integers(0, pages - 1), min_size=1), min_size=1, max_size=3))
    reach = Expansion([[Hop(99, 99)] * hops], 99, "host")
    for own, near in zip(roots, neighbourhoods(links, roots, reach, shards, hosts), strict=True):
        base = set(own)
        for _ in range(hops):
            base |= {end for pair in pairs if base.intersection(pair) for end in pair}
        assert list(near.ids) == sorted(base)
        assert set(near.ids[near.is_seed]) == set(own)
        assert links_in(near) == {(s, t) for s, t in pairs if {s, t} <= base and hosts[s] != hosts[t]}


def test_a_page_with_very_many_parents_brings_the_same_few_on_any_number_of_shards():
    links = matrix(200_001, np.column_stack([np.arange(1, 200_001), np.zeros(200_000)]))
    hosts, reach, sizes = np.arange(200_001) // 1000, Expansion([[Hop(parents=50)]], 1000), []
    (alone,) = neighbourhoods(links, [[0]], reach, 1, hosts)
    (shared,) = neighbourhoods(
        links,
        [[0]],
        reach,
        5,
        hosts,
        on_answer=lambda answers: sizes.extend(sum(map(len, serialize(answer.value))) for answer in answers),
    )
    assert list(alone.ids) == list(shared.ids)
    assert len(alone) == 51
    assert alone.ids[1] >= 1000  # its own host's pages come last
    assert len(set(hosts[alone.ids])) > 30
    assert max(sizes) < 3000


@pytest.mark.parametrize("shards", [1, 2])
def test_siblings_are_the_links_nearest_to_that_to_the_seed(shards):
    order = np.random.default_rng(0).permutation(np.arange(1, 30))
    links, positions = matrix(30, [(0, page) for page in order]), np.zeros((30, 30), np.int32)
    positions[0, order] = range(29)
    reach = Expansion([[Hop(parents=1), Hop(children=4)]], 99)
    (near,) = neighbourhoods(links, [[order[10]]], reach, shards, positions=positions)
    assert set(near.ids) == {0, *order[8:13]}


def test_the_cap_keeps_the_seeds_and_the_pages_reached_most_often():
    links = matrix(12, [(0, page) for page in range(2, 12)] + [(1, 5), (1, 7)])
    (near,) = neighbourhoods(links, [[0, 1]], Expansion([[Hop(children=99)]], max_pages=4))
    assert (list(near.ids), near.is_cut) == ([0, 1, 5, 7], True)


@pytest.mark.parametrize("shards", [1, 3])
def test_a_page_with_more_children_than_the_cap_makes_a_cut_neighbourhood(shards):
    links = matrix(12, [(0, page) for page in range(2, 7)] + [(11, page) for page in range(2, 8)])
    reach = Expansion([[Hop(children=5, wants_all_children=True)]], max_pages=99)
    assert [near.is_cut for near in neighbourhoods(links, [[0], [11]], reach, shards)] == [False, True]
