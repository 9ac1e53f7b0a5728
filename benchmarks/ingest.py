"""Ingest beside the plain Spark job."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from benchmarks.harness import Bench, Row, python, verify


def run(bench: Bench) -> Iterator[Row]:
    graph, ours = bench.ingested
    output = bench.new_path("plain")
    plain = python("benchmarks.peers.plain_ingest", bench.links, output)
    verify("the two ingests' agreement", _checksum(graph) != _checksum(output), 0)
    yield Row("plain Spark job from URL pairs", f"{plain.seconds:.1f} s")
    ratio = ours.seconds / plain.seconds
    yield Row(
        "ingest, whole process",
        f"{ours.seconds:.1f} s, {ratio:.2f}x its time",
        "at most 1x; aim 0.5x",
        ratio <= 1,
    )


def _checksum(graph: Path) -> tuple[int, int, int]:
    """A checksum of the links by the names of their ends, so that it does not depend on the numbering."""
    pages = pq.read_table(graph / "pages", columns=["id", "name"]).sort_by("id")
    ids, hashes = pages["id"].to_numpy(), pd.util.hash_array(pages["name"].to_numpy(), categorize=False)
    links = pq.read_table(graph / "links", columns=["src", "dst"])
    source, target = (hashes[np.searchsorted(ids, links[end].to_numpy())] for end in ("src", "dst"))
    return len(ids), len(source), int((source * (target >> np.uint64(1))).sum())
