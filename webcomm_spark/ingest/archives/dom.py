"""Parses a page, and finds its words and where its links, headings, images and navigation lie among them.

A Python object for each node would cost more than parsing does. So only the elements that matter are visited, and
a marker is inserted into the tree before and after each of them. The parser then gives the whole text in one call,
and a kernel collapses its white space and takes the markers out, noting where they were.

A marker is NUL and a letter. The HTML standard has a parser drop or replace every NUL, so no page can forge one.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from selectolax.lexbor import LexborDocumentOptions, LexborHTMLParser, LexborNode

from webcomm_spark.core.arrays import Ints
from webcomm_spark.core.compiled import kernel
from webcomm_spark.core.strings import Bytes

KIND, START, END, END_ROW = range(4)
"""The columns of `ParsedPage.spans`."""
LINK, HEADING, IMAGE, NAVIGATION, _CLOSE = b"lhinc"
"""The kinds of span. Each is also the letter of its marker. An image has no content, so no marker closes it."""

_LINK_MARKER, _HEADING_MARKER, _IMAGE_MARKER, _NAVIGATION_MARKER, _CLOSE_MARKER = (
    bytes([0, letter]) for letter in (LINK, HEADING, IMAGE, NAVIGATION, _CLOSE)
)
_HEADING_LEVELS = {f"h{level}": level for level in range(1, 7)}
_NAVIGATION_TAGS = ("nav", "header", "footer", "aside")
_NAVIGATION_ROLES = frozenset({"navigation", "banner", "contentinfo", "complementary"})
"""The ARIA roles of those four elements."""
_SPACE = ord(" ")
_IS_SPACE = np.array([chr(point).isspace() for point in range(0x3001)])
"""Whether each code point is white space, up to the last one that is."""


class HeadElement(NamedTuple):
    """A `<title>`, `<base>` or `<meta>`. Pages have them outside `<head>` too."""

    tag: str
    parent_tag: str | None
    node: LexborNode


@dataclass
class ParsedPage:
    """All its lists are in document order."""

    text: bytes | None = None
    """The body's words in UTF-8, each followed by one space. None for a frameset, which has no body."""
    spans: Ints = field(default_factory=lambda: np.empty((0, 4), np.int64))
    """A row for each link, heading, image and part of the navigation: its kind, its start and end in `text`, and
    the first row after it that is not its descendant."""
    hrefs: list[str] = field(default_factory=list)
    rels: list[str | None] = field(default_factory=list)
    heading_levels: list[int] = field(default_factory=list)
    alt_texts: list[str] = field(default_factory=list)
    """Only an `<img>` or `<area>` with an alt text counts as an image."""
    head_elements: list[HeadElement] = field(default_factory=list)
    canonical_hrefs: list[str] = field(default_factory=list)
    """Only those in the head. In the body, a visitor's comment could have put one there."""


def parse_page(html: bytes) -> ParsedPage:
    """Parse a document in UTF-8, leaving out its scripts, styles and templates."""
    tree = LexborHTMLParser(html, options=LexborDocumentOptions.WO_EVENTS)
    tree.strip_tags(["script", "style", "template"])
    page = ParsedPage()
    _mark_navigation(tree)
    _mark_links(tree, page)
    _mark_other_elements(tree, page)
    if tree.head is not None:
        page.canonical_hrefs = [
            link.attributes["href"] or "" for link in tree.head.css("link[rel~=canonical i][href]")
        ]
    # `tree.body` would also give a body that a frameset has replaced.
    if (body := tree.css_first("body")) is not None:
        marked_text = body.text(separator=" ").encode()
        text, page.spans = _words_and_spans(np.frombuffer(marked_text, np.uint8), marked_text.count(0))
        page.text = text.tobytes()
    return page


def _mark_navigation(tree: LexborHTMLParser) -> None:
    """Call it before `_mark_links`, so that a link that has such a role lies inside the span."""
    # The selector also matches SVG's `xlink:role`, which is another attribute.
    for node in tree.css(", ".join([*_NAVIGATION_TAGS, "[role]"])):
        if node.tag in _NAVIGATION_TAGS or _NAVIGATION_ROLES.intersection(
            (node.attributes.get("role") or "").lower().split()
        ):
            node.insert_before(_NAVIGATION_MARKER)
            node.insert_after(_CLOSE_MARKER)


def _mark_links(tree: LexborHTMLParser, page: ParsedPage) -> None:
    for link in tree.css("a, area"):
        attributes = link.attributes
        if "href" in attributes:
            page.hrefs.append(attributes["href"] or "")
            page.rels.append(attributes.get("rel"))
            link.insert_before(_LINK_MARKER)
            link.insert_after(_CLOSE_MARKER)


def _mark_other_elements(tree: LexborHTMLParser, page: ParsedPage) -> None:
    """Call it after `_mark_links`, so that an `<area>`'s image lies inside its link."""
    for node in tree.css("h1, h2, h3, h4, h5, h6, img, area, title, base, meta"):
        tag = node.tag or ""
        if tag in _HEADING_LEVELS:
            page.heading_levels.append(_HEADING_LEVELS[tag])
            node.insert_before(_HEADING_MARKER)
            node.insert_after(_CLOSE_MARKER)
        elif tag not in ("img", "area"):
            page.head_elements.append(HeadElement(tag, node.parent.tag if node.parent else None, node))
        elif alt_text := node.attributes.get("alt"):
            page.alt_texts.append(alt_text)
            node.insert_before(_IMAGE_MARKER)


@kernel
def _words_and_spans(marked_text: Bytes, marker_count: int) -> tuple[Bytes, Ints]:
    """The words that `str.split` would find, each followed by one space, and the spans between the markers."""
    text = np.empty(len(marked_text) + 1, np.uint8)
    spans = np.zeros((marker_count, 4), np.int64)
    open_rows = np.empty(marker_count, np.int64)  # a stack
    size = rows = depth = skip_to = 0
    in_word = False
    for at, byte in enumerate(marked_text):
        if at < skip_to:
            continue
        if _SPACE < byte < 0x80:  # a shortcut for most bytes
            text[size] = byte
            size, in_word = size + 1, True
            continue
        if byte == 0 and at + 1 < len(marked_text):
            kind, skip_to = marked_text[at + 1], at + 2
            if kind != _CLOSE:
                spans[rows, KIND], spans[rows, START] = kind, size
                open_rows[depth] = rows
                rows, depth = rows + 1, depth + 1
            if depth and kind in (_CLOSE, IMAGE):
                depth -= 1
                spans[open_rows[depth], END], spans[open_rows[depth], END_ROW] = size, rows
            continue
        point, width = _code_point(marked_text, at)
        if point >= len(_IS_SPACE) or not _IS_SPACE[point]:
            text[size] = byte
            size, in_word = size + 1, True
        elif in_word:
            text[size] = _SPACE
            size, in_word, skip_to = size + 1, False, at + width
        else:
            skip_to = at + width
    if in_word:
        text[size] = _SPACE
        size += 1
    return text[:size], spans[:rows]


@kernel
def _code_point(text: Bytes, at: int) -> tuple[int, int]:
    """The character of up to three bytes that starts here in valid UTF-8, and its width. Otherwise U+FFFD."""
    first = text[at]
    if first < 0x80:
        return first, 1
    if 0xC0 <= first < 0xE0:
        return (first & 31) << 6 | text[at + 1] & 63, 2
    if 0xE0 <= first < 0xF0:
        return (first & 15) << 12 | (text[at + 1] & 63) << 6 | text[at + 2] & 63, 3
    return 0xFFFD, 1
