"""Known formats that are not read are refused by name."""

import io
import pickle
import re
import subprocess

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.feather
import pyarrow.orc
import pytest
import scipy.io

from tests.ingest.support import read
from webcomm_spark import InputError


def written(write):
    write(output := io.BytesIO())
    return output.getvalue()


TABLE = pa.table({"source": [1], "target": [2]})
DUMP = "-- MySQL dump 10.19  Distrib 10.3.38-MariaDB\n--\nDROP TABLE IF EXISTS `{}`;\n"


@pytest.mark.parametrize(
    ("file", "data", "name"),
    [
        ("web.graph", bytes(range(256)), "BVGraph.*ArcListASCIIGraph"),
        ("web.properties", "#made today\nnodes=4\ngraphclass=it.unimi.dsi.webgraph.BVGraph\n", "BVGraph"),
        ("a", DUMP.format("pagelinks"), "MediaWiki.*SELECT"),
        ("a", "/*M!999999\\- enable the sandbox mode */ \n" + DUMP.format("page"), "MediaWiki"),
        ("a", DUMP.format("edges"), "an SQL dump. Load"),
        ("a", '<mediawiki xml:lang="en"><page/></mediawiki>', "XML dump of MediaWiki"),
        ("a", "// a comment\ndigraph web {\n a -> b;\n b -> c;\n}\n".encode("utf-16"), "DOT"),
        ("a", "DL n=2\nformat = edgelist1\ndata:\n1 2\n", "UCINET"),
        ("a", "c roads\np sp 2 1\na 1 2 7\n", "DIMACS"),
        ("a", "<http://a.org/> <http://p.org/links> <http://b.org/> .\n", "N-Triples"),
        ("a", 'org,a)/ 20240101000000 {"url": "http://a.org/"}\n', "CDX"),
        ("a", '<?xml version="1.0"?>\n<urlset><url/></urlset>', "sitemap"),
        ("a", pickle.dumps([(1, 2)]), "pickle"),
        ("a", nx.to_graph6_bytes(nx.path_graph(3)), "graph6"),
        ("a", written(lambda file: np.save(file, np.eye(2))), "NumPy"),
        ("a", written(lambda file: scipy.io.savemat(file, {"a": np.eye(2)})), "MATLAB"),
        ("a", written(lambda file: pyarrow.feather.write_feather(TABLE, file)), "Feather"),
        ("a.orc", written(lambda file: pyarrow.orc.write_table(TABLE, file)), "ORC"),
    ],
    ids=range(18),
)
def test_a_known_format_is_refused_by_its_name(file, data, name):
    with pytest.raises(InputError, match=f"(?s){file} is not a table but .*{name}"):
        read(data, file=file)


@pytest.mark.parametrize(
    ("text", "links"),
    [
        ("% a triangle\n3 3\n2 3\n1 3\n1 2\n", ["1 2", "1 3", "2 1", "2 3", "3 1", "3 2"]),
        ("4 1\n\n4\n\n2\n", ["2 4", "4 2"]),
        ("2 1 011\n5 2 7\n6 1 7\n", ["1 2 7", "2 1 7"]),
    ],
)
def test_metis_is_refused_with_a_command_that_converts_it(text, links):
    with pytest.raises(InputError, match="METIS") as refusal:
        read(text)
    program = re.search("awk '(.*)'", str(refusal.value))[1]
    converted = subprocess.run(["awk", program], input=text, text=True, capture_output=True, check=True)
    assert converted.stdout.splitlines() == links


def test_a_large_metis_file_is_known_by_its_start():
    graph = nx.convert_node_labels_to_integers(nx.cycle_graph(30_000), 1)
    with pytest.raises(InputError, match="METIS"):
        read("30000 30000\n" + "".join("{} {}\n".format(*graph[vertex]) for vertex in graph))


def test_an_edge_list_is_not_taken_for_another_format():
    assert len(read("3 1\n1 2\n2 3\n3 2\n", file="web.graph").links) == 4
    assert len(read("2 1\n2 3\n1 3\n").links) == 3
    assert len(read("3 3\n2 3\n1 3\n1 2\n", columns=("1", "2")).links) == 4
    assert read("graph tree {'weight': 2}\n").links == [("graph", "tree", 2)]
