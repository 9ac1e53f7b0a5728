"""A WAT record describes one WARC record in JSON, with a page's links and title but not its text."""

import html
import json
import re
from html.entities import html5
from typing import Any, NamedTuple

from webcomm_spark.ingest.archives.charsets import charset_in, charset_of_meta
from webcomm_spark.ingest.archives.content import (
    LABEL,
    Content,
    UnreadableError,
    check_link_count,
    phrase,
)
from webcomm_spark.ingest.archives.directives import says_nofollow
from webcomm_spark.ingest.archives.records import TOO_LARGE, Record, sortable_date
from webcomm_spark.ingest.archives.responses import Response, merged_fields

_HYPERLINKS = ("A@/href", "AREA@/href")
_TEXT_KEYS = ("Title", "text")
_REFERENCE = re.compile(r"&(?:#[0-9]{1,20};?|#[xX][0-9a-fA-F]{1,20};?|(?P<name>[A-Za-z0-9]+[;=]?))")
_WRITER_BUILD = re.compile(rb"Software-Info: *ia-web-commons\S*-(20[0-9]{6})")
_FIRST_BUILD_THAT_UNESCAPES = b"20190828"


class Described(NamedTuple):
    record: Record
    """The WARC record that is described. Its block is empty, or for a request holds only the method."""
    response: Response | None
    content: Content | None


def is_wat(record: Record) -> bool:
    return record.kind == "metadata" and record.media_type.startswith("application/json")


def is_html_escaped(warcinfo: Record) -> bool:
    """Whether a file leaves `&amp;` and the like as the HTML had them. Common Crawl's did until 2019."""
    build = _WRITER_BUILD.search(warcinfo.block)
    return not build or build[1] < _FIRST_BUILD_THAT_UNESCAPES


def described(wat: Record, is_escaped: bool) -> Described:
    if not wat.is_whole:
        raise UnreadableError(TOO_LARGE)
    try:
        # Half a surrogate pair, where an anchor was cut, could not be stored.
        text = re.sub(
            r"(\\\\|\\u[dD][89abAB]..\\u[dD][c-fC-F]..)|\\u[dD][89a-fA-F]..",
            r"\1",
            wat.block.decode(errors="replace"),
        )
        envelope = json.loads(text).get("Envelope", {})
        fields = {
            name.lower(): str(value) for name, value in envelope.get("WARC-Header-Metadata", {}).items()
        }
        # The WAT record's own date is when it was derived.
        date = fields.get("warc-date") or envelope.get("ARC-Header-Metadata", {}).get("Date") or wat.date
        kind = fields.get("warc-type", "response").lower()
        payload = envelope.get("Payload-Metadata", {})
        method = payload.get("HTTP-Request-Metadata", {}).get("Request-Message", {}).get("Method", "")
        stated = str(
            fields.get("content-length") or envelope.get("ARC-Header-Metadata", {}).get("Content-Length")
        )
        length = int(stated) if re.fullmatch("[0-9]{1,15}", stated) else 0
        record = wat._replace(
            kind=kind, date=sortable_date(date), block=method.encode(), fields=fields, length=length
        )
        http = payload.get("HTTP-Response-Metadata")
        if http is None:
            return Described(record, None, None)
        pairs = (
            (name, str(value))
            for name, values in http.get("Headers", {}).items()
            for value in (values if isinstance(values, list) else [values])
        )
        response = Response(str(http["Response-Message"]["Status"]), merged_fields(pairs))
        document = http.get("HTML-Metadata")
        if document is None or not (response.status.startswith("2") or response.has_no_status):
            return Described(record, response, None)
        return Described(
            record, response, _content(_unescaped(document) if is_escaped else document, response)
        )
    except (ValueError, LookupError, AttributeError, TypeError, RecursionError) as error:
        raise UnreadableError("the record is not JSON of the WAT format") from error


def _content(document: dict[str, Any], response: Response) -> Content:
    head, encoding = document.get("Head", {}), charset_in(response.media_type)
    content = Content(
        title=phrase(head.get("Title", "")) or None, base=head.get("Base") and str(head["Base"])
    )
    for meta in head.get("Metas", ()):
        header, value = meta.get("http-equiv", "").lower(), meta.get("content", "")
        if meta.get("name", "").strip().lower() == "robots":
            content.is_nofollow_by_meta |= says_nofollow(value)
        elif header == "refresh":
            content.add_refresh(value)
        else:
            encoding = encoding or charset_of_meta(meta)
    canonical = [link for link in head.get("Link", ()) if "canonical" in str(link.get("rel")).lower().split()]
    content.set_canonical([str(link.get("url") or "") for link in canonical])
    if encoding:
        content.charset = encoding.name
    links = [link for link in document.get("Links", ()) if link.get("path") in _HYPERLINKS]
    check_link_count(len(links))
    content.set_links([str(link.get("url") or "") for link in links], [link.get("rel") for link in links])
    anchors = (phrase(link.get("text") or link.get("alt", "")) for link in links)
    content.marks[:, LABEL] = list(map(content.add_phrase, anchors))
    return content


def _unescaped(value: Any, key: str = "") -> Any:
    """Part of the JSON with every character reference decoded, as an HTML parser would."""
    if isinstance(value, str) and "&" in value:
        return html.unescape(value) if key in _TEXT_KEYS else _REFERENCE.sub(_in_attribute, value)
    if isinstance(value, dict):
        return {name: _unescaped(item, name) for name, item in value.items()}
    return list(map(_unescaped, value)) if isinstance(value, list) else value


def _in_attribute(reference: re.Match[str]) -> str:
    """In an attribute a name counts only if it is whole and no `=` follows, so `?a=1&copy=2` stays as it is."""
    name = reference["name"]
    return html.unescape(reference[0]) if name is None else html5.get(name, reference[0])
