"""What was stored in format 2 opens whole. Expected values are read from its files by pandas."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from chispa import assert_df_equality

from tests.release.test_format_1 import assert_same_rows, in_order, rows, snapshot
from webcomm_spark import WebGraph

FOLDER = Path(__file__).with_name("format_2")
RESULTS = sorted(str(file.parent.relative_to(FOLDER)) for file in FOLDER.glob("*/*/_manifest.json"))
RESULTS.remove("run/graph")


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(FOLDER, tmp_path / "format_2")


def test_the_graph_opens_whole_and_its_copy_has_the_same_results(spark, webcomm, stored, tmp_path):
    graph = WebGraph.load(stored / "run" / "graph", spark)
    for table in ("pages", "links", "rejected"):
        released = spark.read.parquet(str(stored / "run" / "graph" / table))
        released = released.withColumn("fetched", released.out_degree > 0) if table == "pages" else released
        assert_df_equality(getattr(graph, table), released, ignore_row_order=True)
    assert webcomm("hits", stored / "run" / "graph", "-o", tmp_path / "copy" / "hits").code == 0
    assert_same_rows(tmp_path / "copy" / "hits", stored / "run" / "hits")
    graph.save(tmp_path / "copy" / "graph")
    assert "Authority" in webcomm("show", tmp_path / "copy").out


def test_only_what_an_older_revision_made_is_computed_again(webcomm, stored):
    graph, before = stored / "run" / "graph", snapshot(stored / "others" / "harmonic")
    assert "already done" in webcomm("harmonic", graph, "-o", stored / "others" / "harmonic").err
    assert snapshot(stored / "others" / "harmonic") == before
    multilink = ("hits", graph, "--variant", "multilink", "-o", stored / "others" / "multilink")
    ended = webcomm(*multilink)
    assert (ended.code, "an older webcomm made it" in ended.err) == (0, True)
    assert "already done" in webcomm(*multilink).err


@pytest.mark.parametrize("result", RESULTS)
def test_export_gives_every_row(without_spark, stored, tmp_path, result):
    assert without_spark("export", stored / result, "-o", tmp_path / "rows.jsonl").code == 0
    exported = pd.DataFrame(map(json.loads, (tmp_path / "rows.jsonl").read_text().splitlines()))
    expected = rows(stored / result)
    pd.testing.assert_frame_equal(in_order(exported.astype(expected.dtypes)), expected)


def test_show_and_the_report_take_in_every_result(webcomm, stored):
    for name in ("harmonic", "search", "gaps", "usage"):
        (stored / "others" / name).rename(stored / "run" / name)
    for command in ("show", "report"):
        ended = webcomm(command, stored / "run")
        assert (ended.code, "warning" in ended.err) == (0, False), ended.err
    assert "Harmonic" in (stored / "run" / "report.html").read_text()
