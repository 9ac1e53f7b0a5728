"""The cap on crowded neighbourhoods, and enumeration without it."""

from collections import Counter
from math import comb

import numpy as np
import pytest

from tests.trawling import oracle
from tests.trawling.support import all_linked, complete, pages, random_web, trawl_in_memory
from webcomm_spark.trawling import work_limits
from webcomm_spark.trawling.advice import crowding_warning
from webcomm_spark.trawling.bicliques import maximal_bicliques
from webcomm_spark.trawling.options import TrawlOptions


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


def with_budget(monkeypatch, work):
    monkeypatch.setattr(work_limits, "_LEAST_BUDGET", work)
    monkeypatch.setattr(work_limits, "_BUDGET_PER_LINK", 0)


def overlapping(fans, centers, share):
    links = np.argwhere(np.random.default_rng(0).random((fans, centers)) < share)
    return [(f"f{fan}", f"c{center}") for fan, center in links]


def test_the_budget_gives_up_only_the_costly_centers_and_says_so(monkeypatch):
    plain = (pages("f", 4), pages("c", 4))
    pairs = overlapping(12, 60, 0.7) + complete(*plain)
    every = oracle.cores(pairs, no_filters=True)
    with_budget(monkeypatch, 15_000_000)
    found, facts = trawl_in_memory(pairs, no_filters=True)
    assert tuple(map(frozenset, plain)) in found
    assert len(every) // 10 < len(found)
    assert set(found) < every
    assert 0 < facts.counts["centers_over_budget"] == facts.counts["crowded_centers"] < 60
    assert not facts["complete"]
    facts.details["crowded"] = []
    assert "budget" in crowding_warning(TrawlOptions(), facts).splitlines()[0]
    assert trawl_in_memory(pairs, 4, no_filters=True)[0] == found
    for max_cores in (0, 200_000):
        assert set(trawl_in_memory(pairs, no_filters=True, max_cores=max_cores)[0]) == every


def test_what_cheap_centers_leave_of_the_budget_goes_to_the_others(monkeypatch):
    cheap = [link for n in range(300) for link in complete(pages(f"f{n}-", 4), pages(f"c{n}-", 4))]
    pairs = overlapping(10, 30, 0.7) + cheap
    with_budget(monkeypatch, 3_000_000)
    found, facts = trawl_in_memory(pairs, 2, no_filters=True)
    assert (set(found), facts["complete"]) == (oracle.cores(pairs, no_filters=True), True)


def test_fans_that_overlap_widely_are_one_crowded_group_with_true_cores(monkeypatch):
    with_budget(monkeypatch, 10_000_000)
    pairs = overlapping(35, 1000, 0.88)
    found, facts = trawl_in_memory(pairs, 2)
    assert [group["centers"] for group in facts["crowded"]] == [1000]
    assert 1 <= len(found) <= 3
    links_of = oracle.candidate_graph(pairs)
    for fans, centers in found:
        assert centers == set.intersection(*(links_of[fan] for fan in fans))
        assert fans == {fan for fan, links in links_of.items() if centers <= links}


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
