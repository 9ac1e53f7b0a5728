"""What each record of a web archive says about a URL at one time. Nothing here needs Spark."""

import io
import json
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from warcio.bufferedreaders import ChunkedDataReader

from webcomm_spark.graph.names import MAX_NAME_BYTES, standard_url
from webcomm_spark.ingest.archives.headers import Fields
from webcomm_spark.ingest.archives.markup import read_html
from webcomm_spark.ingest.archives.page import Page, UnreadableError, check_link_count, phrase
from webcomm_spark.ingest.archives.records import MAX_HEADER_BYTES, MAX_RECORD_BYTES, Broken, Record, records
from webcomm_spark.ingest.compression import CUT_OFF, Damage, decompressed, through

_TOO_LARGE = f"the record is larger than {MAX_RECORD_BYTES >> 20} MiB once decompressed"
_LOOKS_LIKE_HTML = re.compile(
    rb"(\xef\xbb\xbf)?\s*<(!doctype html|html|head|body|title|meta|!--|a |p>|div)", re.I
)
_HEADER_END = re.compile(rb"\n\r?\n")
_HTTP_FIELDS = Fields("content-type", "content-encoding", "transfer-encoding", "location", "x-robots-tag")
_HYPERLINKS = ("A@/href", "AREA@/href")


class Capture(NamedTuple):
    url: str
    date: str
    found: Page | str
    """A page, or why there is none. Either way it outdates earlier captures."""


def captures(stored: Iterable[bytes], keep_nofollow: bool) -> Iterator[Capture | Broken | str]:
    """For each record: a capture, or what is wrong with it, or the reason for skipping it."""
    for record in records(stored):
        if isinstance(record, Broken):
            yield record
            continue
        try:
            yield _capture(record, keep_nofollow)
        except UnreadableError as error:
            yield Broken(record.url, str(error))


def _capture(record: Record, keep_nofollow: bool) -> Capture | str:
    is_wat = record.kind == "metadata" and record.media_type.startswith("application/json")
    if not record.url and record.kind == "response":
        raise UnreadableError("the record has no WARC-Target-URI")
    if not (is_wat or record.kind in ("response", "resource")) or not re.match("(?i)https?:", record.url):
        return "other_record"
    url = standard_url(record.url)
    if not isinstance(url, str) or len(url) > MAX_NAME_BYTES:
        raise UnreadableError(f"not a valid http(s) URL of at most {MAX_NAME_BYTES:,} bytes")
    page = Page(url, keep_nofollow)
    if is_wat:
        return _from_wat(record, page)
    status, fields, body = "200", {"content-type": record.media_type}, record.block
    if record.kind == "response" and not _LOOKS_LIKE_HTML.match(body):  # HTTP/0.9 has no header
        status, fields, body = _http(body)

    def read_body() -> bool:
        media_type = fields.get("content-type", "")
        is_declared = bool(re.match(r"(?i)\s*(text/html|application/xhtml)", media_type))
        if not is_declared and (media_type or not (record.is_whole or _LOOKS_LIKE_HTML.match(body))):
            return False
        if not record.is_whole:
            raise UnreadableError(_TOO_LARGE)
        html = _decoded(body, fields)
        if is_html := is_declared or bool(_LOOKS_LIKE_HTML.match(html)):
            read_html(page, html, media_type)
        return is_html

    return _by_status(page, record.date, status, fields, read_body)


def _by_status(
    page: Page, date: str, status: str, fields: dict[str, str], read_body: Callable[[], bool]
) -> Capture | str:
    if status in ("304", "206", "408", "429") or status.startswith(("1", "5")):
        return "http_status"  # says nothing of the page, so an earlier capture stands
    if status.startswith("3") and fields.get("location"):
        page.add_redirect(fields["location"])
        return Capture(page.url, date, page)
    if not status.startswith("2"):
        return Capture(page.url, date, "http_status")
    for directives in fields.get("x-robots-tag", "").splitlines():
        if not re.match(r"(?!max-|unavailable_after)[\w-]+\s*:", directives):  # meant for one robot
            page.obey_robots(directives)
    return Capture(page.url, date, page if read_body() else "not_html")


def _http(message: bytes) -> tuple[str, dict[str, str], bytes]:
    """The status, the header's fields and the body of a response."""
    while True:
        status = re.match(rb"\s*HTTP/[\d.]+ +(\d{3})", message)
        if not status:
            raise UnreadableError("the record holds no HTTP response")
        end = _HEADER_END.search(message, 0, MAX_HEADER_BYTES)
        header_end, body_start = end.span() if end else (MAX_HEADER_BYTES, MAX_HEADER_BYTES)
        header, message = message[:header_end], message[body_start:]
        if not (status[1].startswith(b"1") and message.startswith(b"HTTP/")):  # 100 Continue, 103 Early Hints
            return status[1].decode(), _fields(_HTTP_FIELDS.of(header)), message


def _fields(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    fields: dict[str, str] = {}
    for name, value in pairs:
        is_added = name.lower() == "x-robots-tag" and "x-robots-tag" in fields
        fields[name.lower()] = f"{fields['x-robots-tag']}\n{value}" if is_added else value
    return fields


def _decoded(body: bytes, fields: dict[str, str]) -> bytes:
    """The body as the server meant it. Some crawlers decode it, and keep the fields that say it is encoded."""
    if "chunked" in fields.get("transfer-encoding", "").lower():
        body = ChunkedDataReader(io.BytesIO(body)).read()
    coding = fields.get("content-encoding", "").strip().lower()
    if not body or _LOOKS_LIKE_HTML.match(body):
        return body
    if coding == "deflate":
        blocks = _inflated(body)
    elif coding == "br":
        blocks = through(lambda stored: pa.CompressedInputStream(stored, "brotli"), [body])
    else:
        blocks = decompressed([body])
    html = bytearray()
    for block in blocks:
        if isinstance(block, Damage):
            if html:  # crawlers cut long bodies off
                break
            raise UnreadableError(
                f"the body cannot be decompressed: {block.reason.replace(CUT_OFF, 'it is cut off')}"
            )
        html += block
        if len(html) > MAX_RECORD_BYTES:
            raise UnreadableError(_TOO_LARGE)
    return bytes(html)


def _inflated(body: bytes) -> Iterator[bytes | Damage]:
    has_wrapper = body[0] & 15 == 8 and int.from_bytes(body[:2]) % 31 == 0  # servers differ
    try:
        yield zlib.decompressobj(15 if has_wrapper else -15).decompress(body, MAX_RECORD_BYTES + 1)
    except zlib.error as error:
        yield Damage(str(error))


def _from_wat(record: Record, page: Page) -> Capture | str:
    """A WAT record describes one WARC record in JSON, with a page's links and title but not its text."""
    if not record.is_whole:
        raise UnreadableError(_TOO_LARGE)
    try:
        # Half a surrogate pair, where an anchor was cut, could not be stored.
        text = re.sub(
            r"(\\\\|\\u[dD][89abAB]..\\u[dD][c-fC-F]..)|\\u[dD][89a-fA-F]..",
            r"\1",
            record.block.decode(errors="replace"),
        )
        envelope = json.loads(text).get("Envelope", {})
        response = envelope.get("Payload-Metadata", {}).get("HTTP-Response-Metadata")
        if response is None:
            return "other_record"
        # The record's own date is when it was derived.
        captured = envelope.get("WARC-Header-Metadata", {}).get("WARC-Date") or envelope.get(
            "ARC-Header-Metadata", {}
        ).get("Date")
        date = re.sub(r"\D", "", captured or record.date).ljust(len(record.date), "0")
        fields = _fields(
            (name, value)
            for name, values in response.get("Headers", {}).items()
            for value in (values if isinstance(values, list) else [values])
        )
        status = str(response["Response-Message"]["Status"])
        return _by_status(
            page, date, status, fields, lambda: _read_wat_html(page, response.get("HTML-Metadata"))
        )
    except (ValueError, LookupError, AttributeError, TypeError, RecursionError) as error:
        raise UnreadableError("the record is not JSON of the WAT format") from error


def _read_wat_html(page: Page, html: dict[str, Any] | None) -> bool:
    if html is None:
        return False
    head = html.get("Head", {})
    page.title = phrase(head.get("Title", "")) or None
    if "Base" in head:
        page.set_base(head["Base"])
    for meta in head.get("Metas", ()):
        if meta.get("name", "").lower() == "robots":
            page.obey_robots(meta.get("content", ""))
        elif meta.get("http-equiv", "").lower() == "refresh":
            page.add_refresh(meta.get("content", ""))
    links = [link for link in html.get("Links", ()) if link.get("path") in _HYPERLINKS]
    check_link_count(len(links))
    # Older files leave character references as they were.
    hrefs = [link.get("url", "").replace("&amp;", "&") for link in links]
    places = page.add_links(hrefs, [link.get("rel") for link in links]).tolist()
    anchors = (phrase(links[place].get("text") or links[place].get("alt", "")) for place in places)
    marks = [
        (0, 0, place, page.add_phrase(anchor), -1) for place, anchor in zip(places, anchors, strict=True)
    ]
    page.marks = np.array(marks, np.int32).reshape(-1, 5)
    return True
