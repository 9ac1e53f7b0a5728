"""Headers, columns and weights, and the tables of particular tools."""

import io

import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from tests.ingest.support import cells, read
from webcomm_spark import InputError
from webcomm_spark.ingest.numbered import are_reversed_hosts
from webcomm_spark.ingest.request import PAGES, VERTICES


@pytest.mark.parametrize(
    ("text", "links"),
    [
        ("a\tb\n", [("a", "b")]),
        ("Alice,Bob\nCarol,Dan\n", [("Alice", "Bob"), ("Carol", "Dan")]),
        ("page\tlink\nlink\tword\n", [("link", "word"), ("page", "link")]),
        ("0,1\n1,2\n", [("0", "1"), ("1", "2")]),
        ("root,leaf\n1,root\n2,3\n", [("1", "root"), ("2", "3"), ("root", "leaf")]),
        ("New York\tSão Paulo\n#tag\t%C3%89ire\n", [("#tag", "%C3%89ire"), ("New York", "São Paulo")]),
        ('"Weird Al" Y\tb\n"open\tc\nd\t12"\n', [('"Weird Al" Y', "b"), ('"open', "c"), ("d", '12"')]),
    ],
)
def test_a_first_link_is_no_header(text, links):
    reading = read(text)
    assert (reading.links, reading.rejected) == (links, [])


@pytest.mark.parametrize(
    ("text", "link"),
    [
        ("Destination,Source\nb,a\n", ("a", "b")),
        ("src_url dst_url\na b\n", ("a", "b")),
        ("left,right\n1,2\n", ("1", "2")),
        ("source.id,target.id\n1,2\n", ("1", "2")),
        ("0,1\na.org,b.org\n", ("a.org", "b.org")),
        ("who,whom,how often\na,b,3\n", ("a", "b", 3)),
        ("Source,Target,Type,Id\na,b,Directed,0\n", ("a", "b")),
        ("% asym unweighted\n% 1 2 2\n1 2\n", ("1", "2")),
    ],
)
def test_a_header_is_no_link(text, link):
    reading = read(text)
    assert (reading.links, reading.rejected) == ([link], [])


def test_an_unknown_header_above_an_odd_first_link():
    links = read("left,right\na.org,mailto:me\n" + "a.org,b.org\n" * 9).links
    assert {source for source, _ in links} == {"a.org"}


RING = "".join(f"n{page},n{(page + 1) % 30}\n" for page in range(30))


@pytest.mark.parametrize(
    ("text", "message", "options", "first"),
    [
        ("parent,child\na,b\n", "--columns 'parent,child'", {"columns": ("parent", "child")}, ("a", "b")),
        ("mentor,pupil\n" + RING, "header or a link", {"columns": ("pupil", "mentor")}, ("n0", "n29")),
        ("from,to\nto,us\n", "--columns 1,2", {"columns": ("1", "2")}, ("from", "to")),
        ("a,b,red\nb,c,blue\n", "third is no weight", {"columns": ("1", "2")}, ("a", "b")),
        ("w,x,y,z\n1,2,3,4\n", "4 columns", {"columns": ("Z", "1", "x")}, ("4", "1", 2)),
        ("src_id,src_url,dst\n1,a,b\n", "several columns", {"columns": ("src_url", "dst")}, ("a", "b")),
        ('{"u": "a", "v": "b"}', "which of the keys", {"columns": ("v", "u")}, ("b", "a")),
        ("1\t2\t1,234\n", "--decimal", {"decimal": "comma"}, ("1", "2", 1.234)),
        ("1\t2\t1,234\n", "--decimal", {"decimal": "point"}, ("1", "2", 1234)),
        ("1;2;1.234\n", "--decimal", {"decimal": "comma"}, ("1", "2", 1234)),
    ],
)
def test_an_ambiguous_table_names_the_flag_that_settles_it(text, message, options, first):
    with pytest.raises(InputError, match=message):
        read(text)
    assert read(text, **options).links[0] == first


def test_a_format_can_be_forced():
    assert read("a,b;c\n", format="csv").links == [("a", "b;c")]
    assert read("a,b;c\n", format="semicolons").links == [("a,b", "c")]


def test_a_column_that_is_not_there_is_named():
    with pytest.raises(InputError, match="no single column `nope`: its columns are 'source', 'target'"):
        read("source,target\na,b\n", columns=("source", "nope"))


def test_bad_rows_are_rejected_one_by_one():
    bad = ["a,b,-1", "a,b,many", "a,b,", "a,b,inf", "a,,1", "a,b", "a,b,1,2", 'a,"b,1']
    reading = read("\n".join(["source,target,weight", *["a,b,0"] * 9, *bad, "c,d,1e3"]))
    assert reading.links == [("a", "b", 0)] * 9 + [("c", "d", 1000)]
    assert sorted(row for row, _ in reading.rejected) == sorted(bad)


def test_bad_json_lines_are_rejected_one_by_one():
    bad = [
        '{"src": "a"}',
        '{"src": "a", "dst": [["b"]]}',
        '{"src": "a", "dst": "\\ud800"}',
        "[1]",
        '{"src": "a", "ds',
    ]
    reading = read("\n".join(['{"src": "a", "dst": "b"}', *bad]))
    assert reading.links == [("a", "b")]
    assert sorted(row for row, _ in reading.rejected) == sorted(bad)


EXPORT = """Type,Source,Destination,Alt Text,Anchor,Follow,Target
Hyperlink,a,link,,Home,true,_blank
AHREF,a,old,Logo,,TRUE,
HTTP Redirect,a,moved,,,,
Hyperlink,a,advert,,,false,
Image,a,picture,,,true,
"""


def test_a_crawlers_export_gives_followed_hyperlinks_and_redirects():
    assert [(row["target"], row["anchor"]) for row in cells(EXPORT)] == [
        ("link", "Home"),
        ("old", "Logo"),
        ("moved", ""),
    ]
    assert read(EXPORT).skipped == {"nofollow": 1, "other_link_type": 1}
    chosen = read(EXPORT, link_types=("hyperlink", "Image"), keep_nofollow=True)
    assert [target for _, target in chosen.links] == ["advert", "link", "picture"]


@pytest.mark.parametrize("header", ["", "crawl_date,src,dest,anchor\n"])
def test_archives_unleashed(header):
    rows = cells(
        header
        + '20080430,http://a.org/,http://b.org/,"Hello, world"\n20080430,http://a.org/,http://c.org/,\n'
    )
    assert {"source": "http://a.org/", "target": "http://b.org/", "anchor": "Hello, world"} in rows
    assert len(rows) == 2


@given(st.sets(st.tuples(st.integers(0, 8), st.integers(0, 8)), min_size=1), st.booleans(), st.booleans())
def test_what_scipy_writes_as_matrix_market_is_read_back(entries, is_symmetric, is_pattern):
    matrix = scipy.sparse.dok_array((10, 10))
    for row, column in entries:
        matrix[row, column] = 0.5 + row
    matrix = (matrix + matrix.T if is_symmetric else matrix).tocoo()
    symmetry = "symmetric" if is_symmetric else "general"
    scipy.io.mmwrite(
        data := io.BytesIO(), matrix, "note", "pattern" if is_pattern else "real", symmetry=symmetry
    )
    links = zip(map(str, matrix.row + 1), map(str, matrix.col + 1), matrix.data, strict=True)
    assert read(data.getvalue()).links == sorted(link[: 3 - is_pattern] for link in links)
    assert [row["page"] for row in cells(data.getvalue()) if "page" in row] == list(range(1, 11))


def test_matrices_that_are_no_graphs():
    banner = "%%MatrixMarket matrix coordinate pattern general\n"
    assert [row for row, _ in read(banner + "2 2 3\n1 2\n0 1\n1 3\n").rejected] == ["0 1", "1 3"]
    with pytest.raises(InputError, match="square"):
        read(banner + "2 3 1\n1 2\n")
    with pytest.raises(InputError, match="matrix coordinate"):
        read("%%MatrixMarket matrix array real general\n1 1\n1\n")
    with pytest.raises(InputError, match="3 entries, and has 1"):
        read(banner + "2 2 3\n1 2\n")


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("7\n8\n", {"id": "7"}),
        ("id\n7\n8\n", {"id": "7"}),
        ("New York\nSão Paulo\n", {"id": "New York"}),
        ("7\tNew York\n8\t1999\n9\tRome\n", {"id": "7", "name": "New York"}),
        ("example.org\t7\n", {"id": "7", "name": "example.org"}),
        ("7\torg.example\t3\n", {"id": "7", "name": "org.example", "count": "3"}),
        ("Label,size,Id\nRome,1,x\n", {"id": "x", "name": "Rome"}),
    ],
)
def test_vertices(text, first):
    assert cells(text, scheme=VERTICES)[0] == first


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["aaa.11111", "aaa.3", "com.example.www"], True),
        (["com.google", "com.apple"], True),
        (["google.com", "apple.com"], False),
        (["de.wikipedia.org", "fr.wikipedia.org"], False),
        (["de.wikipedia.org", "de.wikibooks.org"], False),
        (["New York", "com.example"], False),
        ([], False),
    ],
)
def test_reversed_hosts_are_told_from_ordinary_ones(names, expected):
    assert are_reversed_hosts(names) is expected


def test_pages():
    text = "word " * 100_000
    rows = cells(f'Title,URL,Text\nA,a.org,"{text}\nend"\n', scheme=PAGES)
    assert rows == [{"url": "a.org", "title": "A", "text": text + "\nend"}]
    assert cells("a.org\tA\nb.org\tB\n", scheme=PAGES)[0] == {"url": "a.org", "title": "A"}
    with pytest.raises(InputError, match="no column of titles or text"):
        cells("url,root\na.org,1\n", scheme=PAGES)
