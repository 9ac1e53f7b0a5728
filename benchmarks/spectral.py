"""Spectral clustering beside Spark MLlib's PowerIterationClustering: time, and the quality of the cut."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from benchmarks import reference
from benchmarks.harness import Bench, Row, manifest, python, verify
from benchmarks.reference import Matrix

K = 10


def quality(links: Matrix, result: Path, column: str) -> tuple[float, str]:
    """The modularity, and a line on the clusters."""
    table = pq.read_table(result, columns=["id", column])
    clusters = np.full(links.shape[0], K)
    clusters[table["id"].to_numpy()] = table[column].to_numpy()
    inside = np.mean(np.equal(*(clusters[ends] for ends in links.nonzero())))
    modularity = reference.modularity(links, clusters)
    largest = np.bincount(clusters).max() / len(clusters)
    return (
        modularity,
        f"modularity {modularity:.3f}, {inside:.0%} of links inside, largest {largest:.0%} of pages",
    )


def verify_clusters(links: Matrix, result: Path) -> None:
    facts, (modularity, _) = manifest(result), quality(links, result, "community")
    verify("the count of clustered pages", abs(facts["counts"]["members"] - links.shape[0]), 0)
    verify("the stated modularity", abs(facts["modularity"] - modularity))


def run(whole: Bench) -> Iterator[Row]:
    """On a tenth of the pages, since the peer takes over half an hour on all."""
    bench = Bench(whole.new_path("tenth"), whole.pages // 10, whole.data)
    result = bench.solved("communities", bench.graph, "--method", "spectral", "--k", K)
    verify_clusters(bench.matrix, result)
    facts, (modularity, line) = manifest(result), quality(bench.matrix, result, "community")
    seconds = facts["seconds"]["solve"] + facts["seconds"]["naming"]
    yield Row(f"communities --method spectral --k {K}", f"{seconds:.0f} s, {facts['rounds']} rounds; {line}")

    output = bench.new_path("power-iteration")
    theirs = python("benchmarks.peers.power_iteration", bench.graph, K, output).answer["seconds"]
    their_modularity, line = quality(bench.matrix, output, "cluster")
    yield Row("MLlib PowerIterationClustering, 20 iterations", f"{theirs:.0f} s; {line}")
    yield Row(
        "  against it", f"{theirs / seconds:.2f}x its speed, modularity {modularity - their_modularity:+.3f}"
    )
