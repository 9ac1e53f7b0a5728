"""Against the example of Liu, Ma and Yu, and against plain counting."""

import json
from collections import Counter
from itertools import combinations

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from webcomm_spark import InputError, WebGraph, gaps, read_links
from webcomm_spark.sites.gaps import closest, counting
from webcomm_spark.sites.gaps.membership import pages_of_both, site_of

EXAMPLE = {
    "b.org/1": {"data": 1, "predict": 1},
    "b.org/2": {"information": 2, "extraction": 1, "data": 2},
    "b.org/3": {"classify": 2, "probability": 2},
    "b.org/4": {"cluster": 2, "segment": 1},
    "c.org/1": {"data": 2, "predict": 2, "classify": 3},
    "www.c.org/2": {"association": 3, "mine": 2, "rule": 1},
    "c.org/3": {"cluster": 3, "segment": 2, "data": 2},
}
PROSE = {
    "shop.org/ann/": "Red wine is good. The red wine! Cheese.",
    "shop.org/bob/": "Red wine. Red wine. Blue cheese smells. Blue cheese smells. Blue cheese.",
    "shop.org/bobby/": "Elsewhere.",
}
LINKS = [
    *(("c.org/1", target) for target in ("new.org/", "known.org/", "b.org/1", "c.org/3")),
    *(("www.c.org/2", target) for target in ("new.org/", "rare.org/", "notc.org/")),
    ("b.org/1", "known.org/"),
    *(("known.org/", name) for name in EXAMPLE | PROSE),
]


@pytest.fixture(scope="module")
def folder(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("gaps")
    texts = {name: " the ".join(Counter(counts).elements()) for name, counts in EXAMPLE.items()} | PROSE
    pages = pd.DataFrame({"url": [f"http://{name}" for name in texts], "text": texts.values()})
    pages.to_csv(folder / "pages.csv", index=False)
    (folder / "links.tsv").write_text("".join(f"http://{a}\thttp://{b}\n" for a, b in LINKS))
    with read_links(spark, folder / "links.tsv", pages=folder / "pages.csv") as graph:
        graph.save(folder / "graph")
    return folder


@pytest.fixture(scope="module")
def graph(spark, folder):
    return WebGraph.load(folder / "graph", spark)


def test_the_published_example_in_every_display(webcomm, without_spark, folder):
    out = folder / "gaps"
    ended = webcomm("gaps", folder / "graph", "--ours", "b.org", "--theirs", "c.org", "-o", out)
    assert ended.code == 0
    pages = pd.read_parquet(out).set_index("name").loc[[f"http://{name}" for name in list(EXAMPLE)[4:]]]
    assert list(pages["unexpectedness"]) == pytest.approx([0.1481, 1, 0.1481], abs=5e-5)
    assert list(pages["closest"].fillna("")) == ["http://b.org/1", "", "http://b.org/4"]
    assert list(pages["similarity"]) == pytest.approx([0.6860, 0, 8 / 85**0.5], abs=5e-5)
    own = pd.read_parquet(out / "_page_terms").query("name == 'http://c.org/1'")
    assert own[["term", "unexpectedness"]].values.tolist() == [["classify", 1]]
    assert len(pd.read_parquet(out / "_page_terms").query("name == 'http://www.c.org/2'")) == 3
    links = dict(pd.read_parquet(out / "_links")[["name", "linking_pages"]].values)
    assert links == {"http://new.org/": 2, "http://rare.org/": 1, "http://notc.org/": 1}
    assert json.loads((out / "_manifest.json").read_text())["complete"]

    assert webcomm("report", folder).code == 0
    for text in (ended.out, without_spark("show", folder).out, (folder / "report.html").read_text()):
        text = text.partition("Their most unexpected pages")[2]
        assert (
            text.index("www.c.org/2")
            < text.index("c.org/3")
            < text.index("association")
            < text.index("new.org")
        )
    about_one = without_spark("show", out, "--name", "c.org/1").out
    assert "classify" in about_one
    assert "association" not in about_one
    assert without_spark("export", out, "--table", "terms", "--top", 3, "-o", folder / "terms.csv").code == 0
    assert list(pd.read_csv(folder / "terms.csv")["term"]) == ["association", "mine", "rule"]
    refused = without_spark("export", out, "--table", "words", "-o", folder / "words.csv")
    assert refused.code == 2
    assert "It has concepts, links, page_terms, terms." in refused.err


def test_concepts_of_two_folders_of_one_host(graph, cached_tables):
    tables = cached_tables()
    with gaps(graph, ours="shop.org/ann", theirs="https://shop.org/bob/") as result:
        (page,) = result.frame.collect()
        found = {row.concept: row.unexpectedness for row in result.side_tables["concepts"].collect()}
    assert found == {
        "blue cheese": 1,
        "blue smells": 1,
        "cheese smells": 1,
        "blue cheese smells": 1,
        "red wine": 0,
    }
    assert page.concept_unexpectedness == pytest.approx(4 / 5)
    assert cached_tables() <= tables


@pytest.mark.slow
def test_a_result_that_the_cap_touched_says_so(graph):
    with gaps(graph, ours="b.org", theirs="c.org", max_pages=1) as result:
        found = {row.name: row.similarity for row in result.frame.collect()}
    assert found["http://c.org/3"] == pytest.approx(0.3430, abs=5e-5)
    assert not result.facts["complete"]
    assert "1 best linked of our 4 pages" in result.facts.warnings[0]


def test_the_inner_of_two_nested_sites_keeps_its_pages(graph):
    rows = pages_of_both(graph, site_of("shop.org/bob", ""), site_of("shop.org", "")).collect()
    assert {row.name[16:]: row.is_theirs for row in rows} == {"ann/": True, "bob/": False, "bobby/": True}


@pytest.mark.parametrize(
    ("theirs", "message"),
    [
        ("http://B.org/", "the same site"),
        ("c.org/?site=1", "with no `"),
        ("a b", "must be a host"),
        ("absent.org", "no page of --theirs absent.org"),
        ("new.org", "(?s)No page of --theirs new.org has any words.*--pages"),
    ],
)
def test_a_site_that_cannot_be_compared(graph, theirs, message):
    with pytest.raises(InputError, match=message):
        gaps(graph, ours="b.org", theirs=theirs)


def test_a_graph_without_text_is_refused_with_the_way_to_ingest_it(graph_of):
    with pytest.raises(InputError, match=r"(?s)the graph has none.*--pages FILE"):
        gaps(graph_of([("http://a.org/", "http://b.org/")]), ours="a.org", theirs="b.org")


STOP_WORDS = {"english": ["The"], "italian": ["ai", "il", "la", "di", "che", "non"]}


def counted(texts, ours=0):
    numbers = range(len(texts))
    names = list(map(str, numbers))
    columns = {"id": numbers, "name": names, "host": names, "is_theirs": [n >= ours for n in numbers]}
    pages = pa.record_batch(columns | {"in_degree": numbers, "text": texts})
    return pa.Table.from_batches(counting.count_terms_and_concepts(STOP_WORDS, [pages]))


def random_pages(count):
    random, words = np.random.default_rng(5), [f"w{number:02}" for number in range(40)]
    return [[list(random.choice(words, 5)) for _ in range(random.integers(1, 30))] for _ in range(count)]


def as_text(page):
    return " ".join(f"The {' '.join(sentence)} 7." for sentence in page)


def test_terms_and_concepts_are_those_of_plain_counting():
    pages = random_pages(300)
    rows = counted(["The 7.", *map(as_text, pages)]).to_pylist()
    for page, row in zip(pages, rows, strict=True):
        sets = Counter(
            " ".join(c) for words in page for n in (2, 3) for c in combinations(sorted(set(words)), n)
        )
        assert {x["term"]: x["count"] for x in row["terms"]} == Counter(w for words in page for w in words)
        assert {x["concept"]: x["count"] for x in row["concepts"]} == {
            c: n for c, n in sets.items() if n >= 2
        }


def test_only_the_stop_words_of_a_pages_own_language_go():
    rows = counted(["The AI of La Paz", "Il vino che non piace ai cani di Paz"]).to_pylist()
    terms = [[each["term"] for each in row["terms"]] for row in rows]
    assert terms == [["ai", "la", "of", "paz"], ["cani", "paz", "piace", "vino"]]


def test_sites_in_a_graph_of_subsites(graph_of):
    graph = graph_of(
        [("http://www.a.edu/%7Eann/x", "http://www.a.edu/~bob/"), ("http://a.edu/", "http://b.edu/")],
        level="subsite",
    )
    rows = pages_of_both(graph, site_of("a.edu/%7eann", ""), site_of("a.edu", "")).collect()
    assert {row.name: row.is_theirs for row in rows} == {
        "www.a.edu/~ann": False,
        "www.a.edu/~bob": True,
        "a.edu": True,
    }


def test_a_page_with_too_many_concepts_keeps_the_commonest():
    first, second = (" ".join(f"{letter}{number}" for number in range(20)) + ". " for letter in "ab")
    (row,) = counted([first * 2 + second * 3]).to_pylist()
    assert row["is_capped"]
    assert Counter(x["count"] for x in row["concepts"]) == {3: 190 + 1140, 2: counting.MOST_CONCEPTS - 1330}


@pytest.mark.parametrize("batch_rows", [7, 20, 100])
def test_the_closest_page_has_the_greatest_cosine(batch_rows):
    pages = random_pages(50)
    counts = pd.DataFrame(Counter(w for words in page for w in words) for page in pages).fillna(0).to_numpy()
    units = counts / np.linalg.norm(counts, axis=1, keepdims=True)
    cosines = units[20:] @ units[:20].T
    rows = counted(list(map(as_text, pages)), ours=20).to_batches(batch_rows)
    found = pa.Table.from_batches(closest.compare(rows))
    assert found["closest"].to_pylist() == list(map(str, cosines.argmax(axis=1)))
    assert found["similarity"].to_pylist() == pytest.approx(cosines.max(axis=1))
