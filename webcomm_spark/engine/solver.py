"""Iterative solvers as programs on the engine.

A solver is a generator: it yields a `Superstep`, and gets back the totals that the shards reported. In that form,
several solvers can share their supersteps, and one can be a part of another.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any, NamedTuple, TypeVar

from webcomm_spark.core.arrays import Floats
from webcomm_spark.core.errors import NotConvergedError, not_finite_error
from webcomm_spark.core.options import Option
from webcomm_spark.engine.channels import Channel
from webcomm_spark.engine.ghosts import STRUCTURE
from webcomm_spark.engine.planning import Footprint
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import Runner, ShardContext
from webcomm_spark.engine.totals import Total, Totals

T = TypeVar("T")

MaxRounds = Annotated[int, Option("give up after this many rounds", at_least=1, affects_result=False)]
MAX_ROUNDS = 5000
UNKNOWN_ERROR = 2.0
"""The greatest L1 distance between two non-negative vectors that each sum to 1."""
RESULT = Channel("result")
"""Each shard leaves its `Columns` here."""

_SUM_OF = "sum of "  # before a column's name, in the totals of the final superstep

Columns = dict[str, Floats]


class Superstep(NamedTuple):
    compute: Callable[[ShardContext], None]
    reads: Sequence[State[Any]] = ()
    """The state that `compute` needs, besides the shard's links."""


Supersteps = Generator[Superstep, Totals, T]


@dataclass
class FinalSuperstep:
    """The last superstep, in which each shard makes its rows of the result."""

    columns: Callable[[ShardContext], Columns]
    reads: Sequence[State[Any]] = ()
    details: dict[str, Any] = field(default_factory=dict)
    """The solver's other findings."""


class Solver(ABC):
    tolerance: float
    error: float = UNKNOWN_ERROR
    """The latest bound or estimate, which the engine records after each round."""

    @abstractmethod
    def supersteps(self) -> Supersteps[FinalSuperstep]: ...

    @property
    def footprint(self) -> Footprint:
        return Footprint()


@dataclass
class IterationSummary:
    history: list[float]
    """The error after each round."""
    sums: dict[str, float]
    """The sum of each column of the result."""
    details: dict[str, Any]
    """The details of the `FinalSuperstep`, and what it reported."""
    replayed_rounds: int
    """How many rounds a checkpoint had."""


def iterate(
    solver: Solver, runner: Runner, max_rounds: int, on_round: Callable[[int, float], None] | None = None
) -> IterationSummary:
    """Run a solver to its end. Every superstep between the first and the final one counts as a round."""

    def run(superstep: Superstep) -> Totals:
        return runner.run(superstep.compute, *STRUCTURE, *superstep.reads)

    supersteps = solver.supersteps()
    superstep, history = supersteps.send(run(next(supersteps))), list[float]()
    finish, replayed_rounds = None, 0
    while finish is None:
        if len(history) == max_rounds:
            raise NotConvergedError(max_rounds, solver.error, solver.tolerance)
        if runner.is_replaying:
            replayed_rounds += 1
        try:
            superstep = supersteps.send(run(superstep))
        except StopIteration as end:
            finish = end.value
        history.append(float(solver.error))
        if on_round and len(history) > replayed_rounds:
            on_round(len(history), history[-1])
    totals = run(Superstep(partial(_finish, finish.columns), finish.reads))
    sums = {name.removeprefix(_SUM_OF): totals.pop(name) for name in list(totals) if name.startswith(_SUM_OF)}
    for name, total in sums.items():
        if not math.isfinite(total):
            raise not_finite_error(name)
    return IterationSummary(history, sums, finish.details | totals, replayed_rounds)


def _finish(make_columns: Callable[[ShardContext], Columns], context: ShardContext) -> None:
    columns = make_columns(context)
    context.send(context.index, RESULT, columns)
    for name, column in columns.items():
        context.report(Total[float](_SUM_OF + name), column.sum())


def in_lockstep(
    parts: Mapping[str, Supersteps[Any]], after_each: Callable[[], None] = lambda: None
) -> Supersteps[dict[str, Any]]:
    """Run several sequences in shared supersteps, and return what each returns.

    They must not share the names of their messages and reports.
    """
    pending = {name: next(supersteps) for name, supersteps in parts.items()}
    results = {}
    while pending:
        reads = [name for superstep in pending.values() for name in superstep.reads]
        totals = yield Superstep(
            partial(_compute_all, [superstep.compute for superstep in pending.values()]), reads
        )
        for name in list(pending):
            try:
                pending[name] = parts[name].send(totals)
            except StopIteration as end:
                results[name] = end.value
                del pending[name]
        after_each()
    return {name: results[name] for name in parts}


def _compute_all(parts: Sequence[Callable[[ShardContext], None]], context: ShardContext) -> None:
    for compute in parts:
        compute(context)
