"""Which files an input stands for."""

import gzip
import os

import pandas as pd
import pytest

from tests.graph.support import links_of
from webcomm_spark import InputError, WebGraph, read_links
from webcomm_spark.ingest.inputs.listing import input_files
from webcomm_spark.spark.sql_settings import settings


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("x")


def listed(spark, folder, pattern="", warn=None):
    return [
        str(file.location).removeprefix(f"{folder}/") for file in input_files(spark, folder / pattern, warn)
    ]


def test_partition_folders_and_names_with_colons_are_read(spark, tmp_path, monkeypatch):
    folder = tmp_path / "links"
    (folder / "_date=1" / "at=10:15").mkdir(parents=True)
    (folder / "_date=1" / "part.tsv").write_text("0\t1\n")
    (folder / "10:15.tsv").write_text("0\t2\n")
    (folder / "_date=1" / "at=10:15" / "a:b.tsv.gz").write_bytes(gzip.compress(b"0\t3\n"))
    pd.DataFrame({"src": [0], "dst": [4]}).to_parquet(folder / "_date=1" / "10:15.parquet")
    read_links(spark, folder).save(tmp_path / "2026-01-01T10:15")
    graph = WebGraph.load(tmp_path / "2026-01-01T10:15", spark)
    assert set(links_of(graph)) == {("0", target) for target in "1234"}
    assert graph.facts.warnings == []


def test_a_relative_name_with_a_colon_is_no_scheme(spark):
    with pytest.raises(InputError, match=r"^10:15\.tsv does not exist"):
        input_files(spark, "10:15.tsv")


def test_a_name_that_is_not_utf8_is_refused_only_if_it_is_an_input(spark, tmp_path):
    latin1 = os.fsdecode(b"caf\xe9.tsv")
    touch(tmp_path, latin1, "other.tsv")
    for pattern in ("", "*.tsv", latin1):
        with pytest.raises(InputError, match=r"caf\?\.tsv, whose name is not UTF-8"):
            listed(spark, tmp_path, pattern)
    assert listed(spark, tmp_path, "o*") == ["other.tsv"]


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("*.tsv", ["10:15.tsv", "a.tsv"]),
        ("10:*", ["10:15.tsv"]),
        ("*/x.tsv", ["b:c/x.tsv", "d[1]/x.tsv"]),
        ("{a.tsv,b:c/x.tsv}", ["a.tsv", "b:c/x.tsv"]),
        ("[^a1]*", ["b:c/x.tsv", "d[1]/x.tsv"]),
        (r"d\[1\]/?.tsv", ["d[1]/x.tsv"]),
    ],
)
def test_globs(spark, tmp_path, pattern, expected):
    touch(tmp_path, "10:15.tsv", "a.tsv", "b:c/x.tsv", "d[1]/x.tsv", ".hidden.tsv")
    assert listed(spark, tmp_path, pattern) == expected


def test_hidden_files_that_may_hold_data_earn_a_warning(spark, tmp_path):
    touch(
        tmp_path,
        "a.tsv",
        "_SUCCESS",
        ".a.tsv.crc",
        "_temporary/0",
        "_more.tsv",
        ".more.tsv",
        "._a.tsv",
        ".DS_Store",
        "b.tsv._COPYING_",
    )
    warnings = []
    assert listed(spark, tmp_path, warn=warnings.append) == ["a.tsv"]
    assert [text.partition(". ")[0] for text in warnings] == [
        f"3 file(s) or folder(s) were skipped as hidden, such as {tmp_path}/.more.tsv"
    ]


def test_a_broken_link_is_refused(spark, tmp_path):
    touch(tmp_path, "a.tsv")
    (tmp_path / "b.tsv").symlink_to(tmp_path / "unmounted" / "b.tsv")
    for pattern in ("", "*.tsv"):
        with pytest.raises(InputError, match=r"b\.tsv is a link to .*unmounted"):
            listed(spark, tmp_path, pattern)


@pytest.mark.parametrize(
    "pattern", ["", "table", "table/data", "table/data/*/*.parquet", "table/data/day=1/0.parquet"]
)
@pytest.mark.parametrize(
    ("name", "log"),
    [
        ("Delta", "_delta_log/00000000000000000000.json"),
        ("Iceberg", "metadata/00001-9c12.metadata.json"),
        ("Hudi", ".hoodie/hoodie.properties"),
    ],
)
def test_a_table_format_is_refused_from_above_and_from_inside(spark, tmp_path, name, log, pattern):
    touch(tmp_path / "table", log, "data/day=1/0.parquet")
    with pytest.raises(InputError, match=f"^{tmp_path}/table is a table in the {name} format"):
        listed(spark, tmp_path, pattern)


def test_a_folder_called_metadata_is_no_iceberg_table(spark, tmp_path):
    touch(tmp_path, "metadata/notes.json", "data/0.parquet")
    assert listed(spark, tmp_path, "data") == ["data/0.parquet"]


def test_of_a_streaming_querys_files_only_the_committed_count(spark, tmp_path):
    touch(tmp_path, "in/1.txt", "out/part-failed.txt")
    writer = spark.readStream.text(str(tmp_path / "in")).writeStream.trigger(availableNow=True)
    writer.start(str(tmp_path / "out"), "text", checkpointLocation=str(tmp_path / "saved")).awaitTermination()
    moved = (tmp_path / "out").rename(tmp_path / "moved")
    (committed,) = moved.glob("part-0*")
    for pattern in ("", "*", "*.txt"):
        assert listed(spark, moved, pattern) == [committed.name]


def test_a_session_that_skips_corrupt_files_does_not_skip_ours(spark, tmp_path):
    for part in range(2):
        pd.DataFrame({"src": [0], "dst": [part + 1]}).to_parquet(tmp_path / f"{part}.parquet")
    (tmp_path / "1.parquet").write_bytes((tmp_path / "1.parquet").read_bytes()[:-9])
    with (
        settings(spark, {"spark.sql.files.ignoreCorruptFiles": "true"}),
        pytest.raises(InputError, match="damaged"),
    ):
        read_links(spark, tmp_path)
