"""This tree beside the first release, in interleaved pairs. The release writes the graphs, since both open those."""

import shutil
import subprocess
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks import reference, search, spectral, topics
from benchmarks.cluster import standalone_cluster
from benchmarks.harness import ROOT, Bench, Row, manifest, verify, webcomm
from benchmarks.ideas import write_shuffled
from benchmarks.reference import Matrix, Vector, column, distance
from benchmarks.trawl import verify_cores

RELEASE = "3f60082"
SHARDS = ("--shards", 16)
_QUERIES = [f"page {number}" for number in range(1, 101)]

Check = Callable[[Path], None]


class Timing(NamedTuple):
    seconds: float
    rounds: int | None
    peak_bytes: int

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s" + (f" in {self.rounds} rounds" if self.rounds else "")


class Graph:
    """A stored graph, and the checks of what is computed on it."""

    def __init__(self, path: Path) -> None:
        self.path, self.links = path, reference.link_matrix(path)
        self._hits: dict[str, Vector] = {}

    def check_pagerank(self, result: Path) -> None:
        verify("PageRank", reference.pagerank_bound(self.links, column(result, "pagerank")))

    def check_hits(self, result: Path) -> None:
        for name, factor in (("authority", self.links), ("hub", self.links.T)):
            scores = column(result, name)
            if name not in self._hits:
                self._hits[name] = reference.hits(factor, near=scores)
            verify(f"the {name} vector", distance(scores, self._hits[name]))


def released_tree(bench: Bench) -> Path:
    return tree_at(bench, RELEASE)


@cache
def tree_at(bench: Bench, commit: str) -> Path:
    tree = bench.new_path("release")
    tree.mkdir()
    archive = subprocess.check_output(["git", "archive", commit, "webcomm_spark"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
    bench.warm_kernels(tree)
    return tree


def generated_graph(bench: Bench, pages: int, shuffling: Matrix = None) -> Graph:
    path = bench.kept / f"{'generated' if shuffling is None else 'shuffled'}-{pages}"
    if not path.exists():
        links = bench.new_path("links")
        if shuffling is None:
            webcomm("generate", "--pages", pages, "-o", links)
        else:
            links.mkdir()
            write_shuffled(shuffling, links / "links.parquet")
        webcomm("ingest", links, "-o", path, tree=released_tree(bench))
        shutil.rmtree(links)
    return Graph(path)


def _timed(bench: Bench, tree: Path, check: Check, *command: object, watch_memory: bool = False) -> Timing:
    output = bench.new_path("result")
    if "--master" in command:  # a cluster's executors do not inherit the driver's path
        command = (*command, f"--conf=spark.executorEnv.PYTHONPATH={tree}")
    process = webcomm(*command, "-o", output, tree=tree, watch_memory=watch_memory)
    check(output)
    facts = manifest(output)
    shutil.rmtree(output)
    naming = facts["seconds"].get("naming", 0) if tree == ROOT else 0  # the release counts it as solving
    return Timing(facts["seconds"]["solve"] + naming, facts.get("rounds"), process.peak_bytes)


def _pairs(bench: Bench, what: str, least: float, count: int, check: Check, *command: object) -> Row:
    """The medians of so many pairs, whose sides take turns at going first."""
    trees = [ROOT, released_tree(bench)]
    times: dict[Path, list[Timing]] = {tree: [] for tree in trees}
    for pair in range(count):
        for tree in trees[:: (-1) ** pair]:
            times[tree].append(_timed(bench, tree, check, *command))
    ratio = median(old.seconds / new.seconds for new, old in zip(*times.values(), strict=True))
    new, old = (sorted(tree_times)[count // 2] for tree_times in times.values())
    return Row(what, f"{new}; {RELEASE}: {old}; {ratio:.2f}x faster", f"at least {least:g}x", ratio >= least)


def run(bench: Bench) -> Iterator[Row]:
    graph = generated_graph(bench, bench.pages)
    command = ("pagerank", graph.path)
    yield _pairs(bench, "PageRank", 1, 3, graph.check_pagerank, *command)
    yield _pairs(bench, "PageRank, 16 shards", 1, 3, graph.check_pagerank, *command, *SHARDS)
    with standalone_cluster(bench.new_path("cluster")) as flags:
        what = "PageRank, 16 shards, two executors"
        yield _pairs(bench, what, 1, 1, graph.check_pagerank, *command, *SHARDS, *flags)
    graph = generated_graph(bench, bench.pages, shuffling=graph.links)
    what = "PageRank with no locality, 16 shards"
    yield _pairs(bench, what, 2.5, 1, graph.check_pagerank, "pagerank", graph.path, *SHARDS)


def run_methods(bench: Bench) -> Iterator[Row]:
    graph, listed, queries = (
        generated_graph(bench, bench.pages),
        *map(bench.new_path, ("topics.parquet", "queries.txt")),
    )
    check: Check = partial(verify_cores, links=graph.links, pages=bench.pages)
    yield _pairs(bench, "trawl", 1, 3, check, "trawl", graph.path)

    queries.write_text("\n".join(_QUERIES))
    check = partial(search.verify_answers, _QUERIES[::10], graph.links)
    yield _pairs(
        bench, f"search, {len(_QUERIES)} queries", 1, 1, check, "search", graph.path, "--queries", queries
    )

    topics.write_topics(graph.path, range(topics.TOPICS), listed)
    check = partial(topics.verify_topics, range(topics.TOPICS), graph.links)
    yield _pairs(bench, f"{topics.TOPICS} topics", 1, 1, check, "pagerank", graph.path, "--teleport", listed)

    graph = generated_graph(bench, bench.pages // 10)
    command = ("communities", graph.path, "--method", "spectral", "--k", spectral.K)
    check = partial(spectral.verify_clusters, graph.links)
    yield _pairs(bench, "spectral, a tenth of the pages", 1, 1, check, *command)


def run_large(bench: Bench) -> Iterator[Row]:
    small, large = generated_graph(bench, bench.pages), generated_graph(bench, 10 * bench.pages)
    for method, check, least in (("pagerank", Graph.check_pagerank, 2.5), ("hits", Graph.check_hits, 3)):
        base = sorted(_timed(bench, ROOT, partial(check, small), method, small.path) for _ in range(3))[1]
        grown = _timed(bench, ROOT, partial(check, large), method, large.path, watch_memory=True)
        ratio = grown.seconds / base.seconds
        yield Row(
            f"{method}, ten times the pages",
            f"{grown}, against {base}: {ratio:.1f}x; {grown.peak_bytes / 1e9:.1f} GB in all",
            "at most 12x, and 16 GB",
            ratio <= 12 and grown.peak_bytes <= 16e9,
        )
        what = f"{method}, ten times the pages, 16 shards"
        yield _pairs(bench, what, least, 1, partial(check, large), method, large.path, *SHARDS)
