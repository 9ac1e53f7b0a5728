"""`table:NAME`, on the shared session's own catalog."""

from pathlib import Path

import pandas as pd
import pytest
from chispa import assert_df_equality

from tests.system.tools import manifest
from webcomm_spark import InputError, browserank, pagerank, read_links
from webcomm_spark.cli import stages
from webcomm_spark.core.facts import Facts
from webcomm_spark.ingest.typed_tables import catalog
from webcomm_spark.ingest.typed_tables.checksums import fingerprint, with_fingerprints
from webcomm_spark.search.topics.query_lists import read_queries
from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.spark.sql_settings import settings

pytestmark = pytest.mark.slow


@pytest.fixture
def view(spark):
    """Make or replace a temporary view, and return it as an input."""
    names = set()

    def make(name, rows, schema="source string, target string"):
        spark.createDataFrame(rows, schema).createOrReplaceTempView(name)
        names.add(name)
        return f"table:{name}"

    yield make
    for name in names:
        spark.catalog.dropTempView(name)


def links_of(graph):
    names = {page.id: page.name for page in graph.pages.collect()}
    return sorted((names[link.src], names[link.dst], link.weight) for link in graph.links.collect())


def pages_in(graph_folder):
    return sorted(pd.read_parquet(graph_folder / "pages")["name"])


def test_a_table_is_read_as_its_parquet_file_is(spark, view, tmp_path):
    rows = [
        ("http://a.org/", ["/x", "http://b.org/"], [False, True], {"k": 1}),
        ("http://b.org/", ["http://a.org/", "http://a.org/"], [False, False], None),
        ("http://c.org/", [], [], {}),
    ]
    schema = "url string, links_url array<string>, links_nofollow array<boolean>, more map<string, int>"
    table = view("crawl", rows, schema)
    spark.table("crawl").write.parquet(str(tmp_path / "crawl"))
    with read_links(spark, table, encoding="cp1250") as graph, read_links(spark, tmp_path / "crawl") as same:
        assert links_of(graph) == [
            ("http://a.org/", "http://a.org/x", 1),
            ("http://b.org/", "http://a.org/", 2),
        ]
        assert_df_equality(graph.pages, same.pages, ignore_row_order=True)
        assert graph.facts.counts == same.facts.counts
        assert graph.facts.warnings == ["--encoding has no effect on tables of the catalog."]


def test_tables_of_edges_vertices_and_pages_beside_a_file(webcomm, view, tmp_path):
    (tmp_path / "table:edges").write_text("citing,cited\n2,3\n")
    edges = view("edges", [("x", 1, 2), ("y", 1, 9)], "note string, citing int, cited long")
    vertices = view("vertices", [(1, "a"), (2, "b"), (3, "c")], "id long, name string")
    pages = view("pages", [("b", "Bees")], "url string, title string")
    flags = ["--vertices", vertices, "--pages", pages, "--columns", "citing,cited", "--max-rejected", 0.5]
    ended = webcomm("ingest", edges, tmp_path / "table:edges", "-o", tmp_path / "graph", *flags)
    assert (ended.code, "changed" in ended.err) == (0, False), ended.err
    stored = pd.read_parquet(tmp_path / "graph/pages").sort_values("id")
    assert list(zip(stored["name"], stored["title"], stored["in_degree"], strict=True)) == [
        ("a", None, 0),
        ("b", "Bees", 1),
        ("c", None, 1),
    ]
    assert len(pd.read_parquet(tmp_path / "graph/rejected")) == 1


def test_lists_of_pages_and_logs_of_visits(spark, view, graph_of):
    with (
        graph_of([("a", "b"), ("b", "a")]) as graph,
        pagerank(graph, teleport=view("seeds", [("a",)], "name string"), damping=0.5) as ranks,
    ):
        assert {row.name: row.pagerank for row in ranks.frame.collect()} == pytest.approx(
            {"a": 2 / 3, "b": 1 / 3}
        )
    visits = [("u", 1_700_000_000 + 10 * step, "/" + "ab"[step % 2]) for step in range(4)]
    with browserank(spark, view("visits", visits, "user string, time long, url string")) as ranks:
        assert (ranks.facts.counts["visits"], ranks.facts.counts["pages"]) == (4, 2)


def test_queries_come_from_a_table(webcomm, view, tmp_path):
    links = view("links", [("a.org", "b.org", "chess")], "source string, target string, anchor string")
    queries = view("queries", [(1, "chess"), (2, None)], "number int, query string")
    assert webcomm("ingest", links, "-o", tmp_path / "graph").code == 0
    ended = webcomm("search", tmp_path / "graph", "--queries", queries, "-o", tmp_path / "found")
    assert (ended.code, "changed" in ended.err) == (0, False), ended.err
    assert set(pd.read_parquet(tmp_path / "found")["query"]) == {"chess"}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("table:absent", r"^Cannot read table:absent: The table or view `absent` cannot be found\.\n"),
        ("table:no.such", "^Cannot read table:no.such: "),
        ("table:broken.a.b", "^Cannot read table:broken.a.b: [^\n]*plugin class[^\n]*\nCheck the name"),
        ("table:", "is not a table's name"),
        (
            "table:my-links.csv",
            r"is not a table's name.*\nFor a file of that name, write \./table:my-links.csv",
        ),
        ("table:wide", "^table:wide.*--columns"),
        ("table:nested", "^table:nested: the column `source` is of type struct"),
        ("table:empty", "has no link"),
        (Path("table:wide"), "^table:wide does not exist"),
    ],
)
def test_bad_tables_are_named(spark, view, name, message):
    view("wide", [], "a int, b int, c int, d int")
    view("nested", [], "source struct<url: string>, target string")
    view("empty", [])
    with (
        settings(spark, {"spark.sql.catalog.broken": "no.Such"}),
        pytest.raises(InputError, match=f"(?s){message}"),
    ):
        read_links(spark, name)


def test_the_checksum_tells_all_these_tables_apart_but_not_an_order_of_rows(spark):
    def of(query):
        return with_fingerprints(lambda: fingerprint("table:t", spark.sql(query)))

    tables = [
        "VALUES ('a', 'b') AS t(source, target)",
        "VALUES ('a', 'b') AS t(target, source)",
        "VALUES ('a', 'b'), ('a', 'b'), ('a', 'b') AS t(source, target)",
        "VALUES ('a', 'b'), ('c', 'd') AS t(source, target)",
        "VALUES ('a', 'd'), ('c', 'b') AS t(source, target)",
        "VALUES ('a', string(NULL)) AS t(source, target)",
        "VALUES (string(NULL), 'a') AS t(source, target)",
        "VALUES (array('a', NULL), map('k', 1))",
        "VALUES (array(NULL, 'a'), map('k', 1))",
        "VALUES (array(NULL, 'a'), map('k', 2))",
    ]
    checksums = [of(table) for table in tables]
    assert len(set(checksums)) == len(tables)
    assert of("VALUES ('c', 'd'), ('a', 'b') AS t(source, target)") == checksums[3]


def test_running_again_notices_a_change_behind_a_view(spark, webcomm, tmp_path):
    spark.sql(
        f"CREATE TABLE stored (source string, target string) USING parquet LOCATION '{tmp_path}/stored'"
    )
    spark.sql("CREATE VIEW recent AS SELECT * FROM stored WHERE source != 'old'")
    command = ("ingest", "table:recent", "-o", tmp_path / "graph")
    try:
        spark.sql("INSERT INTO stored VALUES ('a', 'b')")
        assert webcomm(*command).code == 0
        spark.sql("INSERT INTO stored VALUES ('old', 'b')")
        assert "already done" in webcomm(*command).err
        spark.sql("INSERT OVERWRITE stored VALUES ('a', 'c')")
        assert "holds a different result" in webcomm(*command).err
        assert webcomm(*command, "--overwrite").code == 0
        assert pages_in(tmp_path / "graph") == ["a", "c"]
    finally:
        spark.sql("DROP VIEW recent")
        spark.sql("DROP TABLE stored")


def test_a_change_after_the_checksum_leaves_no_result_that_counts_as_done(
    webcomm, view, tmp_path, monkeypatch
):
    command = ("run", view("links", [("a", "b")]), "-o", tmp_path, "--stages", "pagerank")
    with monkeypatch.context() as patch:
        make = stages.Stage.make
        patch.setattr(stages.Stage, "make", lambda *given: (view("links", [("a", "c")]), make(*given)))
        ended = webcomm(*command)
    assert (ended.code, ended.err.count("table:links changed while it was in use")) == (0, 1), ended.err
    assert pages_in(tmp_path / "graph") == ["a", "c"]
    assert manifest(tmp_path / "pagerank")["graph_identity"] == manifest(tmp_path / "graph")["identity"]

    view("links", [("a", "b")])
    assert "holds a different result" in webcomm(*command).err


def test_too_many_queries_do_not_come_to_the_driver(spark, view, monkeypatch):
    monkeypatch.setattr(catalog, "MOST_COLLECTED_ROWS", 1)
    with pytest.raises(InputError, match="table:many has over 1 rows"):
        read_queries(spark, view("many", [("chess",), ("go",)], "query string"), Facts("test"))


def test_a_session_that_insists_on_skipping_corrupt_files_reads_no_table(spark, view, monkeypatch):
    links = view("links", [("a.org", "b.org")], "source string, target string")
    with settings(spark, {"spark.sql.files.ignoreCorruptFiles": "true"}), monkeypatch.context() as patch:
        patch.setattr(backend_of(spark), "configure", set)  # which refuses every key
        with pytest.raises(InputError, match="ignoreCorruptFiles on and refuses to turn it off"):
            read_links(spark, links)
