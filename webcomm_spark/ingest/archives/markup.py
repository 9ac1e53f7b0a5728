"""The title, the text and the links of an HTML document, as a browser would parse it."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from webcomm_spark.ingest.archives import dom, xhtml
from webcomm_spark.ingest.archives.charsets import as_utf8
from webcomm_spark.ingest.archives.content import (
    END,
    HEADINGS,
    LABEL,
    MAX_PHRASE_BYTES,
    POSITION,
    START,
    Content,
    UnreadableError,
    check_link_count,
    phrase,
)
from webcomm_spark.ingest.archives.directives import says_nofollow

MAX_OPEN_TAGS = 20_000

_TAG = re.compile(rb"/?[a-z][a-z0-9-]*")
_TAG_BYTES = 16  # longer names that begin alike count as one
_NEVER_NESTED = b"a area br dd dt hr img input li link meta option p param source td th tr wbr".split()


def read_html(body: bytes, content_type: str) -> Content:
    is_xhtml = xhtml.is_xhtml(body, content_type)
    html, charset = as_utf8(body, content_type, is_xhtml)
    if is_xhtml:
        html = xhtml.as_html(html)
    _check_nesting(html)
    page, content = dom.flattened(html), Content(charset=charset)
    _read_head(content, page)
    for body_row in page.elements[page.elements[:, dom.TAG] == dom.BODY]:  # a frameset has none
        _read_body(content, page, body_row[dom.FIRST_BYTE], body_row[dom.END_BYTE])
    return content


def _read_head(content: Content, page: dom.Flattened) -> None:
    values = page.values
    for row in page.elements[page.elements[:, dom.TAG] >= dom.TITLE].tolist():
        tag, parent = row[dom.TAG], row[dom.PARENT_TAG]
        if tag == dom.TITLE:
            if content.title is None and parent in (dom.HEAD, dom.BODY):  # not that of a drawing
                content.title = phrase(page.text[row[dom.FIRST_BYTE] : row[dom.END_BYTE]].tobytes().decode())
        elif tag == dom.BASE:
            if content.base is None and row[dom.HREF]:
                content.base = values[row[dom.HREF]]
        elif tag == dom.META:
            if values[row[dom.NAME]].strip().lower() == "robots":
                content.is_nofollow_by_meta |= says_nofollow(values[row[dom.CONTENT]])
            elif values[row[dom.HTTP_EQUIV]].lower() == "refresh" and parent != dom.NOSCRIPT:
                content.add_refresh(values[row[dom.CONTENT]])


def _read_body(content: Content, page: dom.Flattened, first: int, end: int) -> None:
    elements, values, tags = page.elements, page.values, page.elements[:, dom.TAG]
    headings = np.flatnonzero(tags <= dom.H6)
    links = np.flatnonzero(((tags == dom.A) | (tags == dom.AREA)) & (elements[:, dom.HREF] > 0))
    check_link_count(len(links) + len(headings))
    content.text = page.text[first:end].tobytes()
    spans = elements[:, dom.FIRST_BYTE : dom.END_BYTE + 1] - first
    outlines = list(map(content.add_phrase, _outlines(content.text, spans[headings], tags[headings])))

    hrefs, rels = ([values[at] for at in elements[links, column].tolist()] for column in (dom.HREF, dom.REL))
    content.set_links(hrefs, rels)
    marks = content.marks
    marks[:, START:POSITION] = spans[links]
    marks[:, HEADINGS] = np.take(outlines, np.searchsorted(headings, links))
    wordless = np.flatnonzero(marks[:, START] == marks[:, END])
    if len(wordless):
        marks[wordless, LABEL] = list(map(content.add_phrase, _alt_texts(page, links[wordless])))


def _alt_texts(page: dom.Flattened, links: NDArray[np.intp]) -> list[str]:
    """The first non-empty alt text inside each of these links."""
    tags, alts = page.elements[:, dom.TAG], page.elements[:, dom.ALT]
    images = np.flatnonzero(((tags == dom.IMG) | (tags == dom.AREA)) & (alts > 0)).tolist()
    described = np.array([*(row for row in images if page.values[alts[row]]), len(tags)])
    nearest = described[np.searchsorted(described, links)]
    pairs = zip(nearest.tolist(), page.elements[links, dom.END_ROW].tolist(), strict=True)
    return [phrase(page.values[alts[row]]) if row < end else "" for row, end in pairs]


def _outlines(text: bytes, spans: NDArray[np.intp], levels: NDArray[np.intp]) -> Iterator[str]:
    """The headings in force at the start of the page, and after each heading."""
    outline: list[tuple[int, str]] = []
    yield ""
    for (start, end), level in zip(spans.tolist(), levels.tolist(), strict=True):
        words = text[start : min(end, start + MAX_PHRASE_BYTES)].decode(errors="ignore").rstrip()
        outline = [entry for entry in outline if entry[0] < level] + [(level, words)]
        yield "\n".join(words for _, words in outline if words)


def _check_nesting(html: bytes) -> None:
    """Reject a page that nests so deeply that parsing, which is quadratic in the depth, would stall."""
    is_opening = np.frombuffer(html, np.uint8) == ord("<")
    if np.count_nonzero(is_opening) <= MAX_OPEN_TAGS:
        return
    codes = np.frombuffer(html + bytes(_TAG_BYTES), np.uint8)
    starts = sliding_window_view(codes, _TAG_BYTES)[np.flatnonzero(is_opening) + 1]
    distinct = pc.value_counts(pa.array(starts.view(f"S{_TAG_BYTES}").ravel()))
    tags = Counter[bytes]()
    for start, count in zip(*(column.to_pylist() for column in distinct.flatten()), strict=True):
        if tag := _TAG.match(start.lower()):
            tags[tag[0]] += count
    opened = (tag for tag in tags if not tag.startswith(b"/") and tag not in _NEVER_NESTED)
    if sum(max(0, tags[tag] - tags[b"/" + tag]) for tag in opened) > MAX_OPEN_TAGS:
        raise UnreadableError(f"the page leaves more than {MAX_OPEN_TAGS:,} tags open")
