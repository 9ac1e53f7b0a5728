"""Graphs for the trawling tests, and the whole pipeline run in memory on any number of shards."""

import random
from collections import Counter
from itertools import chain, permutations, product

import numpy as np
import pyarrow as pa

from tests.trawling.oracle import host_of
from webcomm_spark.engine.partitioning import BlockCyclicPartitioner
from webcomm_spark.engine.runners.local_runner import LocalRunner
from webcomm_spark.trawling.core_numbers import MEMBERS
from webcomm_spark.trawling.filters import send_links, send_pages
from webcomm_spark.trawling.options import TrawlOptions
from webcomm_spark.trawling.trawl_program import find_cores


def pages(prefix, count):
    """Pages that are each on a domain of their own."""
    return [f"http://{prefix}{index:03}.com/" for index in range(count)]


def complete(fans, centers):
    return list(product(fans, centers))


def all_linked(group):
    return list(permutations(group, 2))


def random_web(seed, size=40):
    """Pages on a few hosts and domains, with dense patches, near copies and stray links."""
    rng = random.Random(seed)
    hosts = [f"{sub}.d{domain}.com" for domain in range(rng.randint(2, 14)) for sub in ("www", "a")]
    names = [f"http://{rng.choice(hosts)}/{index}" for index in range(size)]
    links_of = {name: set(rng.sample(names, rng.choice([0, 1, 2, 3, 4, 7]))) for name in names}
    for _ in range(rng.randint(1, 4)):
        patch, density = rng.sample(names, rng.choice([3, 5, 8, 12, 26])), rng.choice([0.6, 0.9, 1])
        for fan in rng.sample(names, rng.randint(2, 7)):
            links_of[fan] |= {center for center in patch if rng.random() < density}
    for original in rng.sample(sorted(names, key=lambda name: -len(links_of[name]))[:6], 3):
        links_of[rng.choice(names)] = links_of[original] ^ set(rng.sample(names, rng.randint(0, 2)))
    return [(fan, center) for fan in names for center in sorted(links_of[fan])]


def as_cores(rows):
    """(core, is a fan, name) rows as a list of (fans, centers), in the order of their numbers."""
    sides = {}
    for core, is_fan, name in rows:
        sides.setdefault(core, ([], []))[not is_fan].append(name)
    assert all(len(side) == len(set(side)) for both in sides.values() for side in both)
    return [(frozenset(sides[core][0]), frozenset(sides[core][1])) for core in range(len(sides))]


def trawl_in_memory(pairs, shards=1, **options):
    """The cores in order, and the facts."""
    names = sorted(set(chain(*pairs)), key=lambda name: (host_of(name).split(".")[::-1], name))
    ids, out_degree = {name: index for index, name in enumerate(names)}, Counter(fan for fan, _ in pairs)
    options, partitioner = TrawlOptions(**options), BlockCyclicPartitioner(len(names), shards)
    links = np.array([(ids[fan], ids[center]) for fan, center in pairs]).T
    table = pa.table(
        {
            "id": range(len(names)),
            "host": pa.array([host_of(name) if "://" in name else None for name in names], pa.string()),
            "name": pa.array([name if out_degree[name] > 10 else None for name in names], pa.string()),
        }
    )
    # In two parts, as from two tasks, so that a host may be cut in two.
    halves = table.slice(0, len(names) // 2), table.slice(len(names) // 2)
    messages = chain(
        send_links(options, partitioner, *links), *(send_pages(options, partitioner, half) for half in halves)
    )
    runner = LocalRunner(partitioner, messages)
    facts = find_cores(runner, options, len(pairs))
    rows = chain.from_iterable(message.value.to_pylist() for message in runner.messages(MEMBERS))
    return as_cores((row["core"], row["is_fan"], names[row["id"]]) for row in rows), facts
