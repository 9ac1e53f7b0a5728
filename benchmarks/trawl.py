"""Trawling beside ingest and the rest of a run, its enumeration beside plain Python, and its growth."""

import gzip
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit

import numpy as np
import pyarrow.parquet as pq

from benchmarks.harness import Bench, Row, manifest, verify, webcomm
from benchmarks.reference import Matrix
from webcomm_spark.engine.partitioning import BlockCyclicPartitioner
from webcomm_spark.engine.runners.local_runner import LocalRunner
from webcomm_spark.synthetic.web import planted_cores
from webcomm_spark.trawling.bicliques import maximal_bicliques
from webcomm_spark.trawling.filters import send_links
from webcomm_spark.trawling.options import TrawlOptions
from webcomm_spark.trawling.trawl_program import find_cores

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
    core_pages = [set(names) for _, names in wanted.groupby("core")["name"]]
    verify("the planted cores", sum(not any(core >= {*f, *c} for core in core_pages) for f, c in planted), 0)


def run_on_hosts(bench: Bench) -> Iterator[Row]:
    """A real graph in which a few directories share thousands of centers."""
    links, whole = bench.data / "links" / "uk-hosts-1996.tsv.gz", bench.new_path("run")
    other_stages = "pagerank,hits,clusters,report"
    without = webcomm("run", links, "-o", bench.new_path("run"), "--stages", other_stages).seconds
    seconds = webcomm("run", links, "-o", whole).seconds
    strengths = pq.read_table(whole / "communities" / "_summary")["strength"].to_pylist()
    verify("the communities", sum(strength <= 0 for strength in strengths), 0)
    counts = f"{manifest(whole / 'cores')['counts']['cores']:,} cores, {len(strengths)} communities"
    measured = f"{seconds:.1f} s, {seconds / without:.1f}x one without trawling; {counts}"
    yield Row("run on uk-hosts-1996", measured, "at most 4x", seconds <= 4 * without)


def run_overlap(bench: Bench) -> Iterator[Row]:
    """35 fans that each link to 88% of the centers. Starting Spark would hide the growth, so this does without."""
    few, many = (_best_of(partial(_trawl_overlap, centers))[1] for centers in (400, 4000))
    measured = f"{many:.2f} s, {many / few:.1f}x 400 centers"
    yield Row("35 fans that share 4,000 centers", measured, "at most 12x", many <= 12 * few)


def _trawl_overlap(centers: int) -> None:
    fan, center = np.nonzero(np.random.default_rng(0).random((35, centers)) < 0.88)
    options, partitioner = TrawlOptions(no_filters=True), BlockCyclicPartitioner(35 + centers, 1)
    runner = LocalRunner(partitioner, send_links(options, partitioner, fan, 35 + center))
    verify("the cores", not find_cores(runner, options, len(fan)).counts["cores"], 0)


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
    cores = []

    def extend(fans: list[int], centers: set[int], last: int) -> None:
        fans_of = defaultdict(list)
        for fan in fans:
            for center in centers_of[fan]:
                if center > last and center not in centers:
                    fans_of[center].append(fan)
        for center, center_fans in fans_of.items():
            if len(center_fans) < LEAST:
                continue
            closure = set.intersection(*(centers_of[fan] for fan in center_fans))
            if min(closure - centers) == center:
                if len(closure) >= LEAST:
                    cores.append((frozenset(center_fans), frozenset(closure)))
                extend(center_fans, closure, center)

    extend(list(centers_of), set(), -1)
    return cores
