"""The rules of the graph, and its stored form."""

import random
import shutil
from collections import Counter
from itertools import groupby

import pandas as pd
import pytest
from chispa import assert_df_equality

from tests.graph.support import assert_rows, blocks_of, links_of, names_of, packed_content
from webcomm_spark import InputError, WebGraph
from webcomm_spark.graph.building import build_passes, repack

HOSTS = ["a.com", "www.a.com", "b.com", "example.no", "a.example.no", "example-b.no"]
"""In the order of ids."""


def test_every_row_is_accounted_for(graph_of):
    a, b, c, alone = "http://a.org/", "http://b.org/", "http://c.org/", "http://alone.org/"
    rows = [(a, b, 1), ("A.org#top", b, 2.5), (b, c, 0), (alone, alone, 1), (a, "mailto:x@y.org", 1)]
    rows += [(a, "http://bad host/", 1), (a, "http://negative.org/", -1), ("", a, 1), (a, c, "nan")]
    graph = graph_of(rows, max_rejected=0.5)
    assert links_of(graph) == {(a, b): 3.5, (b, c): 0}
    assert_rows(
        graph.pages,
        [
            (0, a, "a.org", 0, 1, True),
            (1, alone, "alone.org", 0, 0, True),
            (2, b, "b.org", 1, 1, True),
            (3, c, "c.org", 1, 0, False),
        ],
    )
    assert graph.facts.counts == {
        "pages": 4,
        "links": 2,
        "hosts": 4,
        "fetched": 3,
        "rows": 9,
        "kept": 2,
        "merged": 1,
        "skipped": 2,
        "rejected": 4,
    }
    assert graph.facts["skipped_by_reason"] == {"self_link": 1, "other_scheme": 1}
    reasons = {row.row: row.reason for row in graph.rejected.collect()}
    assert len(reasons) == 4
    assert "URL" in reasons[f"{a}\thttp://bad host/\t1.0"]
    assert "weight" in reasons[f"{a}\thttp://negative.org/\t-1.0"]


def test_too_many_rejected_rows_are_shown(graph_of):
    with pytest.raises(InputError, match=r"(?s)1 of 2 rows.*--max-rejected.*http://bad host/"):
        graph_of([("http://a.org/", "http://b.org/"), ("http://a.org/", "http://bad host/")])


def test_one_page_with_a_self_link(graph_of):
    with pytest.raises(InputError, match="--keep-self-links"):
        graph_of([("a", "a")])
    assert links_of(graph_of([("a", "a")], keep_self_links=True)) == {("a", "a"): 1}


def test_integer_names_keep_all_64_bits(spark):
    numbers = [-(2**63), -5, 9, 10, 2**53 + 1, 2**63 - 1]
    graph = WebGraph.from_links(spark.createDataFrame([(n, 9) for n in numbers], "dst long, src long"))
    assert names_of(graph) == list(map(str, numbers))
    assert {(row.host, row.out_degree) for row in graph.pages.collect()} == {(None, 0), (None, 5)}


def test_ids_that_pandas_made_floats_are_integers(spark):
    frame = spark.createDataFrame([(10, 2.0), (2, 3.0), (3, float("nan"))], "src long, dst double")
    assert names_of(WebGraph.from_links(frame, max_rejected=0.5)) == ["2", "3", "10"]


def test_text_names_are_kept_exactly(graph_of):
    graph = graph_of([("a.org", "A.org"), ("007", "7"), ("Zoë ", "a.org")], names="opaque")
    assert names_of(graph) == ["007", "7", "A.org", "Zoë ", "a.org"]


def test_a_stray_word_among_integers_is_pointed_out(graph_of):
    graph = graph_of([(page, page + 1) for page in range(20)] + [(3, "Total"), (3, "NaN"), ("NULL", 4)])
    assert ["'Total'" in warning for warning in graph.facts.warnings] == [False, True]
    assert (graph.page_count, graph.facts["skipped_by_reason"]) == (22, {"missing_value": 2})


def test_a_column_of_a_table_marks_links_as_nofollow(spark):
    rows = [("a", "None", ["me"], False), ("a", "c", ["me", "ugc"], False), ("a", "d", None, True)]
    frame = spark.createDataFrame(
        rows, "src string, dst string, rel array<string>, nofollow boolean"
    ).coalesce(1)
    assert names_of(WebGraph.from_links(frame)) == ["None", "a"]
    assert WebGraph.from_links(frame, keep_nofollow=True).link_count == 3


@pytest.mark.parametrize(
    ("schema", "options", "message"),
    [
        ("url string", {}, "only one column"),
        ("a int, b int, c int, d int", {}, "4 columns"),
        ("src string, dst array<string>", {}, "array<string>"),
        ("src int, dst int", {"level": "host"}, "--level host needs URLs"),
        ("src int, dst int", {}, "no link"),
    ],
)
def test_tables_that_are_no_links(spark, schema, options, message):
    with pytest.raises(InputError, match=message):
        WebGraph.from_links(spark.createDataFrame([], schema), **options)


@pytest.fixture(scope="module")
def crawl():
    """Pages in the order of ids, most of them on one host, and links with repeats."""
    chance = random.Random(1)
    pages = [f"http://{host}/{page:03}" for host in HOSTS for page in range(150 if host == "b.com" else 6)]
    pairs = [*zip(pages, reversed(pages), strict=True), *(chance.sample(pages, 2) for _ in range(900))]
    return pages, [(*pair, chance.random(), chance.choice(["", "x", "y"])) for pair in pairs + pairs[::3]]


def built(spark, rows, partitions, ranges, monkeypatch, **options):
    for module in (build_passes, repack):
        monkeypatch.setattr(module, "range_count", lambda *_: ranges)
    rows = spark.sparkContext.parallelize(rows, partitions)
    frame = spark.createDataFrame(rows, "src string, dst string, weight double, anchor string")
    return WebGraph.from_links(frame, **options)


def test_the_graph_is_the_same_however_it_is_split(spark, crawl, monkeypatch):
    pages, rows = crawl
    one = built(spark, rows, 1, 1, monkeypatch)
    many = built(spark, rows[::-1], 3, 5, monkeypatch)
    table = pd.DataFrame(rows, columns=["src", "dst", "weight", "anchor"])
    weights = table.groupby(["src", "dst"])["weight"].sum().to_dict()
    anchors = table[table["anchor"] != ""].groupby(["src", "dst"])["anchor"].min().to_dict()
    assert names_of(many) == pages
    assert links_of(many) == pytest.approx(weights)
    assert links_of(many, "anchor") == dict.fromkeys(weights, "") | anchors
    assert_df_equality(many.links, one.links, ignore_row_order=True)
    assert_df_equality(many.pages, one.pages, ignore_row_order=True)
    assert {row.name: row.in_degree for row in many.pages.collect()} == Counter(dst for _, dst in weights)
    assert many.facts.counts == one.facts.counts
    assert many.facts.counts["hosts"] == len(HOSTS)

    hosts = [page.split("/")[2] for page in pages]
    for strip in blocks_of(many):
        first, last = hosts[strip.first], hosts[strip.first + len(strip.degrees) - 1]
        assert (strip.site_from, strip.site_to) == (
            hosts.index(first),
            hosts.index(last) + hosts.count(last),
        )


@pytest.mark.parametrize(
    ("level", "blocks"),
    [("page", [0, 6, 12, 162, 168, 174]), ("host", [0, 2, 3, 5]), ("domain", [0, 1, 2, 3])],
)
def test_a_stored_graph_opens_with_or_without_its_cache(spark, crawl, monkeypatch, tmp_path, level, blocks):
    def site(url):
        host = url.split("/")[2]
        return {"page": url, "host": host, "domain": ".".join(host.split(".")[-2:])}[level]

    pages, rows = crawl
    expected = Counter()
    for source, target, weight, _ in rows:
        if site(source) != site(target):
            expected[site(source), site(target)] += weight
    graph = built(spark, rows, 2, 2, monkeypatch, level=level)
    graph.save(tmp_path / "graph")
    loaded = WebGraph.load(tmp_path / "graph", spark)
    assert (loaded.level, loaded.has_hosts) == (level, True)
    assert names_of(loaded) == [name for name, _ in groupby(map(site, pages))]
    assert links_of(loaded) == pytest.approx(expected)
    assert (loaded.pages.columns, loaded.links.columns) == (graph.pages.columns, graph.links.columns)
    stored = pd.read_parquet(tmp_path / "graph" / "pages")
    assert list(stored["host"]) == [
        name.split("/")[2] if level == "page" else name for name in stored["name"]
    ]
    cached = packed_content(loaded)
    assert cached["site_starts"] == blocks

    shutil.rmtree(tmp_path / "graph" / "packed")
    assert packed_content(WebGraph.load(tmp_path / "graph", spark)) == cached


def test_a_folder_that_is_no_graph(spark, tmp_path):
    with pytest.raises(InputError, match="is not a graph"):
        WebGraph.load(tmp_path, spark)
    with pytest.raises(InputError, match="does not exist"):
        WebGraph.load(tmp_path / "missing", spark)
