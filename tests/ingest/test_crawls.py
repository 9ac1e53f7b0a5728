"""Web archives in zip files, and folders of HTML files."""

import json
import os
import zipfile
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import urldefrag, urljoin

import pytest

from tests.graph.support import links_of, names_of
from tests.ingest.support import gzipped, response, zipped
from webcomm_spark import InputError, read_links
from webcomm_spark.ingest.archives import archive_source
from webcomm_spark.ingest.html_folders.file_urls import SiteFiles
from webcomm_spark.ingest.html_folders.folders import html_folders
from webcomm_spark.ingest.inputs.listing import find_inputs, input_files
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.sources import sources_of
from webcomm_spark.storage.files.paths import Location

A, B, C = (f"http://{name}.org/" for name in "abc")
JAVA_DOCS = Path(os.environ.get("JAVA_DOCS", "/usr/share/doc/openjdk-17-jre-headless/api"))


def page(*hrefs):
    return "<!DOCTYPE html><title>T</title>" + "".join(f'<a href="{href}">to {href}</a>' for href in hrefs)


def test_archives_in_zip_files(spark, write, monkeypatch):
    wacz = {"archive/data.warc.gz": gzipped(response(A, page(B))), "datapackage.json": "{}"}
    wacz["pages/pages.jsonl"] = json.dumps({"url": C})
    members = {
        "one.wacz": zipped(zipfile.ZIP_STORED, **wacz),
        "no ending": response(B, page(C)),
        "notes.csv": "1,2",
    }
    monkeypatch.setattr(archive_source, "_LEAST_TASK_BYTES", 100)  # so that two tasks share the members
    graph = read_links(spark, write("crawls.bin", zipped(**members)))
    assert links_of(graph) == {(A, B): 1, (B, C): 1}
    assert ["crawls.bin!notes.csv" in warning for warning in graph.facts.warnings] == [True]
    assert graph.facts["skipped_by_reason"] == {"other_file": 1}


def test_a_zip_file_is_told_by_its_content_and_may_be_damaged(spark, write):
    data = zipped(crawl=gzipped(response(A, page(B))))
    _, archives = sources_of(find_inputs(spark, write("a.zip", data)), ReadOptions())
    assert [file.location.name for file in archives] == ["a.zip"]
    with pytest.raises(InputError, match=r"b\.zip is a damaged, cut off"):
        read_links(spark, write("b.zip", data[:-30]))


@pytest.mark.parametrize("file_system", ["local", "remote"])
def test_a_generated_site(spark, write, tmp_path, monkeypatch, file_system):
    base = "https://example.org/docs/"
    write(
        "_site/index.html",
        page("guide", "about", "_api/", "caf%C3%A9.html#top", "logo.png", "//b.org/index.html"),
    )
    write(
        "_site/guide/index.html",
        page("../index.html", "/docs/about.html", "gone/index.html").replace("<a", " " * 300_000 + "<a"),
    )
    write("_site/about.html", page("./") + '<a href="guide/" rel="nofollow">x</a>')
    write("_site/cafe\u0301.html", "<title>Café</title>".encode("cp1252"))
    write("_site/_api/index.html", '<meta http-equiv="refresh" content="0; url=../about.html">')
    write("_site/logo.png", b"\x89PNG")
    write("_site/LICENSE", "Free")
    (tmp_path / "_site" / "script.js").symlink_to("nowhere")
    monkeypatch.setattr(Location, "is_direct", file_system == "local")
    graph = read_links(spark, tmp_path / "_site", base_url=base.rstrip("/"))
    assert {(a.removeprefix(base), b.removeprefix(base)) for a, b in links_of(graph)} == {
        *(
            ("", to)
            for to in (
                "guide/",
                "about.html",
                "_api/",
                "caf%C3%A9.html",
                "logo.png",
                "https://b.org/index.html",
            )
        ),
        *(("guide/", to) for to in ("", "about.html", "guide/gone/")),
        ("about.html", ""),
        ("_api/", "about.html"),
    }
    assert graph.facts["skipped_by_reason"] == {"nofollow": 1, "not_html": 2}
    assert graph.pages.where("name LIKE '%caf%'").first().title == "Café"
    assert graph.facts.warnings == []
    pages = {row.name.removeprefix(base): row for row in graph.pages.collect()}
    assert {name: row.status for name, row in pages.items() if row.status != 200} == {
        "guide/gone/": 404,
        "https://b.org/index.html": None,
    }
    assert {name for name, row in pages.items() if not row.fetched} == {
        "guide/gone/",
        "https://b.org/index.html",
    }
    assert pages["_api/"].redirect_to == pages["about.html"].id


def test_a_mirror_has_a_folder_for_each_host_and_can_be_kept_to_its_own(spark, write, tmp_path):
    write("mirror/a.org/index.html", page("https://a.org/item.php?id=1", "../www.b.org/index.html", C))
    write("mirror/a.org/item.php?id=1", page("/"))
    write("mirror/www.b.org/index.html", page(A, "http://notb.org/"))
    write("mirror/c.org/index.html", page(A))
    write("mirror/a.org/wiki/Node.js", page("/s?q=a/b"))
    write("mirror/a.org/s?q=a%2Fb", page("/"))
    write("mirror/a.org/notes.txt", "<p>is a tag")
    write(os.fsdecode(b"mirror/a.org/caf\xe9.html"), page("/"))
    graph = read_links(spark, tmp_path / "mirror", within="https://A.org/, b.org")
    www, item = "http://www.b.org/", f"{A}item.php?id=1"
    assert set(links_of(graph)) == {
        (A, item),
        (item, A),
        (A, www),
        (www, A),
        (f"{A}caf%E9.html", A),
        (f"{A}wiki/Node.js", f"{A}s?q=a%2Fb"),
        (f"{A}s?q=a%2Fb", A),
    }
    assert (graph.page_count, graph.facts["skipped_by_reason"]) == (6, {"other_site": 3, "not_html": 1})


def urls_of(spark, folder, *inputs, base_url=None):
    paths = [folder / path for path in inputs]
    found, _ = html_folders(spark, paths, input_files(spark, paths), base_url, "auto")
    return sorted(map(found.site.url_of, found.pages))


def test_where_the_files_of_a_folder_belong(spark, write, tmp_path):
    for name in ("index.html", "a.org/x/index.htm", "localhost_8000/a#b.html", "a.org/list?page=2.html"):
        write(f"copy/{name}", "<html><!-- Made by HTTrack -->")
    assert urls_of(spark, tmp_path, "copy") == [
        f"{A}list?page=2",
        f"{A}x/",
        "http://localhost:8000/a%23b.html",
    ]
    assert urls_of(spark, tmp_path, "copy/a.org") == [f"{A}list?page=2", f"{A}x/"]
    assert urls_of(spark, tmp_path, "copy/index.html", "copy/a.org/x", base_url=B) == [B, f"{B}a.org/x/"]
    assert urls_of(spark, tmp_path, "copy/*/x", base_url=B) == [f"{B}a.org/x/"]
    with pytest.raises(InputError, match=r"not in folders that are named for their hosts.\nPass --base-url"):
        urls_of(spark, tmp_path, "copy/a.org/x")
    with pytest.raises(InputError, match=r"(?s)HTML document.*--base-url"):
        read_links(spark, tmp_path / "copy/index.html")


@pytest.mark.parametrize(
    ("link", "expected"),
    [
        ("list%3Fpage=2.html", "list?page=2"),  # as wget converts a link
        ("list?page=2", "list?page=2"),
        ("item1f3a.html?id=7", "item1f3a.html"),  # as HTTrack does
        ("~ann/index.html?id=7", "~ann/?id=7"),
        ("%7Eann", "~ann/"),
        ("?q=a%20b", "?q=a%20b"),
    ],
)
def test_a_link_leads_to_the_file_that_a_server_would_give(link, expected):
    paths = {
        f"a.org/{name}"
        for name in ("list?page=2.html", "item1f3a.html", "~ann/index.html", "index.html?q=a%20b")
    }
    assert SiteFiles(paths, "http", True).target_of(A + link) == A + expected


class Hrefs(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.found = []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        if tag in ("a", "area") and "href" in (given := dict(attrs)):
            self.found.append(given["href"].strip())


@pytest.mark.slow
def test_javas_documentation_against_pythons_own_parser(spark):
    folder, base = JAVA_DOCS / "java.sql", "https://docs.example.org/api/java.sql/"
    if not folder.is_dir():
        pytest.skip("Debian's openjdk-17-doc is not installed, and JAVA_DOCS is not set")
    pages = {base + str(path.relative_to(folder)): path for path in folder.rglob("*.html")}
    links = {
        (url, urldefrag(urljoin(url, href)).url.removesuffix("index.html"))
        for url, path in pages.items()
        for href in Hrefs(path.read_text()).found
    }
    graph = read_links(spark, folder, base_url=base, within="docs.example.org")
    assert set(links_of(graph)) == {
        (a, b) for a, b in links if a != b and b.startswith("https://docs.example.org/")
    }
    assert len(pages) > 100
    assert set(pages) <= set(names_of(graph))
