"""What the methods that work on eigenvectors share: `spectral` and `eigen`."""

from typing import Annotated

from webcomm_spark.communities.job import CommunityJob
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.options import Option
from webcomm_spark.engine.scores import solve
from webcomm_spark.engine.solver import Solver
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.storage.results.result import Result

VectorTolerance = Annotated[
    float | None,
    Option("bound on the vectors' residual (default: 1e-8; regularised: 1e-3)", above=0, below=1),
]


def check_k(graph: WebGraph, k: int) -> None:
    if k > graph.page_count:
        raise InputError(
            f"--k is {k:,}, but the graph has only {graph.page_count:,} pages. Choose a smaller --k."
        )


def solve_for(job: CommunityJob, solver: Solver, max_rounds: int) -> Result:
    """The solver's columns by `id`. Its other findings go into the job's facts."""
    facts = Facts(job.facts.command)
    solution = solve(
        job.graph,
        solver,
        job.link_selection(),
        facts,
        shards=job.shards,
        max_rounds=max_rounds,
        normalize=False,
    )
    job.facts.counts |= facts.counts
    job.facts.seconds["vectors"] = facts.seconds["solve"]
    job.facts.details |= facts.details | solution.details
    return Result(solution.scores, facts)
