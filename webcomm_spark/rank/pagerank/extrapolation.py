"""Quadratic extrapolation (Kamvar, Haveliwala, Manning and Golub, 2003): x* ∝ β₀·xₖ₋₂ + β₁·xₖ₋₁ + xₖ.

β minimises the same combination of the last three changes, which takes the two slowest modes out of the error.
A step is linear, so the step from x* is that combination of the steps already taken, and no round is lost.
"""

from functools import partial

import numpy as np

from webcomm_spark.core.arrays import Vectors
from webcomm_spark.engine.solver import Supersteps
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.engine.totals import Total, Totals
from webcomm_spark.rank.pagerank.power_steps import PowerSteps

_PERIOD = 8
_PAST = [State[Vectors](f"past {age}") for age in range(3)]
_CHANGE_GRAMS = Total[Vectors]("changes")
"""For each column, the inner products of the last three changes."""


class Extrapolated(PowerSteps):
    def _period(self, totals: Totals) -> Supersteps[Totals]:
        before = self.error
        for _ in range(_PERIOD - len(_PAST) - 1):
            totals = yield from self._take(totals)
        for name in _PAST[:-1]:
            totals = yield from self._take(totals, partial(_remember, name))
        totals = yield from self._take(totals, _compare, _PAST[:-1])
        # Plain steps shrink the error by d each. Do not extrapolate again until the error has caught up with that.
        if self.error > before * self.walk.damping ** (_PERIOD / 2) or self.is_done:
            return totals
        return (
            yield from self._take(totals, partial(_extrapolate, _weights(totals[_CHANGE_GRAMS])), _PAST[1:])
        )


def _remember(
    name: State[Vectors], context: ShardContext, old: Vectors, new: Vectors
) -> tuple[Vectors, Vectors]:
    context.write(name, old)
    return old, new


def _compare(context: ShardContext, old: Vectors, new: Vectors) -> tuple[Vectors, Vectors]:
    changes = np.diff([*map(context.read, _PAST[:-1]), old, new], axis=0)
    context.report(_CHANGE_GRAMS, np.einsum("ipl,jpl->lij", changes, changes))
    return _remember(_PAST[-1], context, old, new)


def _weights(grams: Vectors) -> Vectors:
    """β for each column, scaled to sum to 1."""
    betas = np.array([[*np.linalg.lstsq(gram[:2, :2], -gram[:2, 2], rcond=1e-12)[0], 1] for gram in grams])
    sums = betas.sum(axis=1, keepdims=True)
    # A smaller sum would mean that a mode decays more slowly than any can.
    return np.where(sums > 1e-6, betas / np.maximum(sums, 1e-6), [0, 0, 1]).T


def _extrapolate(
    weights: Vectors, context: ShardContext, old: Vectors, new: Vectors
) -> tuple[Vectors, Vectors]:
    first, second = map(context.read, _PAST[1:])
    return (
        weights[0] * first + weights[1] * second + weights[2] * old,
        weights[0] * second + weights[1] * old + weights[2] * new,
    )
