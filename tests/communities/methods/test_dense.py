from collections import Counter
from itertools import product

import numpy as np
import pytest

from tests.communities.in_memory import dense_graphs
from webcomm_spark.communities.groups import link_lookup
from webcomm_spark.core.facts import Facts


def pruned(links, fans, centers):
    while True:
        out, into = Counter(fan for fan, _ in links), Counter(center for _, center in links)
        kept = {(fan, center) for fan, center in links if out[fan] >= centers and into[center] >= fans}
        if kept == links:
            return links
        links = kept


def plain_dense_graphs(links, fans, centers, cocitations, expansions, relaxation):
    """The graph that each fan leads to, by the book's prose."""
    links = pruned(set(links), fans, centers)
    for seed in {fan for fan, _ in links}:
        gathered = {seed}
        for _ in range(expansions):
            cited = {center for fan, center in links if fan in gathered}
            shared = Counter(fan for fan, center in links if center in cited)
            gathered |= {fan for fan, count in shared.items() if count >= cocitations}
        least, graph = fans, pruned({link for link in links if link[0] in gathered}, fans, centers)
        while len({center for _, center in graph}) > relaxation * centers and pruned(
            graph, least + 1, centers
        ):
            least, graph = least + 1, pruned(graph, least + 1, centers)
        if graph:
            yield {fan for fan, _ in graph}, {center for _, center in graph}


def patches(seed):
    random = np.random.default_rng(seed)
    links = {tuple(link) for link in random.integers(0, 120, (150, 2)).tolist()}
    for _ in range(6):
        sides = (random.choice(120, random.integers(4, 12), replace=False).tolist() for _ in "fc")
        links |= {link for link in product(*sides) if random.random() < 0.7}
    return sorted(links)


@pytest.mark.parametrize(
    ("seed", "values"), [(0, (3, 3, 3, 1, 10)), (1, (4, 2, 3, 2, 3)), (2, (2, 3, 1, 1, 2))], ids=str
)
def test_the_distinct_graphs_are_those_of_the_definition(seed, values):
    options = dict(zip(("fans", "centers", "cocitations", "expansions", "relaxation"), values, strict=True))
    every = list(plain_dense_graphs(patches(seed), *values))
    levels, *_ = dense_graphs(patches(seed), levels=1, **options)
    found = list(levels[1].values())
    assert len(found) >= 2
    assert all(sides in every for sides in found)

    def size(sides):
        return len(sides[0]) * len(sides[1])

    assert max(map(size, found)) == max(map(size, every))
    for small, large in product(found, found):
        assert small is large or size(small) > size(large) or 2 * len(small[1] & large[1]) < len(small[1])
    assert dense_graphs(patches(seed), shards=3, levels=1, **options)[0] == levels


@pytest.mark.parametrize("shards", [1, 2])
def test_communities_that_cite_the_same_pages_make_one_of_the_next_level(shards):
    """Each fan of the first three blocks also cites one of three portals: too few to be gathered by."""
    blocks = [(set(range(10 * n, 10 * n + 3)), set(range(10 * n + 5, 10 * n + 9))) for n in range(4)]
    portals = {100, 101, 102}
    links = [link for sides in blocks for link in product(*sides)]
    links += [link for fans, _ in blocks[:3] for link in zip(sorted(fans), sorted(portals), strict=True)]
    levels, parts, _ = dense_graphs(links, shards, levels=3)
    assert sorted(levels[1].values(), key=lambda sides: min(sides[0])) == blocks
    ((whole, sides),) = levels[2].items()
    assert sides == (blocks[0][0] | blocks[1][0] | blocks[2][0], portals)
    assert sorted(min(levels[1][part][0]) for part in parts[whole]) == [0, 10, 20]
    assert not levels[3]


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize(("fans", "is_cut"), [(20, False), (21, True)])
def test_a_community_with_more_fans_than_the_cap_is_counted(monkeypatch, shards, fans, is_cut):
    monkeypatch.setattr(link_lookup, "LONGEST", 20)
    *_, counts = dense_graphs(list(product(range(fans), range(30, 34))), shards)
    facts = Facts("communities", counts=counts, details={"complete": True})
    link_lookup.warn_of_cuts(facts)
    assert (facts["complete"], any("cut to 20" in text for text in facts.warnings)) == (not is_cut, is_cut)
