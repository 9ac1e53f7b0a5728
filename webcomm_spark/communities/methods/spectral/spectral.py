"""Spectral clustering: cutting a graph into k clusters where few links cross.

The top eigenvectors of a random walk change slowly inside a cluster and quickly between clusters, so pages are
grouped by their entries in those vectors. `--walk` chooses between `regularised.py` and `directed.py`.
"""

from dataclasses import dataclass
from typing import Annotated

from webcomm_spark.communities.job import CommunityJob, Measured, Method, Seed
from webcomm_spark.communities.methods.eigenvectors import VectorTolerance, check_k, solve_for
from webcomm_spark.communities.methods.spectral.directed import Directed, SpectralWalk
from webcomm_spark.communities.methods.spectral.regularised import MOST_VECTORS, Regularised
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.options import Option
from webcomm_spark.core.unused_options import used_only, when
from webcomm_spark.engine.solver import MAX_ROUNDS, MaxRounds, Solver
from webcomm_spark.linalg.lobpcg import TOLERANCE
from webcomm_spark.storage.tables.table import Table

_TOLERANCE_FOR_MEANS = 1e-3  # k-means needs few digits
_LOPSIDED = 0.9


@used_only(
    damping=[when("walk", "one-step-authority", "one-step-hub", "two-step")], beta=[when("walk", "two-step")]
)
@dataclass(frozen=True)
class Spectral(Method):
    """A cut of the whole graph into `--k` clusters."""

    k: Annotated[int | None, Option("number of clusters", at_least=1)] = None
    walk: Annotated[SpectralWalk, Option("the random walk")] = "regularised"
    damping: Annotated[
        float | None,
        Option("chance of following a link (default: one-step 0.85, two-step 0.9)", above=0, below=1),
    ] = None
    beta: Annotated[
        float, Option("with --walk two-step: 1 walks among authorities, 0 among hubs", at_least=0, at_most=1)
    ] = 1
    seed: Seed = 0
    tolerance: VectorTolerance = None
    max_rounds: MaxRounds = MAX_ROUNDS

    default_links = "all"

    def __post_init__(self) -> None:
        if (self.k or 0) < 2:
            raise InputError("--method spectral needs the number of clusters: give --k 2 or more.")

    def find(self, job: CommunityJob) -> Measured:
        with solve_for(job, self._solver(job), self.max_rounds) as solved:
            columns = ("bigint(cluster) AS `group`", "'member' AS role", "id", "weight AS score")
            return Measured(job.measure(Table(solved.frame.selectExpr(*columns))))

    def warn_if_odd(self, facts: Facts) -> None:
        clusters = facts.counts["communities"]
        if clusters and clusters != self.k:
            facts.warn(f"the links tell only {clusters:,} clusters apart, not {self.k:,}.")
        if clusters > 1 and (share := facts["first"][0]["size"] / facts.counts["pages"]) > _LOPSIDED:
            facts.warn(
                f"one cluster holds {share:.0%} of the pages: the clearest cuts split off small, tight groups.\n"
                "Try --links external, or a graph ingested with --level host."
            )

    def _solver(self, job: CommunityJob) -> Solver:
        pages, k = job.graph.page_count, self.k
        assert k is not None
        check_k(job.graph, k)
        if self.walk != "regularised":
            damping = self.damping or (0.9 if self.walk == "two-step" else 0.85)  # the paper's choices
            return Directed(pages, k, self.tolerance or TOLERANCE, self.walk, damping, self.beta, self.seed)
        if k > MOST_VECTORS:
            job.facts.warn_of_cap(
                f"{k:,} clusters were told apart by at most {MOST_VECTORS} eigenvectors, so some may be mixed."
            )
        return Regularised(pages, k, self.tolerance or _TOLERANCE_FOR_MEANS, self.seed)
