"""Subspace HITS (Ng, Zheng and Jordan, 2001): a = Σ λ²·v² over the top eigenpairs of LᵀL, and h so for LLᵀ.

The L1 error is estimated from the angle by which each vector may lean out of the subspace: its residual
over its eigenvalue's distance to the first one that is left out.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated

import numpy as np

from webcomm_spark.core.arrays import Vectors
from webcomm_spark.core.options import Option
from webcomm_spark.engine.planning import Footprint
from webcomm_spark.engine.solver import FinalSuperstep, Superstep, Supersteps
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.linalg.lobpcg import CO_CITATION, Eigenpairs, Lobpcg
from webcomm_spark.linalg.operators import LinkProduct
from webcomm_spark.rank.hits.hits_solver import AUTHORITY, COLUMNS, HUB, HitsSolver

_TO_HUBS = LinkProduct("hubs", along_links=False)
_LEAST_GAP = 1e-3  # relative to an eigenvalue; closer ones may mix, and then count as tied


@dataclass
class Subspace(HitsSolver):
    """Scores from several eigenvectors, and so from several topics."""

    vectors: Annotated[int, Option("number of eigenvectors", at_least=1, at_most=200)] = 20

    @cached_property
    def _solver(self) -> Lobpcg:
        return Lobpcg(CO_CITATION, self.vectors, self.tolerance, _error)

    @property
    def footprint(self) -> Footprint:
        return self._solver.footprint

    def measured(self) -> float:
        return self._solver.error

    def scores(self) -> Supersteps[FinalSuperstep]:
        pairs = yield from self._solver.supersteps()
        yield Superstep(partial(_authorities, pairs), pairs.reads)
        yield Superstep(partial(_hubs, pairs), _TO_HUBS.reads)
        last, first = pairs.values[-1], pairs.values[0]
        is_tied = last - pairs.next_value < 1e-6 * last and last**2 > self.tolerance * first**2
        return FinalSuperstep(
            lambda context: {name: context.read(name) for name in COLUMNS}, COLUMNS, {"tied_at_cut": is_tied}
        )


def _error(pairs: Eigenpairs, residuals: Vectors) -> float:
    values = np.maximum(pairs.values, 0)
    gaps = np.maximum(values - max(pairs.next_value, 0), _LEAST_GAP * values)
    # The first vector counts in full, since a tiny eigenvalue so far may only be a poor estimate.
    leaning = np.maximum(np.divide(values**2, gaps, out=np.zeros_like(gaps), where=gaps > 0), values[0])
    return float(2 * leaning @ residuals / (values @ values)) if values[0] else np.inf


def _authorities(pairs: Eigenpairs, context: ShardContext) -> None:
    vectors = pairs.vectors(context)
    context.write(AUTHORITY, vectors**2 @ pairs.values**2)
    _TO_HUBS.begin(context, vectors)


def _hubs(pairs: Eigenpairs, context: ShardContext) -> None:
    context.write(HUB, _TO_HUBS.compute(context) ** 2 @ np.maximum(pairs.values, 0))  # Lv has the length √λ
