"""Public samples, each against a reading that shares no reader with webcomm."""

import re
from collections import Counter
from html.parser import HTMLParser

import pandas as pd
import pytest
from ada_url import URL
from warcio.archiveiterator import ArchiveIterator

from tests.graph.support import links_of, names_of
from tests.ingest.support import crawled, read
from webcomm_spark import InputError, read_links


def standard(text, base=None):
    return URL(text, base).href.partition("#")[0]


def counted(pairs):
    return Counter((source, target) for source, target in pairs if source != target)


@pytest.mark.parametrize(
    ("name", "title_rows", "kind", "pages", "links"),
    [("screamingfrog-new.csv.gz", 0, "Hyperlink", 58, 1417), ("screamingfrog-old.csv", 1, "HREF", 210, 722)],
)
def test_screaming_frog(data, name, title_rows, kind, pages, links):
    table = pd.read_csv(data / "exports" / name, skiprows=title_rows).query(
        "Type == @kind and Follow == True"
    )
    reading = read((data / "exports" / name).read_bytes(), as_urls=True, link_types=(kind,))
    assert (len(reading.pages), len(counted(reading.links))) == (pages, links)
    assert counted(reading.links) == counted(table[["Source", "Destination"]].map(standard).to_numpy())


def test_snap(data):
    path = data / "exports" / "web-Google_10k.txt"
    reading = read(path.read_bytes())
    assert (len(reading.pages), len(reading.links)) == (10_000, 78_323)  # as its comments say
    assert counted(reading.links) == counted(
        pd.read_table(path, comment="#", header=None, dtype=str).to_numpy()
    )


def test_web_data_commons(spark, data):
    index, arcs = (data / "exports" / f"example_{part}" for part in ("index", "arcs"))
    names = {number: f"http://{name}/" for name, number in pd.read_table(index, header=None).to_numpy()}
    graph = read_links(spark, arcs, vertices=index)
    assert set(names_of(graph)) == set(names.values())
    assert links_of(graph) == counted(pd.read_table(arcs, header=None).map(names.get).to_numpy())


class Hyperlinks(HTMLParser):
    def __init__(self, url):
        super().__init__()
        self.base, self.hrefs, self.refreshes, self.is_followed = url, [], [], True

    def handle_starttag(self, tag, attrs):
        given = {name: value or "" for name, value in reversed(attrs)}
        if tag == "base" and "href" in given:
            self.base = standard(given["href"], self.base)
        elif tag in ("a", "area") and "href" in given and "nofollow" not in given.get("rel", ""):
            self.hrefs.append(given["href"])
        elif tag == "meta" and given.get("http-equiv", "").lower() == "refresh":
            self.refreshes += re.findall("(?i)url=(.*)", given["content"])
        elif tag == "meta" and given.get("name", "").lower() == "robots":
            self.is_followed = "nofollow" not in given["content"].lower()


def archived_links(path):
    with path.open("rb") as stream:
        for record in ArchiveIterator(stream, arc2warc=True):
            if record.rec_type != "response" or not record.http_headers:
                continue
            url, http = standard(record.rec_headers["WARC-Target-URI"]), record.http_headers
            if http.get_statuscode().startswith("3") and http["Location"]:
                yield url, standard(http["Location"], url)
            elif http.get_statuscode() == "200" and "html" in http.get_header("Content-Type", ""):
                page = Hyperlinks(url)
                page.feed(record.content_stream().read().decode(errors="replace"))
                targets = (
                    standard(href, page.base) for href in page.hrefs * page.is_followed + page.refreshes
                )
                yield from ((url, target) for target in targets if target.startswith("http"))


# Only the sets of links are compared: a browser repeats a link whose tag is left open.
def test_a_crawl(spark, data):
    graph = read_links(spark, data / "crawls" / "example.warc.gz")
    assert set(links_of(graph)) == set(counted(archived_links(data / "crawls" / "example.warc.gz")))
    assert graph.facts.counts["rejected"] == 0


@pytest.mark.parametrize("name", ["example.arc.gz", "whirlwind.warc.gz"])
def test_other_archives(data, name):
    reading = crawled((data / "crawls" / name).read_bytes())
    assert set(counted(reading.links)) == set(counted(archived_links(data / "crawls" / name)))
    assert reading.rejected == []


def test_the_sample_wat_describes_only_the_request_and_so_has_no_link(spark, data):
    path = data / "crawls" / "whirlwind.warc.wat.gz"
    with path.open("rb") as stream:
        blocks = [record.content_stream().read() for record in ArchiveIterator(stream)]
    assert [b"HTTP-Request-Metadata" in block for block in blocks] == [False, True]
    with pytest.raises(InputError, match=r"(?s)no link.*2 other record.*response"):
        read_links(spark, path)
