"""The top singular vectors of the link matrix, and the pages at their two ends."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import pyarrow as pa

from webcomm_spark.core.arrays import Floats, Vectors
from webcomm_spark.engine.planning import Footprint
from webcomm_spark.engine.solver import Columns, FinalSuperstep, Solver, Superstep, Supersteps
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.engine.totals import Total
from webcomm_spark.linalg.lobpcg import CO_CITATION, Eigenpairs, Lobpcg, eigenpairs
from webcomm_spark.linalg.operators import FROM_CHILDREN
from webcomm_spark.spark.workers import Batches

ENDS = "group long, role string, id long, score double"
GAP_EXPLANATION = "The gap is the share by which the next eigenvalue is smaller. Near 0, the two vectors mix."
_ROLES = ("center", "fan")
_NOISE = 1e-5  # what the solver may leave where the exact vector has 0
_HUBS = State[Vectors]("hubs")
_CUBES = Total[Floats]("cubes")


@dataclass
class SingularVectors(Solver):
    """A vector's sign is such that its cubes have a positive sum. Vectors beyond the rank are 0."""

    k: int
    tolerance: float
    seed: int = 0

    @property
    def columns(self) -> list[str]:
        return [f"{role}{number}" for role in _ROLES for number in range(self.k)]

    @property
    def footprint(self) -> Footprint:
        return Lobpcg(CO_CITATION, self.k, self.tolerance).footprint

    def supersteps(self) -> Supersteps[FinalSuperstep]:
        pairs = yield from eigenpairs(self, Lobpcg(CO_CITATION, self.k, self.tolerance, seed=self.seed))
        cubes = (yield Superstep(partial(_begin_hubs, pairs), pairs.reads))[_CUBES]
        yield Superstep(
            lambda context: context.write(_HUBS, FROM_CHILDREN.compute(context)), FROM_CHILDREN.reads
        )
        values = np.sqrt(np.where(pairs.values > _NOISE**2 * pairs.values[0], pairs.values, 0))
        signs = np.where(cubes < 0, -1, 1) * (values > 0)
        return FinalSuperstep(
            partial(_columns, pairs, self.columns, values, signs),
            [*pairs.reads, _HUBS],
            {"singular_values": values.tolist()},
        )


def _begin_hubs(pairs: Eigenpairs, context: ShardContext) -> None:
    authorities = pairs.vectors(context)
    context.report(_CUBES, (authorities**3).sum(axis=0))
    FROM_CHILDREN.begin(context, authorities)


def _columns(
    pairs: Eigenpairs, names: list[str], values: Vectors, signs: Vectors, context: ShardContext
) -> Columns:
    hubs = context.read(_HUBS) * signs / np.where(values > 0, values, 1)
    return dict(zip(names, np.hstack([pairs.vectors(context) * signs, hubs]).T.copy(), strict=True))


def ends_of(k: int, top: int, batches: Batches) -> Iterator[pa.RecordBatch]:
    """Rows of ENDS: each batch's best at each end. Group 2n is the positive end of vector n, and 2n + 1 the other."""
    for batch in batches:
        for role in _ROLES:
            for group in range(2 * k):
                # Rounded, so that ties are broken by id and not by the solver's last digits.
                scores = (batch[f"{role}{group // 2}"].to_numpy() * (-1 if group % 2 else 1)).round(7)
                best = np.argsort(-scores, kind="stable")[:top]
                if len(best := best[scores[best] > _NOISE]):
                    rows = {"id": batch["id"].take(best), "score": scores[best]}
                    yield pa.record_batch({"group": [group] * len(best), "role": [role] * len(best)} | rows)


def eigenvalue_table(singular_values: Sequence[float]) -> pa.Table:
    """`vector`, from 1; its `eigenvalue` of MᵀM, if above 0; and the `gap`, the share by which the next is smaller."""
    values = np.square(singular_values)
    count = np.count_nonzero(values)
    gaps = [round(1 - after / value, 7) for value, after in pairwise(values[: count + 1])]
    return pa.table(
        {
            "vector": np.arange(1, count + 1),
            "eigenvalue": values[:count],
            "gap": pa.array([*gaps, None][:count], pa.float64()),
        }
    )
