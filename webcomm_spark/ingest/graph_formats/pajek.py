"""Pajek's .net and .paj files: numbered vertices, and then sections of arcs and edges.

They are not read by NetworkX. Version 3.6 gives all links the direction of the first section, reads
`*Arcslist` as weighted pairs, and fails on a file without vertex lines.
tests/ingest/test_library_readers.py shows the silent fault.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby

from webcomm_spark.core.errors import InputError
from webcomm_spark.ingest.graph_formats import limits
from webcomm_spark.ingest.graph_formats.parsed import ParsedGraph
from webcomm_spark.ingest.graph_formats.text import quoted, stripped_lines, unescaped, weight_of

_LINK_SECTIONS = (b"arcs", b"edges", b"arcslist", b"edgeslist", b"matrix")
_OTHER_OBJECTS = (b"partition", b"vector", b"permutation", b"cluster", b"hierarchy")
_COUNTS = re.compile(rb"(?i)\*\s*vertices\s+([0-9]{1,100})(?:\s+([0-9]{1,100}))?\s*(?:%.*)?")
# NetworkX 3.6 does not escape the quotes in a label, so the label ends where its quotes are balanced.
_LABEL = re.compile(rb'"([^"]*+(?:"(?!\s|$)[^"]*+"[^"]*+)*+)"(?!\S)|"(.*)"(?!\S)|([^"]\S*)')
# From version 3.7 on it does escape them, and backslashes. Its lines are known by what follows the label.
_ESCAPED_LABEL = re.compile(rb'"((?:[^"\\]|\\["\\])*+)" \S+ \S+ ellipse')
_PARAMETER = re.compile(rb"(?i)[\[%].*|[wcpsal]|[hka][12]|ap|l[prc]|lphi|la|fos|font")
"""What may follow an arc's vertices in place of a weight: times, a comment, or how to draw it."""
_BAD_VERTEX = "a link must have the numbers of two vertices"


def parse_pajek(blocks: Iterable[bytes], graph: ParsedGraph) -> None:
    file = graph.file
    counts: tuple[int, int] | None = None
    has_links = is_other_object = False
    for header, lines in _sections(stripped_lines(blocks, file)):
        name = re.split(rb"[^a-z]", header[1:].lstrip().lower(), maxsplit=1)[0] if header else b""
        if name == b"description":
            continue
        if name == b"network" or name in _OTHER_OBJECTS:
            is_other_object = name != b"network"
        elif name == b"vertices" and is_other_object:
            continue  # the values of a partition or vector
        elif name == b"vertices":
            if counts:
                raise InputError(f"{file} holds several networks. Write each to a file of its own.")
            counts = _counts(header, file)
            _add_vertices(lines, counts[0], graph)
        elif name in _LINK_SECTIONS and counts and not is_other_object:
            has_links = True
            if name == b"matrix":
                _add_matrix(lines, *counts, graph)
            else:
                (_add_lists if name.endswith(b"list") else _add_pairs)(
                    lines, name.startswith(b"edges"), graph
                )
        else:
            raise _unexpected(header or next(lines), file)
        if not is_other_object and (line := next(lines, None)):
            raise _unexpected(line, file)
    if not has_links:
        raise InputError(
            f"{file} has no *Arcs, *Edges or *Matrix. If it is cut off, fetch or write it again."
        )


def _unexpected(line: bytes, file: str) -> InputError:
    return InputError(
        f"{file} has the unexpected line {quoted(line)}. A Pajek network has *Vertices with numbered lines, "
        "and then *Arcs, *Edges, *Arcslist, *Edgeslist or *Matrix. Remove the line, or check --format."
    )


def _sections(lines: Iterable[bytes]) -> Iterator[tuple[bytes, Iterator[bytes]]]:
    """Each line that begins with a star, and the lines below it. Lines above the first have an empty header."""
    section = (0, b"")

    def section_of(line: bytes) -> tuple[int, bytes]:
        nonlocal section
        if line.startswith(b"*"):
            section = (section[0] + 1, line)
        return section

    for (_, header), group in groupby(
        (line for line in lines if not line.startswith((b"%", b"#"))), section_of
    ):
        yield header, (line for line in group if not line.startswith(b"*"))


def _counts(header: bytes, file: str) -> tuple[int, int]:
    """How many vertices there are, and how many of them are the first mode of a two-mode network."""
    if not (counts := _COUNTS.fullmatch(header)) or int(counts[2] or 0) > int(counts[1]):
        raise InputError(f"{file} has the line {quoted(header)}. Give the number of vertices there.")
    if int(counts[1]) > limits.MAX_NODES:
        raise limits.too_large(file, f"{limits.MAX_NODES:,} nodes")
    return int(counts[1]), int(counts[2] or 0)


def _vertex(field: bytes) -> bytes:
    """A vertex's number without leading zeros. Empty if it is no number."""
    return field.lstrip(b"0") or b"0" if field.isdigit() else b""


def _add_vertices(lines: Iterable[bytes], count: int, graph: ParsedGraph) -> None:
    for line in lines:
        number, *rest = line.split(None, 1)
        match = _LABEL.match(rest[0]) if rest else None
        if not number.isdigit() or (rest and not match):
            raise _unexpected(line, graph.file)
        label = unescaped(match[1] or match[2] or match[3] or b"").strip() if match else b""
        if b"\\" in label and (escaped := _ESCAPED_LABEL.match(rest[0])):
            label = unescaped(re.sub(rb"\\(.)", rb"\1", escaped[1])).strip()
        graph.add_node(_vertex(number), label)
    if graph.node_count < count:
        first = _first_vertex(graph)
        for vertex in (b"%d" % number for number in range(first, first + count)):
            if not graph.has_node(vertex):
                graph.add_node(vertex, b"")
    if graph.node_count > count:
        raise InputError(
            f"{graph.file} declares {count:,} vertices, and lists others. Correct its *Vertices line."
        )


def _first_vertex(graph: ParsedGraph) -> int:
    """Pajek counts from 1, and some scripts from 0."""
    return 0 if graph.has_node(b"0") else 1


def _fields(line: bytes, most: int = -1) -> list[bytes]:
    fields = line.split(None, most)
    return fields[1:] if fields[0].endswith(b":") else fields  # the number of a relation


def _add_pairs(lines: Iterable[bytes], is_undirected: bool, graph: ParsedGraph) -> None:
    for line in lines:
        fields = _fields(line, 4)
        if len(fields) < 2 or not ((source := _vertex(fields[0])) and (target := _vertex(fields[1]))):
            graph.reject(line, _BAD_VERTEX)
        elif len(fields) == 2 or _PARAMETER.fullmatch(fields[2]):
            graph.add_edge(source, target, is_undirected, {})
        else:
            graph.add_edge(source, target, is_undirected, {b"weight": fields[2]})


def _add_lists(lines: Iterable[bytes], is_undirected: bool, graph: ParsedGraph) -> None:
    for line in lines:
        vertices = [_vertex(field.removeprefix(b"-")) for field in _fields(line.partition(b"%")[0])]
        if not (vertices and all(vertices)):
            graph.reject(line, _BAD_VERTEX)
            continue
        for target in vertices[1:]:
            graph.add_edge(vertices[0], target, is_undirected, {})


def _add_matrix(lines: Iterable[bytes], count: int, first_mode: int, graph: ParsedGraph) -> None:
    """A two-mode matrix has a row for each vertex of the first mode and a column for each of the second."""
    height, width, first, seen = first_mode or count, count - first_mode, _first_vertex(graph), 0
    for line in lines:
        cells = line.partition(b"%")[0].split()
        for place, cell in enumerate(cells, seen):
            if cell != b"0" and place < height * width and weight_of(cell) != 0:
                source, target = first + place // width, first + first_mode + place % width
                graph.add_edge(b"%d" % source, b"%d" % target, first_mode > 0, {b"weight": cell})
        seen += len(cells)
    if seen != height * width:
        raise InputError(
            f"{graph.file} has a matrix of {seen:,} numbers, and it should have {height:,} by {width:,}. "
            "If it is cut off, fetch or write it again."
        )
