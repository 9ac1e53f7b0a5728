"""The communities at the ends of the singular vectors of the link matrix (Kleinberg, 1999).

The first pair of vectors is the authorities and hubs of HITS. Each further pair sets two communities apart:
the pages that are most positive in it, and those that are most negative.
"""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

from webcomm_spark.communities.job import CommunityJob, Measured, Method, Seed
from webcomm_spark.communities.methods.eigenvectors import VectorTolerance, check_k, solve_for
from webcomm_spark.core.listings import Listing
from webcomm_spark.core.options import Option
from webcomm_spark.engine.solver import MAX_ROUNDS, MaxRounds
from webcomm_spark.linalg.lobpcg import TOLERANCE
from webcomm_spark.linalg.singular_vectors import (
    ENDS,
    GAP_EXPLANATION,
    SingularVectors,
    eigenvalue_table,
    ends_of,
)
from webcomm_spark.storage.tables.table import Table

_SINGULAR_VECTORS = 5
_LISTING = Listing(
    "_eigenvalues", "Eigenvalues", ["vector", "eigenvalue", "gap"], ["vector"], GAP_EXPLANATION
)


@dataclass(frozen=True)
class Eigen(Method):
    """The few strongest topics, from both ends of the top singular vectors."""

    k: Annotated[
        int | None, Option(f"number of singular vectors (default: {_SINGULAR_VECTORS})", at_least=1)
    ] = None
    top: Annotated[int, Option("fans and centers at an end", at_least=1)] = 10
    seed: Seed = 0
    tolerance: VectorTolerance = None
    max_rounds: MaxRounds = MAX_ROUNDS

    advice = "All links stay within a host: try --links all."

    def find(self, job: CommunityJob) -> Measured:
        graph, facts = job.graph, job.facts
        k = self.k or min(_SINGULAR_VECTORS, graph.page_count)
        check_k(graph, k)
        solver = SingularVectors(k, self.tolerance or TOLERANCE, self.seed)
        place = "row_number() OVER (PARTITION BY `group`, role ORDER BY score DESC, id) AS place"
        with solve_for(job, solver, self.max_rounds) as solved:
            ends = Table(solved.frame).map(partial(ends_of, k, self.top), ENDS).frame
            output = job.measure(
                Table(ends.selectExpr("*", place).where(f"place <= {self.top}")), by_size=False
            )
        if 0 < (rank := sum(value > 0 for value in facts["singular_values"])) < k:
            facts.warn(f"the link matrix has only {rank} singular vector(s) with a value above 0, not {k}.")
        origin = (
            "concat('vector ', id DIV 2 + 1, if(id % 2 = 0, ', positive end', ', negative end')) AS origin"
        )
        about = graph.spark.range(2 * k, numPartitions=1).selectExpr("id AS `group`", origin)
        values = eigenvalue_table(facts["singular_values"]).to_pylist()
        facts.add_listing(_LISTING)
        table = graph.spark.createDataFrame(values, "vector long, eigenvalue double, gap double").coalesce(1)
        return Measured(output, about, {"eigenvalues": table})
