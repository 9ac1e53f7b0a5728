"""What each record of a web archive says about a URL at one time. Nothing here needs Spark."""

import base64
import hashlib
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Literal, NamedTuple

from webcomm_spark.graph.names.urls import MAX_NAME_BYTES, standard_url
from webcomm_spark.ingest.archives import wat, xhtml
from webcomm_spark.ingest.archives.capture_log import CaptureLog
from webcomm_spark.ingest.archives.captured_page import joined
from webcomm_spark.ingest.archives.content import Content, UnreadableError
from webcomm_spark.ingest.archives.exchanges import Outcome, without_other_methods
from webcomm_spark.ingest.archives.markup import read_html
from webcomm_spark.ingest.archives.records import TOO_LARGE, Broken, Record, records, sortable_date
from webcomm_spark.ingest.archives.responses import LOOKS_LIKE_HTML, Response, decoded_body, parse_response
from webcomm_spark.ingest.decoding.compression import Damage

CaptureKind = Literal[
    "page",
    "truncated",
    "not_html",
    "redirect",
    "self_redirect",
    "error",
    "failure",
    "revisit",
    "not_modified",
]
"""A `revisit` has the payload of another capture. `not_modified` only confirms its URL's previous capture.
An `error`, such as 404, says that the page is gone. A `failure`, such as 503, may be temporary.
A `self_redirect` mostly just sets a cookie."""

_CAPTURING = ("response", "resource", "revisit", "continuation")
_HTTP_URL = re.compile("https?:", re.IGNORECASE)
_EMPTY_DIGESTS = {f"{name}:{hashlib.new(name).hexdigest()}" for name in ("sha1", "sha256")}


class PayloadKeys(NamedTuple):
    """The ways in which a revisit record can name the capture that holds its payload."""

    record_id: str | None = None
    digest: str | None = None
    url: str | None = None
    date: str | None = None


class Capture(NamedTuple):
    url: str
    date: str
    kind: CaptureKind
    content: Content | None = None
    """For a revisit this holds only what its own HTTP header says. It is None if there is no such header."""
    payload: PayloadKeys = PayloadKeys()
    """The payload that this capture holds, or that it refers to if it is a revisit."""
    status: str | None = None
    media_type: str | None = None


def captures(content: Iterable[bytes | Damage], log: CaptureLog) -> Iterator[Capture | Broken | str]:
    """For each record: a capture, or what is wrong with it, or the reason for skipping it."""
    return without_other_methods(_outcomes(records(content), log))


def _outcomes(
    archive: Iterable[Record | Broken], log: CaptureLog
) -> Iterator[Outcome[Capture | Broken | str]]:
    is_wat_escaped = True
    for record in archive:
        if isinstance(record, Broken):
            yield Outcome(record)
            continue
        if record.kind == "warcinfo":
            is_wat_escaped = wat.is_html_escaped(record)
        try:
            is_described = wat.is_wat(record) and _HTTP_URL.match(record.url)
            described = wat.described(record, is_wat_escaped) if is_described else None
            record = described.record if described else record
            yield Outcome(_capture(record, described, log), record)
        except UnreadableError as error:
            yield Outcome(Broken(record.url, str(error)), record)


def _capture(record: Record, described: wat.Described | None, log: CaptureLog) -> Capture | str:
    """`described` is what a WAT says of the record."""
    if not record.url and record.kind == "response":
        raise UnreadableError("the record has no WARC-Target-URI")
    if record.kind not in _CAPTURING or not _HTTP_URL.match(record.url):
        return "other_record"
    url = standard_url(record.url)
    if not isinstance(url, str) or len(url) > MAX_NAME_BYTES:
        raise UnreadableError(f"not a valid http(s) URL of at most {MAX_NAME_BYTES:,} bytes")
    response = described.response if described else _response(record)
    if record.kind != "continuation":
        log.add(url, record, response)
    capture = _capture_at(url, record, response, described)
    if isinstance(capture, str) or response is None:
        return capture
    return capture._replace(status=response.status, media_type=response.bare_media_type)


def _capture_at(
    url: str, record: Record, response: Response | None, described: wat.Described | None
) -> Capture | str:
    if response and response.has_no_status:
        if not (described.content if described else response.body):
            return "http_status"
        response = response._replace(status="200")
    if record.kind == "continuation":
        raise UnreadableError("continuation records are not joined, so only the first segment was read")
    if response and response.status == "206":
        return "http_status"  # only a range of the page, so an earlier capture stands
    if record.kind == "revisit" and (response is None or response.status.startswith(("2", "304"))):
        return _revisit(url, record, response)
    if response is None:
        return "other_record"
    if not response.status.startswith("2"):
        return _without_page(url, record.date, response)
    content, is_cut = (described.content, False) if described else _html(record, response)
    return _successful(url, record, response, content, is_cut)


def _response(record: Record) -> Response | None:
    """The record's HTTP response. A revisit or a continuation may have none."""
    if record.kind in ("revisit", "continuation"):
        return parse_response(record.block) if record.block.lstrip().startswith(b"HTTP/") else None
    if record.kind == "response" and not LOOKS_LIKE_HTML.match(record.block):  # HTTP/0.9 has no header
        return parse_response(record.block)
    return Response("200", {"content-type": record.media_type}, record.block)


def _without_page(url: str, date: str, response: Response) -> Capture | str:
    if response.status == "304" or response.status.startswith("1"):
        return "http_status"  # says nothing of the page, so an earlier capture stands
    if response.status in ("408", "429") or response.status.startswith("5"):
        return Capture(url, date, "failure")
    if response.status.startswith("3") and (location := response.fields.get("location")):
        return _redirect(url, date, location)
    return Capture(url, date, "error")


def _redirect(url: str, date: str, target: str) -> Capture:
    if standard_url(joined(url, target) or "") == url:
        return Capture(url, date, "self_redirect")
    return Capture(url, date, "redirect", Content(redirect_by_header=target))


def _html(record: Record, response: Response) -> tuple[Content | None, bool]:
    """The content if it is HTML, and whether its body ends too soon."""
    may_be_html = not response.media_type and (record.is_whole or LOOKS_LIKE_HTML.match(response.body))
    is_xml = xhtml.is_xml_type(response.media_type)
    if not (response.is_declared_html or may_be_html or (is_xml and record.is_whole)):
        return None, False
    if not record.is_whole:
        raise UnreadableError(TOO_LARGE)
    try:
        body, is_cut = decoded_body(response)
    except UnreadableError:
        if is_xml:  # such as a huge sitemap
            return None, False
        raise
    if not (response.is_declared_html or (xhtml.has_xhtml_root if is_xml else LOOKS_LIKE_HTML.match)(body)):
        return None, False
    return read_html(body, response.media_type), is_cut


def _successful(
    url: str, record: Record, response: Response, content: Content | None, is_cut: bool
) -> Capture | str:
    if content is None and response.refresh:
        return _redirect(url, record.date, response.refresh)
    is_truncated = is_cut or "warc-truncated" in record.fields or "warc-segment-number" in record.fields
    if content is None and is_truncated and not response.media_type:  # too little is left to tell its type
        content = Content()
    digest = _digest(record)
    if (
        digest is None and content and response.body
    ):  # ARC files state no digest, yet later crawls refer to them
        digest = f"sha1:{hashlib.sha1(response.body, usedforsecurity=False).hexdigest()}"
    payload = PayloadKeys(_record_id(record, "warc-record-id"), digest, url, record.date)
    if content is None:
        return Capture(url, record.date, "not_html", None, payload)
    content.take_header_of(response.directives)
    return Capture(url, record.date, "truncated" if is_truncated else "page", content, payload)


def _revisit(url: str, record: Record, response: Response | None) -> Capture:
    profile = record.fields.get("warc-profile", "identical-payload-digest")
    is_not_modified = "server-not-modified" in profile or (response is not None and response.status == "304")
    if not is_not_modified and "identical-payload-digest" not in profile:
        # The standard forbids guessing what another profile means.
        return Capture(url, record.date, "revisit")
    original_url = standard_url(record.fields.get("warc-refers-to-target-uri", url).strip("<>"))
    original_date = record.fields.get("warc-refers-to-date")
    payload = PayloadKeys(
        _record_id(record, "warc-refers-to"),
        None if is_not_modified else _digest(record),
        original_url if isinstance(original_url, str) else None,
        sortable_date(original_date) if original_date else None,
    )
    if is_not_modified and original_url == url:
        return Capture(url, record.date, "not_modified")
    if is_not_modified or response is None:
        return Capture(url, record.date, "revisit", None, payload)
    if response.media_type and not (response.is_declared_html or xhtml.is_xml_type(response.media_type)):
        return Capture(url, record.date, "not_html")
    return Capture(url, record.date, "revisit", response.directives, payload)


def _record_id(record: Record, field: str) -> str | None:
    return record.fields.get(field, "").strip("<>") or None


def _digest(record: Record) -> str | None:
    """The payload's digest as `sha1:` and hexadecimal, though most writers use Base32. An empty payload has none."""
    label, _, value = record.fields.get("warc-payload-digest", "").rpartition(":")
    if not re.fullmatch(r"([0-9a-fA-F]{8}){4,}", value):
        with suppress(ValueError):
            value = base64.b32decode(value + "=" * (-len(value) % 8), casefold=True).hex()
    digest = f"{label.replace('-', '') or 'sha1'}:{value}".lower()
    return digest if value and digest not in _EMPTY_DIGESTS else None
