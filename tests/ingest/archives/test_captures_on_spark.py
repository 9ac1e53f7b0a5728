"""Which capture of a URL counts, where that takes records from several files."""

import base64
import hashlib
import json

import pytest

from tests.graph.support import links_of
from tests.ingest.support import gzipped, http, record
from webcomm_spark import read_links

PROFILE = "http://netpreserve.org/warc/1.1/revisit/"


def day(number):
    return f"2020-01-{number:02}T00:00:00Z"


def html(*hrefs):
    return "".join(f"<a href={href}>{href}</a>" for href in hrefs)


def digest(body):
    return "sha1:" + base64.b32encode(hashlib.sha1(body.encode()).digest()).decode()


def page(url, body, on=1, **warc):
    return record(f"http://{url}", http(body), date=day(on), **{"payload_digest": digest(body)} | warc)


def revisit(url, on=9, header=None, profile="identical-payload-digest", **warc):
    # The standard has such a record say that it is truncated.
    warc |= {"profile": PROFILE + profile, "truncated": "length"}
    return record(f"http://{url}", http("") if header is None else header, "revisit", day(on), **warc)


def wat_revisit(url, body):
    fields = {"WARC-Type": "revisit", "WARC-Date": day(9), "WARC-Payload-Digest": digest(body)}
    payload = {"HTTP-Response-Metadata": {"Response-Message": {"Status": "200"}}}
    data = json.dumps({"Envelope": {"WARC-Header-Metadata": fields, "Payload-Metadata": payload}})
    return record(f"http://{url}", data.encode(), "metadata", media_type="application/json")


FIRST, SECOND, OTHER = html("first"), html("second"), html("other")
SOURCE = "http://source.org/"
ORIGINALS = [
    page("source.org/", FIRST, 1, record_id="<urn:uuid:1>"),
    page("source.org/", SECOND, 3),
    record(SOURCE, http("", "404 Not Found"), date=day(5)),
    record("http://undigested.org/", http(html("arc"))),
    page("cut-source.org/", html("cut"), truncated="length"),
]
CASES = {
    "digest.org/dir/": ([revisit("digest.org/dir/", payload_digest=digest(FIRST))], ["first"]),
    "hex.org/": (
        [revisit("hex.org/", payload_digest=f"SHA-1:{hashlib.sha1(SECOND.encode()).hexdigest()}")],
        ["second"],
    ),
    "id.org/": ([revisit("id.org/", header=b"", refers_to="<urn:uuid:1>")], ["first"]),
    "dated.org/": ([revisit("dated.org/", refers_to_target_uri=SOURCE, refers_to_date=day(1))], ["first"]),
    "undated.org/": ([revisit("undated.org/", refers_to_target_uri="<HTTP://Source.org>")], ["second"]),
    "early.org/": ([revisit("early.org/", 2, refers_to_target_uri=SOURCE)], ["first"]),
    "of-arc.org/": ([revisit("of-arc.org/", payload_digest=digest(html("arc")))], ["arc"]),
    "wat.org/": ([wat_revisit("wat.org/", FIRST)], ["first"]),
    "changed-back.org/": (
        [
            page("changed-back.org/", OTHER, 2),
            revisit("changed-back.org/", 4, payload_digest=digest(SECOND)),
            revisit("changed-back.org/", 6, payload_digest=digest(FIRST)),
            revisit("changed-back.org/", 8, http("", "304 Not Modified"), "server-not-modified"),
        ],
        ["first"],
    ),
    "changed-since.org/": (
        [
            revisit("changed-since.org/", 4, payload_digest=digest(FIRST)),
            page("changed-since.org/", OTHER, 6),
        ],
        ["other"],
    ),
    "moved.org/": ([revisit("moved.org/", header=http("", "301 Moved", location="new"))], ["new"]),
    "barred.org/": (
        [revisit("barred.org/", header=http("", x_robots_tag="nofollow"), payload_digest=digest(FIRST))],
        [],
    ),
    "image.org/": ([revisit("image.org/", header=http("", content_type="image/png"))], []),
    "absent.org/": (
        [page("absent.org/", OTHER), revisit("absent.org/", payload_digest=digest("?"))],
        ["other"],
    ),
    "absent-version.org/": (
        [revisit("absent-version.org/", refers_to_target_uri=SOURCE, payload_digest=digest("?"))],
        [],
    ),
    "absent-304.org/": ([revisit("absent-304.org/", header=b"", profile="server-not-modified")], []),
    "absent-profile.org/": ([revisit("absent-profile.org/", profile="diff", refers_to="<urn:uuid:1>")], []),
    "cut.org/": (
        [page("cut.org/", html("a", "b")), page("cut.org/", html("a"), 2, truncated="time")],
        ["a", "b"],
    ),
    "cut-revisit.org/": (
        [page("cut-revisit.org/", OTHER), revisit("cut-revisit.org/", payload_digest=digest(html("cut")))],
        ["other"],
    ),
    "only-cut.org/": (
        [
            record("http://only-cut.org/", http("", "404 Not Found")),
            page("only-cut.org/", OTHER, 2, truncated="time"),
        ],
        ["other"],
    ),
    "back.org/": (
        [
            page("back.org/", html("old")),
            record("http://back.org/", http("", "404 Not Found"), date=day(2)),
            page("back.org/", html("new"), 3, truncated="length"),
        ],
        ["new"],
    ),
    "segments.org/": (
        [
            page("segments.org/", html("a", "b", "c")),
            page("segments.org/", html("x"), 2, segment_number=1),
            record("http://segments.org/", html("y").encode(), "continuation", day(2), segment_number=2),
        ],
        ["a", "b", "c"],
    ),
}
"""For a URL: its records, and the links that it has in the end, relative to it."""


@pytest.fixture(scope="module")
def graph(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("crawl")
    (folder / "originals.warc.gz").write_bytes(gzipped(*ORIGINALS))
    (folder / "later.warc").write_bytes(b"".join(each for records, _ in CASES.values() for each in records))
    return read_links(spark, folder)


def test_each_url_has_the_links_of_the_capture_that_counts(graph):
    found = {}
    for source, target in sorted(links_of(graph)):
        found.setdefault(source.removeprefix("http://"), []).append(target.removeprefix(source))
    expected = {url: targets for url, (_, targets) in CASES.items() if targets}
    assert found == expected | {"undigested.org/": ["arc"], "cut-source.org/": ["cut"]}


def test_every_other_record_is_counted(graph):
    assert graph.facts["skipped_by_reason"] == {
        "http_status": 1,
        "nofollow": 1,
        "not_html": 1,
        "not_modified": 1,
        "older_capture": 8,
        "revisit_without_original": 4,
        "truncated_capture": 3,
    }
    assert [row.row for row in graph.rejected.collect()] == ["http://segments.org/"]
    for text in ("4 revisit record(s)", "only truncated captures", "continuation"):
        assert any(text in warning for warning in graph.facts.warnings)


def test_the_sample_of_a_revisit(spark, data):
    home, index, a, b = (f"http://example.org/{path}" for path in ("", "index.html", "a", "b"))
    with read_links(spark, data.parent / "inputs" / "revisit.warc") as sample:
        assert set(links_of(sample)) == {(home, a), (home, b), (index, a), (index, b), (a, home)}
