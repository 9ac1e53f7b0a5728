"""GML: nested lists of keys and values.

It is not read by NetworkX. Version 3.6 reads igraph's `weight 1e-05` as 1, and refuses text that is not
ASCII and parallel edges without `multigraph 1`.
tests/ingest/test_library_readers.py shows the silent fault.
"""

import re
from collections.abc import Iterable, Iterator

from webcomm_spark.core.errors import InputError
from webcomm_spark.ingest.graph_formats import limits
from webcomm_spark.ingest.graph_formats.naming import NAME_ATTRIBUTES, label_in
from webcomm_spark.ingest.graph_formats.parsed import WEIGHT_ATTRIBUTES, ParsedGraph
from webcomm_spark.ingest.graph_formats.text import quoted, unescaped

_TOKEN = re.compile(rb'[^\s\[\]"#][^\s\[\]"]*|[\[\]]|"[^"]*"?|#[^\r\n]*')
_KEY = re.compile(rb"[A-Za-z_\x80-\xff][\w.\x80-\xff-]*")
_STRUCTURE = (b"id", b"source", b"target", b"directed")
_USED = {*_STRUCTURE, *NAME_ATTRIBUTES, *WEIGHT_ATTRIBUTES}
_ELEMENTS = (b"node", b"edge")
_IS_UNDIRECTED = {b"0": True, b"false": True, b"1": False, b"true": False}


def parse_gml(blocks: Iterable[bytes], graph: ParsedGraph) -> None:
    file, tokens = graph.file, _tokens(blocks, graph.file)
    path: list[bytes] = []
    values: dict[bytes, bytes] = {}
    has_graph, graph.is_undirected = False, True
    for token in tokens:
        if token == b"]" and path:
            if len(path) == 2 and path[0] == b"graph" and path[1] in _ELEMENTS:
                _add(path[1], values, graph)
                values = {}
            path.pop()
            continue
        key, value = token.lower(), next(tokens, b"]")
        if not (key in _USED or _KEY.fullmatch(key)) or value == b"]":
            if not path and not token.strip(b"\x1a\0"):  # what DOS and some copiers end a file with
                continue
            raise InputError(
                f"{file} is not valid GML: after {graph.node_count:,} nodes and {graph.edge_count:,} edges, "
                f"{quoted(token)} stands where a key and its value should. Check the quotes and brackets there."
            )
        if value == b"[":
            if len(path) >= limits.MAX_DEPTH:
                raise limits.too_deep(file)
            if key == b"graph" and not path:
                if has_graph:
                    raise InputError(f"{file} holds several graphs. Write each to a file of its own.")
                has_graph = True
            elif key in _ELEMENTS and path != [b"graph"] and (not path or path[-1] in (b"graph", *_ELEMENTS)):
                raise InputError(
                    f"{file} has a `{key.decode()}` that is not directly in its `graph`. Check the brackets."
                )
            path.append(key)
        elif key in _USED and path and path[0] == b"graph":
            if len(path) == 2 and path[1] in _ELEMENTS:
                if key in _STRUCTURE and key in values and (key == b"id") == (path[1] == b"node"):
                    raise InputError(
                        f"{file} gives one {path[1].decode()} two of `{key.decode()}`. Remove one."
                    )
                if not (key == b"value" and value.startswith(b'"')):  # a `value` that is text is no weight
                    values.setdefault(key, _unquoted(value))
            elif len(path) == 1 and key == b"directed":
                graph.is_undirected = _is_undirected(_unquoted(value), file)
    if path or not has_graph:
        problem = "ends inside a list" if path else "has no `graph [`"
        raise InputError(f"{file} {problem}. If it is cut off or damaged, fetch or write it again.")


def _add(kind: bytes, values: dict[bytes, bytes], graph: ParsedGraph) -> None:
    if kind == b"node":
        graph.add_node(values.get(b"id", b""), label_in(values))
    else:  # Gephi gives each edge of a mixed graph its own `directed`
        is_undirected = _is_undirected(values[b"directed"], graph.file) if b"directed" in values else None
        graph.add_edge(values.get(b"source", b""), values.get(b"target", b""), is_undirected, values)


def _is_undirected(directed: bytes, file: str) -> bool:
    if (is_undirected := _IS_UNDIRECTED.get(directed.lower())) is None:
        raise InputError(f"{file} has `directed` {quoted(directed)}. Make it 0 or 1.")
    return is_undirected


def _unquoted(value: bytes) -> bytes:
    return unescaped(value[1:-1]) if value.startswith(b'"') else value


def _tokens(blocks: Iterable[bytes], file: str) -> Iterator[bytes]:
    rest = b""
    for block in blocks:
        data = rest + block
        tokens = _TOKEN.findall(data)
        rest = tokens.pop() if tokens and data.endswith(tokens[-1]) else b""  # it may go on in the next block
        if len(rest) > limits.MAX_TOKEN_BYTES:
            raise limits.too_long(file, "a value")
        yield from (token for token in tokens if not token.startswith(b"#")) if b"#" in data else tokens
    if rest and not rest.startswith(b"#"):
        yield rest
