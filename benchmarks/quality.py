"""How good the methods are on labelled real graphs. Nothing here is timed."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

import webcomm_spark as wc
from benchmarks.harness import Bench, Row
from webcomm_spark.graph.names.urls import standard_url
from webcomm_spark.rank.hits.variants import VARIANTS
from webcomm_spark.spark.launch.session import session

CRAWLS = ("movies", "cheese")
WALKS: list[dict[str, Any]] = [
    *({"walk": walk} for walk in ("regularised", "one-step-authority", "one-step-hub")),
    *({"walk": "two-step", "beta": beta} for beta in (1, 0.5, 0)),
]
SEARCHES: list[dict[str, Any]] = [
    *({"variant": variant} for variant in VARIANTS),
    *({"relevance": measure} for measure in ("vector-space", "cover-density")),
    *({"relevance": "vector-space", "relevance_as": use} for use in ("prune-median", "terms")),
    {"small_in_large_out": True},
    {"drop_noise": True},
    {"method": "hilltop"},
]
WELL_LINKED = 50


@contextmanager
def _graphs(bench: Bench) -> Iterator[tuple[wc.WebGraph, wc.WebGraph]]:
    """The blogs, and the two crawls as one graph."""
    links = bench.data / "links"
    with (
        session("quality", data_bytes=1 << 20) as spark,
        wc.read_links(spark, links / "polblogs.tsv.gz") as blogs,
        wc.read_links(spark, [links / f"{c}.tsv.gz" for c in CRAWLS], pages=links / "*-pages.tsv.gz") as both,
    ):
        yield blogs, both


def is_left(bench: Bench) -> dict[Any, bool]:
    labels = pd.read_csv(bench.data / "links" / "polblogs-labels.tsv", sep="\t")
    return dict(zip(labels["name"].map(standard_url), labels["leaning"] == "left", strict=True))


def pages_of(data: Path, crawl: str) -> set[Any]:
    pairs = pd.read_csv(data / "links" / f"{crawl}.tsv.gz", sep="\t", header=None, quoting=3)
    return set(map(standard_url, pairs.to_numpy().ravel()))


def _flags(options: dict[str, Any]) -> str:
    return " ".join(f"--{name.replace('_', '-')} {x}".removesuffix(" True") for name, x in options.items())


def run_walks(bench: Bench) -> Iterator[Row]:
    movies, cheese = (pages_of(bench.data, crawl) for crawl in CRAWLS)
    truths = [is_left(bench), {name: name in movies for name in movies ^ cheese}]
    with _graphs(bench) as graphs:
        for options in WALKS:
            shares = []
            for graph, truth in zip(graphs, truths, strict=True):
                with wc.find_communities(graph, method="spectral", k=2, **options) as result:
                    rows = result.frame.toPandas()
                sides = rows["name"].map(truth).dropna()
                share = (rows["community"][sides.index] == sides).mean()
                shares.append(max(share, 1 - share))
            yield Row(_flags(options), "polblogs {:.1%}, movies + cheese {:.1%}".format(*shares))


def run_drift(bench: Bench) -> Iterator[Row]:
    """How many of a query's ten best authorities are from its own crawl. They are listed, to be read."""
    crawl_pages = {crawl: pages_of(bench.data, crawl) for crawl in CRAWLS}
    with _graphs(bench) as (_, graph):
        queries = graph.spark.createDataFrame([(crawl,) for crawl in CRAWLS], "query string")
        for options in SEARCHES:
            with wc.topic_search(graph, queries=queries, **options) as result:
                rows = result.frame.where("authority > 0").toPandas()
            best = rows.sort_values(["authority", "id"], ascending=[False, True]).groupby("query").head(10)
            for crawl in CRAWLS:
                names = best.loc[best["query"] == crawl, "name"]
                listed = " ".join(name.partition("//")[2].removeprefix("www.").rstrip("/") for name in names)
                yield Row(
                    f"{crawl} {_flags(options)}",
                    f"{names.isin(crawl_pages[crawl]).sum()} of its own: {listed}",
                )


def share_with_own_crawl(data: Path, clusters: pd.DataFrame) -> float:
    """The share of the roots of movies and cheese that the first cut puts with their own crawl."""
    is_movie = clusters["name"].isin(pages_of(data, "movies"))
    share = float((is_movie == clusters["cluster"].str.startswith("0")).mean())
    return max(share, 1 - share)


def run_senses(bench: Bench) -> Iterator[Row]:
    """The roots of both crawls as one root set, in three random orders."""
    pages = pd.concat(
        pd.read_csv(bench.data / "links" / f"{crawl}-pages.tsv.gz", sep="\t", quoting=3) for crawl in CRAWLS
    )
    with _graphs(bench) as (_, graph):
        for seed in range(3):
            roots = pages.query("root == 1")[["url"]].sample(frac=1, random_state=seed)
            with wc.topic_search(graph, roots=graph.spark.createDataFrame(roots), cluster="matrix") as result:
                share = share_with_own_crawl(bench.data, result.side_tables["clusters"].toPandas())
            what = f"search --cluster matrix, order {seed}"
            yield Row(what, f"{share:.1%} with their own crawl", "at least 85%", share >= 0.85)


def run_related(bench: Bench) -> Iterator[Row]:
    leanings = is_left(bench)
    with _graphs(bench) as (graph, _):
        well_linked = graph.pages.where(f"in_degree >= {WELL_LINKED}").select("name")
        for method in ("extended", "cocitation", "lli", "companion"):
            with wc.related(graph, names=well_linked, method=method) as result:
                rows = result.frame.toPandas()
            share = (rows["query"].map(leanings) == rows["name"].map(leanings)).mean()
            measured = f"{share:.1%} share the leaning, over {rows['query'].nunique()} blogs"
            yield Row(f"related --method {method}", measured, "at least 90%", share >= 0.9)
