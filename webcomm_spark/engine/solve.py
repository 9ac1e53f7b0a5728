"""Running a solver on a graph: in one task if the graph is one shard, otherwise in rounds."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from threading import Thread

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from webcomm_spark.engine.distributed import Distributed
from webcomm_spark.engine.in_memory import InMemory
from webcomm_spark.engine.journal import Journal
from webcomm_spark.engine.kernels import l1
from webcomm_spark.engine.loading import load_shards, shard_of, with_inputs
from webcomm_spark.engine.rounds import Outcome, Solver, Totals, iterate
from webcomm_spark.engine.shards import Ids, View, plan_cuts, shard_count, task_count
from webcomm_spark.graph.relinked import Relinked
from webcomm_spark.graph.strips import PAGE_WORK
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.runtime import parcels, progress
from webcomm_spark.runtime.errors import WebcommError
from webcomm_spark.runtime.facts import Facts
from webcomm_spark.runtime.manifest import digest
from webcomm_spark.runtime.parcels import DRIVER, Parcel, mailboxes, named, reports
from webcomm_spark.runtime.recovery import save_folder, surviving_losses
from webcomm_spark.runtime.result import Result
from webcomm_spark.runtime.routing import Routing
from webcomm_spark.runtime.scratch import Scratch, settings
from webcomm_spark.runtime.storage import Location
from webcomm_spark.runtime.version import __version__
from webcomm_spark.runtime.workers import Batches, cores, map_batches, warming_up

_BATCH_ROWS = 1 << 16


@dataclass
class Solution:
    """`scores` has `id` and the solver's columns."""

    scores: DataFrame
    totals: Totals
    held: list[DataFrame]

    def named(self, graph: WebGraph, facts: Facts) -> Result:
        return Result(graph.pages.select("id", "name", "host").join(self.scores, "id"), facts, self.held)


def solve(
    graph: WebGraph,
    solver: Solver,
    view: View,
    columns: Sequence[str],
    facts: Facts,
    *,
    shards: int | None,
    max_rounds: int,
    inputs: DataFrame | None = None,
    over: Relinked | None = None,
    width: int = 1,
    scaled: bool = True,
) -> Solution:
    """Run the solver on the graph's links, or `over` others, and record in `facts` how it went.

    Each shard gets the rows of `inputs` with its ids. `width` is how many numbers a page has in the solver's
    vectors, which makes shards smaller. If `scaled`, each column of the result sums to 1.
    """
    spark, rows_a_page = graph.spark, over.rows_a_page if over else 1
    work = (over.work(graph) if over else _work(graph)) + (width - 1) * graph.page_count
    wanted = shard_count(work, shards, cores(spark))
    with (
        facts.timed("solve"),
        warming_up(spark, min(wanted, cores(spark)), _load_kernels) as warm_up,
        save_folder(spark) as saves,
    ):

        def attempt() -> tuple[Ids, DataFrame, Outcome]:
            with Scratch() as scratch:
                if over:
                    progress.step(facts.command, "packing the links as this method follows them")
                packed = over.packed(graph, scratch) if over else graph._packed
                cuts = plan_cuts(packed.borders, rows_a_page * graph.page_count, wanted)
                routing = Routing(len(cuts) - 1, task_count(work, cores(spark)))
                rows = packed.strips if view.weighted else packed.strips.drop("weights")
                if inputs is not None:
                    rows = with_inputs(rows, inputs, cuts, scratch)
                job = _Job(facts.command, rows, cuts, view, deepcopy(solver), max_rounds, scratch)
                with settings(spark, parcels.SETTINGS | {"spark.sql.shuffle.partitions": routing.partitions}):
                    table, outcome = (
                        job.in_one_task(warm_up) if len(cuts) == 2 else job.in_rounds(routing, saves)
                    )
                return cuts, scratch.hand_over(table), outcome

        cuts, table, outcome = surviving_losses(attempt)
    record(facts, graph, outcome.history, solver.tolerance)
    facts.counts["shards"] = len(cuts) - 1
    if outcome.resumed_after:
        facts.details["resumed_after_round"] = outcome.resumed_after
    sums = {column: outcome.totals[column] if scaled else 1 for column in columns}
    schema = ", ".join(["id long", *(f"{column} double" for column in columns)])
    scores = map_batches(named(table, "columns"), partial(_unpack, cuts // rows_a_page, sums), schema)
    return Solution(scores, outcome.totals, [table])


def planned_shards(graph: WebGraph, wanted: int | None) -> int:
    return shard_count(_work(graph), wanted, cores(graph.spark))


def _work(graph: WebGraph) -> int:
    return graph.link_count + PAGE_WORK * graph.page_count


@dataclass
class _Job:
    stage: str
    rows: DataFrame
    cuts: Ids
    view: View
    solver: Solver
    max_rounds: int
    scratch: Scratch

    def in_one_task(self, warm_up: Thread | None) -> tuple[DataFrame, Outcome]:
        progress.step(self.stage, "solving in one task")
        task = partial(_solve_alone, self.cuts, self.view, self.solver, self.max_rounds)
        rows = self.rows.coalesce(1)
        if warm_up:  # the JVM has time to read the links while the worker starts
            rows = self.scratch.keep(rows)
        table = self.scratch.keep(parcels.sent(rows, task), eager=False)
        if warm_up:
            warm_up.join()  # or the task would start a cold worker beside the one that is nearly ready
        outcome = reports(table).one("outcome")
        if isinstance(outcome, WebcommError):
            raise outcome
        return table, outcome

    def in_rounds(self, routing: Routing, saves: Location | None) -> tuple[DataFrame, Outcome]:
        progress.step(self.stage, f"loading {len(self.cuts) - 1} shards")
        journal = Journal(saves / digest(__version__, self.stage, self.cuts.tolist())) if saves else None
        exchange = Distributed(
            load_shards(self.rows, self.cuts, self.view, routing), routing, self.scratch, journal
        )
        resumed_after = max(exchange.replayed - 1, 0)
        if resumed_after:
            progress.note(self.stage, f"resuming after round {resumed_after}")

        def on_round(number: int, error: float) -> None:
            if number > resumed_after:
                show_round(self.stage, number, error)

        finish, history = iterate(self.solver, exchange, self.max_rounds, on_round)
        table, totals = exchange.finish(finish)
        return table, Outcome(history, totals, resumed_after)


def _solve_alone(
    cuts: Ids, view: View, solver: Solver, max_rounds: int, batches: Batches
) -> Iterator[Parcel]:
    try:
        (columns,), outcome = InMemory([shard_of(0, batches, cuts, view)], cuts).solve(solver, max_rounds)
    except WebcommError as error:
        yield Parcel(DRIVER, "outcome", 0, error)
    else:
        yield Parcel(0, "columns", 0, columns)
        yield Parcel(DRIVER, "outcome", 0, outcome)


def _load_kernels() -> None:
    l1(np.zeros((1, 1)))  # the first kernel also loads the compiler's runtime


def show_round(stage: str, number: int, error: float) -> None:
    progress.step(stage, f"round {number}, error {error:.1e}")


def record(facts: Facts, graph: WebGraph, history: list[float], tolerance: float) -> None:
    """What every iterative job says of itself."""
    facts.counts |= {"pages": graph.page_count, "links": graph.link_count}
    error = history[-1]
    facts.details |= {
        "rounds": len(history),
        "converged": error <= tolerance,
        "error": error,
        "history": history,
    }


def _unpack(cuts: Ids, sums: dict[str, float], batches: Batches) -> Iterator[pa.RecordBatch]:
    for mailbox in mailboxes(batches):
        columns = mailbox.one("columns")
        ids = np.arange(cuts[mailbox.address], cuts[mailbox.address + 1])
        for start in range(0, len(ids), _BATCH_ROWS):
            some = slice(start, start + _BATCH_ROWS)
            yield pa.record_batch(
                {"id": ids[some]} | {name: columns[name][some] / sums[name] for name in sums}
            )
