"""How the time of co-occurrence, connectivity and the lattice grows with the graph."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow.parquet as pq

from benchmarks.harness import Bench, Row, manifest, webcomm

SMALL_PAGES = 30_000
_PAGES_PER_SEED = 1000


def run(bench: Bench) -> Iterator[Row]:
    small, large = (_seconds(bench, pages) for pages in (SMALL_PAGES, 10 * SMALL_PAGES))
    for method in small:
        growth = large[method] / small[method]
        measured = f"{small[method]:.1f} s, then {large[method]:.1f} s: {growth:.1f}x"
        yield Row(f"communities --method {method}, 10x the pages", measured, "at most 12x", growth <= 12)


def _seconds(bench: Bench, pages: int) -> dict[str, float]:
    """From the manifests, which leave out the start of Spark."""
    links, graph, seconds = bench.new_path("links"), bench.new_path("graph"), {}
    webcomm("generate", "--pages", pages, "-o", links)
    webcomm("ingest", links, "-o", graph)
    options: dict[str, list[object]] = {
        "cooccurrence": ["--seeds", _seed_sets(bench, graph)],
        "connectivity": [],
        "lattice": ["--fans", 2, "--centers", 2],  # a generated graph has few larger cores
    }
    for method, flags in options.items():
        phases = manifest(bench.solved("communities", graph, "--method", method, *flags))["seconds"]
        seconds[method] = phases["solve"] + phases["naming"]
    return seconds


def _seed_sets(bench: Bench, graph: Path) -> Path:
    """The most linked pages, each as a set of its own."""
    pages, path = pq.read_table(graph / "pages").to_pandas(), bench.new_path("seeds.csv")
    seeds = pages.nlargest(1 + len(pages) // _PAGES_PER_SEED, "in_degree")
    seeds.assign(set=seeds["name"])[["name", "set"]].to_csv(path, index=False)
    return path
