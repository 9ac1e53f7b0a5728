"""Keywords, labels by path, and strength."""

import math
from itertools import combinations, product

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from webcomm_spark import WebGraph, find_communities, read_links
from webcomm_spark.synthetic.web import SyntheticWeb
from webcomm_spark.text.terms import WHOLE, TermKind, count_terms


def terms(name, text=None):
    page = {
        "community": 0,
        "part": pa.scalar(None, pa.int32()),
        "name": name,
        "text": pa.scalar(text, pa.string()),
    }
    batch = pa.record_batch({key: [x] for key, x in (page | {"word_weight": 2, "folder_weight": 3}).items()})
    rows = pa.Table.from_batches(count_terms(["the", "www", "für"], True, [batch, batch])).to_pandas()
    assert set(rows["part"]) == {WHOLE}
    assert set(rows["pages"]) == {2}
    assert list(rows["weight"]) == [6 if kind == TermKind.FOLDER else 4 for kind in rows["kind"]]
    return [set(rows["term"][rows["kind"] == kind]) - {""} for kind in TermKind]


def test_the_terms_of_a_page():
    text, name, folders = terms(
        "https://www.rad.de/K%C3%A4se/2019/brie12/a/b/cheddar.shtml?sort=price",
        "The MP3 für Café-Café, 1999 東京都",
    )
    assert text == {"mp3", "cafe", "東京", "京都"}
    assert name == {"rad", "kase", "brie", "cheddar"}
    assert sorted(folders, key=len)[::4] == ["rad.de", "rad.de/K%C3%A4se/2019/brie12/a/"]
    assert len(folders) == 5
    assert terms("17") == [set(), set(), set()]
    assert terms("Charles_Darwin") == [set(), {"charles", "darwin"}, set()]


def test_the_sections_of_one_site_are_labelled_by_path_and_by_their_own_words(spark, tmp_path):
    """Anchors name one section and titles another. The third has only a title that all share, so its URLs count."""
    sections = {"docs/api": "", "blog": "", "shop": "/teapots"}
    urls = {
        key: [f"https://www.acme.example/{key}{more}/index{n}.html" for n in range(6)]
        for key, more in sections.items()
    }
    anchors = dict.fromkeys(urls["docs/api"], "The functions") | dict.fromkeys(
        urls["docs/api"][:2], "A function: click"
    )
    links = [link for pages in urls.values() for link in product(pages, pages)]
    links += [(one[0], other[0]) for one, other in combinations(urls.values(), 2)]
    rows = pd.DataFrame(links, columns=["source", "target"])
    rows.assign(anchor=rows["target"].map(anchors)).to_csv(tmp_path / "links.csv", index=False)
    titles = {
        url: "Acme" + " | Holiday news" * (key == "blog") for key, pages in urls.items() for url in pages
    }
    pd.Series(titles, name="title").rename_axis("url").to_csv(tmp_path / "pages.csv")
    with (
        read_links(spark, tmp_path / "links.csv", pages=tmp_path / "pages.csv") as graph,
        find_communities(graph, method="leiden") as found,
    ):
        assert [(row.label, row.keywords) for row in found.summary.collect()] == [
            ("acme.example/blog/: holiday, news", ["holiday", "news"]),
            ("acme.example/docs/: functions", ["functions"]),
            ("acme.example/shop/: shop, teapots", ["shop", "teapots"]),
        ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "topics"),
    [
        ("california.tsv.gz", [{"usgs", "quake"}, {"weather", "noaa"}, {"berkeley"}]),
        ("wikispeedia.tsv.gz", [{"bird"}, {"england", "scotland"}, {"planet"}]),
        ("stanford-cs.tsv.gz", [{"courses"}, {"koller"}]),
    ],
)
def test_keywords_name_the_topics_of_real_graphs(real_graph, file, topics):
    with find_communities(real_graph(file), method="leiden") as found:
        keywords = [set(row.keywords) for row in found.summary.collect()]
    assert all(any(topic <= words for words in keywords[:16]) for topic in topics)
    assert not set().union(*keywords) & {"www", "html", "index", "http", "com", "the", "and"}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["cores", "dense"])
def test_small_planted_communities_are_stronger_than_those_of_chance(spark, method):
    web, random = SyntheticWeb(20_000, 0), np.random.default_rng(0)
    background = web.links(0, web.background_pages).to_pandas()
    planted = [
        (f"http://planted{number}-fan{fan}.net/", target)
        for number, fan in product(range(20), range(5))
        for target in [
            *(f"http://planted{number}-{n}.org/" for n in range(5)),
            *random.choice(background["target"], 3),
        ]
    ]
    links = pd.concat([background, pd.DataFrame(planted, columns=list(background))])
    with (
        WebGraph.from_links(spark.createDataFrame(links)) as graph,
        find_communities(graph, method=method) as found,
    ):
        summary = found.summary.toPandas().sort_values("strength", ascending=False)
        pages = found.frame.where("community = 0").select("name").distinct().toPandas()["name"]
    is_planted = summary["label"].str.startswith("planted")
    assert is_planted.sum() == 20
    assert len(summary) > 50
    assert is_planted[:18].all()
    starts, ends = links["source"].isin(pages), links["target"].isin(pages)
    inside, expected = (starts & ends).sum(), starts.sum() * ends.sum() / len(links)
    strength = (inside * math.log(inside / expected) - inside + expected) / math.sqrt(len(pages))
    assert summary["strength"][0] == pytest.approx(strength, rel=1e-3)
