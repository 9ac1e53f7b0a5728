"""The eigenvector of the largest real eigenvalue of an operator that need not be symmetric.

Each new vector is made orthogonal to the basis through the basis's measured Gram matrix, which does in
one pass what Gram-Schmidt needs two for. The L1 error is estimated as in `lanczos.py`.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from webcomm_spark.core.arrays import Floats, Vectors
from webcomm_spark.engine.solver import UNKNOWN_ERROR, Superstep, Supersteps
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.engine.totals import Total
from webcomm_spark.linalg.gram import ROUNDING
from webcomm_spark.linalg.operators import Combination, Deferred, Operator, combined

_IMAGE = State[Vectors]("arnoldi.image")
_FINEST = 1e-14
_DOTS = Total[Floats]("dots")
"""A vector's inner product with each vector of the basis."""
_SUMS = Total[Floats]("sums")
_SIZES = Total[Floats]("sizes")
"""The sum and the L1 norm of each interleaved part of a vector."""


@dataclass
class Arnoldi:
    operator: Operator
    tolerance: float
    parts: int = 1
    """A vector may interleave several, each of which is to be scaled to sum to 1."""
    basis: int = 24
    """After this many vectors it starts again from the best one so far."""
    error: float = UNKNOWN_ERROR

    def supersteps(self, start: Deferred) -> Supersteps[Combination]:
        earlier_gap = np.inf
        while True:
            names = [State[Vectors](f"arnoldi.{number}") for number in range(self.basis + 1)]
            gram, hessenberg = np.zeros((2, self.basis + 1, self.basis + 1))
            totals = yield self._storing(start, names[:1])
            gram[0, 0], sums = totals[_DOTS][0], [totals[_SUMS]]
            for size in range(1, self.basis + 1):
                # A late vector counts for little in the answer, so it needs fewer digits (Bouras and Frayssé).
                accuracy = 0.01 * self.tolerance / (min(self.error, 1) if size > 1 else 1)
                ending = yield from self.operator.complete(totals, float(np.clip(accuracy, _FINEST, 1e-4)))
                totals = yield Superstep(
                    partial(_project, ending, names[:size]), [*ending.reads, *names[:size]]
                )
                lengths = np.sqrt(np.diag(gram)[:size])
                cosines = gram[:size, :size] / np.outer(lengths, lengths)
                column = np.linalg.solve(cosines, totals[_DOTS] / lengths) / lengths[-1]
                rest = dict(zip(names, -column / lengths, strict=False)) | {_IMAGE: 1 / lengths[-1]}
                totals = yield self._storing(combined(rest), names[: size + 1])
                gram[size, : size + 1] = gram[: size + 1, size] = totals[_DOTS]
                hessenberg[: size + 1, size - 1] = [*column, np.sqrt(gram[size, size])]

                values, vectors = np.linalg.eig(hessenberg[:size, :size])
                top = values.real.argmax()
                weights = vectors[:, top].real / lengths
                weights *= np.copysign(1, (weights @ sums).sum())
                vector = dict(zip(names, map(float, weights), strict=False))
                gap = np.abs(np.delete(values, top) - values[top]).min(initial=np.inf)
                residuals = abs(vectors[-1, top]) * totals[_SIZES]
                self.error = _estimate(residuals, weights @ sums, values[top].real, min(gap, earlier_gap))
                if self.error <= self.tolerance:
                    return vector
                sums.append(totals[_SUMS])
                if hessenberg[size, size - 1] <= 100 * ROUNDING * abs(values[top]):
                    break
            start, earlier_gap = combined(vector), gap

    def _storing(self, make: Deferred, names: list[State[Vectors]]) -> Superstep:
        return Superstep(partial(_store, self.operator, self.parts, make, names), [*make.reads, *names[:-1]])


def _store(
    operator: Operator, parts: int, make: Deferred, names: list[State[Vectors]], context: ShardContext
) -> None:
    x = make.compute(context)
    context.write(names[-1], x)
    context.report(_DOTS, np.array([*(np.vdot(context.read(name), x) for name in names[:-1]), np.vdot(x, x)]))
    context.report(_SUMS, np.array([x[part::parts].sum() for part in range(parts)]))
    context.report(_SIZES, np.array([np.abs(x[part::parts]).sum() for part in range(parts)]))
    operator.begin(context, x)


def _project(ending: Deferred, names: list[State[Vectors]], context: ShardContext) -> None:
    image = ending.compute(context)
    context.write(_IMAGE, image)
    context.report(_DOTS, np.array([np.vdot(context.read(name), image) for name in names]))


def _estimate(residuals: np.ndarray, sums: np.ndarray, value: float, gap: float) -> float:
    if value <= 0 or sums.min() <= 0:
        return UNKNOWN_ERROR
    residual = (residuals / sums).max()
    if residual <= 8 * ROUNDING * value:
        return ROUNDING
    return min(2 * residual / gap, UNKNOWN_ERROR) if 0 < gap < np.inf else UNKNOWN_ERROR
