"""The cap on crowded neighbourhoods, and enumeration without it."""

from collections import Counter
from math import comb

import numpy as np
import pytest

from tests.trawling import oracle
from tests.trawling.support import all_linked, complete, pages, random_web, trawl_in_memory
from webcomm_spark.trawling.bicliques import maximal_bicliques


def splits(size):
    """Each way to split an all-linked group into at least 3 fans and at least 3 centers is a core."""
    return sum(comb(size, fans) for fans in range(3, size - 2))


@pytest.mark.parametrize(("size", "options"), [(9, {}), (13, {"max_cores": 0}), (12, {"max_cores": 200_000})])
def test_a_group_within_the_cap_is_listed_in_full(size, options):
    found, facts = trawl_in_memory(all_linked(pages("g", size)), no_filters=True, **options)
    assert len(set(found)) == splits(size)
    assert facts["complete"]


@pytest.mark.parametrize("size", [10, 36, 100])
def test_a_crowded_group_is_stood_for_by_its_largest_cores(size):
    group, plain = pages("g", size), (pages("f", 4), pages("c", 4))
    found, facts = trawl_in_memory(all_linked(group) + complete(*plain), 3, no_filters=True, max_in_degree=0)
    *stand_ins, last = found
    assert last == tuple(map(set, plain))
    assert 1 <= len(stand_ins) <= 3
    assert all(fans == set(group) - centers for fans, centers in stand_ins)
    assert len(stand_ins[0][0]) == size // 2
    assert not facts["complete"]
    assert [(entry["fans"], entry["centers"]) for entry in facts["crowded"]] == [(size - 1, size)]


@pytest.mark.parametrize("seed", range(25))
def test_only_cores_whose_centers_are_all_crowded_are_left_out(seed):
    pairs, options = random_web(seed), {"fans": 2, "centers": 1, "no_filters": True}
    every = oracle.cores(pairs, **options)
    found, facts = trawl_in_memory(pairs, max_cores=6, **options)
    crowded = {center for _, center in pairs if sum(center in centers for _, centers in every) > 6}
    assert {core for core in every if not core[1] <= crowded} <= set(found) <= every
    assert len(set(found)) == len(found)
    assert set(found) == every or not facts["complete"]

    sharded, sharded_facts = trawl_in_memory(pairs, 4, max_cores=6, **options)
    assert sharded == found
    assert sharded_facts.details == facts.details


def test_a_center_too_wide_to_search_loses_no_core_that_has_another_center():
    fans, rims = pages("f", 12_000), pages("r", 12_000)
    ring = [(fans[index - step], rim) for index, rim in enumerate(rims) for step in range(4)]
    pairs = ring + complete(fans, ["http://hub.com/"])
    found, facts = trawl_in_memory(pairs, centers=2, no_filters=True, max_in_degree=0)
    # The hub with each rim and its four fans, and with each two neighbouring rims and their three.
    assert Counter((len(fans), len(centers)) for fans, centers in found) == {(4, 2): 12_000, (3, 3): 12_000}
    assert facts["complete"]


@pytest.mark.parametrize("seed", range(10))
def test_enumeration_on_its_own(seed):
    links = np.argwhere(np.random.default_rng(seed).random((14, 12)) < 0.55)
    fans, centers = maximal_bicliques(links[:, 0], links[:, 1], fans=2, centers=3)
    found = [(frozenset(fans[core]), frozenset(centers[core])) for core in range(len(fans))]
    expected = oracle.bicliques({fan: set(links[links[:, 0] == fan, 1]) for fan in range(14)}, 2, 3)
    assert set(found) == expected
    assert len(found) == len(expected)
