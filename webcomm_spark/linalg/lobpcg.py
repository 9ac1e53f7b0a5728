"""The largest eigenvalues of a symmetric operator, with their vectors, by LOBPCG (Knyazev, 2001).

Shards keep the block X, the last search directions P and the residuals W, each with its image. The driver
sees only their Gram matrices, and picks P orthonormal and orthogonal to X (Hetmaniuk and Lehoucq, 2006),
which keeps those matrices well conditioned down to the last digits.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from webcomm_spark.core.arrays import Floats, Vectors
from webcomm_spark.core.hashing import uniforms
from webcomm_spark.engine.planning import Footprint
from webcomm_spark.engine.solver import UNKNOWN_ERROR, Solver, Superstep, Supersteps
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.engine.totals import Total
from webcomm_spark.linalg.operators import Chain, Deferred, LinkProduct, Operator

CO_CITATION = Chain(LinkProduct("cited", along_links=False), LinkProduct("citing", along_links=True))
"""MᵀM. Its eigenvectors v are M's right singular vectors, and Mv / √λ are the left ones."""

TOLERANCE = 1e-8
_DEPENDENT = 1e-9
_KEPT, _IMAGES = State[Vectors]("subspace.xp"), State[Vectors]("subspace.axp")
"""X and P side by side, and their images under the operator."""
_RESIDUALS, _NEW_IMAGES = State[Vectors]("subspace.w"), State[Vectors]("subspace.aw")
"""W and its images."""
_NAMES = [_KEPT, _IMAGES, _RESIDUALS, _NEW_IMAGES]
_GRAM = Total[Vectors]("gram")
_PROJECTED = Total[Vectors]("projected")
"""With S = [X P W] and the operator A, these are SᵀS and SᵀAS."""
_RESIDUAL_SQUARES = Total[Floats]("residuals")


@dataclass(frozen=True)
class Eigenpairs:
    values: Vectors
    """The eigenvalues, from the largest down. A graph of few pages has fewer than were asked for."""
    next_value: float
    """An estimate of the next eigenvalue, or −∞."""

    @property
    def reads(self) -> list[State[Any]]:
        return [_KEPT]

    def vectors(self, context: ShardContext) -> Vectors:
        """A shard's rows of the orthonormal vectors."""
        return np.ascontiguousarray(context.read(_KEPT)[:, : len(self.values)])


def relative_residual(pairs: Eigenpairs, residuals: Vectors) -> float:
    """The largest ‖Av − λv‖₂, over the largest |λ|."""
    return float(residuals.max() / (np.abs(pairs.values).max() or 1))


@dataclass
class Lobpcg:
    operator: Operator
    count: int
    tolerance: float
    measure: Callable[[Eigenpairs, Vectors], float] = relative_residual
    """The error, from the pairs so far and their residuals' 2-norms."""
    seed: int = 0
    error: float = UNKNOWN_ERROR

    @property
    def width(self) -> int:
        """The block's width. Spare vectors widen the eigenvalue gap, so the last wanted vector converges faster."""
        return self.count + max(2, self.count // 5)

    @property
    def footprint(self) -> Footprint:
        """X, P, W and their images, before and after a superstep, and two products under way."""
        return Footprint(per_page=16 * self.width, per_ghost=5 * self.width)

    def supersteps(self) -> Supersteps[Eigenpairs]:
        totals = yield Superstep(partial(_start, self.operator, self.width, self.seed))
        kept = in_block = 0
        while True:
            ending = yield from self.operator.complete(totals, self.tolerance / 100)
            totals = yield Superstep(partial(_project, ending), [*ending.reads, *_NAMES[:3]])
            values, mixture = _rayleigh_ritz(totals[_GRAM], totals[_PROJECTED], kept, in_block, self.width)
            kept, in_block = mixture.shape[1], min(self.width, len(values))
            totals = yield Superstep(partial(_advance, self.operator, mixture, values[:in_block]), _NAMES)
            pairs = Eigenpairs(values[: self.count], float(values[self.count :].max(initial=-np.inf)))
            residuals = np.sqrt(totals[_RESIDUAL_SQUARES][: self.count])
            self.error = min(self.measure(pairs, residuals), UNKNOWN_ERROR)
            if self.error <= self.tolerance:
                return pairs


def eigenpairs(solver: Solver, search: Lobpcg, reads: Sequence[State[Any]] = ()) -> Supersteps[Eigenpairs]:
    """Run a search whose operator needs these arrays in every superstep, and pass its error on to the solver."""
    steps = search.supersteps()
    step = next(steps)
    while True:
        totals = yield Superstep(step.compute, [*step.reads, *reads])
        try:
            step = steps.send(totals)
        except StopIteration as end:
            pairs: Eigenpairs = end.value
            return pairs
        finally:
            solver.error = search.error


def _start(operator: Operator, width: int, seed: int, context: ShardContext) -> None:
    shard = context.shard
    block = uniforms((seed << 44) + shard.first * width, shard.pages * width).reshape(-1, width) - 0.5
    for name in (_KEPT, _IMAGES):
        context.write(name, np.zeros((shard.pages, 0)))
    context.write(_RESIDUALS, block)
    operator.begin(context, block)


def _project(ending: Deferred, context: ShardContext) -> None:
    kept, images, residuals = map(context.read, _NAMES[:3])
    new_images = ending.compute(context)
    context.write(_NEW_IMAGES, new_images)
    for name, old, new in ((_GRAM, kept, residuals), (_PROJECTED, images, new_images)):
        across = kept.T @ new
        context.report(name, np.block([[kept.T @ old, across], [across.T, residuals.T @ new]]))


def _advance(operator: Operator, mixture: Vectors, values: Vectors, context: ShardContext) -> None:
    kept, images, residuals, new_images = map(context.read, _NAMES)
    old, new = np.split(mixture, [kept.shape[1]])
    kept, images = kept @ old + residuals @ new, images @ old + new_images @ new
    residuals = images[:, : len(values)] - kept[:, : len(values)] * values
    for name, block in zip(_NAMES, (kept, images, residuals), strict=False):
        context.write(name, block)
    context.report(_RESIDUAL_SQUARES, np.einsum("ij,ij->j", residuals, residuals))
    operator.begin(context, residuals)


def _rayleigh_ritz(
    gram: Vectors, projected: Vectors, kept: int, in_block: int, width: int
) -> tuple[Vectors, Vectors]:
    """The Ritz values, and the next X and P as combinations of X, P and W."""
    unit = np.eye(len(gram))
    # By Cholesky, so that the first columns still span X.
    old = unit[:, :kept] @ np.linalg.inv(np.linalg.cholesky(gram[:kept, :kept])).T
    lengths = np.sqrt(np.diag(gram)[kept:])
    new = unit[:, kept:][:, lengths > 0] / lengths[lengths > 0]
    new -= old @ (old.T @ gram @ new)
    sizes, axes = np.linalg.eigh(new.T @ gram @ new)
    basis = np.hstack([old, new @ (axes[:, sizes > _DEPENDENT] / np.sqrt(sizes[sizes > _DEPENDENT]))])
    values, vectors = np.linalg.eigh(basis.T @ projected @ basis)
    best, rest = np.split(vectors[:, ::-1], [width], axis=1)
    directions = rest @ np.linalg.qr(rest[:in_block].T)[0]
    return values[::-1], basis @ np.hstack([best, directions])
