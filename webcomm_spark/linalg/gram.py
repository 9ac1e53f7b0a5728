"""What the eigensolvers for s·BᵀB + c·eeᵀ share, where B is the link matrix or its transpose and e is all ones.

Applying this operator takes two rounds. Each vector is sent on before its norm is known and is scaled
a round later, so no round is spent on an inner product.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from webcomm_spark.core.arrays import Floats, Vectors
from webcomm_spark.engine.link_kernels import add_scaled, l1
from webcomm_spark.engine.solver import UNKNOWN_ERROR, Superstep, Supersteps
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.engine.totals import Total
from webcomm_spark.linalg.operators import Combination, Deferred, LinkProduct

ROUNDING = 1e-15


class Norms(NamedTuple):
    squares: float
    total: float
    l1: float
    change: float
    """The L1 distance to the previous vector, if the solver has reported it."""


@dataclass
class GramEigensolver(ABC):
    """Finds the dominant eigenvector."""

    product: LinkProduct
    """The matrix B. Its name also marks this solver's messages and reports."""
    scale: float
    """The factor s of BᵀB."""
    uniform: float
    """The factor c of eeᵀ."""
    tolerance: float
    error: float = UNKNOWN_ERROR

    @abstractmethod
    def supersteps(self, start: Deferred) -> Supersteps[Combination]:
        """Return the eigenvector, scaled to sum to 1."""

    def _vector(self, number: int) -> State[Vectors]:
        return State(f"{self.product.name}.{number}")

    def _begin(self, number: int, x: Deferred) -> Supersteps[Norms]:
        """Store x as the vector of this number, and start computing Bx."""
        totals = yield Superstep(
            partial(_begin, replace(self.product, stored_as=self._vector(number)), x), x.reads
        )
        return Norms._make([*totals[_norms_of(self.product)], totals[change_of(self.product)]])

    def _rayleigh_quotient(self, number: int, norms: Norms) -> Supersteps[float]:
        """Finish Bx and start on BᵀBx. Return xᵀAx / xᵀx."""
        product = replace(self.product, stored_as=self._vector(number))
        totals = yield Superstep(partial(_begin_transposed, product), product.reads)
        return (
            float(self.scale * totals[_half_squares_of(product)] + self.uniform * norms.total**2)
            / norms.squares
        )

    def _applied(self, norms: Norms, factor: float, plus: Combination) -> Deferred:
        """factor·Ax + plus."""
        back = self.product.transposed
        compute = partial(_applied, back, factor * self.scale, factor * self.uniform * norms.total, plus)
        return Deferred(compute, [*back.reads, *plus])


def change_of(product: LinkProduct) -> Total[float]:
    return Total(f"change of {product.name}")


def _norms_of(product: LinkProduct) -> Total[Floats]:
    """The first three `Norms` of x."""
    return Total(f"norms of {product.name}")


def _half_squares_of(product: LinkProduct) -> Total[float]:
    """‖Bx‖₂²."""
    return Total(f"half squares of {product.name}")


def _begin(product: LinkProduct, vector: Deferred, context: ShardContext) -> None:
    assert product.stored_as is not None
    x = vector.compute(context)
    context.write(product.stored_as, x)
    context.report(_norms_of(product), np.array([np.vdot(x, x), x.sum(), l1(x)[0]]))
    product.begin(context, x)


def _begin_transposed(product: LinkProduct, context: ShardContext) -> None:
    half = product.compute(context)
    context.report(_half_squares_of(product), np.vdot(half, half))
    product.transposed.begin(context, half)


def _applied(
    back: LinkProduct, scale: float, constant: float, plus: Combination, context: ShardContext
) -> Vectors:
    x = back.compute(context)
    x *= scale
    x += constant
    for name, weight in plus.items():
        add_scaled(x, weight, context.read(name))
    return x
