"""The title, the text and the links of an HTML document, as a browser would parse it."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from webcomm_spark.ingest.archives import dom, xhtml
from webcomm_spark.ingest.archives.charsets import as_utf8
from webcomm_spark.ingest.archives.content import (
    END,
    HEADINGS,
    LABEL,
    MAX_PHRASE_BYTES,
    NAVIGATION,
    POSITION,
    START,
    Content,
    check_link_count,
    phrase,
)
from webcomm_spark.ingest.archives.directives import says_nofollow
from webcomm_spark.ingest.archives.nesting import check_nesting


def read_html(body: bytes, content_type: str) -> Content:
    is_xhtml = xhtml.is_xhtml(body, content_type)
    html, charset = as_utf8(body, content_type, is_xhtml)
    if is_xhtml:
        html = xhtml.as_html(html)
    check_nesting(html)
    page, content = dom.parse_page(html), Content(charset=charset)
    _read_head(content, page.head_elements)
    content.set_canonical(page.canonical_hrefs)
    if page.text is not None:
        _read_body(content, page, page.text)
    return content


def _read_head(content: Content, elements: list[dom.HeadElement]) -> None:
    for tag, parent_tag, node in elements:
        if tag == "title":
            if content.title is None and parent_tag in ("head", "body"):  # an SVG drawing has titles too
                content.title = phrase(node.text(separator=" "))
            continue
        attributes = node.attributes
        if tag == "base":
            if content.base is None and "href" in attributes:
                content.base = attributes["href"] or ""
        elif (attributes.get("name") or "").strip().lower() == "robots":
            content.is_nofollow_by_meta |= says_nofollow(attributes.get("content") or "")
        elif (attributes.get("http-equiv") or "").lower() == "refresh" and parent_tag != "noscript":
            content.add_refresh(attributes.get("content") or "")


def _read_body(content: Content, page: dom.ParsedPage, text: bytes) -> None:
    check_link_count(len(page.hrefs) + len(page.heading_levels))
    kinds, bounds = page.spans[:, dom.KIND], page.spans[:, dom.START : dom.END + 1]
    (link_rows,), (heading_rows,) = (kinds == dom.LINK).nonzero(), (kinds == dom.HEADING).nonzero()
    content.text = text
    content.phrases = list(_outlines(text, bounds[heading_rows].tolist(), page.heading_levels))
    content.set_links(page.hrefs, page.rels)
    marks = content.marks
    marks[:, START:POSITION] = bounds[link_rows]
    marks[:, HEADINGS] = heading_rows.searchsorted(link_rows)  # after n headings, the outline is phrase n
    # A link is in the navigation if a navigation element begins before it and ends after it.
    navigation_ends = np.where(kinds == dom.NAVIGATION, page.spans[:, dom.END_ROW], 0)
    marks[:, NAVIGATION] = np.maximum.accumulate(navigation_ends)[link_rows] > link_rows
    (wordless,) = (marks[:, START] == marks[:, END]).nonzero()
    if len(wordless):
        marks[wordless, LABEL] = list(map(content.add_phrase, _alt_texts(page, link_rows[wordless])))


def _alt_texts(page: dom.ParsedPage, link_rows: NDArray[np.intp]) -> list[str]:
    """The first alt text inside each of these links."""
    (image_rows,) = (page.spans[:, dom.KIND] == dom.IMAGE).nonzero()
    firsts = image_rows.searchsorted(link_rows).tolist()
    ends = image_rows.searchsorted(page.spans[link_rows, dom.END_ROW]).tolist()
    return [
        phrase(page.alt_texts[first]) if first < end else "" for first, end in zip(firsts, ends, strict=True)
    ]


def _outlines(text: bytes, bounds: list[list[int]], levels: list[int]) -> Iterator[str]:
    """The headings in force at the start of the page, and after each heading."""
    outline: list[tuple[int, str]] = []
    yield ""
    for (start, end), level in zip(bounds, levels, strict=True):
        words = text[start : min(end, start + MAX_PHRASE_BYTES)].decode(errors="ignore").rstrip()
        outline = [entry for entry in outline if entry[0] < level] + [(level, words)]
        yield "\n".join(words for _, words in outline if words)
