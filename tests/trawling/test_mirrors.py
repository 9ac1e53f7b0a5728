import random

import pytest

from tests.trawling import oracle
from tests.trawling.support import complete, pages, trawl_in_memory


def surviving_fans(links_of, shards=1):
    """With cores of one fan and one center, every fan that the filters leave is in some core."""
    pairs = [(fan, center) for fan, links in links_of.items() for center in links]
    found, _ = trawl_in_memory(pairs, shards, fans=1, centers=1, max_in_degree=0, max_cores=0)
    return set().union(*(fans for fans, _ in found))


@pytest.mark.parametrize(
    ("shared", "only_first", "only_second", "is_mirror"),
    [
        (10, 0, 0, False),
        (11, 0, 0, True),
        (18, 1, 0, False),
        (19, 1, 0, True),
        (19, 0, 1, True),
        (37, 1, 1, False),
        (38, 1, 1, True),
        (94, 0, 5, False),
        (95, 0, 5, True),
    ],
)
def test_the_thresholds(shared, only_first, only_second, is_mirror):
    first, second = pages("f", 2)
    links_of = {
        first: pages("s", shared) + pages("a", only_first),
        second: pages("s", shared) + pages("b", only_second),
    }
    assert surviving_fans(links_of) == ({first} if is_mirror else {first, second})


def test_the_smaller_name_stays_though_its_id_is_larger():
    links_of = dict.fromkeys(["http://a.org/", "http://z.com/"], pages("c", 12))
    assert surviving_fans(links_of, 2) == {"http://a.org/"}


def test_a_mirror_of_a_mirror_goes_too():
    centers = pages("c", 21)
    links_of = dict(zip(pages("f", 3), (centers[:19], centers[:20], centers), strict=True))
    assert surviving_fans(links_of) == {"http://f000.com/"}


@pytest.mark.parametrize("seed", range(30))
def test_equals_the_comparison_of_all_pairs(seed):
    rng, centers = random.Random(seed), pages("c", 130)
    link_sets = [set(rng.sample(centers, size)) for size in (11, 19, 20, 39, 60, 100)]
    for _ in range(18):
        link_sets.append(rng.choice(link_sets) ^ set(rng.sample(centers, rng.randint(0, 4))))
    rng.shuffle(link_sets)
    links_of = dict(zip(pages("f", len(link_sets)), link_sets, strict=True))
    assert surviving_fans(links_of, 1 + seed % 4) == set(links_of) - oracle.mirrors(links_of)


def test_thousands_of_copies_leave_one():
    _, facts = trawl_in_memory(complete(pages("f", 5000), pages("c", 12)), 4)
    assert {"filter": "mirrors", "links": 4999 * 12, "fans": 4999} in facts["filters"]
