"""Scores as the dominant eigenvector of a map that takes hubs to authorities and authorities to hubs.

It starts from uniform hubs, so where the top eigenvalue is tied it ends at the limit of Kleinberg's iteration.
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from webcomm_spark.core.arrays import Vectors
from webcomm_spark.engine.planning import Footprint
from webcomm_spark.engine.solver import FinalSuperstep, Supersteps
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.linalg.arnoldi import Arnoldi
from webcomm_spark.linalg.lanczos import basis_size
from webcomm_spark.linalg.operators import Deferred, Operator, combined
from webcomm_spark.rank.hits.hits_solver import Paired, unpaired

_MOST_VECTORS = 48  # every step reads all vectors of the basis


class Perron(Paired):
    @abstractmethod
    def operator(self) -> Operator: ...

    @cached_property
    def _arnoldi(self) -> Arnoldi:
        basis = min(basis_size(2 * self.pages), _MOST_VECTORS)
        return Arnoldi(self.operator(), self.tolerance, parts=2, basis=basis)

    @property
    def footprint(self) -> Footprint:
        return Footprint(per_page=self._arnoldi.basis + 16)

    def measured(self) -> float:
        return self._arnoldi.error

    def scores(self) -> Supersteps[FinalSuperstep]:
        vector = yield from self._arnoldi.supersteps(Deferred(_uniform_hubs))
        return FinalSuperstep(lambda context: unpaired(combined(vector).compute(context)), list(vector))


def _uniform_hubs(context: ShardContext) -> Vectors:
    return np.tile([[1.0], [0.0]], (context.shard.pages // 2, 1))
