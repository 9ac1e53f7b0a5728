"""From URL pairs to named PageRank scores on disk, in whole processes."""

import gzip
import shutil
import time
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from statistics import median

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv

from benchmarks import reference
from benchmarks.cluster import standalone_cluster
from benchmarks.harness import TOLERANCE, Bench, Row, manifest, python, verify, webcomm
from benchmarks.release import RELEASE, released_tree
from webcomm_spark.graph.names.domains import registrable_domain
from webcomm_spark.graph.names.spelling import spell
from webcomm_spark.graph.names.urls import standard_url

_PEERS = {"networkit": ("DuckDB with NetworKit", 0.7), "scipy": ("DuckDB with SciPy", 1.5)}
_FILES = 8


@cache
def _names(bench: Bench) -> pa.ChunkedArray:
    return pq.read_table(bench.graph / "pages", columns=["id", "name"]).sort_by("id")["name"]


def _check(bench: Bench, what: str, scores: Path) -> None:
    """Verify the scores by name. The peers number the pages themselves, so their passing checks our graph too."""
    table = pq.read_table(scores, columns=["name", "pagerank"])
    verify(f"{what}'s number of pages", abs(len(table) - bench.pages), 0)
    ranks = table["pagerank"].take(pc.index_in(_names(bench), table["name"])).to_numpy()
    verify(what, reference.distance(ranks, bench.pagerank))


def _ours(bench: Bench, links: Path, *flags: str) -> tuple[float, dict[str, float]]:
    """The seconds of the process, and those of PageRank's phases."""
    output = bench.new_path("run")
    seconds = webcomm("run", links, "-o", output, "--stages", "pagerank", *flags).seconds
    _check(bench, "webcomm", output / "pagerank")
    phases = manifest(output / "pagerank")["seconds"]
    shutil.rmtree(output)
    return seconds, phases


def _peer(bench: Bench, solver: str, links: Path) -> float:
    output = bench.new_path(f"{solver}.parquet")
    seconds = python("benchmarks.peers.one_machine", solver, links, output).seconds
    _check(bench, solver, output)
    return seconds


def _beside_peers(what: str, seconds: float, peers: dict[str, float], has_target: bool) -> Iterator[Row]:
    yield Row(what, f"{seconds:.1f} s")
    for solver, (name, most) in _PEERS.items():
        ratio = seconds / peers[solver]
        target = (f"at most {most}x", ratio <= most) if has_target else ()
        yield Row(f"  beside {name}, {peers[solver]:.1f} s", f"{ratio:.2f}x its time", *target)


def run(bench: Bench) -> Iterator[Row]:
    times, shares = defaultdict(list), []
    for _ in range(3):
        seconds, phases = _ours(bench, bench.links)
        times["ours"].append(seconds)
        shares.append(phases["write"] / phases["solve"])
        for solver in _PEERS:
            times[solver].append(_peer(bench, solver, bench.links))
    medians = {name: median(run_times) for name, run_times in times.items()}
    yield from _beside_peers("run --stages pagerank", medians["ours"], medians, has_target=True)
    share = median(shares)
    yield Row("naming and writing the scores", f"{share:.2f}x the solve", "at most 0.5x", share <= 0.5)

    steps = reference.steps_needed(reference.graphx_iterates(bench.matrix), bench.pagerank, TOLERANCE)
    output = bench.new_path("graphx")
    graphx = python("benchmarks.peers.graphx_job", bench.links, steps, output).seconds
    _check(bench, "GraphX", output)
    yield Row("plain Spark with GraphX", f"{graphx:.1f} s, {graphx / medians['ours']:.1f}x ours")


def run_on_cluster(bench: Bench) -> Iterator[Row]:
    """The first release has no --stages, so it takes two commands."""
    graph, scores, release = bench.new_path("graph"), bench.new_path("scores"), released_tree(bench)
    with standalone_cluster(bench.new_path("cluster")) as flags:
        seconds = median(_ours(bench, bench.links, *flags)[0] for _ in range(3))
        peers = {solver: _peer(bench, solver, bench.links) for solver in _PEERS}
        yield from _beside_peers("on a standalone cluster of two executors", seconds, peers, has_target=False)
        flags.append(f"--conf=spark.executorEnv.PYTHONPATH={release}")
        released = webcomm("ingest", bench.links, "-o", graph, *flags, tree=release).seconds
        released += webcomm("pagerank", graph, "-o", scores, *flags, tree=release).seconds
    _check(bench, RELEASE, scores)
    yield Row(f"  beside {RELEASE} on that cluster, {released:.1f} s", f"{released / seconds:.2f}x faster")


def run_other_inputs(bench: Bench) -> Iterator[Row]:
    shuffled, several, one_file = (bench.new_path(name) for name in ("shuffled", "gzipped", "links.tsv.gz"))
    _write_other_inputs(bench, shuffled, several, one_file)
    for what, links in (("rows in random order", shuffled), (f"{_FILES} files of gzipped TSV", several)):
        seconds, _ = _ours(bench, links)
        yield from _beside_peers(
            what, seconds, {solver: _peer(bench, solver, links) for solver in _PEERS}, False
        )
    ratio = _ours(bench, one_file)[0] / seconds
    yield Row("one gzip file", f"{ratio:.2f}x the time of {_FILES}", "at most 1.5x", ratio <= 1.5)


def _write_other_inputs(bench: Bench, shuffled: Path, several: Path, one_file: Path) -> None:
    names, (source, target) = _names(bench).combine_chunks(), bench.matrix.nonzero()

    def parts(order: np.ndarray) -> Iterator[tuple[int, pa.Table]]:
        for part, rows in enumerate(np.array_split(order, _FILES)):
            yield part, pa.table({"source": names.take(source[rows]), "target": names.take(target[rows])})

    shuffled.mkdir()
    for part, table in parts(np.random.default_rng(0).permutation(len(source))):
        pq.write_table(table, shuffled / f"part-{part}.parquet")
    several.mkdir()
    options = csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none")
    with gzip.open(one_file, "wb", compresslevel=1) as whole:
        for part, table in parts(np.arange(len(source))):
            csv.write_csv(table, whole, options)
            with gzip.open(several / f"part-{part}.tsv.gz", "wb", compresslevel=1) as file:
                csv.write_csv(table, file, options)


def run_spelling(bench: Bench) -> Iterator[Row]:
    """On real hosts, beside the parser and the public suffix list, asked a name at a time."""
    lines = (
        gzip.decompress((bench.data / "links" / "uk-hosts-1996.tsv.gz").read_bytes()).decode().splitlines()
    )
    names = {name for line in lines for name in line.split("\t")[:2]}
    hosts = sorted(name for name in names if standard_url(name) == f"http://{name}/")
    for level, site in (("host", str), ("domain", registrable_domain)):
        start = time.perf_counter()
        expected = [site(standard_url(host).split("/")[2]) for host in hosts]
        singly, times = time.perf_counter() - start, []
        for _ in range(5):
            start = time.perf_counter()
            spelled = spell(pa.array(hosts), True, level).names
            times.append(time.perf_counter() - start)
        verify(f"the spelling of {level}s", spelled.to_pylist() != expected, 0)
        micros_per_host = 1e6 * median(times) / len(hosts)
        measured = f"{micros_per_host:.2f} µs; one at a time {1e6 * singly / len(hosts):.1f} µs"
        yield Row(
            f"spelling {len(hosts):,} hosts at --level {level}",
            measured,
            "about 1 µs",
            micros_per_host <= 1.25,
        )
