"""Filters, passes, enumeration and numbering together, without Spark."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.communities.in_memory import BOOK_LINKS, TABLE_7_2
from tests.trawling import oracle
from tests.trawling.support import complete, pages, random_web, trawl_in_memory
from webcomm_spark.trawling import pruning

many = settings(max_examples=200, derandomize=True, deadline=None, database=None)
options = st.fixed_dictionaries(
    {
        "fans": st.integers(1, 4),
        "centers": st.integers(1, 4),
        "min_fan_hosts": st.sampled_from([0, 3, 6]),
        "max_in_degree": st.sampled_from([0, 5, 50]),
        "site": st.sampled_from(["domain", "host"]),
        "no_filters": st.booleans(),
    }
)


@many
@given(seed=st.integers(0, 10**6), shards=st.integers(2, 5), options=options)
def test_equals_brute_force_in_one_shard_and_in_several(seed, shards, options):
    pairs = random_web(seed)
    expected = oracle.cores(pairs, **options)
    found, facts = trawl_in_memory(pairs, **options)
    assert set(found) == expected
    assert len(found) == facts.counts["cores"] == len(expected)

    sharded, sharded_facts = trawl_in_memory(pairs, shards, **options)
    assert sharded == found
    assert (sharded_facts.counts, sharded_facts.details) == (facts.counts, facts.details)


@pytest.mark.parametrize("seed", range(10))
def test_opaque_names_are_their_own_hosts_and_sites(seed):
    pairs = [(fan.rsplit("/")[-1], center.rsplit("/")[-1]) for fan, center in random_web(seed)]
    assert set(trawl_in_memory(pairs, 2)[0]) == oracle.cores(pairs)


@pytest.mark.parametrize("fan_count", [63, 64, 65, 128, 200])
def test_centers_with_more_fans_than_a_word_has_bits(fan_count):
    rng, fans, centers = random.Random(fan_count), pages("f", fan_count), pages("c", 9)
    pairs = complete(fans, centers[:2]) + [pair for pair in complete(fans, centers[2:]) if rng.random() < 0.6]
    options = {"min_fan_hosts": 0, "max_in_degree": 0}
    assert set(trawl_in_memory(pairs, **options)[0]) == oracle.cores(pairs, **options)


def test_fans_with_far_more_links_than_the_others():
    rng, centers = random.Random(1), pages("c", 900)
    pairs = [(fan, center) for fan in pages("big", 3) for center in rng.sample(centers, 800)]
    pairs += [(fan, center) for fan in pages("small", 12) for center in rng.sample(centers[:14], 7)]
    assert set(trawl_in_memory(pairs, 2)[0]) == oracle.cores(pairs)


def test_pages_that_generation_finds_too_costly_are_left_to_enumeration(monkeypatch):
    monkeypatch.setattr(pruning, "_MOST_LINKS_READ", 5)
    for seed in range(10):
        assert set(trawl_in_memory(random_web(seed), 2)[0]) == oracle.cores(random_web(seed))


def test_the_nine_bicliques_of_the_book():
    """Tables 7.1 and 7.2 of Zhang, Yu and Hou, Web Communities."""
    pairs = [(str(fan), str(center)) for fan, center in BOOK_LINKS]
    found, _ = trawl_in_memory(pairs, fans=1, centers=1, no_filters=True)
    assert len(found) == len(TABLE_7_2)
    assert all(tuple({*map(str, side)} for side in core) in found for core in TABLE_7_2.values())


def test_the_largest_cores_come_first_and_ties_go_by_center():
    shapes = {"d": (5, 5), "a": (3, 4), "c": (4, 3), "b": (3, 3)}
    cores = [(pages(f"f{key}", fans), pages(f"c{key}", centers)) for key, (fans, centers) in shapes.items()]
    found, _ = trawl_in_memory([pair for core in cores for pair in complete(*core)], 3, no_filters=True)
    assert found == [(set(fans), set(centers)) for fans, centers in cores]


def test_what_each_filter_and_pass_removed_is_listed():
    fans, centers = pages("f", 3), pages("c", 11)
    pairs = complete(fans[:1], centers) + complete(fans[1:], centers[:6])
    pairs += [(fans[0], "http://www.f000.com/"), (fans[0], fans[0] + "about")]
    pairs += complete(["http://narrow.com/"], centers[:5]) + complete(["http://mirror.com/"], centers)
    pairs += complete(pages("g", 4), pages("popular", 6))
    found, facts = trawl_in_memory(pairs, max_in_degree=3)
    assert found == [(set(fans), set(centers[:6]))]
    assert facts["filters"] == [
        {"filter": "within_site", "links": 2},
        {"filter": "few_hosts", "links": 5, "fans": 1},
        {"filter": "mirrors", "links": 11, "fans": 1},
        {"filter": "popular", "links": 24, "centers": 6},
    ]
    assert [entry for entry in facts["passes"] if entry["links"]] == [
        {"pass": "elimination", "centers": 5, "links": 5},
        {"pass": "generation", "centers": 6, "links": 18},
    ]


def test_a_chain_too_long_for_the_passes_is_left_to_enumeration():
    fans, centers = pages("f", 400), pages("c", 401)
    pairs = [(fan, centers[index + step]) for index, fan in enumerate(fans) for step in (0, 1)]
    pairs += complete(pages("g", 2), centers[200:202])
    options = {"fans": 2, "centers": 2, "no_filters": True}
    found, facts = trawl_in_memory(pairs, **options)
    assert set(found) == oracle.cores(pairs, **options)
    assert facts.counts["enumerated_links"] > 6
