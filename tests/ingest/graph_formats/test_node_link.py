"""Graphs in node-link JSON, as several libraries write them."""

import json

import networkx as nx
import pytest

from tests.ingest.support import read
from webcomm_spark import InputError

GRAPH = nx.DiGraph([("a", "b", {"weight": 2.5}), ("b", "c", {"weight": 1})])
GRAPH.add_node("alone")
NAMES = list(GRAPH)
DOCUMENTS = {
    "NetworkX": nx.node_link_data(GRAPH, edges="edges"),
    "Cytoscape": nx.cytoscape_data(GRAPH),
    "D3 by position": {
        "links": [{"source": 0, "target": 1, "value": 2.5}, {"source": 1, "target": 2}],
        "nodes": [{"name": name} for name in NAMES],
    },
    "D3 by name": {
        "nodes": [{"name": name} for name in NAMES],
        "links": [
            {"source": "a", "target": "b", "weight": 2.5},
            {"source": "b", "target": "c", "value": "x"},
        ],
    },
    "graphology": {
        "options": {"type": "directed"},
        "nodes": [{"key": name.upper(), "attributes": {"label": name}} for name in NAMES],
        "edges": [
            {"source": "A", "target": "B", "attributes": {"weight": 2.5}},
            {"source": "B", "target": "C"},
        ],
    },
    "vis.js": {
        "nodes": [{"id": number, "label": name} for number, name in enumerate(NAMES, 1)],
        "edges": [{"from": 1, "to": 2, "value": 2.5}, {"from": 2, "to": 3}],
    },
}


@pytest.mark.parametrize("writer", DOCUMENTS)
def test_a_document_gives_its_graph(writer):
    for indent, format in ((None, "auto"), (2, "jsonl")):
        reading = read(json.dumps(DOCUMENTS[writer], indent=indent), format=format)
        assert (reading.links, reading.pages) == (sorted(GRAPH.edges(data="weight")), set(GRAPH))


def test_a_long_undirected_document():
    graph = nx.relabel_nodes(nx.path_graph(12_000), str)
    assert read(json.dumps(nx.node_link_data(graph, edges="links"))).links == sorted(
        graph.to_directed().edges
    )


def test_json_lines_with_a_list_of_nodes_in_each_row_are_a_table():
    rows = [{"nodes": [{"tag": "p"}], "src": source, "dst": target} for source, target in GRAPH.edges]
    assert read("\n".join(map(json.dumps, rows))).links == list(GRAPH.edges)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps(DOCUMENTS["NetworkX"])[:-9], "cut off"),
        (json.dumps(nx.adjacency_data(GRAPH)), "node_link_data"),
    ],
    ids=range(2),
)
def test_a_broken_document_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)
