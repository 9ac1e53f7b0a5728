"""From a solver to a table of scores: `solve` makes a program of it for `run_program`."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from webcomm_spark.core import progress
from webcomm_spark.core.facts import Facts
from webcomm_spark.engine.inputs import LinkBlocks, rows_by_page
from webcomm_spark.engine.partitioning import RangePartitioner
from webcomm_spark.engine.planning import GraphSize
from webcomm_spark.engine.program import Program, run_program
from webcomm_spark.engine.shard_loading import INPUTS, SPLIT_ROWS, load_shards
from webcomm_spark.engine.sharding import Sharding, plan_for
from webcomm_spark.engine.shards import LinkSelection
from webcomm_spark.engine.solver import RESULT, IterationSummary, Solver, iterate
from webcomm_spark.engine.superstep import Runner
from webcomm_spark.graph.derived_links import DerivedLinks
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.storage.results.result import Result
from webcomm_spark.storage.tables.messages import Inbox
from webcomm_spark.storage.tables.recovery import with_recovery
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table

_BATCH_ROWS = 1 << 16
# Spark 3.5 may hand Python a whole partition as one Arrow batch, which holds at most 2 GB. So larger results
# get a partition for each shard.
_MOST_RESULT_BYTES = 1 << 30


@dataclass
class ScoreTable:
    """`scores` has `id` and the solver's columns. It is retained: release it, or make a `Result` of it."""

    scores: Table
    details: dict[str, Any]

    def __post_init__(self) -> None:
        self.scores.retain()

    def with_names(self, graph: WebGraph, facts: Facts) -> Result:
        return Result(graph._with_names(self.scores), facts)


def solve(
    graph: WebGraph,
    solver: Solver,
    view: LinkSelection,
    facts: Facts,
    *,
    shards: int | None,
    max_rounds: int,
    inputs: DataFrame | None = None,
    links: DerivedLinks | None = None,
    normalize: bool = True,
) -> ScoreTable:
    """Run the solver on the graph's links, or on other `links`, and record in `facts` how it went.

    Each shard gets the rows of `inputs` whose first column, `id`, is among its pages. With `normalize`, each
    column of the result sums to 1.
    """
    spark, stage = graph.spark, facts.command
    rows_per_page, copies = (links.rows_per_page, links.copies) if links else (1, 1)
    size = GraphSize(rows_per_page * graph.page_count, copies * graph.link_count, view.weighted)
    plan = plan_for(spark, stage, size, solver.footprint, shards)

    def attempt() -> ScoreTable:
        with Scratch() as scratch:
            if links:
                progress.step(stage, "packing the links as this method follows them")
            csr = (
                links.pack(graph, scratch, None if plan.in_one_task else plan.shards) if links else graph._csr
            )
            partitioner = RangePartitioner.balanced(csr.borders, size.pages, plan.shards)
            tables = ((INPUTS, inputs), (SPLIT_ROWS, csr.split_links))
            program = Program(
                partial(_iterate, solver, stage, max_rounds),
                [
                    LinkBlocks(csr, view.weighted),
                    *(rows_by_page(channel, rows) for channel, rows in tables if rows is not None),
                ],
                set_up=partial(load_shards, view=view, split_rows=csr.split_rows),
            )
            progress.step(stage, "solving")
            output = run_program(program, Sharding(spark, stage, partitioner, plan), scratch)
            summary, columns = output.result, output.messages(RESULT).retain()
        record_convergence(facts, graph, summary.history, solver.tolerance)
        facts.counts["shards"] = partitioner.shards
        if summary.replayed_rounds:
            facts.details["resumed_after_round"] = summary.replayed_rounds
        if 8 * size.pages * len(summary.sums) > _MOST_RESULT_BYTES:
            columns = columns.exchange(partitioner.shards)
        first_ids = [cut // rows_per_page for cut in partitioner.cuts]
        divisors = summary.sums if normalize else dict.fromkeys(summary.sums, 1.0)
        schema = ", ".join(["id long", *(f"{column} double" for column in divisors)])
        return ScoreTable(columns.to_rows(partial(_rows, first_ids, divisors), schema), summary.details)

    with facts.timed("solve"):
        return with_recovery(spark, attempt)


def _iterate(solver: Solver, stage: str, max_rounds: int, runner: Runner) -> IterationSummary:
    # A copy, since a solver changes as it runs, and another attempt must start afresh.
    return iterate(deepcopy(solver), runner, max_rounds, progress.RoundReporter(stage, solver.tolerance))


def record_convergence(facts: Facts, graph: WebGraph, history: list[float], tolerance: float) -> None:
    """Add the facts that every iterative method has."""
    facts.counts |= {"pages": graph.page_count, "links": graph.link_count}
    error = history[-1]
    facts.details |= {
        "rounds": len(history),
        "converged": error <= tolerance,
        "error": error,
        "history": history,
    }


def _rows(first_ids: list[int], divisors: dict[str, float], shard: Inbox) -> Iterator[pa.RecordBatch]:
    ids, columns = np.arange(first_ids[shard.address], first_ids[shard.address + 1]), shard.one(RESULT.name)
    for start in range(0, len(ids), _BATCH_ROWS):
        rows = slice(start, start + _BATCH_ROWS)
        yield pa.record_batch(
            {"id": ids[rows]} | {name: columns[name][rows] / divisors[name] for name in divisors}
        )
