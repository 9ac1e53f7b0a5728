"""Block Gauss-Seidel for y = b + d·Mᵀy, with a shard as a block.

In a round each shard takes what flows in from the other shards as given, and sweeps over its own links.
What comes from the earlier shards of its group, the early flow, is of this same round. The rest, the inflow, is of the
round before. The inflow is the fixed point of a linear map, which Anderson acceleration finds in few rounds. The
residual r = b + d·Mᵀy − y is computed afresh from y in every round, so the acceleration cannot spoil the
error bound.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Vectors
from webcomm_spark.engine.ghosts import add_from_routes, from_split_rows, routes, send_to_owners, take_early
from webcomm_spark.engine.link_kernels import add_rows, add_scaled, column_sums, l1, relax, rmatvec, sketch
from webcomm_spark.engine.shards import Shard
from webcomm_spark.engine.solver import UNKNOWN_ERROR, Superstep, Supersteps
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.engine.totals import Total, Totals
from webcomm_spark.linalg.anderson import Anderson
from webcomm_spark.linalg.operators import Deferred, combined

_SWEEP_REDUCTION = 0.02  # of a shard's own residual in a round. Going further saves almost no rounds

# What every superstep reports. Each has a value for each column of y.
Y_SUM, Y_NORM = Total[Vectors]("y sum"), Total[Vectors]("y norm")
"""Σy and ‖y‖₁."""
RHS_SUM, RESIDUAL_SUM = Total[Vectors]("rhs sum"), Total[Vectors]("residual sum")
"""Σb and Σr."""
OUTFLOW_SUM = Total[Vectors]("outflow sum")
"""The flow between shards."""
SHIFTED_RESIDUAL_NORM = Total[Vectors]("shifted residual norm")
"""‖r − shift·b‖₁, for the y of the superstep before. Only a `round` reports it."""
_OUTFLOW_SKETCH, _INFLOW_SKETCH = Total[Vectors]("outflow sketch"), Total[Vectors]("inflow sketch")
_PAGES = Total[int]("pages")

_FLOW = State[Vectors]("flow")
"""What a shard's links carry to other shards."""
_INFLOW, _EARLY_FLOW, _RHS = State[Vectors]("inflow"), State[Vectors]("early flow"), State[Vectors]("rhs")


def _iterate(round_number: int) -> State[Vectors]:
    """The y that a round starts from. Two names take turns, so that the last y that was measured is still there."""
    return State(f"y {round_number % 2}")


def _inflow_change(slot: int) -> State[Vectors]:
    """The change of the inflow in one of the rounds that Anderson acceleration remembers."""
    return State(f"inflow change {slot}")


class BlockGaussSeidel:
    """A superstep that calls `begin`, and then any number from `round`."""

    def __init__(self, factor: float, rhs: Deferred, history: int = Anderson.HISTORY) -> None:
        self._system = _System(factor, rhs)
        self._anderson = Anderson(history)
        self.rounds = 0

    @property
    def solution(self) -> State[Vectors]:
        """The y whose residual the last round has measured."""
        return _iterate(self.rounds)

    def begin(
        self, context: ShardContext, rhs: Vectors, y: Vectors | None = None, has_inflow: bool = False
    ) -> None:
        """Start from y, or from 0.

        With `has_inflow`, y already includes flow from other shards, which is estimated from its residual.
        """
        self._system.begin(context, rhs, y, has_inflow)

    def round(
        self,
        totals: Totals,
        error: float,
        goal: float,
        shift: Vectors | float = 0,
        growth: Vectors | None = None,
    ) -> Superstep:
        """The next superstep, which also reports SHIFTED_RESIDUAL_NORM.

        `totals` and `error` are the latest ones, and `goal` is the value of that norm at which the caller will stop.
        `growth` is the share by which the first inflow is expected to grow, if that is known.
        """
        self.rounds += 1
        weights = self._anderson.next_weights(totals[_OUTFLOW_SKETCH] - totals[_INFLOW_SKETCH], error)
        slot = self._anderson.slot
        if self.rounds == 1 and growth is not None:
            weights = {slot: -growth}
        # The residual allowed for each page. Its total must be under half the goal, since the bound can be twice
        # the residual, and between shards most of the goal is needed for the inflow.
        slack = (0.05 if totals[OUTFLOW_SUM].any() else 0.45) * goal / totals[_PAGES]
        reads = [self.solution, _FLOW, _INFLOW, _EARLY_FLOW, *self._system.rhs.reads]
        reads += [_inflow_change(earlier) for earlier in weights if earlier != slot]
        return Superstep(partial(self._system.round, self.rounds, slot, weights, shift, slack), reads)


@dataclass(frozen=True)
class _System:
    """The shards' side. A shard's inflow has a row for each page that others link to, and for each split row."""

    factor: float
    rhs: Deferred

    def begin(self, context: ShardContext, rhs: Vectors, y: Vectors | None, has_inflow: bool) -> None:
        shard, boundary = context.shard, _boundary(context)
        if y is None:
            y, residual = np.zeros_like(rhs), rhs.copy()
        else:
            residual = self._residual(shard, y, rhs)
        inflow = np.zeros((len(boundary) + _split_row_count(shard), y.shape[1]))
        early = _add_early_flow(context, boundary, residual)
        if has_inflow:
            inflow[: len(boundary)] = -residual[boundary]
        context.write(_INFLOW, inflow)
        self._sweep(context, _iterate(1), y, residual, rhs, boundary, inflow, early, 0)

    def round(
        self,
        number: int,
        slot: int,
        weights: dict[int, Vectors],
        shift: Vectors | float,
        slack: float,
        context: ShardContext,
    ) -> None:
        shard, boundary = context.shard, _boundary(context)
        rhs, y = self.rhs.compute(context), context.read(_iterate(number))
        inflow = add_from_routes(context, _FLOW, np.zeros_like(y)).take(boundary, axis=0)
        if shard.split_rows:
            inflow = np.concatenate([inflow, from_split_rows(context, _FLOW)])
        residual = self._residual(shard, y, rhs)
        shifted = -shift * rhs
        shifted += residual
        _add_inflow(shard, boundary, inflow, shifted)
        if context.index != context.group.members[0]:
            add_rows(shifted, boundary, context.read(_EARLY_FLOW))
        context.report(SHIFTED_RESIDUAL_NORM, l1(shifted))
        early = _add_early_flow(context, boundary, residual)

        # Only the first digits of a change matter, since the bound does not rest on them.
        change = np.subtract(inflow, context.read(_INFLOW), out=np.empty(inflow.shape, np.float32))
        context.write(_INFLOW, inflow)
        context.write(_inflow_change(slot), change)
        inflow = inflow.copy()
        for earlier, weight in weights.items():
            add_scaled(inflow, -weight, change if earlier == slot else context.read(_inflow_change(earlier)))
        name = _iterate(number + 1)
        self._sweep(context, name, y.copy(), residual, rhs, boundary, inflow, early, slack * shard.pages)

    def _residual(self, shard: Shard, y: Vectors, rhs: Vectors) -> Vectors:
        """The residual, leaving out the inflow."""
        residual = rmatvec(shard.links, y, shard.pages, self.factor, "local")
        residual += rhs
        residual -= y
        return residual

    def _sweep(
        self, context: ShardContext, name: State[Vectors], y: Vectors, residual: Vectors, rhs: Vectors,
        boundary: NDArray[np.intp], inflow: Vectors, early_sum: Vectors, enough: float,
    ) -> None:  # fmt: skip
        shard = context.shard
        arrived = early_sum + _add_inflow(shard, boundary, inflow, residual)
        # A shard on its own has no inflow to wait for, so it stops less often to measure the error.
        # But the first superstep has no `enough` yet, and might sweep far past a loose tolerance.
        is_alone = not len(shard.ghost_ids) and not len(inflow)
        relax(
            shard.links,
            self.factor,
            y,
            residual,
            _SWEEP_REDUCTION ** (3 if is_alone and enough else 1),
            enough,
        )
        outflow = (
            rmatvec(shard.links, y, shard.width, self.factor, "ghosts")[shard.pages :]
            if len(shard.ghost_ids)
            else y[:0]
        )
        context.write(name, y)
        for sent in send_to_owners(context, _FLOW, outflow):
            context.report(_OUTFLOW_SKETCH, sketch(*sent))
        leaving = column_sums(outflow)
        ids = shard.first + boundary
        if context.index == 0:  # all shards have the same values for the split rows, which must count once
            ids = np.r_[ids, context.partitioner.pages + np.arange(_split_row_count(shard))]
        context.report(_INFLOW_SKETCH, sketch(ids.astype(shard.ghost_ids.dtype), inflow))
        context.report(RESIDUAL_SUM, column_sums(residual) - arrived + leaving)
        context.report(OUTFLOW_SUM, leaving)
        context.report(Y_SUM, column_sums(y))
        context.report(Y_NORM, l1(y))
        context.report(RHS_SUM, column_sums(rhs))
        context.report(_PAGES, shard.pages)


def _boundary(context: ShardContext) -> NDArray[np.intp]:
    """The pages that other shards link to."""
    is_linked = np.zeros(context.shard.pages, bool)
    for pages in routes(context).values():
        is_linked[pages] = True
    return np.flatnonzero(is_linked)


def _add_early_flow(context: ShardContext, boundary: NDArray[np.intp], residual: Vectors) -> Vectors:
    """Add the early flow to the residual, keep it for the next round's bound, and return its total."""
    if context.index == context.group.members[0]:
        return np.zeros(residual.shape[1])
    flow = take_early(context, _FLOW, boundary, residual.shape[1])
    context.write(_EARLY_FLOW, flow)
    add_rows(residual, boundary, flow)
    return column_sums(flow)


def _split_row_count(shard: Shard) -> int:
    return len(shard.split_rows.offsets) - 1 if shard.split_rows else 0


def _add_inflow(shard: Shard, boundary: NDArray[np.intp], inflow: Vectors, sums: Vectors) -> Vectors:
    """Add the inflow to the rows of the pages that it reaches, and return its total."""
    add_rows(sums, boundary, inflow)
    total = column_sums(inflow[: len(boundary)])
    if shard.split_rows:
        from_rows = rmatvec(shard.split_rows, inflow[len(boundary) :], shard.pages)
        sums += from_rows
        total += column_sums(from_rows)
    return total


@dataclass(frozen=True)
class NeumannSeries:
    """The operator Σ (Mᵀ)ᵐ over m ≥ 1: what arrives along paths of every length. The sum must converge."""

    def begin(self, context: ShardContext, x: Vectors) -> None:
        context.write(_RHS, x)
        self._solver().begin(context, x)

    def complete(self, totals: Totals, accuracy: float) -> Supersteps[Deferred]:
        solver, error = self._solver(), UNKNOWN_ERROR
        while error > accuracy:
            size = np.maximum(totals[Y_NORM], np.finfo(float).tiny)
            totals = yield solver.round(totals, error, accuracy * size.min())
            error = min(float((totals[SHIFTED_RESIDUAL_NORM] / size).max()), UNKNOWN_ERROR)
        return combined({solver.solution: 1, _RHS: -1})

    def _solver(self) -> BlockGaussSeidel:
        return BlockGaussSeidel(1.0, Deferred(lambda context: context.read(_RHS), [_RHS]))
