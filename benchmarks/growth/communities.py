"""How the time of co-occurrence, connectivity and the lattice grows with the graph."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow.parquet as pq

from benchmarks.growth.timing import generated_graph, growth
from benchmarks.harness import Bench, Row

_PAGES_PER_SEED = 1000


def run(bench: Bench) -> Iterator[Row]:
    def graph(pages: int) -> list[object]:
        return [generated_graph(bench, pages)]

    def with_seeds(pages: int) -> list[object]:
        return [*graph(pages), "--seeds", _seed_sets(bench, generated_graph(bench, pages))]

    size = bench.pages // 40
    yield growth(bench, "communities --method cooccurrence", size, "pages", with_seeds)
    yield growth(bench, "communities --method connectivity", size, "pages", graph)
    # A generated graph has few larger cores.
    yield growth(bench, "communities --method lattice --fans 2 --centers 2", size, "pages", graph)


def _seed_sets(bench: Bench, graph: Path) -> Path:
    """The most linked pages, each as a set of its own."""
    pages, path = pq.read_table(graph / "pages").to_pandas(), bench.new_path("seeds.csv")
    seeds = pages.nlargest(1 + len(pages) // _PAGES_PER_SEED, "in_degree")
    seeds.assign(set=seeds["name"])[["name", "set"]].to_csv(path, index=False)
    return path
