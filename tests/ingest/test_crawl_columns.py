"""What readers keep of a crawl beyond its links. No Spark is needed."""

import datetime as dt
import json
from collections import Counter

import pandas as pd
import pyarrow as pa
import pytest
from warcio.archiveiterator import ArchiveIterator

from tests.ingest.support import captured, http, in_blocks, record, response
from webcomm_spark.graph import holdings, optional_columns
from webcomm_spark.graph.building.chunks import LinkRules, chunk_of
from webcomm_spark.graph.building.references import places_among
from webcomm_spark.graph.link_arrays import merge_repeats
from webcomm_spark.graph.rows.cells import times
from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.ingest.archives.capture_log import CaptureLog
from webcomm_spark.ingest.archives.captured_page import CapturedPage
from webcomm_spark.ingest.archives.captures import captures
from webcomm_spark.ingest.archives.columns import rows_of
from webcomm_spark.ingest.decoding.compression import decompressed
from webcomm_spark.ingest.html_folders.file_urls import SiteFiles
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.whole_files import read_file

URL = "http://a.org/dir/page"


def known(batches, **rules):
    """What is said of each page, and the region of each distinct link."""
    chunk = chunk_of(list(batches), LinkRules(True, "page", keep_self_links=True, **rules))
    names, facts = chunk.described["name"].unique(), chunk.described
    best = optional_columns.best_facts(
        facts, places_among(facts["name"], names), len(names), optional_columns.OF_PAGES
    )
    pages = {
        name: {column: value for column, value in row.items() if value is not None}
        for name, row in zip(names.to_pylist(), best.to_pylist(), strict=True)
    }
    links = merge_repeats([chunk.links], len(chunk.names))
    if links.context is None or "region" not in links.context.column_names:
        return pages, {}
    ends = zip(*(chunk.names.take(end).to_pylist() for end in (links.source, links.target)), strict=True)
    return pages, dict(zip(ends, links.context["region"].to_pylist(), strict=True))


def of_table(data, **rules):
    return known(read_file(in_blocks(data), "input", ReadOptions()), **rules)


def of_page(html, **fields):
    (capture,) = captured(response(URL, html, **fields))
    return known(rows_of([CapturedPage(URL, capture.content, keep_nofollow=False)], "", keep_text=False))


def test_links_inside_navigation_elements_and_their_roles():
    html = """
        <header><a href=/header></a><a href=/both></a></header><a href=/after></a>
        <NAV><ul><li><aside></aside><a href=/nested><b>x</b></a></ul></NAV>
        <main role=main><a href=/main></a><a href=/both>both</a><aside><map><area href=/aside></map></aside></main>
        <div role="Banner x"><a href=/banner></a></div><p role=contentinfo><a href=/contentinfo></a></p>
        <div role=complementary><a href=/complementary></a></div><a role=navigation href=/itself></a>
        <div class=nav role><a href=/class></a></div><a href=/around><footer>words</footer></a>
        <svg><a xlink:role=navigation href=/svg></a></svg><footer><a href=/unclosed>"""
    regions = {target.rpartition("/")[2]: region for (_, target), region in of_page(html)[1].items()}
    assert {name for name, region in regions.items() if region == "content"} == {
        "both",
        "after",
        "main",
        "class",
        "around",
        "svg",
    }
    assert Counter(regions.values())["navigation"] == 8


@pytest.mark.parametrize(
    ("html", "link_field", "expected"),
    [
        (
            '<link rel="alternate CANONICAL" href=" ../x#top "><link rel=canonical href=/y>',
            None,
            "http://a.org/x",
        ),
        ("<base href=//b.org/><link rel=canonical href=x>", None, "http://b.org/x"),
        ("<link rel=canonical href=page>", None, None),
        ("<link rel=canonical href=mailto:me@a.org>", None, None),
        ("<p>A comment <link rel=canonical href=//spam.org/>", None, None),
        (
            "<link rel=canonical href=/y>",
            '</a>; rel=next, </x>; type="a/b"; rel="canonical"',
            "http://a.org/x",
        ),
        ("<p>", "</canonical>; rel=next", None),
    ],
)
def test_the_canonical_page(html, link_field, expected):
    assert of_page(html, link=link_field)[0][URL].get("canonical") == expected


def test_a_wat_record_has_the_canonical_page_and_the_size_of_what_it_describes():
    head = {
        "Link": [
            {"path": "LINK@/href", "rel": "icon", "url": "/i"},
            {"path": "LINK@/href", "rel": "canonical", "url": "/x"},
        ]
    }
    described = {
        "Response-Message": {"Status": "200"},
        "Headers": {"Content-Type": "text/html"},
        "HTML-Metadata": {"Head": head},
    }
    envelope = {
        "WARC-Header-Metadata": {"WARC-Type": "response", "Content-Length": "5000"},
        "Payload-Metadata": {"HTTP-Response-Metadata": described},
    }
    log = CaptureLog()
    (capture,) = captures(
        [record(URL, json.dumps({"Envelope": envelope}).encode(), "metadata", media_type="application/json")],
        log,
    )
    assert CapturedPage(URL, capture.content, keep_nofollow=False).canonical == "http://a.org/x"
    assert log.take_holdings()[0].select(["status", "bytes"]).to_pylist() == [{"status": 200, "bytes": 5000}]


@pytest.mark.parametrize("name", ["example.warc.gz", "example.arc.gz"])
def test_holdings_count_every_capture_that_warcio_reads(data, name):
    path, log, expected = data / "crawls" / name, CaptureLog(), Counter()
    list(captures(decompressed(in_blocks(path.read_bytes())), log))
    with path.open("rb") as stream:
        for entry in ArchiveIterator(stream, arc2warc=True):
            url = entry.rec_headers.get_header("WARC-Target-URI") or ""
            if entry.rec_type == "response" and url.startswith("http"):
                media_type = (
                    (entry.http_headers.get_header("Content-Type") or "").partition(";")[0].strip().lower()
                )
                expected[url.split("/")[2], media_type or None, int(entry.http_headers.get_statuscode())] += 1
    rows = holdings.added_up(log.take_holdings()).to_pylist()
    assert {(row["host"], row["media_type"], row["status"]): row["captures"] for row in rows} == expected


def test_holdings_have_sizes_and_times():
    blocks, log = [http("x" * size, content_type="Image/PNG; q=1") for size in (10, 20, 30)], CaptureLog()
    dates = ["2020-05-06T07:08:09.25Z", "2019-01-01T00:00:00Z", "never"]
    list(captures([record(URL, block, date=date) for block, date in zip(blocks, dates, strict=True)], log))
    assert log.take_holdings()[0].to_pylist() == [
        {
            "host": "a.org",
            "media_type": "image/png",
            "status": 200,
            "captures": 3,
            "bytes": sum(map(len, blocks)),
            "first": dt.datetime(2019, 1, 1, tzinfo=dt.UTC),
            "last": dt.datetime(2020, 5, 6, 7, 8, 9, 250_000, tzinfo=dt.UTC),
        }
    ]


@pytest.mark.parametrize(
    ("name", "lines_above"), [("screamingfrog-new.csv.gz", 0), ("screamingfrog-old.csv", 1)]
)
def test_screaming_frogs_own_columns(data, name, lines_above):
    path = data / "exports" / name
    pages, regions = of_table(path.read_bytes())
    rows = pd.read_csv(path, skiprows=lines_above, encoding="utf-8-sig")
    rows = rows[
        rows["Destination"].str.fullmatch(r"https?://[^/#]+/[ -~]*")
        & ~rows["Destination"].str.contains("[#' ]")
    ]
    statuses = rows[rows["Status Code"] > 0].groupby("Destination")["Status Code"].min()
    assert {url: pages[url]["status"] for url in statuses.index} == statuses.to_dict()
    assert all("status" not in pages.get(url, {}) for url in rows["Destination"][rows["Status Code"] == 0])
    assert all(pages[url]["fetched"] for url in rows["Source"])
    if "Link Position" in rows:
        links = rows[(rows["Type"] == "Hyperlink") & rows["Follow"]]
        in_content = links.groupby(["Source", "Destination"])["Link Position"].agg(
            lambda places: "Content" in set(places)
        )
        assert {link: regions[link] == "content" for link in in_content.index} == in_content.to_dict()


def test_the_redirect_and_canonical_rows_of_an_export():
    pages, _ = of_table(
        "Type,Source,Destination,Status Code,Follow\n"
        "Hyperlink,http://a.org/,http://a.org/old,301,true\n"
        "HTTP Redirect,http://a.org/old,http://a.org/new,200,true\n"
        "HTML Canonical,http://a.org/copy,http://a.org/new,200,true\n"
        "HTML Canonical,http://a.org/new,http://a.org/new,200,true\n"
    )
    assert pages["http://a.org/old"] == {"fetched": True, "status": 301, "redirect_to": "http://a.org/new"}
    assert pages["http://a.org/copy"] == {"fetched": True, "canonical": "http://a.org/new"}
    assert pages["http://a.org/new"] == {"fetched": True, "status": 200}


def test_a_crawlers_row_for_each_page():
    pages, _ = of_table(
        '{"url": "http://a.org/new", "links_url": "http://a.org/1@@http://a.org/2", "status": 200, "canonical": "/1", '
        '"redirect_urls": "http://a.org/older@@http://a.org/old", "crawl_time": "2020-05-21 10:39:35"}\n'
        '{"url": "http://a.org/1", "links_url": null, "status": 404, "canonical": null}\n'
    )
    assert pages == {
        "http://a.org/new": {
            "status": 200,
            "fetched_at": dt.datetime(2020, 5, 21, 10, 39, 35, tzinfo=dt.UTC),
            "canonical": "http://a.org/1",
        },
        "http://a.org/1": {"status": 404},
        "http://a.org/older": {"redirect_to": "http://a.org/old"},
        "http://a.org/old": {"redirect_to": "http://a.org/new"},
    }


@pytest.mark.parametrize(
    "text",
    [
        "20240518015810",
        "2024-05-18",
        "2024-05-18 01:58",
        "2024-05-18T01:58:10.25Z",
        "2024-05-18T01:58:10+02:00",
        "2024-05-18 01:58:10.123456 -0330",
        "2024-05-18 01:58:10-07",
    ],
)
def test_times_are_those_that_pandas_reads(text):
    assert times(pa.array([text, "0001-01-01T00:00:00Z", "never", "", None])).to_pylist() == [
        pd.to_datetime(text, utc=True),
        *[None] * 4,
    ]


def test_a_warc_date_may_have_an_offset():
    (capture,) = captured(response(URL, "", "2024-05-18T01:58:10+02:00"))
    assert capture.date.rstrip("0") == "2024051723581"


def test_a_status_column_of_words_gives_the_graph_no_statuses():
    rows = Rows("pages", {"url": pa.array([URL]), "title": pa.array(["A"]), "status": pa.array(["draft"])})
    assert "status" not in chunk_of([rows], LinkRules(True, "page", False)).tally.columns


def test_a_site_is_not_fetched_for_an_image_or_an_error():
    urls = pa.array([f"http://{name}.org/x" for name in "abc"])
    facts = optional_columns.page_facts(
        urls,
        optional_columns.Origin.PAGE_ITSELF,
        fetched=True,
        status=[200, 404, 200],
        media_type=["image/png", None, "text/html"],
    )
    described = chunk_of([Rows("", page_facts=[facts])], LinkRules(True, "host", False)).described
    assert described.filter(described["fetched"])["name"].to_pylist() == ["c.org"]


def test_heritrixs_log():
    pages, _ = of_table(
        "2020-01-02T03:04:05.678Z   301  12 http://a.org/ - - text/html\n"
        "2020-01-02T03:04:06.000Z   200  12 http://a.org/en/ R http://a.org/ text/html\n"
        "2020-01-02T03:04:07.000Z -9998   - http://a.org/private RL http://a.org/en/ unknown\n"
    )
    when = dt.datetime(2020, 1, 2, 3, 4, 5, 678_000, tzinfo=dt.UTC)
    assert pages["http://a.org/"] == {
        "fetched": True,
        "status": 301,
        "fetched_at": when,
        "redirect_to": "http://a.org/en/",
    }
    assert set(pages) == {"http://a.org/", "http://a.org/en/"}


def test_the_source_of_a_skipped_row_is_fetched():
    rows = "source,target,rel\na.org,b.org,\nb.org,c.org,nofollow\nd.org,mailto:x@y.org,\ne.org,x.com,\n"
    pages, _ = of_table(rows, within=("org",))
    assert pages == {f"http://{name}.org/": {"fetched": True} for name in "abde"}


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("docs/guide.html", 200),
        ("docs/", 200),
        ("docs/guide.html?external=true", 200),
        ("docs/caf%C3%A9.pdf", 200),
        ("docs/missing.html", 404),
        ("docs/empty/", 404),
        ("blog/", None),  # outside the folder
        ("docs/_sources/guide.txt", None),  # such files are not listed
    ],
)
def test_the_status_of_a_target_in_a_folder(path, expected):
    pages = {"a.org/docs/guide.html", "a.org/docs/index.html"}
    site = SiteFiles(pages, "https", False, {"a.org/docs/café.pdf"}, ("a.org/docs/",))
    assert site.status_of(f"https://a.org/{path}")[0] == expected
    assert site.status_of(f"https://b.org/{path}")[0] is None
