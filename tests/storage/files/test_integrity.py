"""A stored table is whole, or it is refused."""

import contextlib
import json
import os
import re
import shutil
import zlib

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.oracles import distance, igraph_pagerank, matrix_of
from webcomm_spark import InputError, Result, WebGraph, find_communities, pagerank, trawl
from webcomm_spark.cli.arguments import parse
from webcomm_spark.cli.pipeline import carry_out
from webcomm_spark.core.errors import DamagedError
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.progress import log
from webcomm_spark.graph.csr_blocks import CsrTable
from webcomm_spark.storage.files import integrity
from webcomm_spark.storage.files.parquet_files import verify_pages
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.tables import table_writer
from webcomm_spark.storage.tables.part_writer import PartWriter
from webcomm_spark.storage.tables.table import Table

LINKS = [(f"http://fan{fan}.org/", f"http://center{center}.org/") for fan in range(3) for center in range(6)]
OTHER_LINKS = [*LINKS[:-1], (LINKS[-1][0], LINKS[0][0])]
"""As many pages and links, so that no count tells the two graphs apart."""


def part_of(table):
    return max(table.glob("part-*.parquet"))


def lose(table, _):
    (part := part_of(table)).unlink()
    return part.name


def cut_short(table, _):
    os.truncate(part := part_of(table), part.stat().st_size - 9)
    return part.name


def overwrite(table, other):
    return shutil.copyfile(part_of(other), part_of(table)).name


def swap(table, other):
    lost = lose(table, other)
    shutil.copy(part_of(other), table)
    return lost


def add(table, other):
    shutil.copy(part_of(other), table)
    return part_of(other).name


DAMAGES = [lose, cut_short, overwrite, swap, add]


@pytest.fixture(scope="module")
def whole(graph_of, tmp_path_factory):
    """The folders of two runs."""
    folder = tmp_path_factory.mktemp("whole")
    for name, links in (("run", LINKS), ("other", OTHER_LINKS)):
        with graph_of(links) as graph:
            graph.save(folder / name / "graph")
            pagerank(graph).save(folder / name / "pagerank")
    graph = WebGraph.load(folder / "run" / "graph")
    trawl(graph).save(folder / "run" / "cores")
    find_communities(graph, cores=folder / "run" / "cores").save(folder / "run" / "communities")
    return folder


@pytest.fixture
def run(whole, tmp_path):
    return shutil.copytree(whole / "run", tmp_path / "run")


def as_format_1(run):
    for part in run.rglob(
        "part-*.parquet"
    ):  # release 0.1.0 wrote every file through Hadoop, with its checksums
        data = part.read_bytes()
        sums = (zlib.crc32(data[at : at + 512]).to_bytes(4) for at in range(0, len(data), 512))
        part.with_name(f".{part.name}.crc").write_bytes(b"crc\0" + (512).to_bytes(4) + b"".join(sums))
    for file in run.glob("*/_manifest.json"):
        stored = json.loads(file.read_text()) | {"format_version": 1}
        file.write_text(
            json.dumps({key: value for key, value in stored.items() if key not in ("tables", "graph_digest")})
        )


def assert_refused(ended, name):
    assert (ended.code, name in ended.err) == (2, True), ended.err


@pytest.mark.parametrize("format_version", [1, 2])
@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("table", ["graph/pages", "graph/links", "pagerank"])
def test_damage_is_exit_2_that_names_the_file(webcomm, whole, run, tmp_path, table, damage, format_version):
    if format_version == 1:
        as_format_1(run)
    name = damage(run / table, whole / "other" / table)
    out = tmp_path / "out.csv"
    for command in (
        ("pagerank", run / "graph", "--start", run / "pagerank", "-o", out),
        ("show", run),
        ("export", run, "-o", out),
    ):
        assert_refused(webcomm(*command), name)
    assert not out.exists()


@pytest.mark.parametrize(
    ("table", "line"),
    [
        ("graph/rejected", "stats {run}/graph"),
        ("graph/links", "report {run}"),
        ("graph/links", "ingest {run}/graph/links -o {out}"),
        ("graph/links", "show {run}/pagerank --name center0.org"),
        ("pagerank", "report {run}"),
        ("pagerank", "ingest {run}/pagerank -o {out}"),
        ("pagerank", "trustrank {run}/graph --trusted {run}/pagerank -o {out}"),
        ("cores", "communities {run}/graph --cores {run}/cores -o {out}"),
        ("communities", "evolve {run} {run} -o {out}"),
        ("communities/_summary", "evolve {run} {run} -o {out}"),
    ],
)
def test_every_reader_checks(webcomm, run, tmp_path, table, line):
    name = cut_short(run / table, None)
    assert_refused(webcomm(*line.format(run=run, out=tmp_path / "out").split()), name)


@pytest.mark.parametrize("format_version", [1, 2])
@pytest.mark.parametrize("damage", DAMAGES)
def test_damaged_packed_links_are_not_used(spark, whole, run, monkeypatch, caplog, damage, format_version):
    if format_version == 1:
        as_format_1(run)
    name = damage(run / "graph" / "packed", whole / "other" / "graph" / "packed")
    packed_again = CsrTable(Table(spark.range(0)), [])
    monkeypatch.setattr("webcomm_spark.graph.webgraph.repack", lambda *_: packed_again)
    monkeypatch.setattr(log, "handlers", [caplog.handler])
    assert WebGraph.load(run / "graph", spark)._csr is packed_again
    assert name in caplog.text


def test_scores_are_right_after_packing_again(webcomm, spark, run, tmp_path):
    os.truncate(run / "graph" / "packed" / "_borders.json", 20)
    ended = webcomm("pagerank", run / "graph", "-o", tmp_path / "out", "--quiet")
    assert ended.code == 0
    assert re.match(r"warning: graph: packing the links again, since .*_borders\.json", ended.err)
    exact = igraph_pagerank(matrix_of(WebGraph.load(run / "graph", spark)))
    assert distance(pd.read_parquet(tmp_path / "out").sort_values("id")["pagerank"].to_numpy(), exact) < 1e-8


def test_running_again_refuses_a_damaged_result_and_overwrite_mends_it(webcomm, tmp_path):
    (tmp_path / "links.tsv").write_text("a.org\tb.org\n")
    command = ("ingest", tmp_path / "links.tsv", "-o", tmp_path / "graph")
    assert webcomm(*command).code == 0
    name = lose(tmp_path / "graph" / "links", None)
    assert_refused(webcomm(*command), name)
    assert webcomm(*command, "--overwrite").code == 0
    assert len(pd.read_parquet(tmp_path / "graph" / "links")) == 1
    assert "already done" in webcomm(*command, "--overwrite").err
    file = tmp_path / "graph" / "_manifest.json"
    file.write_text(file.read_text().replace('"pages": 2', '"pages": 3'))
    assert_refused(webcomm(*command), "_manifest.json")
    assert webcomm(*command, "--overwrite").code == 0
    assert WebGraph.load(tmp_path / "graph").page_count == 2


@pytest.fixture(scope="module")
def large_run(spark, tmp_path_factory):
    """A command, and its output, whose files are far longer than the end that their digests cover."""
    folder = tmp_path_factory.mktemp("large")
    ends = np.random.default_rng(0).integers(30_000, size=(90_000, 2))
    pd.DataFrame(ends, columns=["source", "target"]).to_parquet(folder / "links.parquet")
    command = ["run", str(folder / "links.parquet"), "--stages", "pagerank", "-o"]
    carry_out(spark, parse([*command, "out"]), Location(spark, folder / "out"))
    return command, folder / "out"


def flip_a_bit(table, column):
    part = part_of(table)
    chunk = pq.read_metadata(part).row_group(0).column(column)
    data, place = bytearray(part.read_bytes()), chunk.data_page_offset + 1000
    assert place < len(data) - integrity.DIGESTED_BYTES
    data[place] ^= 1
    part.write_bytes(data)
    return part.name


@pytest.mark.parametrize(
    ("table", "column", "line"),
    [
        ("graph/links", 1, "export {run}/graph -o {out}.csv"),
        ("graph/links", 1, "show {run}/pagerank --name 7"),
        ("graph/links", 1, "pagerank {run}/graph --method joins -o {out}"),
        ("graph/links", 1, "ingest {run}/graph/links -o {out}"),
        ("graph/pages", 1, "pagerank {run}/graph -o {out}"),
        ("graph/packed", 3, "hits {run}/graph -o {out}"),
        ("pagerank", 3, "export {run} -o {out}.csv"),
        ("pagerank", 3, "report {run}"),
    ],
)
def test_a_flipped_bit_is_found_on_reading(webcomm, large_run, tmp_path, table, column, line):
    run = shutil.copytree(large_run[1], tmp_path / "run")
    name = flip_a_bit(run / table, column)
    assert_refused(webcomm(*line.format(run=run, out=tmp_path / "out").split()), name)
    assert os.listdir(tmp_path) == ["run"]


def test_run_with_overwrite_mends_a_flipped_bit(webcomm, large_run, tmp_path):
    command, whole = large_run
    run = shutil.copytree(whole, tmp_path / "run")
    assert webcomm(*command, run, "--overwrite").err.count("already done") == 2
    name = flip_a_bit(run / "graph" / "links", 1)
    assert name in webcomm(*command, run, "--overwrite").err
    assert pd.read_parquet(run / "graph" / "links").equals(pd.read_parquet(whole / "graph" / "links"))


def test_no_flipped_bit_of_a_page_header_changes_a_row_unnoticed(tmp_path):
    """Checksums cover only what follows the header."""
    rows = pa.table({"src": np.arange(0, 900, 3)})
    writer = PartWriter(Location(None, tmp_path), "id", rows.schema)
    writer.marker.write(b"")
    part = tmp_path / writer.write_part(0, rows.to_batches())[0]
    whole = part.read_bytes()
    for bit in range(4 * 8, 40 * 8):
        part.write_bytes(whole[: bit // 8] + bytes([whole[bit // 8] ^ 1 << bit % 8]) + whole[bit // 8 + 1 :])
        with contextlib.suppress(DamagedError):
            verify_pages(Location(None, part).status())
            assert pq.read_table(part).equals(rows), bit


def test_all_of_a_long_footer_is_checked(tmp_path):
    pq.write_table(pa.table({"id": range(2000)}), tmp_path / "part-0.parquet", row_group_size=1)
    inventory = integrity.take_inventory(Location(None, tmp_path))
    data = bytearray(part_of(tmp_path).read_bytes())
    data[-pq.read_metadata(part_of(tmp_path)).serialized_size] ^= 1
    part_of(tmp_path).write_bytes(data)
    with pytest.raises(DamagedError, match="not the file that was written"):
        integrity.check_table(Location(None, tmp_path), inventory)


def test_a_changed_figure_in_a_manifest_is_damage(without_spark, run):
    file = run / "graph" / "_manifest.json"
    file.write_text(file.read_text().replace('"pages": 9', '"pages": 8'))
    assert_refused(without_spark("show", run), "graph/_manifest.json")


def test_a_damaged_manifest_is_not_passed_over(without_spark, run):
    os.truncate(run / "pagerank" / "_manifest.json", 50)
    assert_refused(without_spark("show", run), "pagerank/_manifest.json")


def test_a_result_without_its_manifest_is_left_out_with_a_warning(webcomm, run):
    (run / "pagerank" / "_manifest.json").unlink()
    assert "pagerank is left out" in webcomm("report", run).err


def test_deleted_rejected_rows_stop_only_their_own_reader(spark, run):
    shutil.rmtree(run / "graph" / "rejected")
    graph = WebGraph.load(run / "graph", spark)
    assert graph.links.count() == len(LINKS)
    with pytest.raises(InputError, match="rejected is missing"):
        graph.rejected.count()


def test_other_files_beside_a_table_are_not_read(spark, run):
    shutil.copy(part_of(run / "graph" / "links"), run / "graph" / "links" / "backup.parquet")
    assert WebGraph.load(run / "graph", spark).links.count() == len(LINKS)


def store_parts(folder, rows, parts):
    for part in range(parts):
        pd.DataFrame({"id": range(rows)}).to_parquet(folder / f"part-{part}.parquet", compression=None)


def test_format_1_without_checksum_files_is_checked_by_its_counts(tmp_path):
    store_parts(tmp_path, rows=2, parts=40)
    manifest = {"command": "pagerank", "counts": {"pages": 40}, "topics": ["a", "b"]}
    integrity.check_result(Location(None, tmp_path), manifest)
    lose(tmp_path, None)
    with pytest.raises(InputError, match="has 78 rows, and was written with 80"):
        integrity.check_result(Location(None, tmp_path), manifest)


def test_a_check_reads_no_more_of_a_larger_table(tmp_path, monkeypatch):
    read, sizes = Location.read, []
    monkeypatch.setattr(Location, "read", lambda *given: sizes.append(len(data := read(*given))) or data)
    totals = []
    for rows in (50_000, 1_000_000):
        store_parts(tmp_path, rows, parts=2)
        inventory = integrity.take_inventory(Location(None, tmp_path))
        assert inventory["rows"] == 2 * rows
        sizes.clear()
        integrity.check_table(Location(None, tmp_path), inventory)
        totals.append(sum(sizes))
    assert totals == [2 << 16] * 2


@pytest.mark.classic(reason="the patches do not reach a Connect server")
@pytest.mark.parametrize("parts_left", [0, 1])
def test_rows_that_never_reach_the_driver_stop_the_publishing(spark, tmp_path, monkeypatch, parts_left):
    def after_losing_parts(folder, sizes):
        for part in sorted(tmp_path.glob(".out.work/*/part-*"))[parts_left:]:
            part.unlink()
        return integrity.take_inventory(folder)

    monkeypatch.setattr(table_writer, "take_inventory", after_losing_parts)
    with pytest.raises(InputError, match=f"Only {5 * parts_left} of 10 rows .* driver's disk"):
        Result(Table(spark.range(10, numPartitions=2)), Facts("numbers")).save(tmp_path / "out")
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("query", ["id < 0", "false"])
def test_an_empty_table_is_whole(spark, without_spark, tmp_path, query):
    table = spark.range(4).where(query).join(spark.range(3), "id").orderBy("id")
    Result(Table(table), Facts("numbers")).save(tmp_path / "out")
    assert without_spark("export", tmp_path / "out", "-o", tmp_path / "rows.csv").out.startswith("0 rows")
