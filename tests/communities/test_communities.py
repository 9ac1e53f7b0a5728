"""The public functions, on Spark."""

import math
import re
import shutil
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from selectolax.lexbor import LexborHTMLParser

from tests.trawling.support import pages
from webcomm_spark import InputError, WebGraph, evolve, find_communities
from webcomm_spark.communities.methods import chart
from webcomm_spark.report.report import report
from webcomm_spark.report.show import show

JAZZ, CHESS = (pages("jazzfan", 8), pages("jazz", 7)), (pages("chessfan", 5), pages("chess", 6))
BRIDGE = (CHESS[0][0], JAZZ[1][0])
LINKS = [*product(*JAZZ), *product(*CHESS), BRIDGE]
BOTH = [{*JAZZ[0], *JAZZ[1]}, {*CHESS[0], *CHESS[1]}]


@pytest.fixture(scope="module")
def folder(graph_of, tmp_path_factory):
    folder = tmp_path_factory.mktemp("communities")
    with graph_of(LINKS) as graph:
        graph.save(folder / "graph")
    return folder


@pytest.fixture(scope="module")
def graph(spark, folder):
    return WebGraph.load(folder / "graph", spark)


def members(found):
    rows = found.frame.toPandas()
    assert list(rows) == ["community", "role", "id", "name", "host", "score"]
    return list(rows.groupby("community")["name"].agg(set))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "dense"},
        {"method": "spectral", "k": 2},
        pytest.param({"shards": 2}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_two_communities_and_their_summary(spark, graph, cached_tables, options):
    tables, conf, network = cached_tables(), spark.sql("SET").collect(), nx.DiGraph(LINKS)
    with find_communities(graph, **options) as found:
        assert members(found) == BOTH
        summary = found.summary.collect()
    for row, names in zip(summary, BOTH, strict=True):
        inside = network.subgraph(names)
        assert (row.size, row.links) == (len(inside), inside.number_of_edges())
        assert row.density == pytest.approx(nx.density(inside))
        assert row.conductance == pytest.approx(nx.conductance(network.to_undirected(), names))
        ends = [sum(degree for _, degree in view(names)) for view in (network.in_degree, network.out_degree)]
        expected = ends[0] * ends[1] / len(LINKS)
        excess = row.links * math.log(row.links / expected) - row.links + expected
        assert row.strength == pytest.approx(excess / math.sqrt(row.size))
    assert [set(row.keywords) for row in summary] == [{"jazz", "jazzfan"}, {"chess", "chessfan"}]
    assert re.fullmatch(r"(jazz00\d\.com( · |$)){3}", summary[0].label)
    assert found.facts["complete"]
    assert found.facts["first"] == [row.asDict() for row in summary]
    assert cached_tables() <= tables
    assert spark.sql("SET").collect() == conf


def test_cores_are_numbered_by_size_and_listed_by_strength(webcomm, folder, tmp_path):
    """The few links of the chess pages make it unlikelier that they meet by chance."""
    shutil.copytree(folder / "graph", tmp_path / "graph")
    ended = webcomm("communities", tmp_path / "graph", "-o", tmp_path / "communities")
    assert webcomm("report", tmp_path).code == 0
    assert re.findall(r"(\d)  (jazz|chess)00", ended.out) == [("1", "chess"), ("0", "jazz")]
    assert "keywords: chess, chessfan" in ended.out
    for text in (show(tmp_path / "communities"), (tmp_path / "report.html").read_text()):
        assert re.findall(r"Community (\d):", text) == ["1", "0"]


def test_eigen_lists_the_ends_of_each_vector(graph):
    with find_communities(graph, method="eigen", k=2, top=5) as found:
        first, second, opposite = members(found)
        origins = [row["origin"] for row in found.facts["first"]]
        values = found.side_tables["eigenvalues"].toPandas()
    links = pd.crosstab(*np.transpose(LINKS)).to_numpy()
    expected = np.linalg.svd(links, compute_uv=False)[:2] ** 2
    assert list(values["eigenvalue"]) == pytest.approx(expected)
    assert list(values["gap"]) == pytest.approx([1 - expected[1] / expected[0], np.nan], nan_ok=True)
    assert origins == ["vector 1, positive end", "vector 2, positive end", "vector 2, negative end"]
    assert first == {*JAZZ[0][:5], *JAZZ[1][:5]}
    assert second == {*CHESS[0], *CHESS[1][:5]}
    assert opposite <= BOTH[0]


def test_flow_solves_each_set_and_names_unknown_seeds(graph, tmp_path):
    sets = {"jazz": JAZZ[1][1:3], "chess": [*CHESS[1][:2], "http://nowhere.org/"]}
    (tmp_path / "seeds.csv").write_text(
        "name,set\n" + "".join(f"{n},{key}\n" for key in sets for n in sets[key])
    )
    with find_communities(
        graph, method="flow", flow="exact", capacity=4, seeds=tmp_path / "seeds.csv"
    ) as found:
        assert members(found) == BOTH
    assert [row["origin"] for row in found.facts["first"]] == ["jazz", "chess"]
    assert "nowhere.org" in found.facts.warnings[0]


def test_a_chart_is_stored_shown_and_drawn(spark, graph, folder):
    with find_communities(graph, method="chart", top=6) as found:
        assert members(found) == [set(JAZZ[1]), set(CHESS[1])]
        found.save(folder / "chart")
    # Each chess center has five siblings, and then the one jazz center that a fan of theirs cites.
    assert pd.read_parquet(folder / "chart" / "_chart").values.tolist() == [[1, 0, 6]]
    assert len(pd.read_parquet(folder / "chart")) == 13
    assert "Community 1: chess000.com · chess001.com" in show(folder / "chart")
    report(spark, folder)
    page = LexborHTMLParser((folder / "report.html").read_text())
    assert [arc.text() for arc in page.css(".chart .arc title")] == ["Community 1 → 0: weight 6"]
    assert len(page.css(".chart circle")) == len(page.css(".group")) == 2


def test_a_chart_of_one_site_follows_all_links_if_asked_and_owns_up_to_its_cap(graph_of, monkeypatch):
    monkeypatch.setattr(chart, "_CHART_SEEDS", 7)
    on_one_site = [[name.replace("//", "//one.org/") for name in link] for link in LINKS]
    with graph_of(on_one_site) as graph, find_communities(graph, method="chart", links="all") as found:
        assert members(found) == [{name.replace("//", "//one.org/") for name in JAZZ[1]}]
    assert not found.facts["complete"]
    assert "the 7 most linked of 13 pages" in found.facts.warnings[0]


def test_bad_input_and_no_community_are_explained(graph, folder):
    with pytest.raises(InputError, match="--k is 27, but the graph has only 26 pages"):
        find_communities(graph, method="spectral", k=27)
    with pytest.raises(InputError, match="not a result of `webcomm trawl`"):
        find_communities(graph, cores=folder / "graph")
    with pytest.raises(InputError, match="holds no communities"):
        evolve(graph.spark, folder / "graph", folder / "graph")
    with find_communities(graph, fans=9) as found:
        assert members(found) == []
    assert "no community was found" in found.facts.warnings[0]


@pytest.mark.slow
def test_a_lopsided_clustering_says_so(graph_of):
    cliques = [(a, b) for pages in (range(76), range(76, 80)) for a in pages for b in pages if a < b]
    with find_communities(graph_of([*cliques, (0, 76)]), method="spectral", k=2) as found:
        small = {int(row.name) for row in found.frame.where("community = 1").collect()}
    assert small - {0} == {76, 77, 78, 79}  # the bridge may fall on either side
    assert f"one cluster holds {1 - len(small) / 80:.0%} of the pages" in found.facts.warnings[0]


def test_evolve_marks_every_kind_of_change(spark):
    old = ["abc", "def", "ghij", "klmnop", "qr", "stu", "vw"]
    new = ["abc", "def12", "ghi", "klmn", "op", "qrstu3", "456"]

    def table(communities):
        rows = ", ".join(
            f"({n}, '{name}')" for n, names in enumerate(communities) for name in names + names[0]
        )
        return spark.sql(f"VALUES {rows}").toDF("community", "name")

    with evolve(spark, table(old), table(new), interval=0.5) as found:
        rows = found.frame.drop("label", "old_size", "new_size", "shared").collect()
    # growth, stability, novelty, disappearance, merge and split, in pages
    assert [(*row[:3], *(rate / 2 for rate in row[3:])) for row in rows] == [
        ("unchanged", 0, 0, 0, 0, 0, 0, 0, 0),
        ("grown", 1, 1, 2, 2, 2, 0, 0, 0),
        ("shrunk", 2, 2, -1, 1, 0, 1, 0, 0),
        ("split", 3, 3, -2, 2, 0, 0, 0, 2),
        ("split", 3, 4, -4, 4, 0, 0, 0, 4),
        ("merged", 4, 5, 4, 4, 1, 0, 3, 0),
        ("merged", 5, 5, 3, 3, 1, 0, 2, 0),
        ("emerged", None, 6, 3, 3, 3, 0, 0, 0),
        ("dissolved", 6, None, -2, 2, 0, 2, 0, 0),
    ]
    assert set(found.facts.counts.values()) == {1}
