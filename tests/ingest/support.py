"""Reading without Spark, and making small web archives."""

import gzip
import io
import zipfile
from collections import Counter, defaultdict
from dataclasses import dataclass

from webcomm_spark.graph.building.chunks import LinkRules, chunk_of
from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.ingest.archives.capture_log import CaptureLog
from webcomm_spark.ingest.archives.captured_page import CapturedPage
from webcomm_spark.ingest.archives.captures import Capture, captures
from webcomm_spark.ingest.archives.choosing import select_capture
from webcomm_spark.ingest.archives.columns import rows_of
from webcomm_spark.ingest.archives.records import Broken
from webcomm_spark.ingest.decoding.compression import decompressed
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.whole_files import read_file


@dataclass
class Reading:
    links: list
    """Sorted (source, target) or (source, target, weight), with names as they are written unless read as URLs."""
    rejected: list
    """(row, reason)."""
    skipped: Counter
    warnings: list
    pages: set


def in_blocks(data, size=1 << 16):
    data = data.encode() if isinstance(data, str) else data
    return [data[start : start + size] for start in range(0, len(data), size)]


def reading_of(batches, as_urls=False):
    chunk = chunk_of(
        list(batches), LinkRules(as_urls, "page", keep_self_links=True, skips_placeholders=as_urls)
    )
    columns = [chunk.names.take(end).to_pylist() for end in (chunk.links.source, chunk.links.target)]
    columns += [] if chunk.links.weight is None else [chunk.links.weight.tolist()]
    rejected = [(row, reason) for row, _, reason in chunk.rejected]
    links, tally = sorted(zip(*columns, strict=True)), chunk.tally
    return Reading(links, rejected, +tally.skipped, tally.warnings, set(chunk.names.to_pylist()))


def read(data, block=1 << 16, file="input", as_urls=False, **request):
    return reading_of(read_file(in_blocks(data, block), file, ReadOptions(**request)), as_urls)


def cells(data, **request):
    """The rows of a table, as dictionaries by role."""
    return [
        dict(zip(rows.columns, row, strict=True))
        for rows in read_file(in_blocks(data), "input", ReadOptions(**request))
        for row in zip(*(column.to_pylist() for column in rows.columns.values()), strict=True)
    ]


def anchors(data, **request):
    return {
        (row["source"], row["target"]): row["anchor"] for row in cells(data, **request) if "source" in row
    }


def zipped(compression=zipfile.ZIP_DEFLATED, **members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, compression)
    return data.getvalue()


def record(url, block, kind="response", date="2020-01-01T00:00:00Z", media_type="application/http", **warc):
    """Further keywords are fields: `refers_to` is WARC-Refers-To."""
    more = "".join(f"WARC-{name.replace('_', '-').title()}: {value}\r\n" for name, value in warc.items())
    header = (
        f"WARC/1.0\r\nWARC-Type: {kind}\r\nWARC-Target-URI: {url}\r\nWARC-Date: {date}\r\n{more}"
        f"Content-Type: {media_type}\r\nContent-Length: {len(block)}\r\n\r\n"
    )
    return header.encode() + block + b"\r\n\r\n"


def http(body, status="200 OK", **fields):
    fields = {"content_type": "text/html"} | fields
    lines = [f"{name.replace('_', '-').title()}: {value}\r\n" for name, value in fields.items() if value]
    return f"HTTP/1.1 {status}\r\n{''.join(lines)}\r\n".encode() + (
        body.encode() if isinstance(body, str) else body
    )


def response(url, body, date="2020-01-01T00:00:00Z", **fields):
    return record(url, http(body, **fields), date=date)


def gzipped(*records):
    return b"".join(gzip.compress(each, mtime=0) for each in records)


def captured(data, block=1 << 16):
    return list(captures(decompressed(in_blocks(data, block)), CaptureLog()))


def crawled(data):
    """The links of each URL's chosen capture, in an archive without revisits."""
    items = captured(data)
    by_date = sorted((item for item in items if isinstance(item, Capture)), key=lambda capture: capture.date)
    newest_first = defaultdict(list)
    for capture in by_date:
        newest_first[capture.url].insert(0, capture)
    chosen = filter(None, (select_capture(of_url, Counter()) for of_url in newest_first.values()))
    contents = {capture.url: capture.content for capture in chosen}
    pages = [CapturedPage(url, content, keep_nofollow=False) for url, content in contents.items() if content]
    broken = Rows("input", unreadable=[item[:2] for item in items if isinstance(item, Broken)])
    return reading_of([broken, *rows_of(pages, "input", keep_text=False)], as_urls=True)
