"""The lattice of cores and its merging, without Spark."""

import random
from itertools import chain, product

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

from tests.communities.in_memory import (
    BOOK_LINKS,
    TABLE_7_2,
    collected,
    core_rows,
    links_and_degrees,
    sides_of,
)
from webcomm_spark.communities.groups.frames import GROUP_MEMBERS
from webcomm_spark.communities.methods.cores import send_cores
from webcomm_spark.communities.methods.lattice.lattice import MERGED, SUGGESTED, even_ranges, merge_parts
from webcomm_spark.communities.methods.lattice.parts import CONCEPTS, build_cover_graph, find_parts
from webcomm_spark.engine.inputs import scatter_by_key
from webcomm_spark.engine.partitioning import BlockCyclicPartitioner
from webcomm_spark.engine.runners.local_runner import LocalRunner


def concepts_of(links, least):
    """By closing every set of fans under intersection. Largest first."""
    children = {fan: frozenset(b for a, b in links if a == fan) for fan, _ in links}
    closed = set()
    for centers in children.values():
        closed |= {centers, *(centers & other for other in closed)}
    cores = [({fan for fan in children if centers <= children[fan]}, set(centers)) for centers in closed]
    cores = [core for core in cores if min(map(len, core)) >= least]
    return sorted(cores, key=lambda core: (-len(core[0]) * len(core[1]), sorted(core[1])))


def parts_of(cores, shards=1, max_concepts=10**6):
    partitioner = even_ranges(len(cores), shards)
    runner = LocalRunner(partitioner, send_cores(partitioner, core_rows(cores)))
    build_cover_graph(runner)
    counts = find_parts(max_concepts, runner)
    return pa.concat_tables(message.value for message in runner.messages(CONCEPTS)), counts


def covers_of(concepts):
    return {(lower, row["core"]) for row in concepts.to_pylist() for lower in row["covered"]}


def merged(links, cores, min_density, shards=1, max_concepts=10**6):
    """For each community its fans, its centers, its number of cores, and its suggested links."""
    pages = int(np.max(list(links))) + 1
    partitioner = BlockCyclicPartitioner(pages, shards)
    sent = chain(
        scatter_by_key(CONCEPTS, "part", partitioner, parts_of(cores, shards, max_concepts)[0].to_batches()),
        links_and_degrees(partitioner, links),
    )
    runner = LocalRunner(partitioner, sent)
    merge_parts(min_density, runner)
    sides, suggested = (
        sides_of(collected(runner, GROUP_MEMBERS)),
        collected(runner, SUGGESTED).to_numpy().tolist(),
    )
    found = []
    for group, cores_merged, count in collected(runner, MERGED).sort_values("group").to_numpy():
        missing = {(source, target) for own, source, target in suggested if own == group}
        assert len(missing) == count
        found.append((*sides.pop(group), cores_merged, missing))
    assert not sides
    return found


def random_links(seed):
    rng = random.Random(seed)
    blocks = [(rng.sample(range(40), 7), rng.sample(range(40), 6)) for _ in range(4)]
    return {link for block in blocks for link in product(*block) if rng.random() < 0.75}


@pytest.mark.parametrize("shards", [1, 4])
def test_the_covers_and_the_merges_of_the_book(shards):
    names, cores = list(TABLE_7_2), list(TABLE_7_2.values())
    covers = {names[lower] + names[upper] for lower, upper in covers_of(parts_of(cores, shards)[0])}
    assert covers == {"AC", "AD", "CI", "DI", "FB", "FE", "BH", "EH"}
    assert merged(BOOK_LINKS, cores, 0.75, shards) == [
        ({1, 3, 4, 5, 7}, {2, 6, 9}, 4, {(4, 2), (5, 9)}),
        ({2, 6, 8, 9}, {10, 11, 12}, 4, {(2, 12), (6, 11), (8, 11)}),
        ({10, 11, 12}, {1, 3}, 1, set()),
    ]


@pytest.mark.parametrize("seed", range(8))
def test_covers_and_parts_are_those_of_the_order_by_fans(seed):
    cores = concepts_of(random_links(seed), 2 + seed % 2)
    order = nx.DiGraph((a, b) for a, b in product(range(len(cores)), repeat=2) if cores[a][0] < cores[b][0])
    order.add_nodes_from(range(len(cores)))
    parts = sorted(map(sorted, nx.weakly_connected_components(order)))
    for shards, most in product([1, 5], [len(cores), 3]):
        concepts, counts = parts_of(cores, shards, most)
        assert list(concepts.to_pandas().groupby("part")["core"].agg(sorted)) == [
            part[:most] for part in parts
        ]
        assert counts["cores_left_out"] == sum(len(part[most:]) for part in parts)
    assert covers_of(parts_of(cores, 3)[0]) == set(nx.transitive_reduction(order).edges)


@pytest.mark.parametrize(("seed", "min_density"), list(product(range(4), [0.3, 0.7, 1])))
def test_communities_are_dense_enough_and_lack_just_the_suggested_links(seed, min_density):
    links = random_links(seed)
    cores = concepts_of(links, 2)
    found = merged(links, cores, min_density)
    assert found
    assert merged(links, cores, min_density, shards=4) == found
    for fans, centers, _, suggested in [*found, *merged(links, cores, min_density, 2, max_concepts=5)]:
        pairs = {(fan, center) for fan, center in product(fans, centers) if fan != center}
        assert suggested == pairs - links
        assert len(pairs & links) / len(pairs) >= min_density


def test_the_floor_cuts_a_chain_of_topics():
    """One page lists the centers of both topics, which puts all the cores in one part of the lattice."""
    topics = [(set(range(first, first + 6)), set(range(first + 6, first + 12))) for first in (0, 20)]
    links = {link for fans, centers in topics for link in product({*fans, 40}, centers)} - {(0, 6)}
    cores = concepts_of(links, 1)
    assert len(merged(links, cores, 0.4)) == 1
    found = {
        (frozenset(fans), frozenset(centers), *missing)
        for fans, centers, _, missing in merged(links, cores, 0.7)
    }
    (fans, centers), (other_fans, other_centers) = (map(frozenset, topic) for topic in topics)
    assert found == {(fans | {40}, centers, (0, 6)), (other_fans | {40}, other_centers)}


@pytest.mark.parametrize("sizes", [(10, 10), (20, 3)])
def test_directories_of_two_topics_do_not_merge_them(sizes):
    topics = [
        (range(first, first + size), range(first + 20, first + 20 + size))
        for first, size in zip((0, 40), sizes, strict=True)
    ]
    links = {link for fans, centers in topics for link in product([*fans, 80, 81, 82], centers)}
    assert not any(suggested for *_, suggested in merged(links, concepts_of(links, 3), 0.7))


def test_a_link_outside_every_core_is_not_suggested():
    cores = [TABLE_7_2[name] for name in "ACD"]
    ((*_, suggested),) = merged([*BOOK_LINKS, (4, 2)], cores, 0.5)
    assert suggested == {(5, 9)}
