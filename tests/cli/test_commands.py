import json
import os
import shutil

import pandas as pd
import pytest

from tests.ingest.support import response
from webcomm_spark.spark.sql_settings import settings

FANS = [f"http://fan{number}.org/" for number in range(3)]
CENTERS = [f"http://center{number}.com/" for number in range(6)]


def manifest(folder):
    return json.loads((folder / "_manifest.json").read_text())


def snapshot(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def links(tmp_path):
    path = tmp_path / "links.tsv"
    path.write_text("".join(f"{fan}\t{center}\n" for fan in FANS for center in CENTERS))
    return path


@pytest.fixture
def graph(tmp_path, graph_of):
    graph_of([(0, 1), (1, 0), (2, 0)]).save(tmp_path / "graph")
    return tmp_path / "graph"


@pytest.mark.slow
def test_run_makes_the_chosen_stages_and_later_adds_the_rest(webcomm, links, tmp_path):
    out = tmp_path / "out"
    assert "Report" not in webcomm("run", links, "-o", out, "--stages", "communities").out
    assert sorted(os.listdir(out)) == ["_manifest.json", "communities", "cores", "graph"]
    before = snapshot(out / "communities")
    # A key at the top now reaches `communities` too, which must not outdate what does not use it.
    (tmp_path / "config.toml").write_text("weighted = true\n[communities]\nresolution = 2")
    ended = webcomm("run", links, "-o", out, "--config", tmp_path / "config.toml")
    assert (ended.code, ended.err.count("already done"), "warning" in ended.err) == (0, 3, False)
    assert snapshot(out / "communities") == before
    assert manifest(out / "clusters")["parameters"].items() >= {"weighted": True, "resolution": 2}.items()
    assert (out / "report.html").exists()
    links.write_text("a\tb\n")
    ended = webcomm("run", links, "-o", out, "--stages", "hits", "--overwrite")
    assert ended.err.count("is of an earlier graph") == 4
    assert "report.html is now out of date" in ended.err


def test_run_from_start_to_rerun_to_replacement(webcomm, links, tmp_path):
    out = tmp_path / "out [1]"
    ended = webcomm("run", links, "-o", out)
    assert ended.code == 0, ended.err
    assert "9 pages on 9 hosts, 18 links" in ended.out
    assert "3 fans that all link to 6 centers" in ended.out
    ranks = pd.read_parquet(out / "pagerank").set_index("name")["pagerank"]
    assert ranks[CENTERS[0]] / ranks[FANS[0]] == pytest.approx(1 + 0.85 * 3 / 6)
    assert list(pd.read_parquet(out / "hits")) == ["id", "name", "host", "authority", "hub"]
    assert set(pd.read_parquet(out / "cores").query("role == 'fan'")["name"]) == set(FANS)
    assert set(pd.read_parquet(out / "communities")["name"]) == {*FANS, *CENTERS}
    assert set(pd.read_parquet(out / "clusters")["name"]) == {*FANS, *CENTERS}
    assert "9 pages with 18 links among them" in ended.out
    assert "9 pages with 18 links among them" in (out / "report.html").read_text()
    keys = {
        "format_version",
        "version",
        "command",
        "parameters",
        "counts",
        "seconds",
        "rounds",
        "converged",
        "error",
        "history",
    }
    assert keys <= manifest(out / "pagerank").keys()

    before = snapshot(out)
    again = webcomm("run", links, "-o", out, "--shards", "2")
    assert (again.code, again.err.count("already done")) == (0, 6)
    assert webcomm("pagerank", out / "graph", "-o", out / "pagerank").code == 0
    assert "already done" in webcomm("communities", out / "graph", "-o", out / "communities").err
    assert webcomm("run", links, "-o", out, "--damping", "0.5").code == 2
    with links.open("a") as file:
        file.write(f"{CENTERS[0]}\t{FANS[0]}\n")
    assert webcomm("run", links, "-o", out).code == 2
    assert webcomm("run", links, "-o", out, "--overwrite", "--max-rounds", "1").code == 3
    assert snapshot(out) == before

    assert webcomm("run", links, "-o", out, "--overwrite", "--quiet") == (0, "", "")
    assert manifest(out / "graph")["counts"]["links"] == manifest(out / "hits")["counts"]["links"] == 19
    assert manifest(out / "communities")["parameters"]["cores"] == str(out / "cores")
    assert not [name for name in os.listdir(out) if name.startswith(".")]


@pytest.mark.slow
def test_a_run_whose_graph_comes_out_differently_makes_all_its_results_again(webcomm, tmp_path):
    crawl, out = tmp_path / "crawl.warc", tmp_path / "out"

    def run(targets):
        """On a crawl of one size and time, which counts as the same input."""
        crawl.write_bytes(response("http://a.org/", "".join(f"<a href={name}>" for name in targets)))
        os.utime(crawl, (1, 1))
        return webcomm("run", crawl, "-o", out, "--stages", "pagerank,hits,report")

    assert run("xz").code == 0
    assert webcomm("harmonic", out / "graph", "-o", out / "harmonic").code == 0
    shutil.rmtree(out / "graph")
    ended = run("xy")
    assert (ended.code, "already done" in ended.err) == (0, False)
    for result in ("pagerank", "hits"):
        assert "http://a.org/y" in set(pd.read_parquet(out / result)["name"])
    assert "http://a.org/y" in (out / "report.html").read_text()
    assert "harmonic is left out" in ended.err
    assert "a different result" in webcomm("harmonic", out / "graph", "-o", out / "harmonic").err


def test_results_in_a_folder_with_odd_characters_can_be_read(webcomm, links, tmp_path):
    out = tmp_path / "a\\b [é] {1}*" / "c\\d"
    assert webcomm("run", links, "-o", out, "--stages", "pagerank,report").code == 0
    assert (
        webcomm(
            "pagerank", out / "graph", "--method", "joins", "--start", out / "pagerank", "-o", out / "x"
        ).code
        == 0
    )
    assert "position 1 of 9" in webcomm("show", out, "--name", CENTERS[0]).out
    assert webcomm("export", out / "graph", "-o", out.parent / "links.csv").out.startswith("18 rows")


def test_no_convergence_is_exit_3_and_publishes_nothing(webcomm, graph, tmp_path):
    ended = webcomm("pagerank", graph, "-o", tmp_path / "out", "--method", "power", "--max-rounds", "5")
    assert ended.code == 3
    assert "--max-rounds" in ended.err
    assert os.listdir(tmp_path) == ["graph"]


@pytest.mark.parametrize(
    ("content", "message"), [(None, "does not exist"), ("", "empty"), ("a\nb\n", "one column")]
)
@pytest.mark.parametrize("command", ["ingest", "run"])
def test_bad_input_is_exit_2(webcomm, tmp_path, command, content, message):
    if content is not None:
        (tmp_path / "links.txt").write_text(content)
    ended = webcomm(command, tmp_path / "links.txt", "-o", tmp_path / "out")
    assert ended.code == 2
    assert message in ended.err
    assert "links.txt" in ended.err
    assert not (tmp_path / "out").exists()


def test_what_is_not_a_graph_is_exit_2(webcomm, graph, links, tmp_path):
    def refusal(path, output=tmp_path / "out"):
        ended = webcomm("hits", path, "-o", output, "--overwrite")
        assert ended.code == 2
        return ended.err

    assert "does not exist" in refusal(tmp_path / "nothing")
    assert "not a graph" in refusal(links)
    assert "not a graph" in refusal(graph / "pages")
    assert f"Its graph is {graph}" in refusal(tmp_path)
    assert "overlap" in refusal(graph, graph)
    shutil.rmtree(graph / "links")
    assert "`links` is missing" in refusal(graph)
    (graph / "_manifest.json").write_text(json.dumps(manifest(graph) | {"format_version": 99}))
    assert "format_version 99" in refusal(graph)
    assert not (tmp_path / "out").exists()


def test_generated_links_can_be_ingested(webcomm, tmp_path):
    assert webcomm("generate", "--pages", "300", "--seed", "5", "-o", tmp_path / "links").code == 0
    assert webcomm("ingest", tmp_path / "links", "-o", tmp_path / "graph").code == 0
    assert manifest(tmp_path / "graph")["counts"]["pages"] == 300


def test_stats_prints_without_an_output(webcomm, graph):
    ended = webcomm("stats", graph, "--components")
    assert ended.code == 0, ended.err
    assert "3 pages, 3 links" in ended.out
    assert "Strong components: 2, the largest of 2 pages" in ended.out


def test_a_success_file_tells_of_this_command_alone_and_replaces_nothing(spark, webcomm, tmp_path):
    marker, command = tmp_path / "done", ["generate", "--pages", 200, "-o", tmp_path / "links"]
    with settings(spark, {"spark.webcomm.successFile": marker}):
        marker.write_text("mine")
        assert (webcomm(*command).code, marker.read_text()) == (2, "mine")
        marker.write_text("")
        assert (webcomm("pagerank", tmp_path / "absent", "-o", tmp_path / "out").code, marker.exists()) == (
            2,
            False,
        )
        assert (webcomm(*command).code, marker.exists()) == (0, True)
