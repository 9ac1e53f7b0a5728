"""The links that would raise the PageRank of a target t most, each with its exact gain.

Let d be the damping, P the link matrix with rows that sum to 1 or 0, v the uniform vector, and Z = (I − d·P)⁻¹.
PageRank x is y = Zᵀv scaled to sum to 1, so x[t] = y[t] / Σy. A new link from a page s with k links changes one row
of P, and Sherman and Morrison's formula gives the new Z. With w = Z·1:

    gain = y[s]·(A − x[t]·U) / ((k + Z[s,s] − d·Z[t,s])·Σy + y[s]·U),   A = d·Z[t,t] − Z[s,t],   U = d·w[t] − w[s] + 1

One solve gives y and the row Z[t,·]. That leaves Z[s,t], Z[s,s] and w[s], which all follow from the row Z[s,·], at the
cost of a solve for each source. So the sources are screened first. The gain falls as Z[s,t] and Z[s,s] rise, and rises
with w[s]. A few steps against the links bound the first from below and the last from above, for all pages at once, and
Z[s,s] ≥ 1 + Z[s,t]·Z[t,s] / Z[t,t] counts the walks that return through t. This bounds every gain from above. Sources
are then solved in the order of their bounds, until no bound that is left exceeds the last gain on the list.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from webcomm_spark.core.arrays import Flags, Floats, Ints, Vectors
from webcomm_spark.engine.link_kernels import column_sums
from webcomm_spark.engine.planning import Footprint
from webcomm_spark.engine.shards import Shard
from webcomm_spark.engine.solver import UNKNOWN_ERROR, FinalSuperstep, Solver, Superstep, Supersteps
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.engine.totals import Maximum, Total, Totals
from webcomm_spark.linalg.gauss_seidel import SHIFTED_RESIDUAL_NORM, BlockGaussSeidel
from webcomm_spark.linalg.operators import Deferred, LinkProduct

_MOST_BACKWARD_STEPS, _SMALL_CHANGE = 30, 1e-3  # more steps only tighten the bounds
_LOOSEST_RESIDUAL = 1e-3  # so that a gain far below the tolerance still has its first digits
_LEAST_SOLVED_SOURCES, _SOLVED_SOURCES_PER_ROW = 200, 5
_SMALL_GRAPH_PAGES = 200_000

_FORWARD, _BACKWARD = State[Vectors]("forward"), State[Vectors]("backward")
"""The columns y and Z[t,·]; and the bounds on Z[·,t] and w."""
_LINKS_TO_TARGET = State[Flags]("links to the target")
_AGAINST_LINKS = LinkProduct("against links", along_links=False, stored_as=_BACKWARD)
_SUMS, _AT_TARGET, _AT_SOURCES = (
    Total[Floats]("sums"),
    Total[Floats]("at target"),
    Total[Floats]("at sources"),
)
_CHANGE, _SOURCES = Maximum[float]("change"), Total[int]("sources")
_BEST_OF = "best sources of shard "


class Sources(NamedTuple):
    """What the gain needs to know of each of some sources, but for the entries of their own rows of Z."""

    y: Floats
    out_degree: Floats
    from_target: Floats
    """Z[t,s]."""


@dataclass(frozen=True)
class GainFormula:
    damping: float
    y_sum: float
    pagerank: float
    """x[t]."""
    target_to_itself: float
    """Z[t,t]."""
    target_row_sum: float
    """w[t]."""

    def evaluate(
        self, sources: Sources, to_target: Floats, to_itself: Floats, row_sums: Floats
    ) -> tuple[Floats, Floats]:
        """From Z[s,t], Z[s,s] and w[s]: the gains, and the most that each changes with the residual of Z[s,·]."""
        d, y = self.damping, sources.y
        a, u = d * self.target_to_itself - to_target, d * self.target_row_sum - row_sums + 1
        divisor = (sources.out_degree + to_itself - d * sources.from_target) * self.y_sum + y * u
        divisor = np.maximum(divisor, 1e-100)  # only a loose bound makes it negative
        gains = np.minimum(y * (a - self.pagerank * u) / divisor, 1)
        # A residual r changes Z[s,t] by at most ‖r‖₁·Z[t,t], and the other two by ‖r‖₁ / (1−d).
        error_per_residual = y * self.target_to_itself + (
            y * self.pagerank + np.abs(gains) * (self.y_sum + y)
        ) / (1 - d)
        return gains, error_per_residual / divisor


@dataclass
class BestNewLinks(Solver):
    """Its inputs are the ids of the pages that may get the link. Its result is in the details."""

    target: int
    top: int
    damping: float
    tolerance: float
    pages: int

    @property
    def width(self) -> int:
        """How many sources are solved at once."""
        return 40 if self.pages <= _SMALL_GRAPH_PAGES else 8

    @property
    def footprint(self) -> Footprint:
        return Footprint(per_page=14 * self.width, per_ghost=3 * self.width)

    def supersteps(self) -> Supersteps[FinalSuperstep]:
        # An error in y[s] can grow by 1 / (1−d)² on its way into a gain. Rounding sets a floor.
        tightest_residual = max(self.tolerance * (1 - self.damping) ** 3 / 8, 1e-14 / (1 - self.damping))
        solution = yield from self._solve(self._uniform_and_target, tightest_residual)
        totals = yield Superstep(partial(self._begin_backward, solution), [solution])
        (y_sum, row_sum), (y_target, to_itself) = totals[_SUMS], totals[_AT_TARGET]
        formula = GainFormula(self.damping, y_sum, y_target / y_sum, to_itself, row_sum)
        for step in range(_MOST_BACKWARD_STEPS):
            totals = yield Superstep(partial(self._step_backward, step == 0), _AGAINST_LINKS.reads)
            if totals[_CHANGE] <= _SMALL_CHANGE:
                break
        most = max(_LEAST_SOLVED_SOURCES, _SOLVED_SOURCES_PER_ROW * self.top)
        totals = yield Superstep(
            partial(self._screen, formula, most + 1), [_FORWARD, _BACKWARD, _LINKS_TO_TARGET]
        )
        ids, bounds, error_per_residual, *known = _best_first(_reported_sources(totals), most + 1).T
        ids, gains = ids.astype(np.int64), np.empty(0)
        while len(gains) < min(len(ids), most) and not self._is_settled(gains, bounds[len(gains)]):
            batch = slice(len(gains), min(len(gains) + self.width, most))
            goal = np.clip(
                self.tolerance / 2 / error_per_residual[batch].max(), tightest_residual, _LOOSEST_RESIDUAL
            )
            solution = yield from self._solve(partial(_unit_vectors, ids[batch]), float(goal))
            rows = yield Superstep(partial(self._measure, solution, ids[batch]), [solution])
            sources = Sources(*(column[batch] for column in known))
            gains = np.r_[
                gains, formula.evaluate(sources, rows[_AT_TARGET], rows[_AT_SOURCES], rows[_SUMS])[0]
            ]
        best = np.lexsort((ids[: len(gains)], -gains))[: self.top]
        is_complete = len(gains) == len(ids) or self._is_settled(gains, bounds[len(gains)])
        details = {
            "pagerank": float(formula.pagerank),
            "ids": ids[best].tolist(),
            "gains": gains[best].tolist(),
            "sources": totals[_SOURCES],
            "solved_sources": len(gains),
            "unsolved_bound": None if is_complete else float(bounds[len(gains)]),
        }
        return FinalSuperstep(lambda _: {}, details=details)

    def _is_settled(self, gains: Floats, next_bound: float) -> bool:
        """Whether no unsolved source can gain noticeably more than the last on the list."""
        if len(gains) < self.top:
            return False
        last = np.sort(gains)[-self.top]
        return bool(next_bound <= last + min(self.tolerance, _LOOSEST_RESIDUAL * last))

    def _solve(self, rhs: Callable[[Shard], Vectors], goal: float) -> Supersteps[State[Vectors]]:
        """Zᵀ·rhs, to a residual of at most `goal` in each column."""
        system = BlockGaussSeidel(self.damping, Deferred(lambda context: rhs(context.shard)))
        totals = yield Superstep(lambda context: system.begin(context, rhs(context.shard)))
        residual = UNKNOWN_ERROR
        while residual > goal:
            totals = yield system.round(totals, residual, goal)
            residual = float(totals[SHIFTED_RESIDUAL_NORM].max())
            self.error = min(self.tolerance * residual / goal, UNKNOWN_ERROR)
        return system.solution

    def _uniform_and_target(self, shard: Shard) -> Vectors:
        return np.column_stack([np.full(shard.pages, 1 / self.pages), _unit_vectors([self.target], shard)])

    def _begin_backward(self, solution: State[Vectors], context: ShardContext) -> None:
        self._measure(solution, [], context)
        context.write(_FORWARD, context.read(solution))
        bounds = np.c_[
            _unit_vectors([self.target], context.shard), np.full(context.shard.pages, 1 / (1 - self.damping))
        ]
        context.write(_BACKWARD, bounds)
        _AGAINST_LINKS.begin(context, bounds)

    def _step_backward(self, is_first: bool, context: ShardContext) -> None:
        products, before = _AGAINST_LINKS.compute(context), context.read(_BACKWARD)
        if is_first:
            context.write(_LINKS_TO_TARGET, products[:, 0] > 0)
        bounds = self.damping * products
        bounds[:, :1] += _unit_vectors([self.target], context.shard)
        bounds[:, 1] += 1
        context.report(_CHANGE, (bounds[:, 0] - before[:, 0]).max())
        context.write(_BACKWARD, bounds)
        _AGAINST_LINKS.begin(context, bounds)

    def _screen(self, formula: GainFormula, count: int, context: ShardContext) -> None:
        """Report the shard's sources of the greatest bounds: the id, what `evaluate` gives, and `Sources`."""
        shard = context.shard
        if shard.inputs is None:
            return
        pages = shard.inputs["id"].to_numpy()
        pages = pages[~context.read(_LINKS_TO_TARGET)[pages] & (shard.first + pages != self.target)]
        (y, from_target), (to_target, row_sums) = (
            context.read(_FORWARD)[pages].T,
            context.read(_BACKWARD)[pages].T,
        )
        sources = Sources(y, np.diff(shard.links.offsets)[pages].astype(float), from_target)
        to_itself = 1 + to_target * from_target / formula.target_to_itself
        rows = np.column_stack(
            [shard.first + pages, *formula.evaluate(sources, to_target, to_itself, row_sums), *sources]
        )
        context.report(Total[Vectors](f"{_BEST_OF}{context.index}"), _best_first(rows, count))
        context.report(_SOURCES, len(pages))

    def _measure(
        self, solution: State[Vectors], sources: Sequence[int] | Ints, context: ShardContext
    ) -> None:
        """Report each column's sum, its entry at the target, and its entry at its own source."""
        shard, columns = context.shard, context.read(solution)
        context.report(_SUMS, column_sums(columns))
        if 0 <= self.target - shard.first < shard.pages:
            context.report(_AT_TARGET, columns[self.target - shard.first])
        if len(sources):
            context.report(_AT_SOURCES, column_sums(columns * _unit_vectors(sources, shard)))


def _unit_vectors(ids: Sequence[int] | Ints, shard: Shard) -> Vectors:
    """The shard's rows of a vector for each id, which is 1 at that page."""
    vectors, rows = np.zeros((shard.pages, len(ids))), np.asarray(ids) - shard.first
    is_here = (rows >= 0) & (rows < shard.pages)
    vectors[rows[is_here], is_here] = 1
    return vectors


def _reported_sources(totals: Totals) -> Vectors:
    of_shards = [rows for name, rows in totals.items() if name.startswith(_BEST_OF)]
    return np.concatenate([np.empty((0, 3 + len(Sources._fields))), *of_shards])


def _best_first(rows: Vectors, count: int) -> Vectors:
    """Rows that begin with an id and a bound."""
    return rows[np.lexsort((rows[:, 0], -rows[:, 1]))[:count]]
