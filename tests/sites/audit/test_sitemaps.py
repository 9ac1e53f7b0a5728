import gzip

import pytest

from tests.ingest.support import cells
from webcomm_spark import InputError
from webcomm_spark.ingest.list_rows import scheme_of
from webcomm_spark.sites.audit.sitemap_indexes import sitemap_files

SITEMAP = """<?xml version="1.0" encoding="UTF-8"?>
<?xml-stylesheet type="text/xsl" href="s.xsl"?><!-- generated -->
<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9" xmlns:image="http://www.google.com/schemas/sitemap-image/1.1">
  <url><loc>http://a.org/?a=1&amp;b=é</loc><image:image><image:loc>http://a.org/i.png</image:loc></image:image></url>
  <url><lastmod>2020-01-01</lastmod><loc>
    <![CDATA[http://a.org/x]]>
  </loc></url>
</urlset>"""


def index_of(*urls):
    return f"<sitemapindex>{''.join(f'<sitemap><loc>{url}</loc></sitemap>' for url in urls)}</sitemapindex>"


@pytest.mark.parametrize(
    "content",
    [
        SITEMAP.encode(),
        b"\xef\xbb\xbf\r\n" + SITEMAP.replace("\n", "\r\n").encode(),
        SITEMAP.replace("UTF-8", "UTF-16").encode("utf-16"),
        SITEMAP.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
        gzip.compress(SITEMAP.encode()),
    ],
    ids=["plain", "windows", "utf-16", "latin-1", "gzip"],
)
def test_a_sitemap_lists_its_pages_but_not_their_images(content):
    assert cells(content, scheme=scheme_of()) == [
        {"page": "http://a.org/?a=1&b=é"},
        {"page": "http://a.org/x"},
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [(SITEMAP[:-20], "not well-formed"), ('<!DOCTYPE u [<!ENTITY a "b">]><urlset>&a;</urlset>', "has a DTD")],
    ids=["cut off", "entities"],
)
def test_a_faulty_sitemap_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        cells(content, scheme=scheme_of())


def test_an_index_stands_for_the_files_in_its_folder(spark, tmp_path):
    folder = tmp_path / "site"
    (folder / "en").mkdir(parents=True)
    for name in ("site/posts.xml", "site/en/posts.xml", "site/unlisted.xml", "outside.xml"):
        (tmp_path / name).write_text(SITEMAP)
    (folder / "inner.xml.gz").write_bytes(
        gzip.compress(index_of("http://a.org/maps/en/posts.xml", "http://a.org/index.xml").encode())
    )
    (folder / "index.xml").write_text(index_of("http://a.org/posts.xml.gz", "http://a.org/inner.xml.gz"))
    assert [uri.partition("/site/")[2] for uri in sitemap_files(spark, str(folder / "index.xml"))] == [
        "en/posts.xml",
        "posts.xml",
    ]
    (folder / "index.xml").write_text(index_of("http://a.org/../outside.xml"))
    with pytest.raises(InputError, match=r"outside\.xml, which is not in its folder"):
        sitemap_files(spark, str(folder / "index.xml"))


@pytest.mark.parametrize("paths", [["en/index.xml"], ["en/posts.xml", "fr/posts.xml"]])
def test_a_missing_sitemap_is_not_taken_for_another_of_its_name(spark, tmp_path, paths):
    (tmp_path / "posts.xml").write_text(SITEMAP)
    (tmp_path / "index.xml").write_text(index_of(*(f"http://a.org/{path}" for path in paths)))
    with pytest.raises(InputError, match=f"{paths[-1]}, which is not in its folder"):
        sitemap_files(spark, str(tmp_path / "index.xml"))
