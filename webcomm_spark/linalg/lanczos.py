"""The Lanczos method for the operator of `gram.py`.

Its three-term recurrence builds a basis of the vectors x, Ax, A²x, ..., in which A is a small tridiagonal matrix.
That matrix's top eigenvector gives the answer as a combination of the basis. Shards keep the basis, and read it
again only to form the answer. Without reorthogonalisation the basis decays only once the top vector has
converged, which is the end.

The L1 error is estimated as 2·‖Ax − θx‖₁ / (gap·‖x‖₁), where θ is the eigenvalue's estimate and the gap
is its distance to the next one. The 2 allows for scaling x to sum to 1.
"""

from dataclasses import dataclass

import numpy as np

from webcomm_spark.engine.solver import UNKNOWN_ERROR, Supersteps
from webcomm_spark.linalg.gram import ROUNDING, GramEigensolver
from webcomm_spark.linalg.operators import Combination, Deferred, combined

_BASIS_VALUES = 100_000_000


def basis_size(rows: int) -> int:
    """How many vectors a Krylov basis may have."""
    return int(np.clip(_BASIS_VALUES // rows, Lanczos.basis, 100))


@dataclass
class Lanczos(GramEigensolver):
    basis: int = 24
    """After this many vectors it starts again from the best one so far."""

    def supersteps(self, start: Deferred) -> Supersteps[Combination]:
        second = -np.inf  # no Ritz value is above the eigenvalue of the same rank, so the highest is the best
        while True:
            norms = [(yield from self._begin(0, start))]
            diagonal: list[float] = []
            for last in range(self.basis):
                lengths = np.sqrt([norm.squares for norm in norms])
                diagonal.append((yield from self._rayleigh_quotient(last, norms[last])))
                plus = {self._vector(last): -diagonal[last] / lengths[last]}
                if last:
                    plus[self._vector(last - 1)] = -lengths[last] / lengths[last - 1]
                norms.append(
                    (yield from self._begin(last + 1, self._applied(norms[last], 1 / lengths[last], plus)))
                )

                values, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(lengths[1:], -1))
                weights = vectors[:, -1] / lengths
                weights /= (total := weights @ [norm.total for norm in norms[:-1]])
                vector = {self._vector(number): float(weight) for number, weight in enumerate(weights)}
                residual = abs(vectors[-1, -1] / total) * norms[-1].l1
                exhausted = residual <= 8 * ROUNDING * values[-1]
                # A second value that is closer than this is a copy of the first, made by rounding.
                if last and values[-2] < values[-1] * (1 - 1e-12):
                    second = max(second, values[-2])
                self.error = _estimate(residual, values[-1], second, exhausted)
                if self.error <= self.tolerance:
                    return vector
                if exhausted:
                    break
            start = combined(vector)


def _estimate(residual: float, value: float, second: float, exhausted: bool) -> float:
    if second == -np.inf:  # no gap is known yet, so only an exact eigenvector will do
        return ROUNDING if exhausted else UNKNOWN_ERROR
    gap = value - second
    return min(max(2 * residual / gap, ROUNDING), UNKNOWN_ERROR) if gap > 0 else UNKNOWN_ERROR
