"""Merging, growing and measuring, without Spark."""

from itertools import chain, product

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.stats import chi2_contingency

from tests.communities.in_memory import collected, core_rows, grown_cores, links_and_degrees, sides_of
from tests.oracles import matrix
from tests.trawling.support import trawl_in_memory
from webcomm_spark.communities.groups import frames, link_lookup, measuring
from webcomm_spark.communities.groups.chance import drop_chance_groups, is_explained_by_chance
from webcomm_spark.communities.groups.frames import GROUP_MEMBERS, to_pages
from webcomm_spark.communities.groups.measuring import MEMBERS, SIZES, measure, send_all_links
from webcomm_spark.communities.groups.merging import drop_repeats
from webcomm_spark.communities.methods.cores import send_cores
from webcomm_spark.engine.partitioning import BlockCyclicPartitioner
from webcomm_spark.engine.runners.local_runner import LocalRunner
from webcomm_spark.synthetic.web import SyntheticWeb


def links_of(cores):
    return sorted({link for fans, centers in cores for link in product(fans, centers)})


def by_name(pairs):
    """The communities of links between names, each as its fans and its centers."""
    names = sorted(set(chain(*pairs)))
    ids = {name: number for number, name in enumerate(names)}
    cores = [[[ids[name] for name in side] for side in core] for core in trawl_in_memory(pairs)[0]]
    external = [(ids[fan], ids[center]) for fan, center in pairs if fan.split("/")[2] != center.split("/")[2]]
    found = sides_of(grown_cores(external, cores)[0])
    return [[{names[page] for page in side} for side in sides] for sides in found.values()]


@pytest.mark.parametrize("seed", [0, 1])
def test_planted_communities_are_recovered(seed):
    web = SyntheticWeb(6000, seed)
    batches = [web.links(0, web.background_pages), *map(web.community_links, range(web.community_count))]
    found = by_name(list(pa.Table.from_batches(batches).to_pandas().itertuples(index=False, name=None)))
    for planted in map(web.community, range(web.community_count)):
        truth = {*planted.fans, *planted.centers, planted.mirror}
        (pages,) = [fans | centers for fans, centers in found if centers & set(planted.centers)]
        assert 2 * len(pages & truth) / (len(pages) + len(truth)) >= 0.9


def test_a_chain_of_overlapping_cores_does_not_become_one_community():
    cores = [(range(1000 + 3 * step, 1003 + 3 * step), range(2 * step, 2 * step + 4)) for step in range(60)]
    found = sides_of(grown_cores(links_of(cores), cores)[0]).values()
    assert 10 <= len(found) <= 30
    assert max(len(centers) for _, centers in found) <= 12


def test_growth_takes_in_what_belongs_and_leaves_strays():
    core = (range(4), range(10, 14))
    near_center, near_fan = [(0, 14), (1, 14), (2, 14)], [(4, 10), (4, 11), (4, 12)]
    strays = [(0, 20), (5, 10), (5, 21), (4, 22)]
    links = links_of([core]) + near_center + near_fan + strays
    rows, _ = grown_cores(links, [core])
    assert list(sides_of(rows).values()) == [(set(range(5)), set(range(10, 15)))]
    hubs, authorities = nx.hits(nx.DiGraph(link for link in links if link[0] != 5 and link[1] != 22))
    for role, scores in (("fan", hubs), ("center", authorities)):
        side = rows[rows["role"] == role]
        assert list(side["score"]) == pytest.approx(
            [scores[page] / max(scores.values()) for page in side["id"]]
        )


def test_shards_chunks_and_cut_lists_change_nothing(monkeypatch):
    random = np.random.default_rng(0)
    cores = [[random.choice(60, random.integers(3, 7), replace=False) for _ in "fc"] for _ in range(25)]
    links = links_of([*cores, (range(60, 120), range(120, 180))])  # so that chance gives the others few links
    monkeypatch.setattr(link_lookup, "LONGEST", 9)
    alone, counts = grown_cores(links, cores)
    monkeypatch.setattr(frames, "_CHUNK_ROWS", 100)
    assert alone["group"].nunique() >= 3
    assert counts["cut_lists"]
    assert counts["cut_groups"]
    pd.testing.assert_frame_equal(grown_cores(links, cores, shards=3)[0], alone)


@pytest.mark.parametrize("shards", [1, 3])
def test_directories_that_share_links_by_chance_are_no_community_and_hide_none(shards):
    """Six directories each list 70% of the pages, and so also the centers of the one real community."""
    listed = np.random.default_rng(0).random((6, 300)) < 0.7
    listed[:3, :6] = True
    real = (range(310, 320), range(6))
    links = [(300 + fan, page) for fan, page in np.argwhere(listed).tolist()] + links_of([real])
    by_chance = (range(300, 303), np.flatnonzero(listed[:3].all(axis=0)))
    rows, counts = grown_cores(links, [by_chance], shards)
    assert (len(rows), counts["explained_by_chance"]) == (0, 1)

    runner = LocalRunner(partitioner := BlockCyclicPartitioner(320, shards))
    runner.add(
        chain(send_cores(partitioner, core_rows([by_chance, real])), links_and_degrees(partitioner, links))
    )
    drop_chance_groups(runner)
    drop_repeats(runner)
    assert set(collected(runner, frames.GROUPS)["id"]) == {*real[0], *real[1]}


@pytest.mark.parametrize("inner", [0, 5, 12, 16, 20, 30])
def test_chance_is_judged_by_the_g_test_against_the_number_of_pages(inner):
    table = [[inner, 60 - inner], [50 - inner, 890 + inner]]
    g, _, _, expected = chi2_contingency(table, correction=False, lambda_="log-likelihood")
    group = pd.DataFrame({"size": [14], "links": inner, "in_degree": 50, "out_degree": 60})
    assert is_explained_by_chance(group, 1000) == [inner <= expected[0, 0] or g / 2 <= 14]


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("longest", [0, 10, 1000], ids=["all hubs", "some hubs", "no hubs"])
def test_sizes_and_inner_links_agree_with_networkx(monkeypatch, shards, longest):
    monkeypatch.setattr(measuring, "LONGEST", longest)
    network, random = nx.gnp_random_graph(50, 0.2, 1, directed=True), np.random.default_rng(1)
    rows = [(9001 * group, role, page) for group in range(12) for role in ("fan", "center")
            for page in random.choice(50, 2 + group % 3 * 4, replace=False)]  # fmt: skip
    found = pd.DataFrame(rows, columns=["group", "role", "id"]).assign(score=0.5)
    links, partitioner = matrix(50, list(network.edges)), BlockCyclicPartitioner(50, shards)
    messages = send_all_links(
        partitioner, np.arange(50), np.diff(links.indptr), links.indices.astype(np.int64)
    )
    runner = LocalRunner(partitioner, chain(messages, to_pages(partitioner, GROUP_MEMBERS, found)))
    assert measure(True, runner) == {
        "communities": 12,
        "members": len(rows),
        "covered_pages": found["id"].nunique(),
    }

    sizes, members = collected(runner, SIZES).sort_values("community"), collected(runner, MEMBERS)
    assert list(sizes["community"]) == list(range(12))
    assert sizes["size"].is_monotonic_decreasing
    for community, group, size, inside in sizes.itertuples(index=False):
        pages = sorted(set(found.loc[found["group"] == group, "id"]))
        assert (size, inside) == (len(pages), network.subgraph(pages).number_of_edges())
        assert sorted(members.loc[(members["community"] == community) & members["is_first"], "id"]) == pages


def test_the_links_of_a_hub_in_every_community_travel_once():
    pages, groups, sent = 20_000, 300, []
    partitioner, degrees = BlockCyclicPartitioner(pages, 3), np.r_[pages - 1, np.zeros(pages - 1, np.int64)]
    rows = [(group, page) for group in range(groups) for page in (0, 1 + group, 2 + group)]
    found = pd.DataFrame(rows, columns=["group", "id"]).assign(role="fan", score=1.0)

    class CountingRunner(LocalRunner):
        def add(self, messages):
            messages = list(messages)
            sent.extend(len(message.value) for message in messages)
            super().add(messages)

    links = send_all_links(partitioner, np.arange(pages), degrees, np.arange(1, pages))
    runner = CountingRunner(partitioner, chain(links, to_pages(partitioner, GROUP_MEMBERS, found)))
    measure(True, runner)
    assert list(collected(runner, SIZES)["links"]) == [2] * groups
    assert sum(sent) < 3 * pages
