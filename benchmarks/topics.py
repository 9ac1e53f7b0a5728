"""Sixteen topics in shared rounds, beside a run for each."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import reference
from benchmarks.harness import Bench, Row, manifest, verify, webcomm
from benchmarks.reference import Matrix

TOPICS = 16
TIMED_ALONE = 3


def run(bench: Bench) -> Iterator[Row]:
    def timed(topics: range) -> tuple[float, float]:
        listed, output = bench.new_path("topics.parquet"), bench.new_path("topics")
        write_topics(bench.graph, topics, listed)
        process = webcomm("pagerank", bench.graph, "-o", output, "--teleport", listed)
        verify_topics(topics, bench.matrix, output)
        return manifest(output)["seconds"]["solve"], process.seconds

    alone = TOPICS * np.mean([timed(range(topic, topic + 1)) for topic in range(TIMED_ALONE)], axis=0)
    for what, shared, apart in zip(("solve", "whole process"), timed(range(TOPICS)), alone, strict=True):
        measured = f"{shared:.1f} s, {shared / apart:.2f}x separate runs ({TIMED_ALONE} timed and scaled)"
        yield Row(f"{TOPICS} topics, {what}", measured, "at most 0.5x", shared <= apart / 2)


def _members(topic: int, pages: int) -> np.ndarray:
    return np.random.default_rng(topic).choice(pages, pages // 200, replace=False)


def write_topics(graph: Path, topics: range, file: Path) -> None:
    names = pq.read_table(graph / "pages", columns=["id", "name"]).sort_by("id")["name"]
    members = [_members(topic, len(names)) for topic in topics]
    labels = np.repeat([f"t{topic}" for topic in topics], len(members[0]))
    pq.write_table(pa.table({"name": names.take(np.concatenate(members)), "topic": labels}), file)


def verify_topics(topics: range, links: Matrix, result: Path) -> None:
    for topic in topics:
        table = pq.read_table(result, columns=["id", "pagerank"], filters=[("topic", "=", f"t{topic}")])
        x, members = table.sort_by("id")["pagerank"].to_numpy(), _members(topic, links.shape[0])
        stepped = reference.followed(links, x)
        stepped[members] += (1 - stepped.sum()) / len(members)
        verify(f"topic {topic}", reference.distance(stepped, x) / (1 - reference.DAMPING))
