import re
import shutil
from collections import Counter
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from selectolax.lexbor import LexborHTMLParser

from tests.report.support import ARTICLES, FANS, HOME, add_later_methods, opened, store, store_run
from webcomm_spark import InputError, WebcommError
from webcomm_spark.report.database import opening
from webcomm_spark.report.database.opening import open_database
from webcomm_spark.report.html.findings import gather
from webcomm_spark.report.html.link_matrix import link_matrix
from webcomm_spark.report.html.page import render
from webcomm_spark.report.queries.graph import degree_counts, largest_hosts
from webcomm_spark.report.report import report
from webcomm_spark.storage.files.paths import Location


def texts(node, selector):
    return [" ".join(match.text().split()) for match in node.css(selector)]


def page_of(spark, folder):
    assert report(spark, folder) == str(folder / "report.html")
    return LexborHTMLParser((folder / "report.html").read_text())


@pytest.fixture(scope="module")
def full_run(tmp_path_factory):
    folder = add_later_methods(store_run(tmp_path_factory.mktemp("runs") / "[full]"))
    ranks = pd.read_parquet(folder / "pagerank")
    store(folder / "other-identity", ranks, "pagerank", graph_identity="another")
    store(folder / "other-size", ranks, "pagerank", counts={"pages": 5})
    store(folder / "other-names", ranks.assign(name=ranks["name"] + "x"), "pagerank")
    store(folder / "stats", pd.DataFrame({"degree": [1, 2], "pages": [3, 4]}), "stats")
    (folder / "notes.txt").write_text("not a result")
    return folder


@pytest.fixture(scope="module")
def findings(spark, full_run):
    return gather(Location(spark, full_run))


@pytest.fixture(scope="module")
def page(findings):
    return LexborHTMLParser(render(findings))


def test_the_sections_come_in_order(page):
    wanted = [
        "What was read",
        "Top pages and hosts",
        "Communities",
        "Find a page",
        "The link matrix by host",
        "Degrees",
        "Convergence",
    ]
    assert texts(page, "h2") == wanted


def test_every_row_is_accounted_for(page):
    assert texts(page, ".fates th") == ["Kept", "Merged", "Skipped", "Rejected"]
    assert texts(page, ".fates .why")[2:] == ["a page links to itself", "one column"]
    assert texts(page, ".fates .why + td")[1:] == ["4", "5", "1"]
    assert texts(page, ".rejects li") == ["<b>bad</b> one column, in links.tsv"]


def test_further_rankings_and_communities_are_taken_in(page):
    titles = [
        "PageRank",
        "Authority",
        "Hub",
        "PageRank: down (topics)",
        "PageRank: up (topics)",
        "Spam mass (trust)",
    ]
    assert texts(page, ".ranking h3") == titles
    assert [ranking.css_first("a").attrs["href"] for ranking in page.css(".ranking")[3:5]] == [HOME, FANS[2]]
    assert texts(page, ".group > .quiet") == [
        "Community 0: 3 centers, 3 fans.",
        "Community 1: 21 members.",
        "Core 0: 3 fans all link to 3 centers.",
    ]
    assert page.css(".group")[1].css_first("a").attrs["href"] == ARTICLES[-1]


def test_results_of_other_graphs_are_left_out_with_a_warning(page):
    assert sorted(texts(page, "#input .warning code")) == ["other-identity", "other-names", "other-size"]


def test_each_solver_has_its_rounds(page):
    assert texts(page, "#solvers h4") == ["PageRank", "HITS"]
    assert [len(figure.css("circle")) for figure in page.css("#solvers figure")] == [3, 3]


@pytest.mark.slow
def test_spark_sql_writes_the_same_page(spark, full_run, findings, monkeypatch):
    """Spark reads the tables as on an object store, where tasks fetch only the columns that a query names."""
    monkeypatch.setattr(opening, "needs_spark", lambda *_: True)
    monkeypatch.setattr(Location, "has_spark_reader", False)

    def rounded_lines(gathered):  # the last digits of a sum depend on the order of its terms
        text = render(gathered).decode()
        return re.sub(r"\d\.\d{10,}", lambda number: f"{float(number[0]):.10g}", text).splitlines()

    assert rounded_lines(gather(Location(spark, full_run))) == rounded_lines(findings)


def test_long_names_and_many_results_stay_under_three_megabytes(findings):
    ranks = findings.results[0]
    (ranking,) = ranks.rankings
    long_names = [(page._replace(name="http://a/" + "'" * 990), score) for page, score in ranking.pages]
    heavy = replace(ranks, rankings=[replace(ranking, pages=(long_names * 4)[:100])] * 40)
    content = render(replace(findings, results=[heavy]))
    assert len(content) < 3_000_000
    assert len(LexborHTMLParser(content).css(".ranking")) == 40


@pytest.mark.parametrize("name", ["stanford-cs.tsv.gz", "california.tsv.gz"])
def test_the_matrix_and_the_degrees_agree_with_a_count_of_the_links(spark, real_graph, name):
    graph = real_graph(name)
    with open_database(None) as database:
        stored = opened(database, graph._content.uri)
        matrix, counts = link_matrix(graph, largest_hosts(stored, 16)), degree_counts(stored)
    host = dict(graph.pages.select("id", "host").collect())
    links = [tuple(row) for row in graph.links.select("src", "dst").collect()]
    sizes = Counter(host.values())
    assert sorted(largest.pages for largest in matrix.hosts) == sorted(sizes.values())[-16:]
    place = {largest.name: at for at, largest in enumerate(matrix.hosts)}
    between = Counter(tuple(place.get(host[end], len(place)) for end in link) for link in links)
    assert {cell: count for cell, count in np.ndenumerate(matrix.between_hosts) if count} == between
    assert matrix.inside_sites == sum(host[source] == host[target] for source, target in links)
    assert (matrix.grid == np.histogram2d(*np.array(links).T, 128, [(0, len(host))] * 2)[0]).all()
    network = nx.DiGraph(links)
    network.add_nodes_from(host)
    for direction, degrees in (("in", network.in_degree), ("out", network.out_degree)):
        assert counts[direction] == sorted(Counter(degree for _, degree in degrees).items())


@pytest.mark.classic(reason="the patches do not reach a Connect server")
def test_a_graph_alone_has_a_report_that_is_replaced_whole_or_not_at_all(
    spark, graph_of, cached_tables, tmp_path, monkeypatch
):
    with graph_of([(1, 1)], keep_self_links=True) as graph:
        graph.save(tmp_path / "graph")
    before = dict(spark.sql("SET").collect()), cached_tables()
    assert len(page_of(spark, tmp_path).css("section > .empty")) == 4
    assert dict(spark.sql("SET").collect()) == before[0]
    assert cached_tables() <= before[1]
    first = (tmp_path / "report.html").read_bytes()
    write = Location.write

    def fill_the_disk(location, content):
        write(location, content[:100])
        raise WebcommError("The disk is full.")

    with monkeypatch.context() as patch:
        patch.setattr(Location, "write", fill_the_disk)
        with pytest.raises(WebcommError, match="full"):
            report(spark, tmp_path)
    assert (tmp_path / "report.html").read_bytes() == first
    (tmp_path / "report.html").write_bytes(first[:1000])
    report(spark, tmp_path)
    assert (tmp_path / "report.html").read_bytes() == first
    assert sorted(path.name for path in tmp_path.iterdir()) == ["graph", "report.html"]


def test_bad_folders_are_explained(spark, run):
    for folder, message in ((run / "nowhere", "does not exist"), (run / "pagerank", "has no folder `graph`")):
        with pytest.raises(InputError, match=message):
            report(spark, folder)
    (run / "report.html").write_text("<p>my own page</p>")
    with pytest.raises(InputError, match="not written by webcomm"):
        report(spark, run)
    (run / "report.html").unlink()
    shutil.rmtree(run / "pagerank")
    store(run / "pagerank", None, "pagerank")
    with pytest.raises(InputError, match="lost its Parquet files"):
        report(spark, run)
