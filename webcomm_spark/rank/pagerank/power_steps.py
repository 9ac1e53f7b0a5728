"""PageRank by power iteration: x ← d·Pᵀx + (1 − d·ΣPᵀx)·v, a step a round.

A step shrinks the error by d, so the error after it is at most d·‖change‖₁ / (1−d).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from webcomm_spark.core.arrays import Floats, Vectors
from webcomm_spark.engine.link_kernels import l1
from webcomm_spark.engine.planning import Footprint
from webcomm_spark.engine.shards import Shard
from webcomm_spark.engine.solver import UNKNOWN_ERROR, FinalSuperstep, Solver, Superstep, Supersteps
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.engine.totals import Total, Totals
from webcomm_spark.linalg.operators import LinkProduct
from webcomm_spark.rank.pagerank.teleport import RandomWalk

Revise = Callable[[ShardContext, Vectors, Vectors], tuple[Vectors, Vectors]]
"""Takes a vector and the result of a power step from it, and returns a revised pair."""

_FOLLOW = LinkProduct("follow", along_links=True)
_X = State[Vectors]("x")
_TELEPORT_SUM = Total[Floats]("teleport")
_FOLLOWED_SUM = Total[Floats]("followed")
"""ΣPᵀx."""
_CHANGE = Total[Floats]("change")


def error_after(change: float, damping: float) -> float:
    return min(damping * change / (1 - damping), UNKNOWN_ERROR)


@dataclass
class PowerSteps(Solver):
    """The iterate sums to Σv rather than 1, so that the first step need not wait for that sum."""

    walk: RandomWalk
    tolerance: float
    iterations: int | None = None
    start: Callable[[Shard, RandomWalk], Vectors] | None = None
    """The start vector, which must sum to Σv."""
    taken: int = 0

    @property
    def is_done(self) -> bool:
        return self.taken == self.iterations if self.iterations else self.error <= self.tolerance

    @property
    def footprint(self) -> Footprint:
        return Footprint(per_page=12 * len(self.walk.columns), per_ghost=3 * len(self.walk.columns))

    def supersteps(self) -> Supersteps[FinalSuperstep]:
        totals = yield Superstep(self._first)
        while not self.is_done:
            totals = yield from self._period(totals)
        return self.walk.finish(_X)

    def _period(self, totals: Totals) -> Supersteps[Totals]:
        return self._take(totals)

    def _take(
        self, totals: Totals, revise: Revise | None = None, reads: Sequence[State[Any]] = ()
    ) -> Supersteps[Totals]:
        """One step, unless none is needed."""
        if self.is_done:
            return totals
        mass, damping = totals[_TELEPORT_SUM], self.walk.damping
        jumping = 1 - damping * totals[_FOLLOWED_SUM] / mass
        totals = yield Superstep(partial(self._step, jumping, revise), [_X, *_FOLLOW.reads, *reads])
        self.error, self.taken = error_after(float((totals[_CHANGE] / mass).max()), damping), self.taken + 1
        totals[_TELEPORT_SUM] = mass  # only the first superstep reports it
        return totals

    def _first(self, context: ShardContext) -> None:
        teleport = self.walk.teleport(context.shard)
        context.report(_TELEPORT_SUM, teleport.sum(axis=0))
        _send_on(context, self.start(context.shard, self.walk) if self.start else teleport)

    def _step(self, jumping: Vectors, revise: Revise | None, context: ShardContext) -> None:
        old = context.read(_X)
        new = self.walk.damping * _FOLLOW.compute(context) + jumping * self.walk.teleport(context.shard)
        if revise:
            old, new = revise(context, old, new)
        context.report(_CHANGE, l1(new - old))
        _send_on(context, new)


def _send_on(context: ShardContext, x: Vectors) -> None:
    context.write(_X, x)
    context.report(_FOLLOWED_SUM, _FOLLOW.begin(context, x).sum(axis=0))
