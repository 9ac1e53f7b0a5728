"""Communities and small graphs as GraphML or GEXF, written by NetworkX."""

import gzip
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from webcomm_spark.core.control_characters import escape_control_characters
from webcomm_spark.core.errors import InputError
from webcomm_spark.report.stored import StoredResult

FORMATS = (".graphml", ".gexf")
MOST_ELEMENTS = 500_000
"""Nodes and edges together. The file is built in memory, and Gephi draws little more."""

_NOT_XML = {0xFFFE: "\\ufffe", 0xFFFF: "\\uffff"}


def write_network(result: StoredResult, nodes: str, edges: str, file: Path, ending: str) -> int:
    """Return the number of nodes. A file whose name ends in .gz is compressed."""
    import networkx  # only these formats should wait for it

    network = networkx.DiGraph()
    for node in _records(result, nodes, MOST_ELEMENTS):
        network.add_node(node.pop("id"), label=node.pop("name"), **node)
    for edge in _records(result, edges, MOST_ELEMENTS - len(network)):
        network.add_edge(edge.pop("src"), edge.pop("dst"), **edge)
    if ending == ".gexf":
        networkx.write_gexf(network, file)
    else:
        writer = networkx.GraphMLWriter(network)
        _name_the_keys(writer.xml)
        with (gzip.open if file.suffix == ".gz" else open)(file, "wb") as stream:
            writer.dump(stream)
    return len(network)


def _name_the_keys(graphml: Element) -> None:
    """Give each key its column's name as id, since Gephi finds `label` and `weight` by their ids.

    The schema wants ids that are unique among nodes and edges together, and of few characters. So the edges'
    `core` becomes `edge_core`, and a column with an odd name keeps the numbered id that NetworkX gave it.
    """
    keys = sorted(graphml.iter("key"), key=lambda key: key.attrib["for"] != "node")
    ids = {key.attrib["id"]: key.attrib["id"] for key in keys}
    for key in keys:
        name = key.attrib["attr.name"]
        if name in ids.values():
            name = f"{key.attrib['for']}_{name}"
        if re.fullmatch(r"[A-Za-z_][\w.-]*", name, re.ASCII) and name not in ids.values():
            ids[key.attrib["id"]] = name
        key.set("id", ids[key.attrib["id"]])
    for value in graphml.iter("data"):
        value.set("key", ids[value.attrib["key"]])


def _records(result: StoredResult, query: str, most: int) -> list[dict[str, Any]]:
    rows = result.database.records(f"SELECT * FROM ({query}) LIMIT {most + 1}")
    if len(rows) > most:
        raise InputError(
            f"{result.path} makes more than {MOST_ELEMENTS:,} nodes and edges, which is too many to draw.\n"
            "Keep only the best with --top N, or export it as .csv, .tsv or .jsonl."
        )
    return [{key: _for_xml(cell) for key, cell in row.items() if cell is not None} for row in rows]


def _for_xml(cell: object) -> object:
    """XML cannot hold control characters at all, even escaped."""
    if isinstance(cell, list):
        cell = ", ".join(filter(None, cell))
    return escape_control_characters(cell).translate(_NOT_XML) if isinstance(cell, str) else cell
