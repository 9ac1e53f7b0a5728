"""Anderson acceleration for a fixed point z = g(z), done on sketches of the residuals g(z) − z.

The next z is g(z_k) − Σ weight_j·change_j, where change_j = g(z_j) − g(z_j−1) and the weights minimise
the same combination of residuals (Walker and Ni, 2011). Shards keep the changes in a ring of slots.
"""

import math

import numpy as np

from webcomm_spark.core.arrays import Vectors


class Anderson:
    HISTORY = 6
    """How many earlier rounds are combined."""

    def __init__(self, history: int) -> None:
        self.slot = 0
        """Where this round's change is kept."""
        self._history = history
        self._differences: dict[int, Vectors] = {}
        self._last: Vectors | None = None
        self._best_error = math.inf
        self._setbacks = 0

    def next_weights(self, residual: Vectors, error: float) -> dict[int, Vectors]:
        """The weight of each slot, a value for each column. No weights means a plain, unaccelerated step."""
        last, self._last = self._last, residual
        self._setbacks = self._setbacks + 1 if error > self._best_error else 0
        self._best_error = min(self._best_error, error)
        if last is None or not self._history or not residual.any():
            return {}
        self.slot = (self.slot + 1) % self._history
        self._differences[self.slot] = residual - last
        if self._setbacks >= 2:  # the plain step always converges: take it until the error has recovered
            return {}
        differences = np.stack(list(self._differences.values()), axis=-1)
        weights = [
            _least_squares(differences[:, column], residual[:, column]) for column in range(residual.shape[1])
        ]
        return dict(zip(self._differences, np.transpose(weights), strict=True))


def _least_squares(columns: Vectors, wanted: Vectors) -> Vectors:
    norms = np.linalg.norm(columns, axis=0)
    norms[norms == 0] = 1
    # The cut-off keeps the weights from magnifying the rounding of the stored changes.
    weights: Vectors = np.linalg.lstsq(columns / norms, wanted, rcond=1e-5)[0] / norms
    return weights
