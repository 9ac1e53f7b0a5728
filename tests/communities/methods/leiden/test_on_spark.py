"""Leiden's result, and what `show`, `export` and `evolve` make of it."""

import json
from itertools import product

import networkx as nx
import pandas as pd
import pytest
from chispa import assert_df_equality

from webcomm_spark import WebGraph, evolve, find_communities, read_links
from webcomm_spark.communities.describe import describe
from webcomm_spark.communities.methods.leiden import leiden, migration
from webcomm_spark.engine import outputs
from webcomm_spark.report.export import export
from webcomm_spark.report.show import show

OWLS, GULLS = ([f"http://{bird}.example/{page}" for page in range(101)] for bird in ("owls", "gulls"))
JAZZ = [f"http://jazz.example/{page}" for page in range(40)]
ALONE = "http://alone.example/"
BIRD_LINKS = [
    *((pages[0], page) for pages in (OWLS, GULLS) for page in pages[1:]),
    (OWLS[0], GULLS[0]),
    (GULLS[0], OWLS[0]),
]
LINKS = [*BIRD_LINKS, *((a, b) for a, b in product(JAZZ, JAZZ) if a != b), (JAZZ[0], OWLS[0])]
RESOLUTION = 0.1


@pytest.fixture(scope="module")
def folder(graph_of, tmp_path_factory):
    folder = tmp_path_factory.mktemp("leiden")
    with graph_of([*LINKS, (ALONE, ALONE)]) as graph:
        graph.save(folder / "graph")
        with find_communities(graph, method="leiden", resolution=RESOLUTION) as found:
            found.save(folder / "clusters")
    return folder


def test_the_tables_and_the_manifest(folder):
    pages, summary = pd.read_parquet(folder / "clusters"), pd.read_parquet(folder / "clusters" / "_summary")
    assert list(pages) == ["community", "role", "id", "name", "host", "score", "part"]
    assert set(pages["role"]) == {"member"}
    communities = list(pages.groupby("community")["name"].agg(set))
    assert communities == [{*OWLS, *GULLS}, set(JAZZ), {ALONE}]
    assert list(pages.groupby("part")["name"].agg(set)) == [set(GULLS), set(OWLS)]
    assert summary[["size", "links"]].values.tolist() == [[202, 202], [40, 1560], [1, 0]]
    assert list(map(list, summary["keywords"])) == [["owls", "gulls"], ["jazz"], []]
    assert list(pd.read_parquet(folder / "clusters" / "_parts")["label"]) == [
        "gulls.example: gulls",
        "owls.example: owls",
    ]
    network = nx.MultiGraph(LINKS)
    network.add_node(ALONE)
    facts = json.loads((folder / "clusters" / "_manifest.json").read_text())
    assert facts["modularity"] == pytest.approx(
        nx.community.modularity(network, communities, resolution=RESOLUTION)
    )
    assert facts["links_between"] == [[0, 1, 1]]


def test_a_stored_graph_that_is_named_in_ranges_and_summed_up_on_threads_gives_the_same_tables(
    folder, cached_tables, tmp_path, monkeypatch
):
    monkeypatch.setattr(outputs, "_TASK_ROWS", 130)
    monkeypatch.setattr(describe, "_SHARD_MEMBERS", 200)
    before = cached_tables()
    with find_communities(WebGraph.load(folder / "graph"), method="leiden", resolution=RESOLUTION) as found:
        found.save(tmp_path)
    assert cached_tables() <= before
    expected = pd.read_parquet(folder / "clusters").sort_values("id", ignore_index=True)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path), expected)
    for table in ("_summary", "_parts"):
        pd.testing.assert_frame_equal(
            *(pd.read_parquet(each / table) for each in (tmp_path, folder / "clusters"))
        )


def test_show_counts_lone_pages_and_gives_a_page_its_part(folder):
    text = show(folder / "clusters")
    assert text.startswith("3 communities, found by `leiden`, of which 1 is a lone page")
    assert "Community 1: jazz.example: jazz" in text
    assert ALONE not in text
    assert "This page is in part 1, of 101 pages: owls.example: owls" in show(folder, name=OWLS[5])
    assert "the page is alone in it" in show(folder / "clusters", name=ALONE)


@pytest.mark.parametrize(("ending", "read"), [("gexf", nx.read_gexf), ("graphml", nx.read_graphml)])
def test_networks_have_communities_parts_and_keywords(folder, tmp_path, ending, read):
    export(folder / "clusters", tmp_path / f"clusters.{ending}")
    network = read(tmp_path / f"clusters.{ending}")
    nodes = {node["label"]: node for node in network.nodes.values()}
    assert (len(network), network.number_of_edges()) == (243, len(LINKS))
    assert nodes[OWLS[3]].items() >= {"community": 0, "part": 1, "keywords": "owls, gulls"}.items()
    assert "part" not in nodes[JAZZ[0]]


def test_evolve_takes_the_clusters_of_a_run_that_has_no_other_communities(spark, folder):
    with evolve(spark, folder, folder / "clusters") as changes:
        assert changes.facts.counts["unchanged"] == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"weighted": True}, "no links with a weight above 0"),
        ({"links": "external"}, "no links between hosts"),
    ],
)
def test_a_graph_in_which_no_link_counts_says_so(graph_of, options, cause):
    with find_communities(graph_of([(*OWLS[:2], 0), (*OWLS[1:3], 0)]), method="leiden", **options) as found:
        assert [row.size for row in found.summary.collect()] == [1, 1, 1]
    assert cause in found.facts.warnings[0]


@pytest.mark.slow
def test_a_graph_of_lone_pages_runs_to_a_report(webcomm, spark, tmp_path):
    (tmp_path / "links.tsv").write_text("a\ta\nb\tb\nc\td\n")
    (tmp_path / "none.tsv").write_text("")
    assert webcomm("run", tmp_path / "none.tsv", "-o", tmp_path / "none", "--stages", "clusters").code == 2
    ended = webcomm(
        "run",
        tmp_path / "links.tsv",
        "-o",
        tmp_path / "out",
        "--stages",
        "clusters,report",
        "--resolution",
        9,
    )
    assert "4 found by `leiden`, of which 4 are lone pages" in ended.out
    assert "0 communities and 4 lone pages" in (tmp_path / "out" / "report.html").read_text()
    with (
        read_links(spark, tmp_path / "links.tsv") as graph,
        find_communities(graph, method="leiden", shards=3) as found,
    ):
        assert [row.size for row in found.summary.collect()] == [2, 1, 1]


@pytest.mark.slow
def test_a_contracted_graph_that_is_too_large_for_one_task_stays_in_shards(spark, folder, monkeypatch):
    repartitionings, repartition = [], migration.repartitioned
    monkeypatch.setattr(
        migration, "repartitioned", lambda *given: repartitionings.append(1) or repartition(*given)
    )
    monkeypatch.setattr(leiden, "_GATHER_BELOW", 16)
    found = find_communities(
        WebGraph.load(folder / "graph"), method="leiden", resolution=RESOLUTION, shards=4
    )
    assert repartitionings
    stored = spark.read.parquet(str(folder / "clusters"))
    assert_df_equality(found.frame, stored, ignore_row_order=True, ignore_nullable=True)
