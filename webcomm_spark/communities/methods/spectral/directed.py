"""Directed spectral clustering (Huang, Zhu and Schuurmans, 2006).

For a walk P with the stationary distribution π, pages are split by the sign of the second eigenvector of
Θ = (Π^½ P Π^−½ + Π^−½ Pᵀ Π^½) / 2. Then the largest cluster is taken as a graph of its own and split, until
there are k. A move of the walk follows a link with the chance ε, and else jumps to any page of the cluster.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from webcomm_spark.core.arrays import Floats, Vectors
from webcomm_spark.engine.planning import Footprint
from webcomm_spark.engine.solver import UNKNOWN_ERROR, Columns, FinalSuperstep, Solver, Superstep, Supersteps
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.engine.totals import Total, Totals
from webcomm_spark.linalg.lobpcg import Eigenpairs, Lobpcg, eigenpairs
from webcomm_spark.linalg.operators import BOTH_WAYS, FROM_CHILDREN, TO_CHILDREN, Deferred, LinkProduct

SpectralWalk = Literal["regularised", "one-step-authority", "one-step-hub", "two-step"]

_PART = State[Vectors]("part")
"""For each page: 1 if it is in the cluster that is being split, and its out-degree and in-degree there."""
_OUTSIDE = State[Vectors]("outside")
_STATIONARY = State[Vectors]("stationary")
_CLUSTERS = State[Vectors]("clusters")
"""For each page: its cluster, and its weight in that."""
_CHANGE = Total[float]("change")
_MOVED = Total[int]("moved")


class _Term(NamedTuple):
    """weight · Π^power · (a product of moves) · Π^−power, or the same with that product transposed."""

    weight: float
    forwards: Sequence[bool]
    """For each move of the surfer in turn, whether it goes along a link."""
    transposed: bool = False
    power: float = 0


@dataclass(frozen=True)
class _TermSum:
    """A sum of terms that have equally many moves. It negates pages outside the cluster, so they come last."""

    terms: Sequence[_Term]
    damping: float
    pages: int

    def begin(self, context: ShardContext, x: Vectors) -> None:
        inside = context.read(_PART)[:, :1]
        context.write(_OUTSIDE, x * (inside - 1))
        for number, term in enumerate(self.terms):
            self._begin_move(context, number, 0, x * inside * _stationary(context, -term.power))

    def complete(self, totals: Totals, accuracy: float) -> Supersteps[Deferred]:
        reads = [name for number in range(len(self.terms)) for name in self._product(number, 0).reads]
        moves = len(self.terms[0].forwards)
        for move in range(1, moves):
            totals = yield Superstep(partial(self._pass_on, move, totals), [*reads, _PART])
        return Deferred(partial(self._end, moves - 1, totals), [*reads, _PART, _OUTSIDE])

    def _pass_on(self, move: int, totals: Totals, context: ShardContext) -> None:
        for number in range(len(self.terms)):
            self._begin_move(context, number, move, self._end_move(context, number, move - 1, totals))

    def _end(self, move: int, totals: Totals, context: ShardContext) -> Vectors:
        x: Vectors = context.read(_OUTSIDE)
        for number, term in enumerate(self.terms):
            x = x + term.weight * _stationary(context, term.power) * self._end_move(
                context, number, move, totals
            )
        return x

    def _is_forward(self, number: int, move: int) -> bool:
        term = self.terms[number]
        return term.forwards[move if term.transposed else -1 - move]

    def _product(self, number: int, move: int) -> LinkProduct:
        return LinkProduct(f"term {number}", self._is_forward(number, move) == self.terms[number].transposed)

    def _chances(self, context: ShardContext, number: int, move: int) -> tuple[Vectors, Vectors]:
        """For each page, the chance of following one given link, and of jumping to one given page."""
        degrees = context.read(_PART)[:, [1 if self._is_forward(number, move) else 2]]
        follows = self.damping * (degrees > 0)
        return follows / np.maximum(degrees, 1), (1 - follows) / self.pages

    def _begin_move(self, context: ShardContext, number: int, move: int, x: Vectors) -> None:
        product = self._product(number, move)
        link, jump = self._chances(context, number, move) if self.terms[number].transposed else (1, 1)
        product.begin(context, x * link)
        context.report(_jumps_of(product), (x * jump).sum(axis=0))

    def _end_move(self, context: ShardContext, number: int, move: int, totals: Totals) -> Vectors:
        product = self._product(number, move)
        link, jump = (1, 1) if self.terms[number].transposed else self._chances(context, number, move)
        return np.asarray(
            (product.compute(context) * link + totals[_jumps_of(product)] * jump) * context.read(_PART)[:, :1]
        )


def _jumps_of(product: LinkProduct) -> Total[Floats]:
    return Total(f"jumps of {product.name}")


def _stationary(context: ShardContext, power: float) -> Vectors | float:
    """π to a power, and 1 outside the cluster."""
    if not power:
        return 1.0
    return np.asarray(np.where(context.read(_PART)[:, :1], context.read(_STATIONARY), 1) ** power)


@dataclass
class Directed(Solver):
    pages: int
    k: int
    tolerance: float
    walk: SpectralWalk
    damping: float
    beta: float = 1
    seed: int = 0

    @property
    def footprint(self) -> Footprint:
        return Footprint(per_page=100, per_ghost=40)  # LOBPCG on 4 vectors, with up to four terms under way

    def supersteps(self) -> Supersteps[FinalSuperstep]:
        yield Superstep(lambda context: context.write(_CLUSTERS, np.zeros((context.shard.pages, 2))))
        sizes, values = [self.pages], []
        while len(sizes) < self.k:
            largest = int(np.argmax(sizes))
            yield Superstep(partial(_begin_degrees, largest), [_CLUSTERS])
            yield Superstep(partial(_end_degrees, largest), [_CLUSTERS, *BOTH_WAYS])
            yield from self._find_stationary(sizes[largest])
            halves = [
                _Term(weight / 2, forwards, transposed, -0.5 if transposed else 0.5)
                for weight, forwards in self._paths()
                for transposed in (False, True)
            ]
            search = Lobpcg(_TermSum(halves, self.damping, sizes[largest]), 2, self.tolerance, seed=self.seed)
            pairs = yield from eigenpairs(self, search, [_PART, _STATIONARY])
            totals = yield Superstep(partial(_split, pairs, largest, len(sizes)), [_CLUSTERS, *pairs.reads])
            sizes[largest] -= totals[_MOVED]
            sizes.append(totals[_MOVED])
            values.append(float(pairs.values[1]))
        return FinalSuperstep(_columns, [_CLUSTERS], {"eigenvalues": values})

    def _paths(self) -> list[tuple[float, Sequence[bool]]]:
        if self.walk != "two-step":
            return [(1, [self.walk == "one-step-authority"])]
        paths: list[tuple[float, Sequence[bool]]] = [
            (self.beta, [False, True]),
            (1 - self.beta, [True, False]),
        ]
        return [path for path in paths if path[0]]

    def _find_stationary(self, pages: int) -> Supersteps[None]:
        """Find the stationary distribution by power iteration.

        Each step shrinks the L1 error by a factor ε or better.
        """
        walk = _TermSum([_Term(*path, transposed=True) for path in self._paths()], self.damping, pages)
        ending = Deferred(lambda context: context.read(_PART)[:, :1] / pages, [_PART])
        totals = yield Superstep(partial(_power_step, walk, ending, False), ending.reads)
        self.error = UNKNOWN_ERROR
        while self.error > self.tolerance:
            ending = yield from walk.complete(totals, 0)
            totals = yield Superstep(partial(_power_step, walk, ending, True), [*ending.reads, _STATIONARY])
            self.error = min(totals[_CHANGE] * self.damping / (1 - self.damping), UNKNOWN_ERROR)


def _power_step(walk: _TermSum, ending: Deferred, is_further: bool, context: ShardContext) -> None:
    x = ending.compute(context)
    if is_further:
        context.report(_CHANGE, np.abs(x - context.read(_STATIONARY)).sum())
    context.write(_STATIONARY, x)
    walk.begin(context, x)


def _inside(cluster: int, context: ShardContext) -> Vectors:
    return np.asarray(context.read(_CLUSTERS)[:, :1] == cluster, float)


def _begin_degrees(cluster: int, context: ShardContext) -> None:
    for product in (FROM_CHILDREN, TO_CHILDREN):
        product.begin(context, _inside(cluster, context))


def _end_degrees(cluster: int, context: ShardContext) -> None:
    context.write(
        _PART,
        np.hstack([_inside(cluster, context), FROM_CHILDREN.compute(context), TO_CHILDREN.compute(context)]),
    )


def _split(pairs: Eigenpairs, cluster: int, new: int, context: ShardContext) -> None:
    clusters, vector = context.read(_CLUSTERS).copy(), pairs.vectors(context)[:, 1]
    inside = clusters[:, 0] == cluster
    clusters[inside & (vector < 0), 0] = new
    clusters[inside, 1] = np.abs(vector[inside])
    context.write(_CLUSTERS, clusters)
    context.report(_MOVED, np.count_nonzero(clusters[:, 0] == new))


def _columns(context: ShardContext) -> Columns:
    return dict(zip(("cluster", "weight"), context.read(_CLUSTERS).T.copy(), strict=True))
