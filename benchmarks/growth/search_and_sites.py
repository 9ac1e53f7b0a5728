"""How the time of clustering a query's roots, of `scope` and of `gaps` grows with their input."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.growth.timing import generated_graph, growth
from benchmarks.harness import Bench, Row, webcomm

_WORDS, _WORDS_A_PAGE, _WORDS_A_SENTENCE = 50_000, 300, 12
_COUNTRIES = 50
_PAGES_A_ROOT = 500


def run(bench: Bench) -> Iterator[Row]:
    def with_query(pages: int) -> list[object]:
        return [
            generated_graph(bench, pages),
            "--query",
            "page 1",
            "--root-size",
            max(pages // _PAGES_A_ROOT, 2),
        ]

    def with_places(pages: int) -> list[object]:
        return [generated_graph(bench, pages), "--places", _places(bench, generated_graph(bench, pages))]

    def two_sites(pages: int) -> list[object]:
        return [_two_sites(bench, pages), "--ours", "a.org", "--theirs", "b.org"]

    size = bench.pages // 40
    for options in ("--cluster centroid", "--cluster matrix --overlap", "--eigenvectors 5"):
        yield growth(bench, f"search {options}", size, f"pages, with a root in {_PAGES_A_ROOT}", with_query)
    yield growth(bench, "scope", size, "pages", with_places)
    yield growth(bench, "gaps", bench.pages // 1000, "pages on each site", two_sites)


def _places(bench: Bench, graph: Path) -> Path:
    """The hosts are dealt to the countries of five continents."""
    hosts, path = (
        pd.read_parquet(graph / "pages", columns=["host"])["host"].unique(),
        bench.new_path("places.csv"),
    )
    places = [f"continent {number % 5}/country {number % _COUNTRIES}" for number in range(len(hosts))]
    pd.DataFrame({"name": hosts, "place": places}).to_csv(path, index=False)
    return path


def _two_sites(bench: Bench, pages: int) -> Path:
    """The words of the text follow Zipf's law."""
    random, (links, texts, graph) = np.random.default_rng(0), map(bench.new_path, ("l.csv", "t.csv", "graph"))
    urls = np.array([f"http://{site}.org/{number}" for site in "ab" for number in range(pages)])
    words = np.char.add("w", (_WORDS ** random.random((len(urls), _WORDS_A_PAGE))).astype(int).astype(str))
    sentences = words.reshape(len(urls), -1, _WORDS_A_SENTENCE).tolist()
    text = [". ".join(map(" ".join, page)) for page in sentences]
    pd.DataFrame({"url": urls, "text": text}).to_csv(texts, index=False)
    pd.DataFrame({"source": urls, "target": np.roll(urls, 1)}).to_csv(links, index=False)
    webcomm("ingest", links, "--pages", texts, "-o", graph)
    return graph
