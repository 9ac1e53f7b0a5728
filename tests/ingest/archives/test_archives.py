"""Records of web archives, and the pages in them."""

import gzip
import json
import zlib

import ada_url
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.ingest.support import captured, gzipped, http, record, response
from webcomm_spark.graph.names.urls import standard_url
from webcomm_spark.graph.schemas import LINK_TEXT
from webcomm_spark.ingest.archives import content, records, responses
from webcomm_spark.ingest.archives.captured_page import CapturedPage
from webcomm_spark.ingest.archives.captures import Capture
from webcomm_spark.ingest.archives.columns import rows_of
from webcomm_spark.ingest.archives.records import Broken

URL = "http://a.org/dir/page"
LINK = '<a href="é">é</a>'


def page_of(body, keep_nofollow=False, **fields):
    (capture,) = captured(response(URL, body, **fields))
    return resolved(capture, keep_nofollow)


def resolved(capture, keep_nofollow=False):
    return CapturedPage(capture.url, capture.content, keep_nofollow) if capture.content else capture.kind


def links(found):
    """(target, anchor, before, after, position, headings) of each."""
    tables = (
        pa.table(rows.columns) for rows in rows_of([found], "", keep_text=True) if "source" in rows.columns
    )
    return [tuple(map(row.get, ("target", *LINK_TEXT))) for table in tables for row in table.to_pylist()]


def targets(found):
    return [link[0] for link in links(found)]


def test_links_resolve_against_the_base_and_the_page():
    html = '<a href="x"></a><a href=" ../y?a=1&amp;b"></a><a href=/z></a><map><area href=//c.org/></map>'
    others = '<a name=top></a><img src=i><link href=s><a href="mailto:me@a.org"></a><a href="//bad host"></a>'
    found = page_of(html + others)
    assert targets(found) == ["http://a.org/dir/x", "http://a.org/y?a=1&b", "http://a.org/z", "http://c.org/"]
    assert found.skipped == {"other_scheme": 1}
    assert [row for row, _ in found.unreadable] == [f"{URL}\t//bad host"]
    based = page_of('<base href="https://b.org/1/2/"><base href="/ignored">' + html)
    assert targets(based) == [
        "https://b.org/1/2/x",
        "https://b.org/1/y?a=1&b",
        "https://b.org/z",
        "https://c.org/",
    ]


def test_pages_of_one_folder_share_only_the_targets_of_relative_paths():
    hrefs = ["x", "../y?q", "?q", "", "http:?q", " ?q", "."]
    html = "".join(f'<a href="{href}"></a>' for href in hrefs)
    for url in ("http://a.org/d/one", "http://a.org/d/two?next=/e/", "http://a.org/d/e/", "https://b.org/"):
        expected = [
            ada_url.join_url(url, href) for href in hrefs if url.startswith("http:") or ":" not in href
        ]
        hyperlinks = targets(resolved(*captured(response(url, html))))
        assert hyperlinks == expected


def test_missing_and_empty_attributes():
    head = "<base target=_top><base href=/b/><meta name=robots><meta http-equiv=refresh>"
    found = page_of(
        head + "<a name=n>no</a><A HREF rel>bare</A><p rel=nofollow><a href=x>in</a><area alt=no>"
    )
    assert [link[:2] for link in links(found)] == [("http://a.org/b/", "bare"), ("http://a.org/b/x", "in")]


def test_a_link_keeps_its_anchor_window_place_and_headings():
    found = page_of(
        "<title> The\n title </title><style>p {}</style><h1>Food</h1><h2>Fruit</h2><h3>Gone</h3><h2>Cheese</h2>"
        f"<p>{'é' * 40} see <a href=1>soft <b>brie</b></a> {'x' * 60}<script>code()</script>"
        "<a href=2 rel=nofollow>no</a><h1><a href=3><img alt='A logo'></a>Drink</h1>"
    )
    assert found.title == "The title"
    assert found.text.decode() == f"Food Fruit Gone Cheese {'é' * 40} see soft brie {'x' * 60} no Drink "
    assert links(found) == [
        ("http://a.org/dir/1", "soft brie", "é" * 23 + " see", "x" * 50, 0, "Food\nCheese"),
        ("http://a.org/dir/3", "A logo", "x" * 47 + " no", "Drink", 2, "Drink"),
    ]


@pytest.mark.parametrize(
    ("html", "fields", "is_followed"),
    [
        *((f'<a href=x rel="external {rel}">', {}, False) for rel in ("NoFollow", "ugc", "sponsored")),
        ('<a href=x rel="noopener not-ugc">', {}, True),
        ('<a href=x></a><meta name=ROBOTS content="noindex,nofollow">', {}, False),
        ("<meta name=robots content=none><a href=x>", {}, False),
        ('<meta name=robots content="noindex, max-image-preview: none"><a href=x>', {}, True),
        ("<a href=x>", {"x_robots_tag": "nofollow"}, False),
        ("<a href=x>", {"x_robots_tag": "otherbot: nofollow"}, True),
    ],
)
def test_nofollow(html, fields, is_followed):
    found = page_of(html, **fields)
    assert (len(links(found)), found.skipped["nofollow"]) == (is_followed, not is_followed)
    assert len(links(page_of(html, keep_nofollow=True, **fields))) == 1


def test_a_redirect_is_a_link():
    assert targets(page_of(LINK, status="301 Moved", location="new")) == ["http://a.org/dir/new"]
    assert targets(page_of("<meta http-equiv=Refresh content=\"0; URL='/new'\">")) == ["http://a.org/new"]
    assert targets(page_of("<meta http-equiv=refresh content=300>")) == []


def test_records_that_are_no_pages():
    assert page_of(LINK, status="404 Not Found") == "error"
    assert page_of(LINK, content_type="image/png") == "not_html"
    assert page_of(LINK, status="503 Busy") == "failure"
    assert captured(response(URL, LINK, status="304 Same") + record(URL, b"GET /", "request")) == [
        "http_status",
        "other_record",
    ]


@pytest.mark.parametrize(
    ("body", "content_type"),
    [
        ("<title>Привет</title>".encode("koi8-r"), "text/html; charset=KOI8-R"),
        (
            '<meta charset="windows-1251"><title>Привет</title>'.encode("cp1251"),
            "text/html; charset=nonsense",
        ),
        ("<meta charset=latin1><title>Привет</title>".encode(), "text/html;charset=utf-8"),
        ("<title>Привет</title>".encode("utf-16"), "text/html; charset=latin1"),
        ("<title>Привет</title>é".encode()[:-1], None),
    ],
)
def test_charsets(body, content_type):
    assert page_of(body, content_type=content_type).title == "Привет"


@pytest.mark.parametrize(
    ("charset", "body", "expected"),
    [
        ("windows-1252", b"\xe9?q=\xe9\x80#\xe9", "%C3%A9?q=%E9%80"),
        ("windows-1252", b"/dir/?q=&eacute;&#1078;&eacute;", "?q=%E9%26%231078%3B%E9"),
        ("windows-1251", b"http://a.org/dir/?q=\xe6", "?q=%E6"),
        ("shift_jis", b"?q=\x83\x5c\x87\x40", "page?q=%83\\%87@"),
        ("iso-2022-jp", b"?q=\x1b$B$#\x1b(B", "page?q=%1B$B$%23%1B(B"),
        ("windows-1252", b"x#?\xe9", "x"),
        ("utf-8", "?q=é".encode(), "page?q=%C3%A9"),
    ],
)
def test_a_query_is_encoded_in_the_pages_charset(charset, body, expected):
    html = b'<meta http-equiv=refresh content="0;%b"><a href="%b">' % (body, body)
    for found in (
        page_of(html, content_type=f"text/html; charset={charset}"),
        page_of(b"<meta charset=%b>" % charset.encode() + html),
    ):
        assert list(map(standard_url, targets(found))) == [f"http://a.org/dir/{expected}"] * 2


def test_a_query_is_in_utf8_where_a_page_is_in_utf16_and_a_base_is_like_a_link():
    assert targets(page_of("<a href=?é>".encode("utf-16"))) == [f"{URL}?%C3%A9"]
    assert targets(page_of(b"<base href=?\xe9><a href=#top>")) == [f"{URL}?%E9"]


def chunked(data):
    return b"".join(b"%x\r\n%s\r\n" % (len(part), part) for part in (data[:5], data[5:], b""))


@pytest.mark.parametrize("is_chunked", [False, True])
@pytest.mark.parametrize(
    ("coding", "encode"),
    [
        (None, lambda data: data.decode().encode("cp1252")),
        ("gzip", gzip.compress),
        ("gzip", bytes),  # the crawler has decoded it
        ("deflate", zlib.compress),
        ("deflate", lambda data: zlib.compress(data, wbits=-15)),
        ("br", lambda data: pa.compress(data, "brotli", asbytes=True)),
        ("zstd", lambda data: pa.compress(data, "zstd", asbytes=True)),
    ],
)
def test_encoded_bodies(coding, encode, is_chunked):
    body = encode(LINK.encode())
    found = page_of(
        chunked(body) if is_chunked else body, content_encoding=coding, transfer_encoding="chunked"
    )
    assert [link[:2] for link in links(found)] == [("http://a.org/dir/%C3%A9", "é")]


def test_arc():
    def arc(url, block):
        return f"{url} 10.0.0.1 20080430204825 text/html {len(block)}\n".encode() + block + b"\n"

    data = [
        arc("filedesc://x.arc", b"1 0 Test\nURL IP-address\n"),
        arc("dns:a.org", b"A"),
        arc(URL, http(LINK)),
    ]
    *others, capture = captured(gzipped(*data))
    assert others == ["other_record"] * 2
    assert (capture.url, capture.date[:14], links(resolved(capture))[0][1]) == (URL, "20080430204825", "é")


def test_a_wat_gives_the_hyperlinks_of_its_warc():
    html = page_of(
        '<title>T</title><base href=/b/><a href="x?a&amp;b">X</a><img src=i><a href=y rel=nofollow></a>'
    )
    listed = [
        {"path": "A@/href", "url": "x?a&amp;b", "text": "X"},
        {"path": "IMG@/src", "url": "i", "alt": "\ud83d"},
        {"path": "A@/href", "url": "y", "rel": "nofollow"},
    ]
    said = {
        "Response-Message": {"Status": "200"},
        "HTML-Metadata": {"Head": {"Title": "T", "Base": "/b/"}, "Links": listed},
    }
    envelope = {
        "WARC-Header-Metadata": {"WARC-Date": "2019-05-06T07:08:09Z"},
        "Payload-Metadata": {"HTTP-Response-Metadata": said},
    }
    data = json.dumps({"Envelope": envelope}).encode()
    wat, broken = captured(
        b"".join(record(URL, each, "metadata", media_type="application/json") for each in (data, data[:-1]))
    )
    assert wat.date.startswith("20190506070809")
    assert (
        [link[:2] for link in links(resolved(wat))]
        == [link[:2] for link in links(html)]
        == [("http://a.org/b/x?a&b", "X")]
    )
    assert (resolved(wat).title, resolved(wat).skipped) == ("T", html.skipped)
    assert "WAT" in broken.reason


def wat_of(document, content_type="text/html"):
    said = {
        "Response-Message": {"Status": "200"},
        "Headers": {"Content-Type": content_type},
        "HTML-Metadata": document,
    }
    data = json.dumps({"Envelope": {"Payload-Metadata": {"HTTP-Response-Metadata": said}}})
    return record(URL, data.encode(), "metadata", media_type="application/json")


REFERENCES = ["&amp;", "&#38;", "&#x3D;", "&#47", "&eacute;", "&eacute", "&copy", "&notin;", "&not", "&#150;"]


@given(st.lists(st.sampled_from([*REFERENCES, "&", "amp;", "=", "a", "-"]), max_size=6).map("x?".join))
def test_an_old_wat_reads_character_references_as_the_html_parser_does(written):
    for text in (written, written.replace("x?", "")):
        html = page_of(f'<title>{text}</title><a href="?{text}">.{text}</a><a href=b><img alt="{text}"></a>')
        listed = [{"url": f"?{text}", "text": f".{text}"}, {"url": "b", "alt": text}]
        document = {"Head": {"Title": text}, "Links": [link | {"path": "A@/href"} for link in listed]}
        wat = resolved(*captured(wat_of(document)))
        assert [link[:2] for link in links(wat)] == [link[:2] for link in links(html)]
        assert (wat.title or "") == html.title


@pytest.mark.parametrize(("build", "query"), [("20170214", "%E9"), ("20240513", "&eacute;")])
def test_a_newer_wat_has_undone_its_references_already(build, query):
    info = record("", f"Software-Info: ia-web-commons.1.1.10-SNAPSHOT-{build}074037".encode(), "warcinfo")
    wat = wat_of({"Links": [{"path": "A@/href", "url": "?&eacute;"}]}, "text/html; charset=latin1")
    assert targets(resolved(captured(info + wat)[1])) == [f"{URL}?{query}"]


@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (record(URL, http(LINK), truncated="length"), "truncated"),
        (record(URL, http(LINK), segment_number=1), "truncated"),
        (record(URL, b"HTTP/1.1 200 OK\r\nCont", truncated="disconnect"), "truncated"),
        (response(URL, LINK, content_length=999), "truncated"),
        (response(URL, chunked(LINK.encode())[:-5], transfer_encoding="chunked"), "truncated"),
        (response(URL, gzip.compress(LINK.encode() * 9)[:-9], content_encoding="gzip"), "truncated"),
        (response(URL, chunked(LINK.encode()), transfer_encoding="chunked", content_length=999), "page"),
        (response(URL, LINK, content_length=len(LINK.encode())), "page"),
        (record(URL, http("", "404 Not Found"), truncated="time"), "error"),
    ],
    ids=range(9),
)
def test_what_counts_as_truncated(data, kind):
    assert [capture.kind for capture in captured(data)] == [kind]


THREE = [response(f"http://a.org/{name}", LINK + name * 300) for name in "xyz"]


def outline(found):
    return [item.url[-1] if isinstance(item, Capture) else item.reason for item in found]


@pytest.mark.parametrize(
    "pack", [gzipped, lambda *each: b"".join(each), lambda *each: gzip.compress(b"".join(each), 0)]
)
def test_a_cut_off_file_keeps_its_whole_records(pack):
    assert outline(captured(pack(*THREE)[:-40])) == ["x", "y", "the file is cut off"]


@pytest.mark.parametrize("length", [b"1", b"500", b"99999", b"-5", b"many"])
def test_a_record_of_the_wrong_length_costs_no_other(length):
    wrong = THREE[1].replace(b"Content-Length: ", b"Content-Length: " + length + b"\r\nWas: ")
    first, broken, last = captured(THREE[0] + wrong + THREE[2], block=50)
    assert (first.url, broken.what, last.url) == ("http://a.org/x", "http://a.org/y", "http://a.org/z")


@pytest.mark.parametrize("block", [1, 50, 1 << 16])
@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        (b"warc-target-uri :\r\n\t<http://a.org/w>\n", "w"),
        (b"X: " + b"y" * 5000 + b"\r\n WARC-Type: request\r\n", "y"),
        (b"X: y\r\n" * 2000, "the record's header is too long, or lacks its type or length"),
    ],
    ids=["folded", "continued", "too many"],
)
def test_the_fields_of_a_record(monkeypatch, fields, expected, block):
    monkeypatch.setattr(records, "MAX_HEADER_BYTES", 6000)
    middle = THREE[1].replace(b"Content-Length", fields + b"Content-Length", 1)
    assert outline(captured(THREE[0] + middle + THREE[2], block=block)) == ["x", expected, "z"]


@pytest.mark.parametrize("block", [7, 1 << 20])
def test_an_endless_header_of_any_length_costs_no_other_record(monkeypatch, block):
    monkeypatch.setattr(records, "MAX_HEADER_BYTES", 1000)
    for length in range(950, 2100):
        endless = b"WARC/1.0\r\nX: " + b"y" * length + b"\r\n"
        first, broken, last = captured(THREE[0] + endless + THREE[2], block=block)
        assert (first.url, broken.what, last.url) == (
            "http://a.org/x",
            "(a record's header)",
            "http://a.org/z",
        )


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_the_fields_of_a_response(encoding):
    message = "HTTP/1.1 301 Moved\nLOCATION:\n /é \nContent-Location: /other\n\nLocation: /body"
    (capture,) = captured(record(URL, message.encode(encoding)))
    assert targets(resolved(capture)) == ["http://a.org/%C3%A9"]


@given(st.data(), st.integers(1, 500))
def test_a_damaged_gzip_member_costs_no_other(data, block):
    middle = bytearray(gzipped(THREE[1]))
    start = data.draw(st.integers(10, len(middle) - 2))
    middle[start : data.draw(st.integers(start + 1, len(middle) - 1))] = b"\xff\xff\xff"
    found = captured(gzipped(THREE[0]) + middle + gzipped(THREE[2]), block=block)
    assert [type(item) for item in found] == [Capture, Broken, Capture]
    assert outline(found)[::2] == ["x", "z"]


@given(st.integers(0, len(THREE[1])), st.integers(0, 30), st.binary(max_size=20))
def test_no_damage_to_a_record_reaches_its_neighbours(start, size, junk):
    damaged = THREE[1][:start] + junk + THREE[1][start + size :]
    found = captured(THREE[0] + damaged + THREE[2])
    assert outline([found[0], found[-1]]) == ["x", "z"]


@given(
    st.lists(
        st.sampled_from(
            ["<a href=x>", "</a>", "<h1>", "</h2>", "<table>", "<td>", "<svg>", "<select>", "\0(", "<p>", "w"]
        )
    )
)
def test_in_any_tag_soup_an_anchor_is_in_the_text(parts):
    found = page_of("".join(parts))
    assert all(
        " ".join(filter(None, (before, anchor, after))) in found.text.decode()
        for _, anchor, before, after, _, _ in links(found)
    )


@pytest.mark.parametrize(
    ("body", "fields", "reason"),
    [
        ("x" * 20_000, {}, "larger than"),
        (gzip.compress(bytes(10**6)), {"content_encoding": "gzip"}, "larger than"),
        (zlib.compress(bytes(10**6)), {"content_encoding": "deflate"}, "larger than"),
        (LINK * 11, {}, "links"),
        ("<div>" * 101, {}, "tags open"),
        (b"\x1f\x8b\x08" + b"\xff" * 30, {"content_encoding": "gzip"}, "cannot be decompressed"),
    ],
    ids=range(6),
)
def test_a_record_past_a_limit_is_rejected(monkeypatch, body, fields, reason):
    for module in (records, responses):
        monkeypatch.setattr(module, "MAX_RECORD_BYTES", 10_000)
    monkeypatch.setattr(records, "MAX_HEADER_BYTES", 1000)
    monkeypatch.setattr(content, "MAX_LINKS", 10)
    monkeypatch.setattr("webcomm_spark.ingest.archives.nesting.MAX_OPEN_TAGS", 100)
    video = response("http://a.org/v", "x" * 20_000, content_type="video/mp4")
    broken, skipped, kept = captured(response(URL, body, **fields) + video + THREE[0])
    assert reason in broken.reason
    assert (broken.what, skipped.kind, kept.url) == (URL, "not_html", "http://a.org/x")
