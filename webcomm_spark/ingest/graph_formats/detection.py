"""Tells a graph file from a table by its first bytes. In doubt it is a table."""

import re
from typing import Literal

from webcomm_spark.ingest.decoding.encodings import marked_encoding
from webcomm_spark.ingest.graph_formats.node_link import is_node_link
from webcomm_spark.ingest.graph_formats.safe_xml import MISCELLANY
from webcomm_spark.ingest.graph_formats.tgf import COUNT_LINE, NUMBER, without_comments

GraphFormat = Literal["graphml", "gexf", "gml", "pajek", "tgf", "node-link"]

_DOCTYPE = rb"<!DOCTYPE\s+(?:\w+:)?%b[\s\[>]"
_ROOT = rb"(?:<!DOCTYPE[^\[>]*+(?>\[.*?\]\s*>|>)" + MISCELLANY + rb")?<(?:\w+:)?%b(?:\s+[\w:.-]+\s*=|\s*/?>)"
_XML = rb"(?s)" + MISCELLANY + rb"(?:" + _DOCTYPE + rb"|" + _ROOT + rb")"
_GML_GAP = rb"(?:\s+|#[^\r\n]*)*+"
_GML_PAIR = rb'(?:[a-z_]\w*+\s*+(?:"[^"]*+"|[0-9.+-]++)|(?:creator|version|directed)[ \t]+\w+)'
_PAJEK_GAP = rb"(?:\s+|[%#][^\r\n]*)*+"
_STARTS: dict[GraphFormat, re.Pattern[bytes]] = {
    "graphml": re.compile(_XML % (b"graphml", b"graphml")),
    "gexf": re.compile(_XML % (b"gexf", b"gexf")),
    "gml": re.compile(
        rb"(?i)%b(?:%b%b)*+graph%b\[%b(?:\]\s*\Z|%b|\w+\s*\[)"
        % (_GML_GAP, _GML_PAIR, _GML_GAP, _GML_GAP, _GML_GAP, _GML_PAIR)
    ),
    "pajek": re.compile(
        rb"(?i)%b(?:\*(?!vertices)[a-z]+\b[^\r\n]*+%b)*+\*vertices[ \t]+[0-9]+(?:[ \t]+[0-9]+)?[ \t]*(?:[%%\r\n]|\Z)"
        % (_PAJEK_GAP, _PAJEK_GAP)
    ),
}
_LINE = re.compile(rb"\S[^\r\n]*")
_SURE_PAGES = 10
"""With this many pages after a count line, a file is TGF even if the count is wrong or the last line is cut."""


def format_of(head: bytes, chosen_encoding: str | None = None) -> GraphFormat | None:
    """The format of a file whose decompressed content begins with these bytes."""
    if encoding := marked_encoding(head) or chosen_encoding:
        head = head.decode(encoding, "replace").removeprefix("\ufeff").encode(errors="replace")
    for name, start in _STARTS.items():
        if start.match(head):
            return name
    if is_node_link(head):
        return "node-link"
    return "tgf" if _is_tgf(head) else None


def _is_tgf(head: bytes) -> bool:
    lines = without_comments(match[0].rstrip() for match in _LINE.finditer(head))
    line = next(lines, b"")
    if counts := COUNT_LINE.fullmatch(line):
        line = next(lines, b"")
    first = 0 if line.split(None, 1)[:1] == [b"0"] else 1
    ids: set[bytes] = set()
    named = 0
    while (fields := line.split(None, 2)) and fields[0] == b"%d" % (first + len(ids)):
        ids.add(fields[0])
        named += len(fields) > 1 and not NUMBER.fullmatch(fields[1])
        line = next(lines, b"")
    if 2 * named <= len(ids):  # a few titles may begin with a number
        return False
    if is_divided := line == b"#":
        line = next(lines, b"")
    ends = line.split(None, 2)[:2]
    is_link = len(ends) == 2 and ids.issuperset(ends)
    if is_divided and is_link:
        return True
    if not counts or len(ids) < 2:
        return False
    if is_link:
        return len(ids) == int(counts[1]) or len(ids) >= _SURE_PAGES
    is_cut_line = head.rstrip(b" \t").endswith(line) and next(lines, None) is None
    return (not line or (is_cut_line and len(ids) >= _SURE_PAGES)) and len(ids) <= int(counts[1])
