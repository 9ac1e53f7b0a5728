"""Query-independent HITS: the dominant eigenvectors of ξ·LᵀL + (1−ξ)/n·eeᵀ and ξ·LLᵀ + (1−ξ)/n·eeᵀ.

With ξ = 1 the top eigenvalue can be tied, and the answer is then Kleinberg's limit: hubs start uniform,
and authorities from what those give them, so that the two vectors belong together. One start cannot see
a tie, so a third vector, the probe, starts at random. If it ends elsewhere than the hubs, there is one.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, Literal

import numpy as np

from webcomm_spark.core.arrays import Vectors
from webcomm_spark.core.hashing import uniforms
from webcomm_spark.core.options import Option
from webcomm_spark.engine.planning import Footprint
from webcomm_spark.engine.solver import Columns, FinalSuperstep, Superstep, Supersteps, in_lockstep
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.engine.totals import Total
from webcomm_spark.linalg.gram import GramEigensolver
from webcomm_spark.linalg.lanczos import Lanczos, basis_size
from webcomm_spark.linalg.operators import Combination, Deferred, LinkProduct, combined
from webcomm_spark.linalg.power import PowerIteration
from webcomm_spark.rank.hits.hits_solver import HitsSolver

_IN_DEGREES = LinkProduct("in_degrees", along_links=True)
PROBE_DISTANCE = Total[float]("probe_distance")


@dataclass
class Standard(HitsSolver):
    """Kleinberg's hubs and authorities."""

    xi: Annotated[float, Option("weight of the links; 1 is Kleinberg's HITS", above=0, at_most=1)] = 0.95
    method: Annotated[Literal["lanczos", "power", "joins"], Option("all give the same vectors")] = "lanczos"
    finds_ties: bool = True

    @cached_property
    def _solvers(self) -> dict[str, GramEigensolver]:
        names = ["authority", "hub", "probe"] if self.xi == 1 and self.finds_ties else ["authority", "hub"]
        return {name: self._eigensolver(LinkProduct(name, along_links=name != "authority")) for name in names}

    @property
    def footprint(self) -> Footprint:
        stored = 2 if self.method == "power" else basis_size(self.pages) + 1
        return Footprint(per_page=len(self._solvers) * (stored + 3), per_ghost=3 * len(self._solvers))

    def measured(self) -> float:
        return max(solver.error for solver in self._solvers.values())

    def scores(self) -> Supersteps[FinalSuperstep]:
        parts: dict[str, Supersteps[Combination]] = {
            name: solver.supersteps(Deferred(_random if name == "probe" else _ones))
            for name, solver in self._solvers.items()
        }
        if self.xi == 1:
            yield Superstep(_begin_in_degrees)
            parts["authority"] = self._solvers["authority"].supersteps(
                Deferred(_IN_DEGREES.compute, _IN_DEGREES.reads)
            )
        vectors = yield from in_lockstep(parts)
        return FinalSuperstep(
            partial(_columns, vectors), [name for vector in vectors.values() for name in vector]
        )

    def _eigensolver(self, product: LinkProduct) -> GramEigensolver:
        operator = (product, self.xi, (1 - self.xi) / self.pages, self.tolerance)
        if self.method == "power":
            return PowerIteration(*operator)
        return Lanczos(*operator, basis=basis_size(self.pages))


def _ones(context: ShardContext) -> Vectors:
    return np.ones((context.shard.pages, 1))


def _random(context: ShardContext) -> Vectors:
    return uniforms(context.shard.first, context.shard.pages)[:, None]


def _begin_in_degrees(context: ShardContext) -> None:
    _IN_DEGREES.begin(context, _ones(context))


def _columns(vectors: dict[str, Combination], context: ShardContext) -> Columns:
    columns = {
        name: np.maximum(combined(vector).compute(context)[:, 0], 0) for name, vector in vectors.items()
    }
    if "probe" in columns:
        context.report(PROBE_DISTANCE, np.abs(columns.pop("probe") - columns["hub"]).sum())
    return columns
