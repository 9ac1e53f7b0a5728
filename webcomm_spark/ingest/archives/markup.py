"""The title, the text and the links of an HTML document, as a browser would parse it."""

import gc
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import compress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from selectolax.lexbor import LexborDocumentOptions, LexborHTMLParser, LexborNode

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
    says_nofollow,
)
from webcomm_spark.ingest.archives.spacing import single_spaced

MAX_OPEN_TAGS = 20_000

_TAG = re.compile(rb"/?[a-z][a-z0-9-]*")
_TAG_BYTES = 16  # longer names that begin alike count as one
_NEVER_NESTED = b"a area br dd dt hr img input li link meta option p param source td th tr wbr".split()
_MARKED = ["a", "area", *(f"h{level}" for level in range(1, 7))]
_LEVELS = {LexborHTMLParser(f"<{tag}>").tags(tag)[0].tag_id: max(0, at - 1) for at, tag in enumerate(_MARKED)}
"""By the parser's number for a tag: a heading's level, or 0 for a link."""


@contextmanager
def _without_collections() -> Iterator[None]:
    """A page's nodes have no cycles and die with it, so looking for garbage among them is wasted time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_collections()
def read_html(body: bytes, content_type: str) -> Content:
    html, charset = as_utf8(body, content_type)
    _check_nesting(html)
    tree = LexborHTMLParser(html, options=LexborDocumentOptions.WO_EVENTS)
    tree.strip_tags(["script", "style", "template"], recursive=True)
    content = Content(charset=charset)
    _read_head(content, tree)
    if tree.body is None:  # a frameset
        return content
    nodes, levels, hrefs = _links_and_headings(tree.body)
    check_link_count(len(nodes))
    content.text, spans = _text_and_spans(tree.body, nodes)
    is_link = levels == 0
    outlines = list(map(content.add_phrase, _outlines(content.text, spans[~is_link], levels[~is_link])))

    links = list(compress(nodes, is_link.tolist()))
    rels = {node.mem_id: node.attrs.get("rel") for node in tree.body.css("[rel]")}  # few links have one
    content.set_links(hrefs, [rels.get(link.mem_id) for link in links] if rels else [])
    marks = content.marks
    marks[:, START:POSITION] = spans[is_link]
    marks[:, HEADINGS] = np.take(outlines, np.cumsum(~is_link)[is_link])
    wordless = np.flatnonzero(marks[:, START] == marks[:, END])
    marks[wordless, LABEL] = [content.add_phrase(_alt_text(links[place])) for place in wordless.tolist()]
    return content


def _links_and_headings(body: LexborNode) -> tuple[list[LexborNode], NDArray[np.intp], list[str]]:
    """Their nodes and levels in the page's order, and each link's href. Selecting `a[href]` takes far longer."""
    nodes, levels, hrefs = [], [], []
    for node in body.css(",".join(_MARKED)):
        if not (level := _LEVELS[node.tag_id]):
            try:
                hrefs.append(node.attrs["href"] or "")
            except KeyError:
                continue
        nodes.append(node)
        levels.append(level)
    return nodes, np.array(levels, np.intp), hrefs


def _outlines(text: bytes, spans: NDArray[np.intp], levels: NDArray[np.intp]) -> Iterator[str]:
    """The headings in force at the start of the page, and after each heading."""
    outline: list[tuple[int, str]] = []
    yield ""
    for (start, end), level in zip(spans.tolist(), levels.tolist(), strict=True):
        words = text[start : min(end, start + MAX_PHRASE_BYTES)].decode(errors="ignore").rstrip()
        outline = [entry for entry in outline if entry[0] < level] + [(level, words)]
        yield "\n".join(words for _, words in outline if words)


def _check_nesting(html: bytes) -> None:
    """Parsing takes time in the square of the depth."""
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


def _read_head(content: Content, tree: LexborHTMLParser) -> None:
    refresh = None
    for node in tree.css("title, base, meta"):
        attributes, parent = node.attributes, node.parent and node.parent.tag
        if node.tag == "title":
            if content.title is None and parent in ("head", "body"):  # not that of a drawing
                content.title = phrase(node.text())
        elif node.tag == "base":
            if content.base is None and "href" in attributes:
                content.base = attributes["href"] or ""
        elif (attributes.get("name") or "").strip().lower() == "robots":
            content.is_nofollow_by_meta |= says_nofollow(attributes.get("content") or "")
        elif (attributes.get("http-equiv") or "").lower() == "refresh" and parent != "noscript":
            refresh = refresh or attributes.get("content")
    if refresh:
        content.add_refresh(refresh)


def _text_and_spans(body: LexborNode, nodes: list[LexborNode]) -> tuple[bytes, NDArray[np.intp]]:
    """The words of the body, each followed by a space, and where each node starts and ends in them.

    Parsed text never holds NUL, so that marks the nodes' edges, and one call into the parser gives it all.
    """
    for node in nodes:
        node.insert_before(b"\0(")
        node.insert_after(b"\0)")
    codes = single_spaced(body.text(separator=" "))
    marks = np.flatnonzero(codes == 0)
    opens = codes[marks + 1] == ord("(")
    offsets = marks - 3 * np.arange(len(marks))
    # Among the marks of one depth, each that opens is followed by its own that closes.
    pairs = np.argsort(np.cumsum(2 * opens - 1) - opens, kind="stable").reshape(-1, 2)
    is_text = np.ones(len(codes), bool)
    is_text[marks] = is_text[marks + 1] = is_text[marks + 2] = False
    return codes[is_text].tobytes(), offsets[pairs[np.argsort(pairs[:, 0])]]


def _alt_text(link: LexborNode) -> str:
    alts = (node.attrs.get("alt") for node in link.traverse() if node.tag in ("img", "area"))
    return phrase(next(filter(None, alts), ""))
