"""Why some formats are not left to Arrow, DuckDB, NetworkX or FastWARC. If a test fails, try its library again."""

import io
from contextlib import suppress

import duckdb
import networkx as nx
import pyarrow.csv
import pytest
from fastwarc.warc import ArchiveIterator

from tests.ingest.support import captured, gzipped, http, read, response
from tests.ingest.tables.test_saved_forms import FORMS, LINKS
from webcomm_spark.ingest.archives.records import Broken


@pytest.mark.parametrize(
    ("text", "links"),
    [
        ('"Weird Al" Yankovic\tb\n', [('"Weird Al" Yankovic', "b")]),
        ('a\t"open\nb\tc\nd\t7"\n', [("a", '"open'), ("b", "c"), ("d", '7"')]),
        ("# from\tto\na\tb\n", [("a", "b")]),
    ],
)
def test_arrow_gives_other_links_without_an_error(text, links):
    options = (
        pyarrow.csv.ReadOptions(column_names=["source", "target"]),
        pyarrow.csv.ParseOptions(delimiter="\t"),
    )
    rows = pyarrow.csv.read_csv(io.BytesIO(text.encode()), *options).to_pylist()
    assert [tuple(row.values()) for row in rows] != read(text).links == links


@pytest.mark.parametrize("form", ["separator ' '", "aligned", "comments", "padded title", "row numbers"])
def test_duckdbs_sniffer_gives_other_rows_without_an_error(form, write):
    rows = duckdb.read_csv(str(write("links.csv", FORMS[form]))).fetchall()
    assert len(rows) != len(LINKS)
    assert read(FORMS[form]).links == LINKS


@pytest.mark.parametrize(
    ("reader", "text", "links"),
    [
        (
            nx.read_graphml,
            '<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><graph edgedefault="directed"><node id="a">'
            '<graph><node id="b"/><edge source="b" target="a"/></graph></node><edge source="a" target="b"/>'
            "</graph></graphml>",
            [("a", "b", 1), ("b", "a", 1)],
        ),
        (
            nx.read_gexf,
            '<gexf xmlns="http://www.gexf.net/1.2draft" version="1.2"><graph defaultedgetype="directed"><nodes>'
            '<node id="a"/><node id="b"/></nodes><edges><edge id="0" source="a" target="b" weight="2"/>'
            '<edge id="0" source="a" target="b" weight="3"/></edges></graph></gexf>',
            [("a", "b", 2), ("a", "b", 3)],
        ),
        (
            nx.read_gml,
            'graph [ directed 1 node [ id 0 label "a" ] node [ id 1 label "b" ] '
            "edge [ source 0 target 1 weight 1e-05 ] ]",
            [("a", "b", 1e-5)],
        ),
        (
            nx.read_pajek,
            '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n*Arcs\n1 2\n*Edges\n2 3\n',
            [("a", "b", 1), ("b", "c", 1), ("c", "b", 1)],
        ),
    ],
)
def test_networkx_gives_other_links_without_an_error(reader, text, links):
    assert sorted(reader(io.BytesIO(text.encode())).to_directed().edges(data="weight", default=1)) != links
    assert [(*link, 1)[:3] for link in read(text).links] == links


X, Y, Z = (response(f"http://a.org/{name}", name * 300) for name in "xyz")
ARC = b"http://a.org/x 10.0.0.1 20080430204825 text/html %d\n%b\n" % (len(http("x")), http("x"))


def pages_by_fastwarc(archive):
    """The last letter of each record's URL, in the mode that is meant for damaged files."""
    for record in ArchiveIterator(io.BytesIO(archive), parse_http=False, quirks_mode=True):
        record.reader.read()
        yield record.headers["WARC-Target-URI"][-1]


def pages_by_webcomm(archive):
    """The same, with `!` for damage that is reported."""
    return "".join("!" if isinstance(item, Broken) else item.url[-1] for item in captured(archive))


@pytest.mark.parametrize(
    ("archive", "by_fastwarc", "expected"),
    [
        (X + Y + Z[:-40], "xyz", "xy!"),
        (gzipped(X, Y, Z)[:-30], "xyz", "xy!"),
        (X + Y.replace(b"Content-Length: 3", b"Content-Length: 7") + Z, "xy", "x!z"),
        (X + b"junk" + Y[20:] + Z, "xz", "x!z"),
        (ARC, "", "x"),
    ],
    ids=["cut off", "cut off in gzip", "a wrong length", "a lost header", "ARC"],
)
def test_fastwarc_loses_records_or_parts_of_them_without_an_error(archive, by_fastwarc, expected):
    assert "".join(pages_by_fastwarc(archive)) == by_fastwarc
    assert pages_by_webcomm(archive) == expected


def test_fastwarc_cannot_go_on_after_a_damaged_gzip_member():
    archive = gzipped(X) + gzipped(Y)[:40] + b"\xff\xff\xff" + gzipped(Y)[50:] + gzipped(Z)
    records, urls = ArchiveIterator(io.BytesIO(archive), parse_http=False, quirks_mode=True), []
    for _ in range(10):
        with suppress(OSError, StopIteration):
            urls.append(next(records).headers["WARC-Target-URI"])
    assert urls == ["http://a.org/x"]
    assert pages_by_webcomm(archive) == "x!z"
