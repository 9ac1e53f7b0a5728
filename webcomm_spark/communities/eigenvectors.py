"""What the methods that work on eigenvectors share: `spectral` and `eigen`."""

from collections.abc import Sequence

from webcomm_spark.communities.job import CommunityJob
from webcomm_spark.engine.solve import solve
from webcomm_spark.engine.solver import Solver, Superstep, Supersteps
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.linalg.lobpcg import Eigenpairs, Lobpcg
from webcomm_spark.linalg.operators import LinkProduct
from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.facts import Facts
from webcomm_spark.runtime.result import Result

TO_CHILDREN = LinkProduct("to children", along_links=True)
FROM_CHILDREN = LinkProduct("from children", along_links=False)
BOTH_WAYS = [*TO_CHILDREN.reads, *FROM_CHILDREN.reads]


TOLERANCE = 1e-8


def check_k(graph: WebGraph, k: int) -> None:
    if k > graph.page_count:
        raise InputError(
            f"--k is {k:,}, but the graph has only {graph.page_count:,} pages. Choose a smaller --k."
        )


def solve_for(job: CommunityJob, solver: Solver) -> Result:
    """The solver's columns by `id`. What else it has found goes into the job's facts."""
    facts = Facts(job.facts.command)
    solution = solve(
        job.graph,
        solver,
        job.link_selection(),
        facts,
        shards=job.options.shards,
        max_rounds=job.options.max_rounds,
        normalize=False,
    )
    job.facts.counts |= facts.counts
    job.facts.seconds["vectors"] = facts.seconds["solve"]
    job.facts.details |= facts.details | solution.details
    return Result(solution.scores, facts, solution.cached)


def eigenpairs(solver: Solver, search: Lobpcg, reads: Sequence[str] = ()) -> Supersteps[Eigenpairs]:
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
