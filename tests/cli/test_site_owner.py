"""A small site with every kind of fault, from its archive to its audit, as its owner would run the commands."""

import json
from functools import partial

import pandas as pd
import pytest
from chispa import assert_df_equality
from selectolax.lexbor import LexborHTMLParser

from tests.graph.support import links_of
from tests.ingest.support import gzipped, record, response
from tests.system.tools import ROOT
from webcomm_spark import InputError, WebGraph, audit, pagerank, read_links
from webcomm_spark.cli.arguments import parse
from webcomm_spark.cli.pipeline import carry_out
from webcomm_spark.graph.building import build_passes
from webcomm_spark.ingest import steps
from webcomm_spark.ingest.editing.edit import edit
from webcomm_spark.report.show import show
from webcomm_spark.storage.files.paths import Location

S, OTHER = "https://shop.example/", "https://blog.example/"
MENU = "<nav><a href=/>Home</a> <a href=/legal>Legal</a></nav>"
ALL = "redirects,canonicals,twins"
CRAWL = gzipped(
    response(
        S,
        f"<title>Shop</title>{MENU}<a href=/older>Tea</a> <a href=/gone>x</a> <a href=/cups/>y</a> <a href=/loop>z</a>",
    ),
    response(
        f"{S}legal", f"{MENU}<a href=/terms.pdf>Terms</a> <a href=/busy>Busy</a> <a href=/cups>Cups</a>"
    ),
    response(f"{S}older", "", status="301 Moved", location="/old"),
    response(f"{S}old", "", status="302 Found", location="/tea"),
    response(
        f"{S}tea",
        f"<title>Tea</title>{MENU}<a href=/tea?ref=1>Share</a> <a href=/cups/>Cups</a>",
        "2021-02-03T04:05:06Z",
    ),
    response(f"{S}tea", "", "2022-01-01T00:00:00Z", status="503 Busy"),
    response(f"{S}tea?ref=1", f"<link rel=canonical href=/tea>{MENU}<a href={OTHER}new>Blog</a>"),
    response(f"{S}cups/", "<link rel=canonical href=/unseen><p>No links"),
    response(f"{S}lost", MENU),
    response(f"{S}gone", "Sorry", status="404 Not Found"),
    response(f"{S}busy", "", status="500 Oops"),
    response(f"{S}terms.pdf", "%PDF", content_type="application/pdf"),
    response(f"{S}logo.png", "PNG", content_type="image/png"),
    response(f"{S}loop", "", status="301 Moved", location="/pool"),
    response(f"{S}pool", "", status="301 Moved", location="/loop"),
    response(OTHER, f"<a href={S}old>good tea</a> <a href='http://bad host/'>x</a>"),
    record(S, b"GET / HTTP/1.1", "request"),
)


def stored(folder, table):
    return pd.read_parquet(folder / table)


def manifest(folder):
    return json.loads((folder / "_manifest.json").read_text())


def short(names):
    return [name.removeprefix(S) for name in names]


@pytest.fixture(scope="module")
def site(spark, tmp_path_factory):
    """`out` is a run with an audit, and `merged` its graph with all pages merged."""
    root = tmp_path_factory.mktemp("site")
    (root / "crawl.warc.gz").write_bytes(CRAWL)
    locations = "".join(f"<url><loc>{S}{path}</loc></url>" for path in ("", "tea", "cups/", "lost", "new"))
    (root / "pages.xml").write_text(f"<urlset>{locations}</urlset>")
    (root / "index.xml").write_text(
        f"<sitemapindex><sitemap><loc>{S}pages.xml</loc></sitemap></sitemapindex>"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(build_passes, "range_count", lambda *_: 3)
        for line in (
            "run {0}/crawl.warc.gz --stages pagerank -o {0}/out",
            "audit {0}/out/graph --sitemap {0}/index.xml -o {0}/out/audit",
            f"ingest {{0}}/out --merge {ALL} -o {{0}}/merged",
        ):
            request = parse(line.format(root).split())
            carry_out(spark, request, Location(spark, request.output))
    return root


def test_pages_have_what_the_crawl_knew(site):
    pages = stored(site / "out/graph", "pages").set_index("id")
    pages["name"] = short(pages["name"])
    for column in ("redirect_to", "canonical"):
        pages[column] = pages[column].map(pages["name"])
    pages = pages.set_index("name")
    assert pages["redirect_to"].dropna().to_dict() == {
        "older": "old",
        "old": "tea",
        "loop": "pool",
        "pool": "loop",
    }
    assert pages["canonical"].dropna().to_dict() == {"tea?ref=1": "tea"}
    assert pages["status"][["tea", "older", "old", "gone", "busy", "terms.pdf"]].tolist() == [
        200,
        301,
        302,
        404,
        500,
        200,
    ]
    assert (
        set(pages.index[~pages["fetched"]])
        == set(pages.index[pages["status"].isna()])
        == {"cups", f"{OTHER}new"}
    )
    assert pages["fetched_at"]["tea"] == pd.Timestamp("2021-02-03T04:05:06Z")
    assert "logo.png" not in pages.index
    assert stored(site / "out/graph", "holdings").groupby("host")["captures"].sum().to_dict() == {
        "shop.example": 15,
        "blog.example": 1,
    }


def test_run_tells_what_was_fetched_and_names_the_flags(webcomm, site):
    printed = webcomm("run", site / "crawl.warc.gz", "--stages", "pagerank", "-o", site / "out").out
    assert "14 fetched, 2 only linked to" in printed
    assert "16 captures on 2 hosts" in printed
    assert "2020-01-01 to 2022-01-01" in printed
    (hint,) = (line for line in printed.splitlines() if "--" in line)
    ranks = stored(site / "out", "pagerank").sort_values(["pagerank", "id"], ascending=[False, True])
    top = set(short(ranks["name"][:10]))
    assert {"loop", "pool"} <= top  # which cannot be merged
    assert f"{len(top & {'old', 'older'})} redirecting" in hint
    assert "--merge redirects" in hint
    assert "--drop-boilerplate" in hint


def test_the_audit(webcomm, site):
    depths, issues = stored(site / "out/audit", "."), stored(site / "out/audit", "_issues")
    depths = dict(zip(short(depths["name"]), depths["depth"].fillna(-1), strict=True))
    assert [depths[name] for name in ("", "older", "tea", "tea?ref=1", "lost", OTHER)] == [0, 1, 1, 2, -1, 0]
    assert {issue: sorted(short(rows["name"])) for issue, rows in issues.groupby("issue")} == {
        "broken_link": ["busy", "gone"],
        "link_to_redirect": ["loop", "loop", "old", "old", "older", "pool"],
        "redirect_chain": ["older"],
        "redirect_loop": ["loop", "pool"],
        "orphan": ["lost", "new"],
        "dead_end": ["cups/"],
        "duplicate": ["cups", "tea?ref=1"],
        "not_in_sitemap": ["legal"],
    }
    assert "broken_link: 2 links to 2 pages" in webcomm("show", site / "out").out
    assert f"{S}busy" in webcomm("show", site / "out/audit", "--name", f"{S}legal").out


@pytest.mark.slow
def test_spark_sums_up_a_crawl_and_its_audit_as_duckdb_does(spark, site):
    assert show(site / "out", spark=spark) == show(site / "out")
    assert show(site / "out/audit", spark=spark, name=f"{S}legal") == show(
        site / "out/audit", name=f"{S}legal"
    )


def test_an_audit_is_out_of_date_once_a_sitemap_of_its_index_changes(webcomm, site):
    again = ("audit", site / "out/graph", "--sitemap", site / "index.xml", "-o", site / "out/audit")
    assert "already done" in webcomm(*again).err
    (site / "pages.xml").write_text(f"<urlset><url><loc>{S}</loc></url></urlset>")
    assert "--overwrite" in webcomm(*again).err


def test_the_report_leads_from_a_fault_to_the_pages_that_link_there(webcomm, site):
    assert webcomm("report", site / "out").code == 0
    page = LexborHTMLParser((site / "out/report.html").read_text())
    faults = {fault.css_first("b").text(): fault for fault in page.css("#audit .faults > details")}
    assert short(link.text() for link in faults["Broken link"].css("a")) == ["busy", "legal", "gone", ""]
    assert short(link.text() for link in faults["Dead end"].css("a")) == ["cups/", "", "tea"]
    assert "14 were fetched, and 2 only linked to" in page.css_first("#input").text()
    assert "application/pdf" in page.css_first(".holdings").text()


def test_merging_is_counted_and_an_alias_finds_its_page(spark, webcomm, site):
    graph = WebGraph.load(site / "merged", spark)
    aliases = stored(site / "merged", "aliases").merge(stored(site / "merged", "pages"))
    assert set(zip(short(aliases["alias"]), short(aliases["name"]), aliases["reason"], strict=True)) == {
        ("older", "tea", "redirect"),
        ("old", "tea", "redirect"),
        ("tea?ref=1", "tea", "canonical"),
        ("cups", "cups/", "twin"),
    }
    assert graph.facts["aliases_by_reason"] == {"redirect": 2, "canonical": 1, "twin": 1}
    assert graph.facts["pages_in_loops"] == 2
    counts = graph.facts.counts
    assert (
        counts["rows"]
        == counts["kept"] + counts["merged"] + counts["skipped"]
        == manifest(site / "out/graph")["counts"]["links"]
    )
    assert links_of(graph, "anchor")[OTHER, f"{S}tea"] == "good tea"
    assert webcomm("show", site / "merged", "--name", "shop.example/older").out.startswith(f"{S}tea\n")
    with pagerank(graph, teleport=spark.sql(f"SELECT '{S}old' AS name"), damping=0) as ranks:
        assert ranks.frame.where("pagerank > 0.99").first().name == f"{S}tea"


def test_a_stored_graph_gives_what_its_crawl_gives(spark, site, tmp_path, monkeypatch):
    def digest(inputs, **options):
        with read_links(spark, inputs, **options) as graph:
            return graph.facts["content_digest"], graph.facts.counts["captures"]

    def of(folder):
        return manifest(folder)["content_digest"], 16

    assert digest(site / "out") == digest(site / "out/graph", within=".example") == of(site / "out/graph")
    monkeypatch.setattr(steps, "edit", partial(edit, shards=2))
    with read_links(spark, site / "crawl.warc.gz", merge=ALL) as graph:
        assert graph.facts["content_digest"] == manifest(site / "merged")["content_digest"]
        counts = graph.facts.counts
        assert counts["rows"] == manifest(site / "out/graph")["counts"]["rows"]
        assert counts["rows"] == sum(counts[fate] for fate in ("kept", "merged", "skipped", "rejected"))
        assert (graph.rejected.count(), graph.holdings.groupBy().sum("captures").first()[0]) == (1, 16)


def test_links_are_added_to_a_merged_graph_and_taken_from_it_by_aliases(spark, site, tmp_path, cached_tables):
    (tmp_path / "more.csv").write_text(f"source,target\n{S}legal,{S}older\n{S}old,https://new.example/\n")
    (tmp_path / "less.tsv").write_text(f"blog.example\t{S}old\n{S}\t{S}nowhere\n")
    before, cached = links_of(WebGraph.load(site / "merged", spark)), cached_tables()
    with read_links(spark, [site / "merged", tmp_path / "more.csv"], without=tmp_path / "less.tsv") as graph:
        del before[OTHER, f"{S}tea"]
        assert links_of(graph) == before | {
            (f"{S}legal", f"{S}tea"): 1,
            (f"{S}tea", "https://new.example/"): 1,
        }
        assert (graph.aliases.count(), graph.facts["skipped_by_reason"]) == (4, {"without": 1})
        assert "nowhere" in graph.facts.warnings[-1]
    assert cached_tables() <= cached


def test_a_newer_capture_replaces_all_that_a_stored_graph_knew_of_its_page(spark, site, tmp_path):
    newer = gzipped(
        response(f"{S}old", "<title>Back</title>", "2023-01-01T00:00:00Z"),
        response(f"{S}tea", "", "2023-01-01T00:00:00Z", status="404 Gone"),
        response(f"{S}cups", "", "2023-01-01T00:00:00Z", status="302 Found", location="/cups"),
    )
    (tmp_path / "new.warc.gz").write_bytes(newer)
    (tmp_path / "less.gml").write_text(
        f'graph [ node [ id 1 label "{S}" ] node [ id 2 label "{S}legal" ] edge [ source 1 target 2 ] ]'
    )
    with read_links(spark, [site / "out", tmp_path / "new.warc.gz"], without=tmp_path / "less.gml") as graph:
        pages = {row.name: row for row in graph.pages.collect()}
        assert graph.facts["skipped_by_reason"]["without"] == 2  # the link has no direction
    assert [
        (page.status, page.title, page.redirect_to)
        for page in (pages[S + name] for name in ("old", "tea", "cups", "older"))
    ] == [(200, "Back", None), (404, None, None), (302, None, None), (301, None, pages[f"{S}old"].id)]


def test_a_copy_of_a_merged_graph_is_still_known_to_be_merged(spark, site):
    with read_links(spark, site / "merged") as graph, audit(graph, home=f"{S}gone") as result:
        merged, home = result.facts.warnings
    assert "--merge" in merged
    assert "has no links" in home


def test_boilerplate_is_dropped_before_pages_are_folded(spark, site):
    with read_links(spark, site / "out", drop_boilerplate=True, level="host", keep_self_links=True) as graph:
        shop, blog = "shop.example", "blog.example"
        assert links_of(graph) == {(shop, shop): 13, (shop, blog): 1, (blog, shop): 1}
        assert graph.facts["skipped_by_reason"] == {"boilerplate": 8}


def test_a_graph_of_an_earlier_release_is_an_input_but_has_no_redirects(spark):
    released = ROOT / "tests/release/format_1/run/graph"
    with read_links(spark, released) as graph:
        assert_df_equality(graph.pages, WebGraph.load(released, spark).pages, ignore_row_order=True)
    with pytest.raises(InputError, match="Ingest the crawl again"):
        read_links(spark, released, merge="redirects")


def test_exports(webcomm, site, tmp_path):
    def exported(result, *options, name="rows.csv"):
        assert webcomm("export", site / result, "-o", tmp_path / name, "--overwrite", *options).code == 0
        return (pd.read_csv if name == "rows.csv" else pd.read_parquet)(tmp_path / name)

    run = exported("out", name="run.parquet").set_index("name")
    assert run["pagerank"].is_monotonic_decreasing
    assert run.loc[f"{S}tea", ["status", "fetched_at"]].tolist() == [
        200,
        pd.Timestamp("2021-02-03T04:05:06Z"),
    ]
    assert "2021-02-03 04:05:06+00" in set(exported("out")["fetched_at"])
    assert set(short(exported("out/pagerank", "--unfetched")["name"])) == {"cups", f"{OTHER}new"}
    assert exported("out/graph", "--to", "shop.example").values.tolist() == [
        [OTHER, f"{S}old", 1.0, "good tea"]
    ]
    assert exported("out", "--table", "holdings", "--host", "blog.example")["captures"].tolist() == [1]
    of_blog = exported("out/audit", "--table", "issues", "--host", "blog.example")
    assert of_blog[["name", "source"]].values.tolist() == [[f"{S}old", OTHER]]
    assert exported("merged", "--table", "aliases").set_index("alias")["name"][f"{S}older"] == f"{S}tea"
    assert "out/audit" in webcomm("export", site / "out", "--table", "issues", "-o", tmp_path / "no.csv").err
    assert webcomm("export", site / "out", "-o", tmp_path / "run.gexf").code == 0
