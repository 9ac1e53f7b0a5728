"""GraphML, GEXF, GML, Pajek and TGF, without Spark."""

import io
import json
import math
import random
import subprocess
import sys
import time
from dataclasses import dataclass, field

import igraph
import networkx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.building.chunks import LinkRules, chunk_of
from webcomm_spark.ingest.graph_formats import limits, naming, text
from webcomm_spark.ingest.graph_formats.detection import format_of
from webcomm_spark.ingest.graph_formats.reader import read_graph
from webcomm_spark.report.export_formats import networks


@dataclass
class Found:
    pages: list = field(default_factory=list)
    links: list = field(default_factory=list)
    """(source, "->" or "--", target, weight), in the file's order."""
    unreadable: list = field(default_factory=list)
    warnings: list = field(default_factory=list)


def read(data, format=None, encoding=None):
    data = data.encode() if isinstance(data, str) else data
    found = Found()
    for rows in read_graph([data[:7], data[7:]], format or format_of(data), "input", encoding):
        columns = {role: cells.to_pylist() for role, cells in rows.columns.items()}
        found.pages += columns.get("page", [])
        if "source" in columns:
            arrows = ["--" if both else "->" for both in columns.get("undirected", [False] * len(rows))]
            weights = columns.get("weight", [1] * len(rows))
            found.links += zip(columns["source"], arrows, columns["target"], weights, strict=True)
        found.unreadable += [row for row, _ in rows.unreadable]
        found.warnings += rows.warnings
    return found


def graphml(body, keys="", default='edgedefault="directed"'):
    return f"<graphml>{keys}<graph {default}>{body}</graph></graphml>"


# Files in the shapes that other programs write: the text, the pages and the links.
SAMPLES = {
    "yEd": (
        """<?xml version="1.0" encoding="UTF-8" standalone="no"?>
        <graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">
          <key attr.name="url" attr.type="string" for="node" id="d3"/>
          <key for="node" id="d5" yfiles.type="nodegraphics"/>
          <graph edgedefault="directed" id="G">
            <node id="n0"><data key="d3"/><data key="d5"><y:ShapeNode><y:NodeLabel>Home<y:LabelModel>
              </y:LabelModel>
              </y:NodeLabel></y:ShapeNode></data></node>
            <node id="n1" yfiles.foldertype="group">
              <data key="d5"><y:GroupNode><y:NodeLabel>Open</y:NodeLabel></y:GroupNode>
                <y:GroupNode><y:NodeLabel>Closed</y:NodeLabel></y:GroupNode></data>
              <graph edgedefault="undirected" id="n1:">
                <node id="n1::n0"><data key="d3"><![CDATA[http://a.org/?x&y]]></data></node>
                <node id="n1::n1"><port name="p"/></node>
                <edge source="n1::n0" target="n1::n1" targetport="p"/>
              </graph>
            </node>
            <edge source="n0" target="n1::n0"><data key="d9"><y:EdgeLabel>7</y:EdgeLabel></data></edge>
          </graph>
          <data key="d6"><y:Resources><node id="icon"/></y:Resources></data>
        </graphml>""",
        ["Home", "http://a.org/?x&y", "n1::n1", "Open"],
        [("http://a.org/?x&y", "--", "n1::n1", 1), ("Home", "->", "http://a.org/?x&y", 1)],
    ),
    "GraphML with defaults, mixed directions and one edge id": (
        """<!-- first --><!DOCTYPE graphml SYSTEM "graphml.dtd"><g:graphml xmlns:g="urn:g">
        <g:key id="w" attr.name="Weight"><g:default>2.5</g:default></g:key>
        <g:key id="v" for="edge" attr.name="value" attr.type="int"/><g:key id="n" attr.name="NAME"/>
        <g:graph edgedefault="undirected">
          <g:edge id="e" source="1" target="2"><g:data key="v">9</g:data></g:edge>
          <g:edge id="e" source="1" target="2" directed="true"><g:data key="w"> 0 </g:data></g:edge>
          <g:node id="1"><g:data key="n">
             one
          </g:data><g:data key="w">8</g:data></g:node>
          <g:node id="2"><g:data key="n">no</g:data><g:data key="label">two</g:data></g:node>
        </g:graph></g:graphml>""",
        ["one", "two"],
        [("one", "--", "two", 2.5), ("one", "->", "two", 0)],
    ),
    "Gephi's GEXF 1.3": (
        """<?xml version='1.0' encoding='UTF-8'?>
        <gexf xmlns="http://gexf.net/1.3" version="1.3" xmlns:viz="http://gexf.net/1.3/viz">
          <meta><creator>Gephi 0.10.1</creator></meta>
          <graph defaultedgetype="directed" mode="static">
            <attributes class="node"><attribute id="0" title="URL" type="string"/></attributes>
            <attributes class="edge"><attribute id="0" title="Weight" type="float"/></attributes>
            <nodes>
              <node id="a" label="Zoë"><viz:size value="10.0"/><nodes><node id="c"/></nodes></node>
              <node id="b" label=""><attvalues><attvalue for="0" value="http://b.org/"/></attvalues></node>
            </nodes>
            <edges>
              <edge id="0" source="a" target="b"/>
              <edge id="0" source="a" target="b" weight="3.0" type="mutual"/>
              <edge source="b" target="c" type="undirected"><attvalues><attvalue for="0" value="4"/></attvalues></edge>
            </edges>
          </graph>
        </gexf>""",
        ["c", "Zoë", "http://b.org/"],
        [
            ("Zoë", "->", "http://b.org/", 1),
            ("Zoë", "--", "http://b.org/", 3),
            ("http://b.org/", "--", "c", 4),
        ],
    ),
    "GEXF 1.1 without a direction": (
        """<gexf xmlns="http://www.gexf.net/1.1draft"><graph>
        <attributes class="edge"><attribute id="w" title="weight"><default>2</default></attribute></attributes>
        <nodes><node id="0"/><node id="1"/></nodes><edges><edge source="0" target="1"/></edges></graph></gexf>""",
        ["0", "1"],
        [("0", "--", "1", 2)],
    ),
    "Newman's GML": (
        """Creator "somebody [1]"\ngraph\n[\n  node [ id 1 label "blog.org/?a=1&copy=2&amp;b" value 0 source "x" ]
        # a "comment
        node [ id 2 label "Café #1" ] node [ id 3 ]
        edge [ source 1 target 2 value 2 ] edge [ source 1 target 2 value 1e-05 ] edge [ source 2 target 1 ]\n]""",
        ["blog.org/?a=1&copy=2&b", "Café #1", "3"],
        [
            ("blog.org/?a=1&copy=2&b", "--", "Café #1", 2),
            ("blog.org/?a=1&copy=2&b", "--", "Café #1", 1e-5),
            ("Café #1", "--", "blog.org/?a=1&copy=2&b", 1),
        ],
    ),
    "Gephi's GML": (
        """graph\r\n[\r\n Creator Gephi\r\n node[id "a" graphics[id 9 label "no"] label "A"] node[id b]
        edge[id 0 source "a" target b value 7] edge[source b target a value 7 weight 2 directed 0]
        edge[source a target a value 7] directed 1]""",
        ["A", "b"],
        [("A", "->", "b", 1), ("b", "--", "A", 2), ("A", "->", "A", 1)],
    ),
    "a Pajek project": (
        '% made by hand\r\n*Network a test\r\n*Vertices 5\r\n  1 "O\'Neil\\x"  0.1 0.2 0.5 ic Red\r\n'
        '  2 it\'s\r\n\r\n  4 "say "hi" now" 0 0 box ic "Light Blue"\r\n*Arcs :1 "likes"\r\n 1 2 2.5 c Blue\r\n'
        "% a comment\r\n 02 1 c Red\r\n*Edges\r\n2: 3 4 3 [1-4]\r\n*Arcslist\r\n3 1 2\r\n5\r\n*EDGESLIST\r\n4 -1\r\n"
        "*Partition kinds\r\n*Vertices 5\r\n1\r\n1\r\n2\r\n2\r\n1\r\n\x1a",
        ["O'Neil\\x", "it's", 'say "hi" now', "3", "5"],
        [
            ("O'Neil\\x", "->", "it's", 2.5),
            ("it's", "->", "O'Neil\\x", 1),
            ("3", "--", 'say "hi" now', 3),
            ("3", "->", "O'Neil\\x", 1),
            ("3", "->", "it's", 1),
            ('say "hi" now', "--", "O'Neil\\x", 1),
        ],
    ),
    "NetworkX 3.7's Pajek": (
        '*vertices 2\n1 "a\\\\b" 0.0 0.0 ellipse\n2 "say \\"hi" 0.0 0.0 ellipse\n*arcs\n1 2 1.0\n',
        ["a\\b", 'say "hi'],
        [("a\\b", "->", 'say "hi', 1)],
    ),
    "Pajek counted from 0": ("*vertices 3\n0 a\n1 b\n*arcs\n0 2", ["a", "b", "2"], [("a", "->", "2", 1)]),
    "a Pajek matrix": (
        "*Vertices 2\n*Matrix\n0.0 2\n1\n0\n",
        ["1", "2"],
        [("1", "->", "2", 2), ("2", "->", "1", 1)],
    ),
    "yEd's TGF": (
        "1 First page\n2 1984 (novel)\n3 Last\n4\n5 x\n#\n1 2 see also\n2 1 0.5\n3 3 2 lanes\n",
        ["First page", "1984 (novel)", "Last", "4", "x"],
        [
            ("First page", "->", "1984 (novel)", 1),
            ("1984 (novel)", "->", "First page", 0.5),
            ("Last", "->", "Last", 1),
        ],
    ),
    "counted pages and links": (
        "#\n# a crawl\n3 2\n1 http://a.org/ \n2 http://b.org/ \n3 http://c.org/ \n1 2\n2\t1\n",
        ["http://a.org/", "http://b.org/", "http://c.org/"],
        [("http://a.org/", "->", "http://b.org/", 1), ("http://b.org/", "->", "http://a.org/", 1)],
    ),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("name", SAMPLES)
def test_files_of_other_programs(name, encoding):
    content, pages, links = SAMPLES[name]
    assert read(content.encode(encoding)) == Found(pages, links)


@pytest.mark.parametrize("name", SAMPLES)
def test_the_ends_of_blocks_do_not_matter(name, monkeypatch):
    content, pages, links = SAMPLES[name]
    content = content.replace('<!DOCTYPE graphml SYSTEM "graphml.dtd">', "")
    for size in (1, 2, 3, 5, 11):
        monkeypatch.setattr(text, "BLOCK_BYTES", size)
        monkeypatch.setattr(text, "peek", lambda blocks, _: (b"", blocks))
        assert read(content) == Found(pages, links)


def canonical(links):
    return sorted((*((a, b) if arrow == "->" else sorted([a, b])), arrow, w) for a, arrow, b, w in links)


@st.composite
def graphs(draw):
    name = st.text("aZ01 é語😀&<>'\\#%*[];,", min_size=1, max_size=6).filter(
        # In Pajek, two backslashes between quotes may be one or two, by the version of NetworkX.
        lambda name: name == name.strip() and not (" " in name and "\\\\" in name)
    )
    names = draw(st.lists(name, min_size=1, max_size=6, unique=True))
    end, weight = st.sampled_from(names), st.sampled_from([1.0, 2.0, 0.25, 1e-5, 3e20])
    return names, draw(st.lists(st.tuples(end, end, weight), max_size=8)), draw(st.booleans())


@given(graphs())
def test_a_graph_comes_back_from_every_format_and_writer(tmp_path_factory, graph):
    names, edges, is_directed = graph
    expected = canonical((a, "->" if is_directed else "--", b, weight) for a, b, weight in edges)
    first = networkx.MultiDiGraph() if is_directed else networkx.MultiGraph()
    first.add_nodes_from(names)
    first.add_weighted_edges_from(edges)
    second = igraph.Graph(len(names), [(names.index(a), names.index(b)) for a, b, _ in edges], is_directed)
    second.vs["name"], second.es["weight"] = names, [weight for *_, weight in edges]
    files, path = [], tmp_path_factory.getbasetemp() / "written"
    for format in ("graphml", "gexf", "gml", "pajek"):
        getattr(networkx, f"write_{format}")(first, stream := io.BytesIO())
        files.append((format, stream.getvalue()))
        if format != "gexf":
            second.write(str(path), format)
            files.append((format, path.read_bytes()))
    for format, data in files:
        found = read(data)
        assert (format_of(data), sorted(found.pages), canonical(found.links)) == (
            format,
            sorted(names),
            expected,
        )
        assert found.warnings == found.unreadable == []

    pages = [f"{number} {name}" for number, name in enumerate(names)]
    links = [f"{names.index(a)} {names.index(b)} {weight}" for a, b, weight in edges]
    found = read("\n".join([*pages, "#", *links]), "tgf")
    assert found == Found(names, [(a, "->", b, weight) for a, b, weight in edges])


@pytest.mark.parametrize("ending", networks.FORMATS)
def test_what_export_writes_is_read_back(ending, tmp_path, monkeypatch):
    names = ["http://a.org/?q=<1>&r", " a", "a", 'two\n"lines"', "7"]
    records = {
        "nodes": [{"id": at, "name": name, "host": "h", "value": 0.5} for at, name in enumerate(names)],
        "edges": [{"src": 0, "dst": 1, "weight": 0.1}, {"src": 3, "dst": 2, "weight": 2.0}],
    }
    monkeypatch.setattr(networks, "_records", lambda _, query, __: records[query])
    networks.write_network(None, "nodes", "edges", tmp_path / "out", ending)
    assert read((tmp_path / "out").read_bytes()) == Found(
        names, [(names[0], "->", " a", 0.1), (names[3], "->", "a", 2)]
    )


def test_a_two_mode_matrix_is_read_as_igraph_reads_it(tmp_path):
    (path := tmp_path / "two.net").write_text("*Vertices 5 2\n*Matrix\n1 0 2\n0 3 0\n")
    graph = igraph.Graph.Read_Pajek(str(path))
    arrow = "->" if graph.is_directed() else "--"
    expected = [(str(edge.source + 1), arrow, str(edge.target + 1), edge["weight"]) for edge in graph.es]
    assert read(path.read_bytes()).links == expected


def test_the_graph_mirrors_undirected_edges_and_rejects_bad_weights():
    data = b"*Vertices 3\n*Edges\n1 2 2\n*Arcs\n2 3\n1 3 -1\n1 3 1,5\n1 3 1_0\n1 x\n3\n"
    chunk = chunk_of(list(read_graph([data], "pajek", "input", None)), LinkRules(False, "page", True))
    ends = (chunk.names.take(end).to_pylist() for end in (chunk.links.source, chunk.links.target))
    assert sorted(zip(*ends, chunk.links.weight, strict=True)) == [
        ("1", "2", 2),
        ("2", "1", 2),
        ("2", "3", 1),
    ]
    assert len(chunk.rejected) == 5


@pytest.mark.parametrize(
    ("content", "pages", "warning"),
    [
        ('graph [ node [ id 1 label "a" ] node [ id 2 label "a" ] ]', ["a (1)", "a (2)"], "same label"),
        ('graph [ node [ id 1 label "2" ] node [ id 2 ] ]', ["2 (1)", "2"], "same label"),
        ('graph [ node [ id 1 label "2" ] edge [ source 1 target 2 ] ]', ["2 (1)", "2"], "same label"),
        ('graph [ node [ id 1 label "a" ] edge [ source 1 target 2 ] ]', ["a", "2"], "does not declare"),
        ("*Vertices 1\n*Arcs\n1 7", ["1", "7"], "does not declare"),
        ("1 a\n2 a\n3 b\n4 a (1)\n#\n1 2", ["a (1) (1)", "a (2)", "b", "a (1)"], "same label"),
        ('*Vertices 3\n1 "\u00e9"\n2 "e\u0301"\n3 b\n*Arcs', ["\u00e9 (1)", "\u00e9 (2)", "b"], "same label"),
        (graphml('<node id="x" label="a"/><node id="y" label="a"/>'), ["a (x)", "a (y)"], "same label"),
        (
            '<gexf><graph><node id="0" label="a"/><node id="1" label="b"/><node id="2" label="a"/></graph></gexf>',
            ["a (0)", "b", "a (2)"],
            "same label",
        ),
        ("1 a.org\n2 a.org\n3 b.org\n#\n1 3", ["a.org", "a.org", "b.org"], "one page"),
        (graphml('<edge source="a" target="b"/>', default=""), ["a", "b"], "read as directed"),
        (
            '<gexf><graph mode="dynamic"><nodes><node id="a"/></nodes></graph></gexf>',
            ["a"],
            "times were ignored",
        ),
    ],
)
def test_what_was_guessed_is_warned_of(content, pages, warning):
    found = read(content)
    assert found.pages == pages
    assert warning in " ".join(found.warnings)


def test_a_pajek_network_may_have_a_description():
    assert read("*Network n\n*Description two\n*Vertices 2\n*Arcs\n1 2").links == [("1", "->", "2", 1)]


def test_an_encoding_is_chosen_or_declared():
    body = graphml('<node id="Жук"/>')
    declared = '<?xml version="1.0" encoding="{}"?>'.format
    assert read((declared("KOI8-R") + body).encode("koi8-r")) == Found(["Жук"])
    assert read((declared("Shift_JIS") + body).encode("shift_jis")) == Found(["Жук"])
    assert read(declared("utf-16") + body) == Found(["Жук"])
    assert read((declared("UTF-8") + body).encode("cp1251"), encoding="cp1251") == Found(["Жук"])


@pytest.mark.parametrize(
    ("content", "pages", "links"),
    [
        ("b Page B\na Page A\na b\nb a", ["Page B", "Page A"], [("Page A", "Page B"), ("Page B", "Page A")]),
        ("1 10\n2 20\n#\n1 2", ["10", "20"], [("10", "20")]),
        ("2 1\n1 10\n2 20\n1 2", ["10", "20"], [("10", "20")]),
        ("2 1\n0 a\n1 b\n#\n1 0", ["a", "b"], [("b", "a")]),
        ("2 1\n1 1\n2 2\n1 2", ["1", "2"], [("1", "2")]),
        ("4 2\n1 2\n1 3", ["1", "2", "3", "4"], [("1", "2"), ("1", "3")]),
        ("3 1\n0 1", ["0", "1", "2"], [("0", "1")]),
        ("2 3\n1 2\n2 1\n1 1", ["1", "2"], [("1", "2"), ("2", "1"), ("1", "1")]),
        ("2 2\na b\nb a", ["a", "b"], [("a", "b"), ("b", "a")]),
        ("2 0", ["1", "2"], []),
    ],
)
def test_lists_of_pages_and_links_that_need_the_flag(content, pages, links):
    assert read(content, "tgf") == Found(pages, [(source, "->", target, 1) for source, target in links])


def test_an_unlisted_id_is_a_name_unless_a_page_has_that_name():
    found = read("1 a\n2 b\n#\n1 2\n1 c\n1 b\n2\n2 1 1,5")
    assert [link[::2] for link in found.links] == [("a", "b"), ("a", "c"), ("b", "a")]
    assert math.isnan(found.links[2][3])
    assert found.unreadable == ["1 b", "2"]
    assert "does not declare" in found.warnings[0]


def test_links_after_a_list_of_pages_stream():
    def content():
        yield b"1 a\n2 b\n#\n"
        yield b"1 2\n" * (1 << 19)
        pytest.fail("the file was read ahead")

    batches = read_graph(content(), "tgf", "input", None)
    assert [len(next(batches)), len(next(batches))] == [2, naming.BATCH_ROWS]


@pytest.mark.parametrize(
    ("format", "start"),
    [("pajek", b"*Vertices 1\n1 %b\n*Arcs\n"), ("tgf", b"1 %b\n#\n")],
    ids=["pajek", "tgf"],
)
def test_batches_are_small_even_with_huge_names(format, start):
    batches = list(read_graph([start % ("é".encode() * 500_000), b"1 1\n" * 1000], format, "input", None))
    assert max(rows.nbytes for rows in batches) < 1.1 * naming.BATCH_BYTES
    assert sum(rows.nbytes for rows in batches) < 40 << 20
    assert len(chunk_of(batches, LinkRules(False, "page", True)).rejected) == 1001


@pytest.mark.parametrize(
    "head",
    [
        "",
        "graph\tnode\nnode\tedge\n",
        "graph [x]\na b\n",
        "graph,[1]\n",
        "Creator Version\ngraph theory\n",
        "*star a\nb c\n",
        "*network a\nb c\n",
        "*vertices 3 a\n",
        "1 2\n2 3\n3 1\n",
        "3 4\n1 2 0.5\n2 3 0.5\n3 1 0.5\n1 3 1\n",
        "3 4\n1 2 likes\n2 3 likes\n3 1 likes\n1 3 likes\n",
        "1 apple\n2 pear\n3 plum\n",
        "1 apple\n2 pear\n#\n3 plum\n",
        "2 7\n1 apple\n2 pear\n3 plum\n",
        "id name\n1 a\n2 b\n1 2\n",
        '{"graph": [1]}',
        "<!DOCTYPE html><html><graphml>",
        '<?xml version="1.0"?><!-- <gexf> --><urlset/>',
        "<graphmlx>",
        "\0\0\0\0",
    ],
)
def test_other_files_are_not_claimed(head):
    assert format_of(head.encode()) is None


def test_a_head_may_end_anywhere_in_a_counted_list_of_pages():
    data = b"900 5\n" + b"".join(b"%d http://a.org/%d\n" % (at, at) for at in range(1, 901)) + b"17 23\n"
    assert {format_of(data[:size]) for size in [*range(2000, 2050), *range(len(data) - 50, len(data))]} == {
        "tgf"
    }


@pytest.mark.parametrize("piece", [" ", "#", "<!--", "<?", "]><!--", "a 1 ", 'a "', "%\n", "1", "\0a"])
def test_detection_takes_linear_time(piece):
    started = time.process_time()
    for start in ("", "<!DOCTYPE a [", "graph [", "*Network ", "1 "):
        assert format_of((start + piece * (1 << 17)).encode()[: 1 << 17]) in (None, "gml")
    assert time.process_time() - started < 1


@pytest.mark.parametrize(
    ("format", "content", "message"),
    [
        ("graphml", graphml("<hyperedge/>"), "<hyperedge>"),
        ("graphml", graphml("</graph><graph>"), "several graphs"),
        ("graphml", graphml("<node/>"), "without an id"),
        ("graphml", graphml("")[:-12], "not well-formed"),
        ("graphml", graphml('<node id="a"/><key id="k" attr.name="label"/>'), "after its first node"),
        ("graphml", graphml('<edge source="a" target="b" directed="maybe"/>'), "'maybe'"),
        ("graphml", "<graphml/>", "no <graph>"),
        ("graphml", '<?xml version="1.0" encoding="zlib"?><graphml/>', "unknown encoding"),
        ("graphml", b'<?xml version="1.0" encoding="UTF-8"?><graphml a="\xe9"/>', "--encoding"),
        ("gexf", "<html/>", "not with <gexf>"),
        ("gml", "graph [ node [ id 1 ]", "ends inside"),
        ("gml", "graph [ ] graph [ ]", "several graphs"),
        ("gml", "graph [ node [ id 1 ] ] edge [ source 1 target 1 ]", "not directly in"),
        ("gml", 'graph [ node [ id 1 label "a" ] node [ id 1 label "b" ] ]', "two nodes with the id '1'"),
        ("gml", "graph [ edge [ source 1 target 2 source 2 target 3 ] ]", "two of `source`"),
        ("gml", "graph [ directed 2 ]", "0 or 1"),
        ("gml", "graph [ node [ id ] ]", "not valid GML"),
        ("pajek", "*Vertices 1\n*Arcs\n*Network b\n*Vertices 1\n*Arcs", "several networks"),
        ("pajek", "*Vertices 2\n1 a\n", "cut off"),
        ("pajek", "*Vertices 1\n1 a\n2 b\n*Arcs", "declares 1 vertices"),
        ("pajek", "*Vertices 2\n*Matrix\n0 1 1", "2 by 2"),
        ("pajek", "*Vertices 2\n*Arcs\n*Events\n", "unexpected line"),
        ("pajek", "*Vertices 1\n1 é\n".encode() + b"\xe9", "--encoding"),
        ("pajek", "*Vertices 1\n*Arcs\n" + "x\n" * 10_001, "10,000 unreadable"),
        ("tgf", "2 3\n1 a\n2 b\n1 2", "3 links by its first line, and has 1"),
        ("tgf", "9 1\n1 a\n2 b\n1 2", "9 pages by its first line, and has 2"),
        ("tgf", "2 2\n1 2\n2 3\n1 3", "by its first line"),
        ("tgf", "1 a\n1 b\n#\n1 1", "its own id"),
        ("tgf", "1 a\n2 b\n3 1\n1 2", "where its pages end"),
        ("tgf", "a b\nb c", "where its pages end"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_faulty_file_is_refused(format, content, message):
    with pytest.raises(InputError, match=f"(?s)^input .*{message}"):
        read(content, format)


@pytest.mark.parametrize("root", ["graphml", "gexf"])
@pytest.mark.parametrize(
    ("doctype", "message"),
    [
        ('<!DOCTYPE x [<!ENTITY e "text">]>', "has a DTD"),
        ('<!DOCTYPE x [<!ENTITY e SYSTEM "{}">]>', "has a DTD"),
        ('<!DOCTYPE x [<!ENTITY % p SYSTEM "{}"> %p;]>', "has a DTD"),
        ('<!DOCTYPE x SYSTEM "{}">', "undefined entity"),
    ],
)
def test_entities_are_never_expanded(root, doctype, message, tmp_path):
    (path := tmp_path / "entities.dtd").write_text('<!ENTITY e "text">')
    content = f'{doctype.format(path.as_uri())}<{root}><graph><node id="a&e;"/></graph></{root}>'
    for encoding in ("utf-8", "utf-16"):
        with pytest.raises(InputError, match=message):
            read(content.encode(encoding))


@pytest.mark.parametrize("name", SAMPLES)
def test_a_mutated_file_gives_a_graph_or_an_input_error(name):
    original, rng = SAMPLES[name][0].encode(), random.Random(name)
    format, results = format_of(original), 0
    pieces = [
        b"",
        b"\n",
        b" ",
        b"\xff",
        b"\0",
        b"-1",
        b"9" * 5000,
        b"&#55296;",
        *(bytes([c]) for c in b'"[]<>*#%:0'),
    ]
    for _ in range(400):
        data = bytearray(original)
        for _ in range(rng.randint(1, 3)):
            at, other = rng.randrange(len(data) + 1), rng.randrange(len(original))
            piece = rng.choice([rng.choice(pieces), original[other : other + rng.randrange(60)]])
            data[at : at + rng.choice([0, 0, 1, 1, 4, 30, 9999])] = piece
        format_of(bytes(data))
        try:
            found = read(bytes(data), format)
        except InputError as error:
            found = str(error)
        if isinstance(found, str):
            assert found.startswith("input ")
        else:
            results += 1
            assert len(set(found.pages)) == len(found.pages)
            assert format == "tgf" or {end for link in found.links for end in link[::2]} <= set(found.pages)
    assert 0 < results < 400


@pytest.mark.parametrize(
    ("limit", "message"),
    [("MAX_NODES", "nodes"), ("MAX_EDGES", "edges"), ("MAX_EDGE_LIST_BYTES", "on its edges")],
)
@pytest.mark.parametrize("name", ["yEd", "Gephi's GEXF 1.3", "Newman's GML", "a Pajek project"])
def test_too_many_nodes_or_edges_are_refused(name, limit, message, monkeypatch):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match=f"(?s){message}, which is the limit.*edge list"):
        read(SAMPLES[name][0])


_UNDER_A_CAP = """
import itertools, json, resource, sys, psutil
from webcomm_spark.ingest.graph_formats.reader import read_graph
from webcomm_spark.core.errors import InputError

cap = psutil.Process().memory_info().vms + (1 << 30)
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for format, start, piece, mebibytes, _ in json.load(sys.stdin):
    count = (mebibytes << 20) // len(piece)
    if "%d" in piece:
        rest = (piece.replace("%d", str(number)).encode() for number in range(count))
    else:
        rest = itertools.repeat((piece * (count // mebibytes)).encode(), mebibytes)
    try:
        print(sum(1 for _ in read_graph(itertools.chain([start.encode()], rest), format, "input", None)))
    except InputError as error:
        print(repr(str(error)))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
@pytest.mark.slow
def test_size_and_nesting_are_refused_under_a_cap_on_memory_and_time():
    cases = [  # the format, the file's start, a piece to repeat, up to how many MiB, and the refusal
        *((format, "", " ", 1 << 20, "512 MiB") for format in ("graphml", "gexf", "gml", "pajek")),
        ("tgf", "", "%d " + "x" * 10_000 + "\n", 1 << 20, "512 MiB of pages"),
        ("tgf", "", "x", 20, "a line of more than 8 MiB"),
        ("tgf", "999999999999 1\n1 2\n", "\n", 1, "2,000,000 nodes"),
        ("pajek", "*Vertices 999999999999\n", "\n", 1, "2,000,000 nodes"),
        ("pajek", "*Vertices 1\n", "x", 20, "a line of more than 8 MiB"),
        ("gml", "graph [", " a [", 20, "100 levels"),
        ("gml", 'graph [ a "', "x ", 20, "a value of more than 8 MiB"),
        ("graphml", "<graphml><graph>", '<node id="a"><graph>', 20, "100 levels"),
        ("graphml", "<graphml>", "<a>", 20, "100 levels"),
        ("graphml", '<graphml><graph><node id="a"><data key="label">', "x", 20, "a value of more than 8 MiB"),
        ("graphml", "<graphml>", "<a_long_name_%d/>", 1, "distinct XML names"),
        ("graphml", "<graphml>", '<key id="a_rather_long_id_%d"/>', 1, "characters of keys"),
        ("gexf", "<gexf><graph>", '<nodes><node id="a">', 20, "100 levels"),
        ("gexf", '<gexf a="', "x", 20, "a tag or comment of more than 8 MiB"),
    ]
    ended = subprocess.run(
        [sys.executable, "-c", _UNDER_A_CAP],
        input=json.dumps(cases),
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert ended.returncode == 0, ended.stderr
    for (*_, expected), message in zip(cases, ended.stdout.splitlines(), strict=True):
        assert expected in message
