"""The communities at the ends of the singular vectors of the link matrix (Kleinberg, 1999).

The first pair of vectors is the authorities and hubs of HITS. Each further pair sets two communities apart:
the pages that are most positive in it, and those that are most negative.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from webcomm_spark.communities.eigenvectors import FROM_CHILDREN, TOLERANCE, check_k, eigenpairs, solve_for
from webcomm_spark.communities.job import CommunityJob
from webcomm_spark.communities.result import Extras
from webcomm_spark.engine.planning import Footprint
from webcomm_spark.engine.solver import Columns, FinalSuperstep, Solver, Superstep, Supersteps
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.linalg.lobpcg import CO_CITATION, Eigenpairs, Lobpcg
from webcomm_spark.runtime.arrays import Vectors
from webcomm_spark.runtime.spark.workers import Batches, map_batches

ENDS = "group long, role string, id long, score double"
_SINGULAR_VECTORS = 5
_ROLES = ("center", "fan")
_NOISE = 1e-5  # what the solver may leave where the exact vector has 0


def find(job: CommunityJob) -> Extras:
    graph, options, facts = job.graph, job.options, job.facts
    k = options.k or min(_SINGULAR_VECTORS, graph.page_count)
    check_k(graph, k)
    solver = SingularVectors(k, options.tolerance or TOLERANCE, options.seed)
    place = "row_number() OVER (PARTITION BY group, role ORDER BY score DESC, id) AS place"
    with solve_for(job, solver) as solved:
        ends = map_batches(solved.frame, partial(ends_of, k, options.top), ENDS)
        job.measure_members(ends.selectExpr("*", place).where(f"place <= {options.top}"))
    if 0 < (rank := sum(value > 0 for value in facts["singular_values"])) < k:
        facts.warn(f"the link matrix has only {rank} singular vector(s) with a value above 0, not {k}.")
    origin = "concat('vector ', id DIV 2 + 1, if(id % 2 = 0, ', positive end', ', negative end')) AS origin"
    about = graph.spark.range(2 * k, numPartitions=1).selectExpr("id AS group", origin)
    return Extras(about)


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
        cubes = (yield Superstep(partial(_begin_hubs, pairs), pairs.reads))["cubes"]
        yield Superstep(
            lambda context: context.write("hubs", FROM_CHILDREN.compute(context)), FROM_CHILDREN.reads
        )
        values = np.sqrt(np.where(pairs.values > _NOISE**2 * pairs.values[0], pairs.values, 0))
        signs = np.where(cubes < 0, -1, 1) * (values > 0)
        return FinalSuperstep(
            partial(_columns, pairs, self.columns, values, signs),
            [*pairs.reads, "hubs"],
            {"singular_values": values.tolist()},
        )


def _begin_hubs(pairs: Eigenpairs, context: ShardContext) -> None:
    authorities = pairs.vectors(context)
    context.report("cubes", (authorities**3).sum(axis=0))
    FROM_CHILDREN.begin(context, authorities)


def _columns(
    pairs: Eigenpairs, names: list[str], values: Vectors, signs: Vectors, context: ShardContext
) -> Columns:
    hubs = context.read("hubs") * signs / np.where(values > 0, values, 1)
    return dict(zip(names, np.hstack([pairs.vectors(context) * signs, hubs]).T.copy(), strict=True))


def ends_of(k: int, top: int, batches: Batches) -> Iterator[pa.RecordBatch]:
    """Rows of ENDS: each batch's best at each end. Group 2n is the positive end of vector n, and 2n + 1 the other."""
    for batch in batches:
        for role in _ROLES:
            for group in range(2 * k):
                # Rounded, so that equal pages go by id and not by the solver's last digits.
                scores = (batch[f"{role}{group // 2}"].to_numpy() * (-1 if group % 2 else 1)).round(7)
                best = np.argsort(-scores, kind="stable")[:top]
                if len(best := best[scores[best] > _NOISE]):
                    rows = {"id": batch["id"].take(best), "score": scores[best]}
                    yield pa.record_batch({"group": [group] * len(best), "role": [role] * len(best)} | rows)
