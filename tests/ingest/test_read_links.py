"""Files to graphs, on Spark."""

import bz2
import gzip
import random
from collections import Counter
from datetime import datetime

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.graph.support import assert_rows, links_of, names_of, packed_content
from tests.ingest.support import gzipped, http, read, response
from webcomm_spark import InputError, WebGraph, read_links
from webcomm_spark.graph.building import build_passes
from webcomm_spark.graph.rows.source_reading import read_sources
from webcomm_spark.ingest import numbered, sources
from webcomm_spark.ingest.inputs.listing import find_inputs
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.typed_tables import parquet
from webcomm_spark.report.export import export
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.streams import streams
from webcomm_spark.storage.tables.scratch import Scratch

A, B, C, D = (f"http://{name}.org/" for name in "abcd")


def test_several_formats_in_one_call_whatever_they_are_called(spark, write, tmp_path):
    rows = [f"{A}\t{B}{page}\n".encode() for page in range(8)]
    write("in [1]/gzip.txt", gzip.compress(rows[0]))
    write("in [1]/plain.gz", rows[1] + f"{A}\thttp://bad host/".encode())
    write("in [1]/x.bz2", bz2.compress(rows[2]))
    write("in [1]/x.zst", pa.compress(rows[3], "zstd", asbytes=True))
    write("in [1]/wide", rows[4].decode().encode("utf-16"))
    write("in [1]/mac é.csv", rows[5].decode().replace("\n", "\r").encode("utf-8-sig"))
    write("in [1]/empty", "")
    pd.DataFrame({"to": [f"{B}6"], "from": [A], "anchor": ["six"]}).to_parquet(tmp_path / "in [1]" / "table")
    archive = write("crawl.dat", response(A, f"<a href={B}7>seven</a>"))
    before = spark.conf.get("spark.sql.files.maxPartitionBytes")
    graph = read_links(spark, [tmp_path / "in [1]", archive], max_rejected=0.2)
    assert links_of(graph, "anchor") == {
        (A, f"{B}{page}"): {6: "six", 7: "seven"}.get(page) for page in range(8)
    }
    assert [row.file for row in graph.rejected.collect()] == [str(tmp_path / "in [1]" / "plain.gz")]
    assert spark.conf.get("spark.sql.files.maxPartitionBytes") == before


def test_a_rejected_row_names_its_own_parquet_part(spark, tmp_path):
    for part in range(6):
        table = pd.DataFrame({"a": range(50), "b": [part] * 50, "c": [1] * 49 + [-1]}, index=["x"] * 50)
        table.to_parquet(tmp_path / f"part-{part}")
    rejected = {row.row: row.file for row in read_links(spark, tmp_path).rejected.collect()}
    assert rejected == {f"49\t{part}\t-1.0": str(tmp_path / f"part-{part}") for part in range(6)}


@pytest.mark.parametrize("reader", ["tasks", "spark"])
def test_parquet_types_are_read_alike_by_tasks_and_by_spark(spark, tmp_path, monkeypatch, reader):
    table = pd.DataFrame(
        {
            "source": pd.Categorical(["b", "b", None, "7"]),
            "target": pd.array([7, 8, 9, None], "UInt8"),
            "weight": pd.array([0.5, 2, 1, 1], "float32"),
            "unused": [[1]] * 4,
        }
    )
    table.to_parquet(tmp_path / "links", row_group_size=1)
    monkeypatch.setattr(parquet, "_LEAST_TASK_ROWS", 1)
    monkeypatch.setattr(Location, "is_direct", reader == "tasks")
    graph = read_links(spark, tmp_path / "links", max_rejected=0.5)
    assert links_of(graph) == {("b", "7"): 0.5, ("b", "8"): 2}
    assert_rows(graph.rejected.select("row"), [("\t9\t1.0",), ("7\t\t1.0",)])


@pytest.mark.parametrize(
    ("kind", "values", "names"),
    [
        (pa.float64(), [7.0, 2.5], ("7", "2.5")),
        (pa.uint64(), [2**64 - 1, 1], ("18446744073709551615", "1")),
        (pa.decimal128(5, 0), [12, 3], ("12", "3")),
        (pa.decimal256(30, 0), [12, 3], ("12", "3")),
        (pa.json_(), ["1", "2"], ("1", "2")),
        (pa.large_binary(), [b"a", b"b"], ("a", "b")),
        (pa.date32(), [0, 1], ("1970-01-01", "1970-01-02")),
    ],
)
def test_parquet_parts_of_other_types_and_columns_are_one_table(spark, tmp_path, kind, values, names):
    ends = {"source": pa.array(values[:1], kind), "target": pa.array(values[1:], kind)}
    pq.write_table(pa.table(ends | {"weight": pa.array([2], pa.int8())}), tmp_path / "part-1.parquet")
    unused = pa.array([1], pa.time32("s"))
    other = pa.table([unused, unused, [3], *ends.values()], ["seen", "seen", "weight", "SOURCE", "Target"])
    pq.write_table(other, tmp_path / "part-2.parquet")
    assert links_of(read_links(spark, tmp_path, names="opaque")) == {names: 5}


def test_an_old_style_timestamp_keeps_its_year_and_a_type_that_is_not_read_is_named(spark, tmp_path):
    times = pa.table({"source": [datetime(9999, 1, 1)], "target": ["a"]})
    pq.write_table(times, tmp_path / "times", use_deprecated_int96_timestamps=True, store_schema=False)
    assert links_of(read_links(spark, tmp_path / "times", names="opaque")) == {
        ("9999-01-01 00:00:00", "a"): 1
    }
    pq.write_table(pa.table({"source": pa.array([bytes(16)], pa.uuid()), "target": ["a"]}), tmp_path / "ids")
    with pytest.raises(InputError, match=r"`source` is of type .*uuid"):
        read_links(spark, tmp_path / "ids")


def test_a_workbook_is_sampled_on_the_executors(spark, tmp_path):
    pd.DataFrame({"Source": ["a.org"], "Target": ["b.org"]}).to_excel(tmp_path / "links.xlsx", index=False)
    assert links_of(read_links(spark, tmp_path / "links.xlsx")) == {(A, B): 1}


def test_a_large_plain_file_is_shared_among_tasks_unless_rows_take_several_lines(spark, write, monkeypatch):
    chance = random.Random(0)
    pairs = [(str(chance.randrange(50)), str(chance.randrange(50, 99))) for _ in range(3000)]
    plain = write("plain.csv", "Title\r\nto,from\r\n" + "".join(f"{t},{s}\r\n" for s, t in pairs))
    quoted = write("quoted", "from,to,note\n" + "".join(f'{s},{t},"a\n1,2,b"\n' for s, t in pairs))
    monkeypatch.setattr(sources, "SPLIT_BYTES", 1000)
    monkeypatch.setattr(streams, "_task_count", lambda *_: 4)
    found, _ = sources.sources_of(find_inputs(spark, [plain, quoted]), ReadOptions())
    assert [source.frame.rdd.getNumPartitions() for source in found] == [4, 1]
    graph = read_links(spark, [plain, quoted])
    assert links_of(graph) == Counter(pairs * 2)
    assert graph.facts.counts["rows"] == 6000


def test_a_large_compressed_file_is_shared_among_tasks(spark, write, monkeypatch):
    pairs = [(str(row % 1000), str(1000 + row % 7)) for row in range(300_000)]
    rows = [f"{s},{t},x\n".encode() for s, t in pairs]
    for row in (5, 2**18 - 2, 2**18 - 1, 2**18):  # round the end of the first stripe
        rows[row] = rows[row].replace(b"x", b'"a\n1,2,b"')
    path = write("links.csv.gz", gzip.compress(b"".join([b"from,to,note\n", *rows, b"\x81,\x81,\n3\n"]), 1))
    monkeypatch.setattr(sources, "STRIPE_BYTES", 1000)
    stripes, _ = sources.sources_of(find_inputs(spark, path), ReadOptions())
    assert [len(stripe.sample()) for stripe in stripes] == [1, 0]
    with Scratch() as scratch:
        sent, _ = read_sources([(stripe, lambda *_: ()) for stripe in stripes], scratch)
        assert sent.frame.rdd.getNumPartitions() == 2
    graph = read_links(spark, path, encoding="utf-8")
    assert links_of(graph) == Counter(pairs)
    assert (graph.facts.counts["rows"], graph.facts.counts["rejected"]) == (300_002, 2)


def test_of_many_parts_the_driver_opens_one_and_each_is_read_by_its_own_header(spark, write, monkeypatch):
    for part in range(40):
        path = write(
            f"parts/part-{part:05}", f"to,from\n{part + 1},{part}" if part % 2 else f"{part}\t{part + 1}\n"
        )
    opened, head_of = [], sources.head_of
    monkeypatch.setattr(sources, "head_of", lambda file: opened.append(file) or head_of(file))
    assert links_of(read_links(spark, path.parent)) == {(str(part), str(part + 1)): 1 for part in range(40)}
    assert len(opened) == 1


NUMBERS = "".join(f"{page}\t{page**3 % 999_983}\n" for page in range(60_000)).encode()
PARQUET = pd.DataFrame({"src": range(5000), "dst": range(1, 5001)}).to_parquet()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (b"", {}, "links is empty"),
        (gzip.compress(b"# nothing\n"), {}, "no link"),
        (f"{A}\n{B}\n", {}, "links has only one column"),
        (gzip.compress(NUMBERS)[:-100], {}, "links is damaged: the file is cut off"),
        (gzip.compress(b"1 2\n")[:-8] + bytes(8), {}, "links is damaged: the gzip data are corrupt"),
        (PARQUET[:-100], {}, "links is damaged or cut off"),
        (PARQUET[:10] + bytes(3000) + PARQUET[3010:], {}, "links is damaged or cut off"),
        ("1 2\n", {"format": "parquet"}, "links is not a Parquet file"),
        ("1 2\n", {"format": "warc"}, "not the start of a record"),
        ("1 2\n", {"columns": "1"}, "--columns must be"),
        ("1 2\n", {"encoding": "rot13"}, "--encoding must be"),
        ("1 2\n", {"vertices": "missing.v"}, "missing.v does not exist"),
        (response(A, "<a href=x>"), {"names": "opaque"}, "--names opaque"),
        ("1 2\n", {"within": "a.org"}, "--within needs URLs"),
        ("1 2\n", {"within": "a.org/docs"}, "--within must name hosts"),
        ("1 2\n", {"base_url": "docs/"}, "--base-url must be"),
        ("1 2\n", {"separators": "tab"}, "--separators must be"),
        ("1 2\n2 3 4\n3 4\n4 1 2\n5 1\n", {}, "(?s)were rejected.*Pass --format adjlist"),
    ],
    ids=range(18),
)
def test_bad_input_names_its_cause(spark, write, data, options, message):
    with pytest.raises(InputError, match=message):
        read_links(spark, write("links", data), **options)


def test_a_missing_path(spark, tmp_path):
    with pytest.raises(InputError, match=r"nothing\* does not exist"):
        read_links(spark, tmp_path / "nothing*")


@pytest.mark.parametrize(
    ("count", "level", "blocks"), [("", "host", [0, 2, 3]), ("\t5", "domain", [0, 1, 2, 3])]
)
def test_common_crawls_graphs(spark, write, monkeypatch, tmp_path, count, level, blocks):
    listed = [
        "0\tcom.example",
        "1\tcom.example.www",
        "2\torg.alone",
        "3\tuk.co.bbc",
        "3\tuk.co.other",
        "0\tcom.example",
    ]
    for part, rows in enumerate((listed[:3], listed[3:])):
        write(
            f"cc/vertices/part-{part}.txt.gz",
            gzip.compress("".join(f"{row}{count}\n" for row in rows).encode()),
        )
    for part, rows in enumerate(("0\t1\n3\t0\n", "1\t3\n3\t0\n1\t9\n")):
        write(f"cc/edges/part-{part}.txt.gz", gzip.compress(rows.encode()))
    monkeypatch.setattr(numbered, "BUCKET_BYTES", 80)
    graph = read_links(spark, tmp_path / "cc", vertices=tmp_path / "cc" / "vertices", max_rejected=0.5)
    www = "www.example.com"
    if level == "host":
        assert names_of(graph) == ["example.com", www, "alone.org", "bbc.co.uk"]
        assert links_of(graph) == {
            ("example.com", www): 1,
            ("bbc.co.uk", "example.com"): 2,
            (www, "bbc.co.uk"): 1,
        }
        assert packed_content(graph)["site_starts"] == blocks
    else:
        assert links_of(graph) == {("bbc.co.uk", "example.com"): 2, ("example.com", "bbc.co.uk"): 1}
    assert graph.level == level
    assert graph.pages.where("host = name").count() == graph.page_count
    assert {row.row: row.reason for row in graph.rejected.collect()} == {
        "1\t9": "an id is not among the vertices",
        "3\tother.co.uk": "the id is listed with another name too",
    }


def test_vertices_with_only_ids_add_pages_in_numeric_order(spark, write):
    graph = read_links(spark, write("g.e", "10 2 0.5\n"), vertices=write("g.v", "10\n9\n2\n"))
    assert (names_of(graph), links_of(graph)) == (["2", "9", "10"], {("10", "2"): 0.5})


def test_the_newest_capture_counts_and_content_is_stored(spark, write, tmp_path, monkeypatch):
    old, new = "2019-12-31T23:59:59Z", "2020-01-01T00:00:00.5Z"
    first = [
        response(A, f"<title>New</title><h1>Top</h1>see <a href={B}>b</a> too", new),
        response(C, f"<a href={A}>", old),
    ]
    second = [
        response("http://A.org:80", f"<a href={C}>", old),
        response(C, "", new, status="410 Gone"),
        response(D, "<title>D</title>Alone"),
    ]
    write("crawl/1.warc.gz", gzipped(*first))
    cut = write("crawl/2.warc", b"".join(second) + response(B, "<p>Lost")[:-9])
    pages = write(
        "pages.tsv", "url\ttitle\n" + "".join(f"{name}.org\t{name}!\n" for name in ("b", "d", "e", "f", "g"))
    )
    monkeypatch.setattr(build_passes, "range_count", lambda *_: 4)
    made = read_links(spark, tmp_path / "crawl", pages=pages, max_rejected=0.5)
    made.save(tmp_path / "graph")
    graph = WebGraph.load(tmp_path / "graph", spark)
    assert_rows(
        graph.pages.select("name", "title", "text"),
        [
            (A, "New", "Top see b too"),
            (B, "b!", None),
            (D, "d!", "Alone"),
        ],
    )
    assert_rows(graph.links, [(0, 1, 1.0, "b", "Top see", "too", 0, "Top", "content")])
    assert_rows(graph.rejected, [(B, str(cut), "the file is cut off")])
    assert graph.facts["skipped_by_reason"] == {"older_capture": 2, "http_status": 1}
    assert graph.facts["page_rows"]["unmatched"] == 3
    assert graph.facts["lost_bytes"] == len(http("<p>Lost")) - 5  # the block, of which the cut took 5 bytes
    assert any(str(cut) in warning for warning in graph.facts.warnings)


def test_text_can_be_left_out_and_a_site_takes_its_roots_title(spark, write):
    crawl = write(
        "crawl",
        response(f"{A}page", f"<title>Deep</title><a href={B}1>x</a><a href={B}2>y</a>")
        + response(A, "<title>Root</title>"),
    )
    graph = read_links(spark, crawl, no_text=True)
    assert (graph.facts["page_content"], graph.facts["link_content"]) == (["title"], ["anchor", "position"])
    assert not {"text", "before", "after", "headings"} & {*graph.pages.columns, *graph.links.columns}
    sites = read_links(spark, crawl, level="host")
    assert_rows(sites.pages.select("name", "title"), [("a.org", "Root"), ("b.org", None)])
    assert_rows(sites.links, [(0, 1, 2.0)])


@pytest.mark.parametrize("reader", ["tasks", "spark"])
def test_arrays_in_parquet(spark, tmp_path, monkeypatch, reader):
    links = [
        [{"url": B, "text": "bee", "nofollow": False}, {"url": D, "text": "", "nofollow": True}],
        None,
        [],
    ]
    pq.write_table(pa.table({"url": [A, B, C], "links": links}), tmp_path / "objects")
    pq.write_table(
        pa.table({"dst": [[A, "/x"]], "src": [B], "is_ugc": [[True, False]], "type": [{"id": 1}]}),
        tmp_path / "lists",
    )
    monkeypatch.setattr(Location, "is_direct", reader == "tasks")
    graph = read_links(spark, tmp_path)
    assert (links_of(graph, "anchor"), names_of(graph)) == (
        {(A, B): "bee", (B, f"{B}x"): None},
        [A, B, f"{B}x", C],
    )


def test_undirected_counts_each_link_backwards_once(spark, write):
    plain = write("plain", "from,to,weight,anchor\n1,2,3,two\n2,2,5,self\n")
    declared = write("declared", "Source,Target,Type\n2,3,Undirected\n")
    graph = read_links(spark, [plain, declared], undirected=True, keep_self_links=True)
    assert links_of(graph) == {("1", "2"): 3, ("2", "1"): 3, ("2", "2"): 5, ("2", "3"): 1, ("3", "2"): 1}
    assert [links_of(graph, "anchor")[link] for link in (("1", "2"), ("2", "1"))] == ["two", None]


def test_undirected_and_within_apply_to_a_numbered_graph(spark, write):
    vertices = write("v", "0\torg.a\n1\torg.a.www\n2\torg.b\n")
    graph = read_links(spark, write("e", "0\t1\n1\t2\n"), vertices=vertices, undirected=True, within="a.org")
    assert links_of(graph) == {("a.org", "www.a.org"): 1, ("www.a.org", "a.org"): 1}
    assert (graph.page_count, graph.facts["skipped_by_reason"]) == (2, {"other_site": 2})


def test_what_export_writes_is_read_back(graph_of, tmp_path):
    links = [("@ann", "Bo <b>", 0.5), ("Bo <b>", 'é "x"', 2)]
    graph_of([*links, ("alone", "alone", 1)]).save(tmp_path / "graph")
    for ending in ("graphml", "gexf.gz", "csv", "jsonl"):
        export(tmp_path / "graph", tmp_path / f"out.{ending}")
        reading = read((tmp_path / f"out.{ending}").read_bytes())
        assert (reading.links, "alone" in reading.pages) == (links, ending.startswith("g"))
