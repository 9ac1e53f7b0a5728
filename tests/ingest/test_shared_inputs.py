"""Small files in the shapes that users bring, each with the result that its description gives."""

import pytest

from tests.graph.support import links_of
from tests.ingest.support import crawled, read
from webcomm_spark import InputError, read_links

HOME, BREAD, CAKES = (f"https://bakery.example/{path}" for path in ("", "bread", "cakes"))
BAKERY = [
    (HOME, BREAD),
    (HOME, CAKES),
    (HOME, "https://mill.example/"),
    (BREAD, HOME),
    (BREAD, CAKES),
    (CAKES, HOME),
]
MILL, TOWN, SHOP = (f"http://{name}.example/" for name in ("mill", "town", "bakery"))


@pytest.fixture
def content(data):
    return lambda name: (data.parent / "inputs" / name).read_bytes()


@pytest.mark.parametrize(
    "name", ["post.warc", "self-redirect.warc", "dictionary.warc.zst", "status-zero.warc"]
)
def test_an_archive_of_the_bakery(content, name):
    reading = crawled(content(name))
    assert (reading.links, reading.rejected) == (BAKERY, [])


@pytest.mark.parametrize(
    ("name", "links"),
    [
        ("nutch-linkdb.txt", BAKERY),
        ("node-link.json", BAKERY),
        ("crawl.log", [(HOME, BREAD), (BREAD, CAKES)]),
        ("domain-links.csv", [(MILL, SHOP), (TOWN, SHOP), (TOWN, MILL)]),
    ],
)
def test_a_file_of_links(content, name, links):
    reading = read(content(name), as_urls=True)
    assert (reading.links, reading.rejected) == (links, [])


def test_missing_ends_among_hosts_that_have_no_public_suffix(spark, data):
    mill, town, bakery = (f"{name}.example" for name in ("mill", "town", "bakery"))
    with read_links(spark, data.parent / "inputs" / "missing-ends.csv") as graph:
        assert set(links_of(graph)) == {(mill, bakery), (town, bakery), (town, mill)}


def test_pajek_with_a_description(content):
    reading = read(content("described.net"))
    assert (len(reading.pages), len(reading.links)) == (4, 8)


def test_metis(content):
    with pytest.raises(InputError, match="METIS"):
        read(content("ring.graph"))
