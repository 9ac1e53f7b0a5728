"""Which records of an archive count, and what is said of those that are skipped or damaged."""

import bz2
import gzip
import io
import json
import lzma
import random
import zipfile

import pytest
import zstandard

from tests.ingest.support import captured, http, read, record, response, zipped
from webcomm_spark.ingest.archives.capture_log import CaptureLog
from webcomm_spark.ingest.archives.captures import Capture, captures
from webcomm_spark.ingest.archives.records import Broken
from webcomm_spark.ingest.archives.zipped import holds_archives, members_of
from webcomm_spark.ingest.decoding import compression, zips
from webcomm_spark.ingest.tables.lines import Stripe

URLS = [f"http://a.org/{number}" for number in range(100)]
RECORDS = [response(url, f"<a href=/>{random.Random(url).randbytes(200).hex()}") for url in URLS]
COMPRESSORS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zstd": zstandard.ZstdCompressor(write_checksum=True).compress,
}


def urls_and_losses(data):
    items = captured(data)
    urls = [item.url for item in items if isinstance(item, Capture)]
    return urls, [item for item in items if isinstance(item, Broken)]


def flipped(member, place):
    return member[:place] + bytes([member[place] ^ 0xFF]) + member[place + 1 :]


@pytest.mark.parametrize("name", COMPRESSORS)
def test_each_damaged_member_is_counted_and_costs_no_other(name):
    members = list(map(COMPRESSORS[name], RECORDS))
    damaged = {0: 100, 23: 60, 24: 200, 50: 0, 99: 150}
    for number, place in damaged.items():
        members[number] = flipped(members[number], place)
    urls, losses = urls_and_losses(b"".join(members))
    assert urls == [url for number, url in enumerate(URLS) if number not in damaged]
    assert [loss.lost_bytes for loss in losses] == [len(members[number]) for number in damaged]


@pytest.mark.parametrize("name", ["gzip", "zstd"])
def test_no_byte_of_a_member_can_damage_the_next(name):
    first, middle, last = map(COMPRESSORS[name], RECORDS[:3])
    for place in range(len(middle)):
        for damaged in (flipped(middle, place), middle[: place + 1][: len(middle) - 1]):
            urls, losses = urls_and_losses(first + damaged + last)
            assert (urls[0], urls[-1]) == (URLS[0], URLS[2])
            assert losses or urls == URLS[:3]


def test_the_urls_that_a_damaged_member_still_shows_are_named():
    many = gzip.compress(b"".join(RECORDS[:99]) * 2)
    urls, losses = urls_and_losses(flipped(many, len(many) - 6) + gzip.compress(RECORDS[99]))
    assert (urls, [loss.what for loss in losses]) == (URLS[99:], URLS[:99])


def test_reading_goes_on_after_a_member_that_was_too_large_to_hold_back(monkeypatch):
    monkeypatch.setattr(compression, "_UNCHECKED_BYTES", 1000)
    many = gzip.compress(b"".join(RECORDS[:99]) * 2)
    urls, losses = urls_and_losses(flipped(many, len(many) - 6) + gzip.compress(RECORDS[99]))
    assert (urls[-1], bool(losses)) == (URLS[99], True)


def test_the_size_of_a_gap_in_a_plain_archive_is_counted():
    gap = b"?" * 5000 + b"\n" + b"?" * 5000 + b"\n"
    urls, losses = urls_and_losses(RECORDS[0] + gap + RECORDS[9])
    assert (urls, [loss.lost_bytes for loss in losses]) == ([URLS[0], URLS[9]], [len(gap)])


def with_dictionary(records, pack):
    dictionary = zstandard.train_dictionary(2000, RECORDS)
    stored, compress = pack(dictionary.as_bytes()), zstandard.ZstdCompressor(dict_data=dictionary).compress
    return b"\x5d\x2a\x4d\x18" + len(stored).to_bytes(4, "little") + stored + b"".join(map(compress, records))


@pytest.mark.parametrize("pack", [bytes, zstandard.compress])
def test_a_zstd_dictionary_and_other_skippable_frames(pack):
    skippable = b"\x50\x2a\x4d\x18\x02\0\0\0ab"
    assert urls_and_losses(with_dictionary(RECORDS, pack) + skippable) == (URLS, [])


def test_in_a_zip_file_an_archive_may_have_any_name_and_the_rest_is_reported():
    members = {
        "readme-crawl.warc": RECORDS[0],
        "LICENSE": with_dictionary(RECORDS[1:2], bytes),
        "_2.warc": RECORDS[2],
        "README.txt": "Hello",
        "__MACOSX/._readme-crawl.warc": b"\0\5\x16\7",
    }
    archive = zips.Zip(io.BytesIO(zipped(**members)), "a.zip")
    assert holds_archives(archive)
    assert {name: content and b"".join(content) for name, content in members_of(archive, Stripe())} == {
        "a.zip!readme-crawl.warc": RECORDS[0],
        "a.zip!LICENSE": RECORDS[1],
        "a.zip!_2.warc": RECORDS[2],
        "a.zip!README.txt": None,
    }


def test_damage_inside_a_wacz_file_costs_one_record():
    members = list(map(gzip.compress, RECORDS[:3]))
    wacz = zipped(zipfile.ZIP_STORED, **{"archive/data.warc.gz": b"".join(members)})
    archive = zips.Zip(io.BytesIO(wacz.replace(members[1], flipped(members[1], 99))), "a.wacz")
    items = [item for _, content in members_of(archive, Stripe()) for item in captures(content, CaptureLog())]
    assert list(map(type, items)) == [Capture, Broken, Capture]


def test_in_a_zip_file_a_table_may_have_any_name_and_notes_are_reported():
    members = {"readme_links.csv": "1,2", "licenses.txt": "2,3", "./_old.tsv": "3\t4", "README.md": "Hi, you"}
    reading = read(zipped(**members, _SUCCESS=""))
    assert (reading.links, reading.skipped) == ([("1", "2"), ("2", "3"), ("3", "4")], {"other_file": 1})
    assert ["input!README.md" in warning for warning in reading.warnings] == [True]


def exchange(method, number, linked_from, is_wat):
    """A request and its response, all at one time and URL."""
    ids = {"request": f"<urn:q{number}>", "response": f"<urn:r{number}>"}
    for kind, other in (("request", "response"), ("response", "request")):
        fields = {"record_id": ids[kind]} | ({"concurrent_to": ids[other]} if kind == linked_from else {})
        if not is_wat:
            block = f"{method} / HTTP/1.1\r\n\r\n".encode() if kind == "request" else http("<p>")
            yield record(URLS[0], block, kind, **fields)
            continue
        header = {f"WARC-{name.replace('_', '-')}": value for name, value in fields.items()} | {
            "WARC-Type": kind
        }
        payload = {"HTTP-Request-Metadata": {"Request-Message": {"Method": method}}}
        if kind == "response":
            payload = {"HTTP-Response-Metadata": {"Response-Message": {"Status": "200"}, "HTML-Metadata": {}}}
        envelope = {"Envelope": {"WARC-Header-Metadata": header, "Payload-Metadata": payload}}
        yield record(URLS[0], json.dumps(envelope).encode(), "metadata", media_type="application/json")


def kinds(records):
    items = captured(b"".join(records))
    return [getattr(item, "kind", item) for item in items if item != "other_record"]


@pytest.mark.parametrize("is_wat", [False, True])
@pytest.mark.parametrize("order", [1, -1])
def test_only_the_answer_to_get_is_a_capture(order, is_wat):
    for linked_from in ("request", "response"):
        methods = enumerate(["POST", "GET", "OPTIONS", "HEAD", "GET"])
        pairs = [list(exchange(method, number, linked_from, is_wat))[::order] for number, method in methods]
        assert kinds(map(b"".join, pairs)) == ["other_method", "page", "other_method", "other_method", "page"]
    assert kinds(list(exchange("POST", 0, None, is_wat))[::order]) == ["other_method"]


def test_responses_that_say_nothing_of_a_page():
    assert kinds([response(URLS[0], "", status="302 Found", location="/0#top")]) == ["self_redirect"]
    assert kinds(response(URLS[0], body, status="0 OK") for body in ("", "<p>")) == ["http_status", "page"]
