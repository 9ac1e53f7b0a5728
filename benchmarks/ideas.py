"""What each idea in the PageRank solver buys, and what a round moves. The shards are in this one process."""

import pickle
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import reference
from benchmarks.harness import TOLERANCE, Bench, Row, verify, webcomm
from benchmarks.reference import Matrix
from webcomm_spark.engine.ghosts import STRUCTURE
from webcomm_spark.engine.partitioning import RangePartitioner
from webcomm_spark.engine.runners.local_runner import LocalRunner
from webcomm_spark.engine.shard_loading import BLOCKS, load_shards
from webcomm_spark.engine.shards import SHARD, LinkSelection
from webcomm_spark.engine.solver import RESULT, Solver, iterate
from webcomm_spark.graph.csr_blocks import read_blocks
from webcomm_spark.rank.pagerank import teleport
from webcomm_spark.rank.pagerank.blockrank import blockrank_start
from webcomm_spark.rank.pagerank.pagerank import PageRank
from webcomm_spark.rank.pagerank.power_steps import PowerSteps
from webcomm_spark.rank.pagerank.teleport import RandomWalk
from webcomm_spark.storage.tables.messages import Message

WALK = RandomWalk(reference.DAMPING, teleport.uniform, ["x"])
FULL = PageRank(WALK, TOLERANCE, blockrank_start)
SOLVERS: dict[str, Solver] = {
    "power iteration": PowerSteps(WALK, TOLERANCE),
    "sweeps": replace(FULL, start=None, history=0),
    "sweeps and Anderson acceleration": replace(FULL, start=None),
    "both, and the BlockRank start": FULL,
}


def run(bench: Bench) -> Iterator[Row]:
    exact = bench.pagerank
    for count in (16, 1):
        runner = _loaded(bench.graph, count)
        iterate(replace(FULL, tolerance=0.5), runner, 1000)  # loads the kernels
        for name, solver in SOLVERS.items():
            if count == 1 and name == "sweeps":  # one shard has no inflow to accelerate
                continue
            start = time.perf_counter()
            outcome = iterate(replace(solver), runner, 1000)  # type: ignore[type-var]
            seconds = time.perf_counter() - start
            x = np.concatenate([message.value["x"] for message in runner.messages(RESULT)])
            verify(name, reference.distance(x / x.sum(), exact))
            yield Row(
                f"{count} shard(s): {name}", f"{len(outcome.history)} rounds, {seconds:.1f} s of kernels"
            )
        if count > 1:
            yield _sizes(bench, runner)


def _loaded(graph: Path, shards: int) -> LocalRunner:
    blocks = sorted(read_blocks(pq.read_table(graph / "packed").to_batches()), key=lambda block: block.first)
    pages = blocks[-1].first + len(blocks[-1].degrees)
    partitioner = RangePartitioner.balanced([block.border for block in blocks], pages, shards)
    sent = (
        Message(int(partitioner.shard_of(block.first)), BLOCKS.name, block.first, block) for block in blocks
    )
    runner = LocalRunner(partitioner, sent)
    load_shards(runner, LinkSelection(stochastic=True))
    return runner


def _sizes(bench: Bench, runner: LocalRunner) -> Row:
    links, shards = bench.matrix.nnz, [message.value for message in runner.messages(SHARD)]
    cached = sum(len(pickle.dumps(message.value)) for message in runner.messages(*STRUCTURE))
    ghost_ids = np.concatenate([shard.ghost_ids for shard in shards])
    ghosts, boundary = len(ghost_ids), len(np.unique(ghost_ids))
    stored = sum(file.stat().st_size for file in bench.graph.rglob("*") if file.is_file())
    return Row(
        f"sizes with {len(shards)} shards",
        f"stored {stored / links:.1f} B a link, cached {cached / links:.1f} B a link; "
        f"{ghosts / links:.3f} ghosts a link, {boundary / bench.pages:.0%} of pages linked from other shards",
    )


def run_no_locality(bench: Bench) -> Iterator[Row]:
    links, graph = bench.new_path("shuffled.parquet"), bench.new_path("shuffled")
    write_shuffled(bench.matrix, links)
    webcomm("ingest", links, "-o", graph)
    yield _sizes(bench, _loaded(graph, 16))


def write_shuffled(links: Matrix, file: Path) -> None:
    """The links with their pages shuffled, so that a link is no likelier to stay in its shard than to leave."""
    shuffled = np.random.default_rng(0).permutation(links.shape[0])
    source, target = links.nonzero()
    pq.write_table(pa.table({"source": shuffled[source], "target": shuffled[target]}), file)
