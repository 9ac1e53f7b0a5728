"""Growing sets of seeds by co-occurrence, without Spark."""

import random
from collections import Counter
from itertools import combinations, product

import pandas as pd
import pyarrow as pa
import pytest

from tests.communities.in_memory import BOOK_LINKS, collected
from webcomm_spark.communities.groups.frames import GROUP_MEMBERS
from webcomm_spark.communities.methods.cooccurrence import FAN_LINKS, NO_FAN, SeedGrowth, grow_sets
from webcomm_spark.engine.inputs import scatter_by_key
from webcomm_spark.engine.partitioning import BlockCyclicPartitioner
from webcomm_spark.engine.runners.local_runner import LocalRunner


def grown(links, sets, growth, shards=1):
    """For each set its centers' scores, best first, and its fans. A page's name is its number as text."""
    rows = [(group, *link) for group in range(len(sets)) for link in links]
    rows += [(group, NO_FAN, seed) for group, seeds in enumerate(sets) for seed in seeds]
    table = pd.DataFrame(rows, columns=["group", "fan", "id"]).assign(
        name=lambda rows: rows["id"].astype(str)
    )
    partitioner = BlockCyclicPartitioner(100, shards)
    runner = LocalRunner(
        partitioner, scatter_by_key(FAN_LINKS, "group", partitioner, pa.table(table).to_batches())
    )
    counts = grow_sets(growth, runner)
    found = []
    for _, members in (
        collected(runner, GROUP_MEMBERS)
        .sort_values(["score", "id"], ascending=[False, True])
        .groupby("group")
    ):
        centers, fans = (members[members["role"] == role] for role in ("center", "fan"))
        found.append((dict(zip(centers["id"], centers["score"], strict=True)), set(fans["id"])))
    return found, counts


def enlarged(links, seeds, fewest_fans):
    centers = sorted(seeds)
    while True:
        fans = {fan for fan, _ in links if all((fan, center) in links for center in centers)}
        counts = Counter(page for fan, page in links if fan in fans and page not in centers)
        best = min(counts, key=lambda page: (-counts[page], str(page)), default=None)
        if counts[best] < fewest_fans:
            return centers, fans
        centers.append(best)


def random_links(seed):
    rng = random.Random(seed)
    return {
        (fan, page) for fan, page in product(range(10, 50), range(20)) if fan != page and rng.random() < 0.55
    }


@pytest.mark.parametrize(("fans", "centers", "left"), [(3, [6, 2, 9], {1, 3, 7}), (4, [6, 2], {1, 3, 5, 7})])
def test_the_books_graph_from_center_6(fans, centers, left):
    ((found, found_fans),), _ = grown(BOOK_LINKS, [[6]], SeedGrowth(fans))
    assert (list(found), found_fans) == (centers, left)


@pytest.mark.parametrize("seed", range(6))
def test_centers_come_in_the_order_of_the_definition(seed):
    links, sets, fans = random_links(seed), [[3], [0, 12], [1, 2, 5], range(9)], 1 + seed
    found, _ = grown(links, sets, SeedGrowth(fans), shards=1 + seed % 3)
    assert [(list(centers), left) for centers, left in found] == [
        enlarged(links, seeds, fans) for seeds in sets
    ]


@pytest.mark.parametrize("seed", range(3))
def test_pairwise_ranks_pages_by_the_runs_that_found_them(seed):
    links, seeds = random_links(seed), range(5)
    runs = [enlarged(links, pair, 3) for pair in combinations(seeds, 2)]
    times = Counter(page for centers, _ in runs for page in centers if page not in seeds)
    ((centers, fans),), _ = grown(links, [seeds], SeedGrowth(3, pairwise=True))
    assert centers == dict.fromkeys(seeds, 1) | {page: count / 11 for page, count in times.items()}
    assert fans == set().union(*(left for _, left in runs))


def test_sets_that_do_not_grow_are_counted_by_cause():
    found, counts = grown(BOOK_LINKS, [[6, 10], [10, 11], [1, 3], [6]], SeedGrowth(3))
    assert found[:2] == [({6: 1, 10: 1}, set()), ({10: 1, 11: 1}, {2, 9})]
    assert counts == {"sets_with_few_fans": 2, "exhausted_sets": 1}
