import gzip
import re
from collections import Counter
from urllib.parse import unquote, urlsplit

import pandas as pd
import pyarrow as pa
import pytest

from tests.oracles import by_name
from webcomm_spark import InputError, WebGraph, find_communities, hits, pagerank, read_links
from webcomm_spark.graph.names.domains import registrable_domain
from webcomm_spark.graph.names.hosts import domains_of, sort_keys
from webcomm_spark.graph.names.spelling import spell
from webcomm_spark.graph.names.subsites import parse_site_depths, possible_subsites
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.report.show import show

DEPTHS = parse_site_depths("Geo.com=2, code.geo.com=1,https://whole.org/=0")
SUBSITES = {
    "http://a.org/": "a.org",
    "http://a.org/docs/page.html": "a.org",
    "https://A.org:8443/~ann/cv/index.html#top": "a.org/~ann",
    "a.org/~ann": "a.org/~ann",
    "http://a.org/~ann?tab=1": "a.org/~ann",
    "http://a.org/%7eann/": "a.org/~ann",
    "http://a.org/~ann/~bob/": "a.org/~ann",
    "http://a.org/~j.doe": "a.org/~j.doe/",
    "http://a.org/people/%7Eann/x": "a.org/people/~ann",
    "http://a.org/docs/~draft.doc": "a.org",
    "http://a.org/~/media/logo": "a.org",
    "http://a.org/a~b/": "a.org",
    "http://a.org/go?to=/~ann/": "a.org",
    "http://[::1]:80/~ann/": "[::1]/~ann",
    "http://www.geo.com/Paris/12/photos/a.html": "www.geo.com/Paris/12",
    "http://geo.com/Paris/12": "geo.com/Paris/12",
    "http://geo.com/Paris/v1.2/a": "geo.com/Paris/v1.2/",
    "http://geo.com/Paris/index.html": "geo.com",
    "http://geo.com/~ann/index.html": "geo.com/~ann",
    "http://code.geo.com/ann/project": "code.geo.com/ann",
    "http://notgeo.com/Paris/12/": "notgeo.com",
    "http://whole.org/~ann/": "whole.org",
}


def subsites(names):
    return spell(pa.array(names, TEXT), True, "subsite", depths=DEPTHS).names.to_pylist()


def test_a_url_folds_into_its_subsite_which_folds_into_itself():
    expected = list(SUBSITES.values())
    assert dict(zip(SUBSITES, subsites(list(SUBSITES)), strict=True)) == SUBSITES
    assert subsites(expected) == expected
    assert subsites(["", "mailto:~ann", "/~ann/", "a.org/~ann/x"])[3] == "a.org/~ann"
    assert subsites([]) == []


def test_the_possible_subsites_of_a_url():
    assert possible_subsites("http://a.org/x/%7Eann/cv.html") == ["a.org/x/~ann", "a.org/x"]
    assert possible_subsites("http://a.org/") == []


def test_subsites_have_the_domain_of_their_host_and_follow_it_in_order():
    names = ["a.com/~z", "a.org", "a.org/~b.c/", "a.org/~x", "www.a.org", "www.a.org/~a", "a-b.org"]
    keys = sort_keys(pa.array(names, TEXT), "subsite").to_pylist()
    assert keys == sorted(keys)
    names, domains = ["www.a.co.uk/~b.c/", "10.0.0.1/~ann", "x.a.org"], ["a.co.uk", "10.0.0.1", "a.org"]
    assert domains_of(pa.array(names)).to_pylist() == list(map(registrable_domain, names)) == domains


@pytest.mark.parametrize(
    "text", ["", "a.org", "a.org=x", "a.org=-1", "a.org=17", "a.org/b=1", "=1", "a.org=1,A.org=2"]
)
def test_a_bad_depth_is_refused(text):
    with pytest.raises(InputError, match="--site-depth"):
        parse_site_depths(text)


def test_a_stored_graph_of_subsites_takes_urls_as_names_and_keeps_links_between_owners(spark, tmp_path):
    (tmp_path / "links.tsv").write_text(
        "http://a.org/~ann/1\thttp://a.org/~bob/\n"
        "http://a.org/~ann/2\thttp://a.org/%7Ebob/cv\n"
        "http://a.org/~ann/2\thttp://a.org/~ann/1\n"
        "http://b.org/x/y/z\thttp://a.org/\n"
    )
    (tmp_path / "pages.tsv").write_text("url\ttitle\nhttp://a.org/~bob/cv\tCV\nhttp://a.org/~bob/\tBob\n")
    options = {"level": "subsite", "site_depth": "b.org=1,typo.org=1", "pages": tmp_path / "pages.tsv"}
    with read_links(spark, tmp_path / "links.tsv", **options) as built:
        built.save(tmp_path / "graph")
    assert [re.findall(r"\w+\.org", warning) for warning in built.facts.warnings] == [["typo.org"]]
    pages = pd.read_parquet(tmp_path / "graph" / "pages").sort_values("id")
    assert (
        pages["name"].tolist() == pages["host"].tolist() == ["a.org", "a.org/~ann", "a.org/~bob", "b.org/x"]
    )
    assert pages["title"].tolist() == [None, None, "Bob", None]
    assert pd.read_parquet(tmp_path / "graph" / "links").to_numpy().tolist() == [[1, 2, 2], [3, 0, 1]]

    assert show(tmp_path / "graph", name="http://a.org/~bob/cv").startswith("a.org/~bob\n")
    graph = WebGraph.load(tmp_path / "graph", spark)
    (tmp_path / "seeds.txt").write_text("https://b.org/x/other.html\n")
    ranks = by_name(pagerank(graph, teleport=tmp_path / "seeds.txt"), "pagerank")
    assert (ranks["b.org/x"], ranks["a.org"]) == pytest.approx((1 / 1.85, 0.85 / 1.85))
    authorities = by_name(hits(graph, links="external", weighted=True), "authority")
    assert authorities["a.org/~bob"] > 0.9


@pytest.mark.slow
def test_the_users_of_a_real_crawl(spark, data):
    def site(url):
        host, path = urlsplit(url).hostname, unquote(urlsplit(url).path)
        folders = path.partition("//")[0].split("/")  # one link is two URLs run together
        users = [at for at, folder in enumerate(folders) if folder.startswith("~")]
        return host + "/".join(folders[: users[0] + 1]) if users else host

    with gzip.open(path := data / "links" / "stanford-cs.tsv.gz", "rt") as lines:
        pairs = [tuple(map(site, line.split())) for line in lines if "://" in line]
    with read_links(spark, path, level="subsite") as graph:
        names = {row.id: row.name.removesuffix("/") for row in graph.pages.collect()}
        found = {(names[row.src], names[row.dst]): row.weight for row in graph.links.collect()}
    assert found == Counter(pair for pair in pairs if pair[0] != pair[1])


@pytest.mark.parametrize("method", ["cores", "dense"])
def test_the_users_of_one_host_can_form_a_community(graph_of, method):
    links = [(f"http://a.edu/~fan{i}/", f"http://a.edu/~center{j}/") for i in range(4) for j in range(7)]
    with find_communities(graph_of(links, level="subsite"), method=method) as found:
        assert found.frame.count() == 11
