"""PageRank beside GraphX, GraphFrames, row-level joins, igraph and SciPy."""

import os
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import igraph
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from benchmarks import reference
from benchmarks.harness import TOLERANCE, Bench, Row, manifest, python, verify, webcomm
from benchmarks.reference import Matrix, Vector, column, distance
from benchmarks.steps import seconds_of_joins

REPEATS = 3
JOIN_STEPS = 6


def ours(bench: Bench, graph: Path, exact: Vector, *options: object, repeats: int = 1) -> tuple[float, int]:
    """The median seconds, and the rounds."""
    runs = []
    for _ in range(repeats):
        result = bench.solved("pagerank", graph, *options)
        verify("our PageRank", distance(column(result, "pagerank"), exact))
        runs.append((manifest(result)["seconds"]["solve"], manifest(result)["rounds"]))
    return sorted(runs)[repeats // 2]


def run(bench: Bench) -> Iterator[Row]:
    links, exact = bench.matrix, bench.pagerank
    steps = reference.steps_needed(reference.graphx_iterates(links), exact, TOLERANCE)
    graphx, partitions = _graphx(bench, exact, steps)
    yield Row(f"GraphX, {steps} iterations, {partitions} partitions", f"{graphx:.1f} s")
    prpack = _igraph(links, exact)
    yield Row("igraph PRPACK, graph in memory", f"{prpack:.1f} s")
    yield Row("one SciPy product", f"{_product(links):.3f} s")

    seconds, _ = ours(bench, bench.graph, exact, repeats=REPEATS)
    yield Row("PageRank, default sharding", f"{seconds:.1f} s")
    yield Row("  against GraphX", f"{graphx / seconds:.1f}x faster", "at least 20x", graphx >= 20 * seconds)
    yield Row(
        "  against igraph", f"{seconds / prpack:.2f}x its time", "at most 0.7x", seconds <= 0.7 * prpack
    )
    sharded, rounds = ours(bench, bench.graph, exact, "--shards", 16, repeats=REPEATS)
    yield Row("PageRank, 16 shards", f"{sharded:.1f} s, {rounds} rounds", "at most 15 rounds", rounds <= 15)
    yield Row("  against GraphX", f"{graphx / sharded:.1f}x faster", "at least 15x", graphx >= 15 * sharded)


def run_slow_peers(bench: Bench) -> Iterator[Row]:
    links, exact = bench.matrix, bench.pagerank
    steps = reference.steps_needed(reference.graphx_iterates(links), exact, TOLERANCE)
    seconds, _ = ours(bench, bench.graph, exact)
    output, partitions = bench.new_path("graphframes"), 2 * (os.cpu_count() or 1)
    frames = python("benchmarks.peers.graphframes", bench.graph, steps, partitions, output).answer["seconds"]
    verify("GraphFrames", distance(column(output, "pagerank") / len(exact), exact))
    yield Row(f"GraphFrames, {steps} iterations", f"{frames:.1f} s, {frames / seconds:.1f}x ours")

    needed = reference.steps_needed(reference.power_iterates(links), exact, TOLERANCE)
    joins, result = seconds_of_joins(bench, "pagerank", needed, "--iterations", JOIN_STEPS)
    expected = next(islice(reference.power_iterates(links), JOIN_STEPS - 1, None))
    verify("--method joins", distance(column(result, "pagerank"), expected), 1e-12)
    yield Row(
        f"--method joins, {JOIN_STEPS} steps scaled to {needed}",
        f"{joins:.0f} s, {joins / seconds:.0f}x ours",
    )


def run_cnr(bench: Bench) -> Iterator[Row]:
    graph = bench.new_path("cnr")
    webcomm("ingest", bench.data / "links" / "cnr-2000.parquet", "-o", graph)
    links = reference.link_matrix(graph)
    exact = reference.pagerank(links)
    _, rounds = ours(bench, graph, exact, "--shards", 16)
    steps = reference.steps_needed(reference.power_iterates(links), exact, TOLERANCE)
    yield Row(
        "PageRank of cnr-2000, 16 shards",
        f"{rounds} rounds (power iteration: {steps})",
        "at most 32",
        rounds <= 32,
    )


def _graphx(bench: Bench, exact: Vector, steps: int) -> tuple[float, int]:
    edges, output = bench.new_path("edges.txt"), bench.new_path("graphx")
    table = pa.table(dict(zip("ab", bench.matrix.nonzero(), strict=True)))
    pyarrow.csv.write_csv(table, edges, pyarrow.csv.WriteOptions(include_header=False, delimiter=" "))
    answer = python("benchmarks.peers.graphx", edges, steps, output).answer
    ranks = np.zeros(len(exact))
    for part in output.glob("part-*"):  # lines of "(id,rank)"
        rows = pyarrow.csv.read_csv(part, pyarrow.csv.ReadOptions(column_names=["id", "rank"]))
        ranks[pc.utf8_ltrim(rows["id"], "(").cast("int64")] = pc.utf8_rtrim(rows["rank"], ")").cast("double")
    verify("GraphX", distance(ranks / len(exact), exact))
    return answer["seconds"], answer["partitions"]


def _igraph(links: Matrix, exact: Vector) -> float:
    graph = igraph.Graph(links.shape[0], np.column_stack(links.nonzero()), directed=True)
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        ranks = graph.pagerank(implementation="prpack")
        times.append(time.perf_counter() - start)
        verify("igraph", distance(np.array(ranks), exact))
    return float(np.median(times))


def _product(links: Matrix) -> float:
    incoming, x = links.T.tocsr(), np.ones(links.shape[0])
    start = time.perf_counter()
    for _ in range(10):
        degrees = incoming @ x
    seconds = (time.perf_counter() - start) / 10
    verify("SciPy", abs(degrees.sum() - links.nnz), 0)
    return seconds
