"""Against the real GraphFrames jar."""

import sys

import pytest
from graphframes import GraphFrame

from tests.oracles import SLIDES, by_name
from webcomm_spark import InputError, WebGraph, hits, pagerank
from webcomm_spark.spark.jars import attach_graphframes

pytestmark = pytest.mark.slow
BIG = 2**62


@pytest.fixture
def frame_of(spark):
    attach_graphframes(spark)

    def build(vertices, edges, kind="long", more=""):
        ids = spark.createDataFrame([(vertex,) for vertex in vertices], f"id {kind}")
        return GraphFrame(ids, spark.createDataFrame(edges, f"src {kind}, dst {kind}{more}"))

    return build


def test_our_pagerank_is_theirs_over_n_under_their_ids(frame_of):
    # With a repeated edge, a self-loop, a vertex with no edges, and ids that no double holds.
    edges = [(-5, 7), (-5, 7), (-5, BIG + 1), (7, 7), (7, BIG), (BIG, -5), (BIG, BIG + 1)]
    frame = frame_of([-5, 7, 9, BIG, BIG + 1], edges)
    theirs = {str(row.id): row.pagerank / 5 for row in frame.pageRank(maxIter=60).vertices.collect()}
    ours = by_name(pagerank(WebGraph.from_graphframe(frame), weighted=True), "pagerank")
    assert ours == pytest.approx(theirs, abs=1e-8)


def test_text_ids_and_weights_are_kept_as_they_are(frame_of):
    frame = frame_of(["A.org", "b.org#x"], [("A.org", "b.org#x", 2.5)], "string", ", weight double")
    graph = WebGraph.from_graphframe(frame)
    assert [tuple(row) for row in graph.links.collect()] == [(0, 1, 2.5)]
    assert by_name(hits(graph, xi=1), "authority") == pytest.approx({"A.org": 0, "b.org#x": 1})


def test_an_edge_to_no_vertex_is_refused(frame_of):
    with pytest.raises(InputError, match="1 id"):
        WebGraph.from_graphframe(frame_of([1, 2], [(1, 2), (2, 3)]))


def test_a_graph_goes_to_graphframes_with_its_names(graph_of):
    frame = graph_of(SLIDES).to_graphframe()
    found = frame.find("(a)-[]->(b)").selectExpr("int(a.name)", "int(b.name)").collect()
    assert sorted(map(tuple, found)) == sorted(SLIDES)


def test_a_jar_that_cannot_be_had_is_exit_2_with_the_flags_to_pass(processes, graph_of, tmp_path):
    graph_of(SLIDES).save(tmp_path / "graph")
    (tmp_path / "ivy.xml").write_text(f"""
        <ivysettings><settings defaultResolver="empty"/><resolvers>
          <filesystem name="empty"><artifact pattern="{tmp_path}/none/[artifact].[ext]"/></filesystem>
        </resolvers></ivysettings>""")
    offline = {"spark.jars.ivySettings": f"{tmp_path}/ivy.xml", "spark.jars.ivy": f"{tmp_path}/ivy"}
    program = f"""
import sys
from webcomm_spark import InputError, WebGraph
from webcomm_spark.spark.launch.session import session
with session("offline", conf={offline}, data_bytes=1) as spark:
    try:
        WebGraph.load("graph").to_graphframe()
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_code)
"""
    _, err = processes.run([sys.executable, "-c", program], tmp_path, code=2)
    assert "--packages io.graphframes:graphframes-spark" in err
    assert "--jars graphframes-spark" in err
