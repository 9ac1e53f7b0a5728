"""What was stored in format 1 opens whole. Expected values are read from its files by pandas."""

import json
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest
from chispa import assert_df_equality

from webcomm_spark import WebGraph

FOLDER = Path(__file__).with_name("format_1")
COMMANDS = {line.rpartition("/")[2]: line for line in (FOLDER / "commands.txt").read_text().splitlines()}
RESULTS = sorted(str(file.parent.relative_to(FOLDER)) for file in FOLDER.glob("*/*/_manifest.json"))
RESULTS.remove("run/graph")


def rows(folder):
    return in_order(pd.read_parquet(folder))


def in_order(table):
    keys = [name for name, kind in table.dtypes.items() if kind != "float64"]
    return table.sort_values(keys, ignore_index=True)


def assert_same_rows(found, released):
    """Later releases may add columns."""
    expected = rows(released)
    pd.testing.assert_frame_equal(in_order(pd.read_parquet(found)[list(expected)]), expected, atol=1e-7)


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_the_same_commands_compute_again_only_what_an_older_revision_made(webcomm, stored, root):
    before = snapshot(stored)
    for name in ("harmonic", "stats", "generate"):
        assert "already done" in webcomm(*COMMANDS[name].format(root=root).split()).err
    assert snapshot(stored) == before
    # The readers have been corrected since, so the graph is read again, and all its results follow.
    for name in ("run", "harmonic"):
        ended = webcomm(*COMMANDS[name].format(root=root).split())
        assert (ended.code, "already done" in ended.err) == (0, False), ended.err
    for result in ("run/graph/links", "run/pagerank", "others/harmonic"):
        assert_same_rows(stored / result, FOLDER / result)
        assert not snapshot(stored / result).keys() & {path for path in before if path.suffix == ".parquet"}


def test_scores_whose_pages_are_not_the_graphs_are_left_out(without_spark, stored, tmp_path):
    for checksums in (stored / "run" / "hits").glob(".*.crc"):
        checksums.unlink()
    (part,) = (stored / "run" / "hits").glob("part-*")
    pd.read_parquet(part).assign(id=lambda scores: scores["id"][::-1].to_numpy()).to_parquet(part)
    assert without_spark("export", stored / "run", "-o", tmp_path / "pages.csv").code == 0
    assert {"pagerank", "hub"} & {*pd.read_csv(tmp_path / "pages.csv")} == {"pagerank"}


def test_cores_of_another_graph_with_the_same_pages_are_refused(webcomm, stored, tmp_path):
    file = stored / "run" / "cores" / "_manifest.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"graph_identity": "another"}))
    ended = webcomm("communities", stored / "run" / "graph", "--cores", file.parent, "-o", tmp_path / "out")
    assert (ended.code, "another graph" in ended.err) == (2, True)


def test_the_graph_opens_whole_and_can_be_saved_again(spark, stored, tmp_path):
    graph = WebGraph.load(stored / "run" / "graph", spark)
    assert (graph.page_count, graph.link_count, graph.has_hosts, graph.level) == (26, 62, True, "page")
    assert {"title", "anchor"} <= {*graph.pages.columns, *graph.links.columns}
    graph.save(tmp_path / "copy")
    for opened in (graph, WebGraph.load(tmp_path / "copy", spark)):
        for table in ("pages", "links", "rejected"):
            released = spark.read.parquet(str(stored / "run" / "graph" / table))
            released = (
                released.withColumn("fetched", released.out_degree > 0) if table == "pages" else released
            )
            assert_df_equality(getattr(opened, table), released, ignore_row_order=True)


@pytest.mark.parametrize(
    ("line", "result"),
    [
        ("pagerank {root}/run/graph --start {root}/run/pagerank", "run/pagerank"),
        ("hits {root}/run/graph", "run/hits"),
        ("trawl {root}/run/graph", "run/cores"),
        ("communities {root}/run/graph --cores {root}/run/cores", "run/communities"),
        *(
            (COMMANDS[name].partition(" -o ")[0], f"others/{name}")
            for name in ("blend", "trustrank", "harmonic", "search", "related", "stats", "evolve")
        ),
    ],
    ids=lambda value: value.split()[0],
)
def test_each_command_reads_it_and_gives_the_released_result(webcomm, stored, tmp_path, line, result):
    ended = webcomm(*line.format(root=stored).split(), "-o", tmp_path / "again")
    assert ended.code == 0, ended.err
    assert "pack" not in ended.err
    assert_same_rows(tmp_path / "again", stored / result)


def test_the_released_pagerank_is_that_of_networkx(stored):
    links = pd.read_parquet(stored / "run" / "graph" / "links")
    exact = nx.pagerank(
        nx.DiGraph(list(zip(links["src"], links["dst"], strict=True))), tol=1e-14, max_iter=999
    )
    assert rows(stored / "run" / "pagerank")["pagerank"].to_dict() == pytest.approx(exact, abs=1e-8)


def test_the_report_takes_in_every_result_of_the_graph(webcomm, stored):
    for name in ("trustrank", "harmonic", "chart", "search"):
        (stored / "others" / name).rename(stored / "run" / name)
    ended = webcomm("report", stored / "run")
    assert ended.code == 0, ended.err
    assert "warning" not in ended.err
    page = (stored / "run" / "report.html").read_text()
    assert all(text in page for text in ("Brie: all about cheese", "Spam mass", "Harmonic", "bad host"))


@pytest.mark.parametrize("result", RESULTS)
def test_export_gives_every_row(without_spark, stored, tmp_path, result):
    assert without_spark("export", stored / result, "-o", tmp_path / "rows.jsonl").code == 0
    exported = pd.DataFrame(map(json.loads, (tmp_path / "rows.jsonl").read_text().splitlines()))
    pd.testing.assert_frame_equal(in_order(exported), rows(stored / result), check_dtype=False)


def test_show_and_export_open_the_run_and_its_graph(without_spark, stored, tmp_path):
    best = pd.read_parquet(stored / "run" / "pagerank").nlargest(1, "pagerank")["name"].item()
    shown = without_spark("show", stored / "run", "--name", best)
    assert "position 1 of 26" in shown.out
    assert "from random jumps" in shown.out
    assert without_spark("export", stored / "run" / "graph", "-o", tmp_path / "links.csv").code == 0
    assert pd.read_csv(tmp_path / "links.csv")["anchor"].count() == 62
    assert without_spark("export", stored / "run", "-o", tmp_path / "pages.csv").code == 0
    assert pd.read_csv(tmp_path / "pages.csv")["pagerank"].sum() == pytest.approx(1)
