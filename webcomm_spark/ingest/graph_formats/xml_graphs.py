"""GraphML and GEXF, which differ mainly in how they declare attributes.

They are read from Expat's events and not by NetworkX. Version 3.6 refuses directed and undirected edges in
one graph, and it silently drops nested GraphML graphs and parallel edges that share an id.
tests/ingest/test_library_readers.py shows the silent fault.
"""

from collections.abc import Iterable
from typing import NamedTuple

from webcomm_spark.core.errors import InputError
from webcomm_spark.ingest.graph_formats import limits
from webcomm_spark.ingest.graph_formats.naming import NAME_ATTRIBUTES, label_in
from webcomm_spark.ingest.graph_formats.parsed import WEIGHT_ATTRIBUTES, ParsedGraph
from webcomm_spark.ingest.graph_formats.safe_xml import Wanted, parse_xml

_IS_UNDIRECTED = {"directed": False, "undirected": True, "mutual": True}
_DIRECTIONS = {"true": "directed", "1": "directed", "false": "undirected", "0": "undirected"}
_NUMERIC_TYPES = ("int", "integer", "long", "short", "float", "double", "bigdecimal", "biginteger")
_USED = {"node": NAME_ATTRIBUTES, "edge": WEIGHT_ATTRIBUTES}
_DRAWN_LABEL = b"drawn label"


class _OpenElement(NamedTuple):
    """A node or an edge whose end has not come yet."""

    tag: str
    ids: tuple[bytes, ...]
    direction: str
    values: dict[bytes, bytes]


class _XmlGraph:
    def __init__(self, graph: ParsedGraph) -> None:
        self._graph = graph
        self._names: dict[tuple[str, str], bytes] = {}
        """Maps `node` or `edge`, and the id of a declared attribute, to its name. Empty if it is not used."""
        self._key_characters = 0
        self._defaults: dict[str, dict[bytes, bytes]] = {"node": {}, "edge": {}}
        self._last_declared: list[tuple[str, bytes]] = []
        self._open: list[_OpenElement] = []
        self._directions: list[str] = []
        """The default of each graph that is open."""
        self._has_graph = False

    def _declare(self, domains: Iterable[str], key: str, title: str, kind: str) -> None:
        self._key_characters += len(key)
        if self._key_characters > limits.MAX_XML_NAME_CHARACTERS:
            raise limits.too_large(self._graph.file, f"{limits.MAX_XML_NAME_CHARACTERS:,} characters of keys")
        name, self._last_declared = (title or key).strip().lower().encode(), []
        for domain in _USED.keys() & domains:
            is_used = name in _USED[domain] and (name != b"value" or kind.lower() in _NUMERIC_TYPES)
            if is_used and (self._graph.node_count if domain == "node" else self._graph.edge_count):
                raise InputError(
                    f"{self._graph.file} declares the attribute `{name.decode()}` after its first {domain}. "
                    "Move the declaration up."
                )
            self._names[domain, key] = name if is_used else b""
            if is_used:
                self._last_declared.append((domain, name))

    def _name_of(self, key: str) -> bytes:
        """The name of an attribute of the open node or edge, if it is used. An undeclared key is its own name."""
        domain = self._open[-1].tag
        if (name := self._names.get((domain, key))) is None:
            name = key.lower().encode()
            return name if name in _USED[domain] and name != b"value" else b""
        return name

    def _start_graph(self, direction: str) -> None:
        if self._has_graph and not self._directions:
            raise InputError(f"{self._graph.file} holds several graphs. Write each to a file of its own.")
        self._has_graph = True
        self._directions.append(direction[:80])

    def _start_element(self, tag: str, attributes: dict[str, str], direction: str | None) -> None:
        if not self._directions:
            raise InputError(f"{self._graph.file} has a <{tag}> outside its <graph>. Move it inside.")
        ids: tuple[bytes, ...]
        if tag == "node":
            ids = (attributes.get("id", "").encode(),)
        else:
            ids = (attributes.get("source", "").encode(), attributes.get("target", "").encode())
        self._open.append(_OpenElement(tag, ids, (direction or self._directions[-1])[:80], {}))

    def end(self, tag: str, text: bytes) -> None:
        if tag == "edge":
            _, (source, target), direction, values = self._open.pop()
            self._graph.add_edge(source, target, self._is_undirected(direction), self._defaults[tag] | values)
        elif tag == "node":
            _, (node,), _, values = self._open.pop()
            if drawn := values.get(_DRAWN_LABEL):
                values.setdefault(b"label", drawn)
            self._graph.add_node(node, label_in(values) or label_in(self._defaults[tag]))
        elif tag == "graph":
            self._directions.pop()
        elif tag == "default" and text:
            for domain, name in self._last_declared:
                self._defaults[domain][name] = text
        elif tag in ("graphml", "gexf") and not self._has_graph:
            raise InputError(f"{self._graph.file} has no <graph>. Write it again.")

    def _is_undirected(self, direction: str) -> bool:
        file = self._graph.file
        if not direction:
            self._graph.warn(f"{file} has no `edgedefault`, so its edges were read as directed.")
            return False
        if (is_undirected := _IS_UNDIRECTED.get(direction.strip().lower())) is None:
            raise InputError(
                f"{file} has an edge whose direction is {direction!r}. Make it directed or undirected."
            )
        return is_undirected


class _GraphMl(_XmlGraph):
    _data_name: bytes | None = None
    """The attribute that the open <data> gives."""

    def start(self, tag: str, parent: str, attributes: dict[str, str]) -> Wanted:
        if self._data_name is not None:  # yEd keeps a node's label inside its drawing
            if tag in ("NodeLabel", "Label.Text"):
                return Wanted.TEXT_AND_CHILDREN
            return (
                Wanted.NOTHING
                if tag in ("node", "edge", "graph", "data", "default", "graphml")
                else Wanted.CHILDREN
            )
        if tag == "data" and parent in _USED:
            self._data_name = self._name_of(attributes.get("key", ""))
            return Wanted.TEXT_AND_CHILDREN if self._data_name else Wanted.CHILDREN
        if tag in _USED:
            direction = attributes.get("directed")
            if direction is not None:
                direction = _DIRECTIONS.get(direction.strip().lower(), direction)
            elif attributes.get("type") in _IS_UNDIRECTED:  # as Gephi writes a mixed graph
                direction = attributes["type"]
            self._start_element(tag, attributes, direction)
            _take_plain_values(self._open[-1], attributes)
        elif tag == "graph":
            self._start_graph(attributes.get("edgedefault") or "".join(self._directions[-1:]))
        elif tag == "key":
            domain = attributes.get("for", "all")
            key, title, kind = (attributes.get(name, "") for name in ("id", "attr.name", "attr.type"))
            self._declare(_USED if domain == "all" else [domain], key, title, kind)
        elif tag == "default" and parent == "key":
            return Wanted.TEXT_AND_CHILDREN
        elif tag in ("hyperedge", "locator"):
            raise InputError(
                f"{self._graph.file} has a <{tag}>, which is not supported. "
                "Write all its links as edges between two nodes."
            )
        elif tag not in ("nodes", "edges"):  # not in the standard, but some scripts write them
            return Wanted.NOTHING
        return Wanted.CHILDREN

    def end(self, tag: str, text: bytes) -> None:
        if self._data_name is None:
            super().end(tag, text)
        elif tag == "data":
            if text:
                self._open[-1].values[self._data_name] = text
            self._data_name = None
        elif text:
            self._open[-1].values.setdefault(_DRAWN_LABEL, text)


class _Gexf(_XmlGraph):
    _domain = "node"
    """What the open <attributes> describes."""

    def start(self, tag: str, parent: str, attributes: dict[str, str]) -> Wanted:
        if tag == "attvalue" and self._open:
            name = self._name_of(attributes.get("for") or attributes.get("id", ""))
            if name and (value := attributes.get("value", "")).strip():
                self._open[-1].values.setdefault(name, value.encode())
            return Wanted.NOTHING
        if tag in _USED:
            self._start_element(tag, attributes, attributes.get("type"))
            _take_plain_values(self._open[-1], attributes)
        elif tag == "graph":
            self._start_graph(attributes.get("defaultedgetype") or "undirected")
            if attributes.get("mode") == "dynamic":
                self._graph.warn(
                    f"{self._graph.file} is a dynamic graph. Its times were ignored: every node and edge "
                    "counts, with its first weight."
                )
        elif tag == "attributes":
            self._domain = attributes.get("class", "node")
        elif tag == "attribute":
            self._declare([self._domain], *(attributes.get(name, "") for name in ("id", "title", "type")))
        elif tag == "default" and parent == "attribute":
            return Wanted.TEXT_AND_CHILDREN
        elif tag not in ("nodes", "edges", "attvalues"):
            return Wanted.NOTHING
        return Wanted.CHILDREN


def _take_plain_values(element: _OpenElement, attributes: dict[str, str]) -> None:
    """Take a label or weight that is an XML attribute. That is GEXF's way, and some GraphML has it too."""
    for name in ("label", "name") if element.tag == "node" else ("weight",):
        if (value := attributes.get(name, "")).strip():
            element.values[name.encode()] = value.encode()


def parse_graphml(blocks: Iterable[bytes], graph: ParsedGraph) -> None:
    parse_xml(blocks, "graphml", _GraphMl(graph), graph.file)


def parse_gexf(blocks: Iterable[bytes], graph: ParsedGraph) -> None:
    parse_xml(blocks, "gexf", _Gexf(graph), graph.file)
