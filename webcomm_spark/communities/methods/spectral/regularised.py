"""Spectral clustering that works on real graphs, where plain eigenvectors sit on small appendages.

The operator is S(L + Lᵀ)S, with S = (D + τ)^−½ and τ twice the mean degree: a walk along links either way that
is likely to stop at a page of few links. Each page's row of the top eigenvectors is scaled to length 1, and
k-means groups the rows. That is done for several numbers of eigenvectors, and the best modularity wins.
The means are fitted on a random sample of fixed size, so no round is spent on them.
"""

import warnings
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import scipy
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Ints, Vectors
from webcomm_spark.core.errors import InputError
from webcomm_spark.engine.ghosts import send_to_ghosts, with_ghosts
from webcomm_spark.engine.planning import Footprint
from webcomm_spark.engine.solver import Columns, FinalSuperstep, Solver, Superstep, Supersteps
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.engine.totals import Total, Totals
from webcomm_spark.linalg.lobpcg import Eigenpairs, Lobpcg, eigenpairs
from webcomm_spark.linalg.operators import BOTH_WAYS, FROM_CHILDREN, TO_CHILDREN, Deferred

NO_LINKS = "No link is left to follow, since all stay within a host. Pass --links all."
_FEWEST_VECTORS, MOST_VECTORS = 10, 40
_TRIALS = 9  # how many different numbers of eigenvectors are tried
_SAMPLE = 20_000
_RESTARTS = 5
_DEGREES = State[Vectors]("degrees")
_CLUSTERS = State[NDArray[np.int32]]("clusters")
"""Each page's cluster in each trial."""
_GHOST_CLUSTERS = State[NDArray[np.int32]]("their clusters")
_LINKS = Total[int]("links")
_SAMPLED_ROWS = Total[Vectors]("sample")
_VOLUMES = Total[Vectors]("volumes")
_LINKS_INSIDE = Total[Ints]("inside")


@dataclass(frozen=True)
class _Adjacency:
    tau: float

    def begin(self, context: ShardContext, x: Vectors) -> None:
        x = x * self._scale(context)
        TO_CHILDREN.begin(context, x)
        FROM_CHILDREN.begin(context, x)

    def complete(self, totals: Totals, accuracy: float) -> Supersteps[Deferred]:
        yield from ()
        return Deferred(self._end, BOTH_WAYS)

    def _end(self, context: ShardContext) -> Vectors:
        x = TO_CHILDREN.compute(context)
        x += FROM_CHILDREN.compute(context)
        x *= self._scale(context)
        return x

    def _scale(self, context: ShardContext) -> Vectors:
        return np.asarray((context.read(_DEGREES) + self.tau) ** -0.5)


@dataclass
class Regularised(Solver):
    pages: int
    k: int
    tolerance: float
    seed: int = 0
    vectors: int = field(init=False)

    def __post_init__(self) -> None:
        self.vectors = min(max(self.k, _FEWEST_VECTORS), MOST_VECTORS, self.pages)

    @property
    def footprint(self) -> Footprint:
        return Lobpcg(_Adjacency(0), self.vectors, self.tolerance).footprint

    def supersteps(self) -> Supersteps[FinalSuperstep]:
        links = (yield Superstep(_begin_degrees))[_LINKS]
        if not links:
            raise InputError(NO_LINKS)
        yield Superstep(_end_degrees, TO_CHILDREN.reads)
        search = Lobpcg(_Adjacency(4 * links / self.pages), self.vectors, self.tolerance, seed=self.seed)
        pairs = yield from eigenpairs(self, search, [_DEGREES])

        size = min(max(_SAMPLE, 20 * self.k), self.pages)
        sample = (yield Superstep(partial(_sample, pairs, self.pages, size, self.seed), pairs.reads))[
            _SAMPLED_ROWS
        ]
        widths = np.unique(np.linspace(2, len(pairs.values), _TRIALS).round().astype(int))
        trials = [_means(_directions(sample[:, :width]), self.k, self.seed) for width in widths]
        volumes = (yield Superstep(partial(_assign, pairs, trials, self.k), [*pairs.reads, _DEGREES]))[
            _VOLUMES
        ]
        inside = (yield Superstep(_count_inside, [_CLUSTERS, _GHOST_CLUSTERS]))[_LINKS_INSIDE]
        modularity = inside / links - ((volumes / (2 * links)) ** 2).sum(axis=1)
        best = int(np.lexsort((-modularity.round(12), -np.count_nonzero(volumes, axis=1)))[0])
        details = {"eigenvectors": int(widths[best]), "modularity": float(modularity[best])}
        return FinalSuperstep(partial(_columns, pairs, trials[best]), pairs.reads, details)


def _begin_degrees(context: ShardContext) -> None:
    context.report(_LINKS, len(context.shard.links.targets))
    TO_CHILDREN.begin(context, np.ones((context.shard.pages, 1)))


def _end_degrees(context: ShardContext) -> None:
    context.write(_DEGREES, TO_CHILDREN.compute(context) + np.diff(context.shard.links.offsets)[:, None])


def _sample(pairs: Eigenpairs, pages: int, size: int, seed: int, context: ShardContext) -> None:
    """Every shard draws the same random pages, and fills in the rows of its own."""
    ids = np.sort(np.random.default_rng(seed).choice(pages, size, replace=False)) - context.shard.first
    is_here, vectors = (ids >= 0) & (ids < context.shard.pages), pairs.vectors(context)
    sample = np.zeros((size, vectors.shape[1]))
    sample[is_here] = vectors[ids[is_here]]
    context.report(_SAMPLED_ROWS, sample)


def _directions(rows: Vectors) -> Vectors:
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300))


def _means(rows: Vectors, k: int, seed: int) -> Vectors:
    k, random = min(k, len(np.unique(rows.round(6), axis=0))), np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the warning is of an empty cluster
        fits = [
            scipy.cluster.vq.kmeans2(rows, k, iter=20, minit="++", seed=random)[0] for _ in range(_RESTARTS)
        ]
    return np.asarray(
        min(fits, key=lambda means: np.square(scipy.cluster.vq.vq(rows, means)[1]).sum().round(9))
    )


def _nearest(vectors: Vectors, means: Vectors) -> NDArray[np.int32]:
    return np.asarray(scipy.cluster.vq.vq(_directions(vectors[:, : means.shape[1]]), means)[0])


def _assign(pairs: Eigenpairs, trials: list[Vectors], k: int, context: ShardContext) -> None:
    vectors, degrees = pairs.vectors(context), context.read(_DEGREES)[:, 0]
    clusters = np.column_stack([_nearest(vectors, means) for means in trials])
    context.write(_CLUSTERS, clusters)
    send_to_ghosts(context, _GHOST_CLUSTERS, clusters)
    context.report(_VOLUMES, np.array([np.bincount(trial, degrees, k) for trial in clusters.T], float))


def _count_inside(context: ShardContext) -> None:
    links, pages = context.shard.links, context.shard.pages
    trials = np.ascontiguousarray(with_ghosts(context, _GHOST_CLUSTERS, context.read(_CLUSTERS)).T)
    degrees = np.diff(links.offsets)
    inside = [np.count_nonzero(np.repeat(trial[:pages], degrees) == trial[links.targets]) for trial in trials]
    context.report(_LINKS_INSIDE, np.array(inside))


def _columns(pairs: Eigenpairs, means: Vectors, context: ShardContext) -> Columns:
    """A page's weight is how far its row reaches in the direction of its cluster's mean."""
    vectors = pairs.vectors(context)[:, : means.shape[1]]
    clusters = _nearest(vectors, means)
    weights = np.maximum(np.einsum("ij,ij->i", vectors, _directions(means)[clusters]), 0)
    return {"cluster": clusters.astype(float), "weight": weights}
