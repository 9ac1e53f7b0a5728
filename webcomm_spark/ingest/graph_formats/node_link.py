"""Node-link JSON: one object with a list of nodes and a list of edges.

D3, NetworkX, graphology, sigma.js, vis.js and Cytoscape.js write it, each with its own names for the fields.
"""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from webcomm_spark.core.errors import InputError
from webcomm_spark.ingest.graph_formats import limits
from webcomm_spark.ingest.graph_formats.naming import NAME_ATTRIBUTES, label_in
from webcomm_spark.ingest.graph_formats.parsed import WEIGHT_ATTRIBUTES, ParsedGraph
from webcomm_spark.ingest.weights import cell_text

_KEY = re.compile(r'\s*[{,]\s*"((?:[^"\\]|\\.)*+)"\s*:\s*')
_LIST_OF_OBJECTS = re.compile(r"\[\s*\{")
_LIST_OF_EDGES = re.compile(r'\[\s*\{(?=[^{}]*"(source|from)"\s*:)(?=[^{}]*"(target|to)"\s*:)')
_CYTOSCAPE_ELEMENTS = re.compile(r'\{\s*"(nodes|edges)"\s*:\s*\[')
_GRAPH_PARTS = {
    "nodes": _LIST_OF_OBJECTS,
    "links": _LIST_OF_EDGES,
    "edges": _LIST_OF_EDGES,
    "elements": _CYTOSCAPE_ELEMENTS,
}

_Element = dict[str, Any]


def is_node_link(head: bytes) -> bool:
    """Whether the first object has a list of nodes or edges, and no second object follows as in JSON Lines."""
    text, place, has_graph_part = head.decode(errors="replace"), 0, False
    with suppress(ValueError, RecursionError):  # the head may end inside a value
        while key := _KEY.match(text, place):
            if place and key[0].lstrip().startswith("{"):
                return False
            has_graph_part |= key[1] in _GRAPH_PARTS and bool(_GRAPH_PARTS[key[1]].match(text, key.end()))
            place = json.JSONDecoder().raw_decode(text, key.end())[1]
        return has_graph_part and not text[place:].lstrip().removeprefix("}").lstrip().startswith("{")
    return has_graph_part


def parse_node_link(blocks: Iterable[bytes], graph: ParsedGraph) -> None:
    document = _document(b"".join(blocks), graph.file)
    try:
        parts = document.get("elements", document)
        edges = [_fields(edge) for edge in parts["edges" if "edges" in parts else "links"]]
        nodes = [_fields(node) if isinstance(node, dict) else {"id": node} for node in parts.get("nodes", ())]
        graph.is_undirected = (
            document.get("directed") is False or document.get("options", {}).get("type") == "undirected"
        )
    except (KeyError, TypeError, AttributeError):
        raise InputError(
            f"{graph.file} is JSON with nodes, but has no list of objects under `edges` or `links`. "
            "Write it as NetworkX's `node_link_data` does."
        ) from None
    ends = [(edge.get("source", edge.get("from")), edge.get("target", edge.get("to"))) for edge in edges]
    labels = [label_in(_attributes(node, NAME_ATTRIBUTES)) for node in nodes]
    ids = [
        _as_bytes(node.get("id", node.get("key"))) or label for node, label in zip(nodes, labels, strict=True)
    ]
    if _are_positions(ends, ids):
        labels = [label or node_id for node_id, label in zip(ids, labels, strict=True)]
        ids = [b"%d" % position for position in range(len(nodes))]
    for node_id, label in zip(ids, labels, strict=True):
        graph.add_node(node_id, label)
    for (source, target), edge in zip(ends, edges, strict=True):
        is_undirected = edge["undirected"] is True if "undirected" in edge else None
        weights = _attributes(edge, WEIGHT_ATTRIBUTES)
        if isinstance(edge.get("value"), str):  # a `value` that is text is no weight
            weights.pop(b"value")
        graph.add_edge(_as_bytes(source), _as_bytes(target), is_undirected, weights)


def _document(text: bytes, file: str) -> Any:
    if len(text) > limits.MAX_JSON_BYTES:
        raise limits.too_large(file, f"{limits.MAX_JSON_BYTES >> 20} MiB of JSON")
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{file} is not valid JSON ({error}). If it is cut off or damaged, fetch or write it again."
        ) from None


def _fields(element: _Element) -> _Element:
    """The fields of a node or an edge, with those in graphology's `attributes` or Cytoscape's `data`."""
    inner = element.get("attributes", element.get("data"))
    return (inner if isinstance(inner, dict) else {}) | element


def _attributes(element: _Element, names: tuple[bytes, ...]) -> dict[bytes, bytes]:
    by_name = {_as_bytes(key.lower()): value for key, value in element.items()}
    return {name: _as_bytes(by_name[name]) for name in names if name in by_name}


def _as_bytes(value: object) -> bytes:
    if isinstance(value, dict):  # D3 replaces the ends of an edge by the nodes themselves
        value = value.get("id", value.get("name"))
    return cell_text(value).encode(errors="backslashreplace")


def _are_positions(ends: list[tuple[Any, Any]], ids: list[bytes]) -> bool:
    """Whether edges give their nodes by position in the list, as D3's do by default, and not by id."""
    endpoints = [end for pair in ends for end in pair]
    are_in_range = all(type(end) is int and 0 <= end < len(ids) for end in endpoints)
    return are_in_range and not set(map(_as_bytes, endpoints)) <= set(ids)
