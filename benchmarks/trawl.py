"""Trawling beside ingest, and its enumeration beside plain Python."""

import gzip
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit

import numpy as np
import pyarrow.parquet as pq

from benchmarks.harness import Bench, Row, manifest, verify, webcomm
from benchmarks.reference import Matrix
from webcomm_spark.synthetic.web import planted_cores
from webcomm_spark.trawling.bicliques import maximal_bicliques

T = TypeVar("T")
Core = tuple[frozenset[int], frozenset[int]]
LEAST = 3


def run(bench: Bench) -> Iterator[Row]:
    graph, ingest = bench.ingested
    output = bench.new_path("cores")
    trawl = webcomm("trawl", graph, "-o", output)
    verify_cores(output, bench.matrix, bench.pages)
    cores = manifest(output)["counts"]["cores"]
    measured = f"{trawl.seconds:.1f} s, {trawl.seconds / ingest.seconds:.2f}x ingest; {cores:,} cores"
    yield Row("trawl, whole process", measured, "at most 1x", trawl.seconds <= ingest.seconds)


def verify_cores(result: Path, links: Matrix, pages: int) -> None:
    """Every core is complete, and every planted core lies within one."""
    members = pq.read_table(result).to_pandas()
    fans, centers = (members[members["role"] == role] for role in ("fan", "center"))
    pairs = fans[["core", "id"]].merge(centers[["core", "id"]], on="core")
    verify("a core", len(pairs) - links[pairs["id_x"].to_numpy(), pairs["id_y"].to_numpy()].sum(), 0)
    planted = planted_cores(pages, 0)
    wanted = members[members["name"].isin({name for core in planted for side in core for name in side})]
    found = [set(names) for _, names in wanted.groupby("core")["name"]]
    verify("the planted cores", sum(not any(core >= {*f, *c} for core in found) for f, c in planted), 0)


def run_enumeration(bench: Bench) -> Iterator[Row]:
    links = _candidates(bench.data / "links" / "polblogs.tsv.gz")
    fan, center = np.array(links).T.copy()
    expected, plain = _best_of(lambda: _closed_sets(links))
    (fans, centers), ours = _best_of(lambda: maximal_bicliques(fan, center))
    sides = (map(frozenset, np.split(sets.items, sets.offsets[1:-1])) for sets in (fans, centers))
    verify("the enumeration", Counter(zip(*sides, strict=True)) != Counter(expected), 0)
    measured = f"{ours * 1000:.0f} ms, {plain / ours:.0f}x plain Python; {len(expected):,} cores"
    yield Row("enumeration on polblogs", measured, "at least 20x", plain >= 20 * ours)


def _best_of(work: Callable[[], T]) -> tuple[T, float]:
    times = []
    for _ in range(4):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, min(times)


def _candidates(path: Path) -> list[tuple[int, int]]:
    """The links that the filters on sites, hosts and in-degree leave."""
    with gzip.open(path, "rt") as lines:
        pairs = {tuple(line.split()) for line in lines}
    host = {name: urlsplit("//" + name).hostname for pair in pairs for name in pair}
    targets = defaultdict(list)
    for source, target in pairs:
        if host[source] != host[target]:
            targets[source].append(target)
    kept = [
        (fan, center)
        for fan, row in targets.items()
        if len({host[page] for page in row}) >= 6
        for center in row
    ]
    in_degree, number = (
        Counter(center for _, center in kept),
        {name: at for at, name in enumerate(sorted(host))},
    )
    return sorted((number[fan], number[center]) for fan, center in kept if in_degree[center] <= 50)


def _closed_sets(links: list[tuple[int, int]]) -> list[Core]:
    """LCM's prefix-preserving closure extension (Uno and others, 2004), on Python's sets."""
    centers_of: dict[int, set[int]] = defaultdict(set)
    for fan, center in links:
        centers_of[fan].add(center)
    found = []

    def extend(fans: list[int], centers: set[int], last: int) -> None:
        fans_of = defaultdict(list)
        for fan in fans:
            for center in centers_of[fan]:
                if center > last and center not in centers:
                    fans_of[center].append(fan)
        for center, own in fans_of.items():
            if len(own) < LEAST:
                continue
            closure = set.intersection(*(centers_of[fan] for fan in own))
            if min(closure - centers) == center:
                if len(closure) >= LEAST:
                    found.append((frozenset(own), frozenset(closure)))
                extend(own, closure, center)

    extend(list(centers_of), set(), -1)
    return found
