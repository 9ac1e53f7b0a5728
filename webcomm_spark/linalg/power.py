"""The power method for the operator of `gram.py`: x ← Ax / θ, where θ is the Rayleigh quotient.

The error shrinks by a constant ratio in each step, so the remaining changes form a geometric series.
"""

from collections.abc import Sequence
from functools import partial

from webcomm_spark.core.arrays import Vectors
from webcomm_spark.engine.link_kernels import l1
from webcomm_spark.engine.solver import UNKNOWN_ERROR, Supersteps
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.engine.totals import Total
from webcomm_spark.linalg.gram import ROUNDING, GramEigensolver, change_of
from webcomm_spark.linalg.operators import Combination, Deferred


class PowerIteration(GramEigensolver):
    def supersteps(self, start: Deferred) -> Supersteps[Combination]:
        norms = yield from self._begin(0, start)
        changes: list[float] = []
        while self.error > self.tolerance:
            old = len(changes) % 2
            value = yield from self._rayleigh_quotient(old, norms)
            new = self._applied(norms, 1 / value, {})
            measured = Deferred(
                partial(_with_change, new, self._vector(old), change_of(self.product)),
                [*new.reads, self._vector(old)],
            )
            norms = yield from self._begin(1 - old, measured)
            changes.append(norms.change / norms.total)
            self.error = geometric_error(changes)
        return {self._vector(len(changes) % 2): 1 / norms.total}


def _with_change(new: Deferred, old: State[Vectors], change: Total[float], context: ShardContext) -> Vectors:
    x = new.compute(context)
    context.report(change, l1(x - context.read(old))[0])
    return x


def geometric_error(changes: Sequence[float]) -> float:
    """The L1 error of a power iteration, from its steps so far. Their ratio stands in for the gap."""
    if changes[-1] <= 8 * ROUNDING:
        return ROUNDING
    if len(changes) < 3:
        return UNKNOWN_ERROR
    ratio = max(changes[-1] / changes[-2], changes[-2] / changes[-3])
    return min(2 * changes[-1] / (1 - ratio), UNKNOWN_ERROR) if ratio < 1 else UNKNOWN_ERROR
