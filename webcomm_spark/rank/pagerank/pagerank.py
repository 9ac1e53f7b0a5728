"""PageRank: the share of time that a random surfer spends on each page.

With chance d the surfer follows a link, and otherwise jumps to a page drawn from v, which is uniform unless given.
A page with no links always jumps. So x = d·(Pᵀx + (mass on pages with no links)·v) + (1−d)·v, and Σx = 1.

The default method solves the linear system y = v + d·Pᵀy and scales y to sum to 1, so that no round waits for the
mass on pages with no links. With r = v + d·Pᵀy − y, the vector x = y / Σy has the residual (r − v·Σr/Σv) / Σy.
Every method stops when ‖residual‖₁ / (1−d), a bound on the L1 distance to the exact vector, is within tolerance.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.core.arrays import Vectors
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.options import Option, checked, requires
from webcomm_spark.core.unused_options import used_only, when, without
from webcomm_spark.engine.planning import Footprint, Shards
from webcomm_spark.engine.scores import solve
from webcomm_spark.engine.shards import LinkSelection, Shard
from webcomm_spark.engine.solver import (
    MAX_ROUNDS,
    UNKNOWN_ERROR,
    FinalSuperstep,
    MaxRounds,
    Solver,
    Superstep,
    Supersteps,
)
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.linalg.anderson import Anderson
from webcomm_spark.linalg.gauss_seidel import (
    OUTFLOW_SUM,
    RESIDUAL_SUM,
    RHS_SUM,
    SHIFTED_RESIDUAL_NORM,
    Y_SUM,
    BlockGaussSeidel,
)
from webcomm_spark.linalg.operators import Deferred
from webcomm_spark.rank.options import Damping, Tolerance, Weighted
from webcomm_spark.rank.pagerank import surfers
from webcomm_spark.rank.pagerank.blockrank import blockrank_start
from webcomm_spark.rank.pagerank.extrapolation import Extrapolated
from webcomm_spark.rank.pagerank.jumps import Jumps, listed_jumps, root_jumps
from webcomm_spark.rank.pagerank.pagerank_joins import JoinedSteps, pagerank_by_joins
from webcomm_spark.rank.pagerank.power_steps import PowerSteps
from webcomm_spark.rank.pagerank.surfers import Surfer
from webcomm_spark.rank.pagerank.teleport import Personalization, RandomWalk, uniform
from webcomm_spark.rank.pagerank.warm_start import WarmStart, scaled_start, warm_start
from webcomm_spark.storage.results.result import Result
from webcomm_spark.storage.tables.scratch import Scratch

PageRankMethod = Annotated[
    Literal["blockrank", "power", "extrapolated", "joins"], Option("all give the same vector")
]
Iterations = Annotated[int | None, Option("take exactly this many steps from v (power, joins)", at_least=1)]
Teleport = Annotated[
    str | DataFrame | None,
    Option(
        "where to jump: a list of names, with weights and topics if wanted; `roots`; or `uniform`",
        metavar="FILE|roots",
        is_input=True,
        words=("roots", "uniform"),
    ),
]
RelevanceList = Annotated[
    str | DataFrame | None,
    Option(
        "a list of names and scores that steer links, and jumps unless --teleport does",
        metavar="FILE",
        is_input=True,
    ),
]
Start = Annotated[
    str | DataFrame | None,
    Option(
        "an earlier result to start from; of a glob, the last that sorts before this run, if there is any",
        metavar="RESULT",
        is_input=True,
        affects_result=False,
    ),
]


@dataclass
class PageRank(Solver):
    """The stationary vector of a walk, by block Gauss-Seidel."""

    walk: RandomWalk
    tolerance: float
    start: Callable[[Shard, RandomWalk], Vectors] | None = None
    start_has_inflow: bool = False
    """Whether the start allows for what flows in from other shards, as an earlier result does."""
    history: int = Anderson.HISTORY

    def supersteps(self) -> Supersteps[FinalSuperstep]:
        walk = self.walk
        system = BlockGaussSeidel(
            walk.damping, Deferred(lambda context: walk.teleport(context.shard)), self.history
        )
        totals = yield Superstep(partial(self._begin, system))
        # Of what flows into a shard, the same share will leave again, and so on: a geometric series.
        growth = (
            None if self.start_has_inflow else totals[OUTFLOW_SUM] / (totals[RHS_SUM] - totals[OUTFLOW_SUM])
        )
        while self.error > self.tolerance:
            scale = (1 - walk.damping) * np.abs(totals[Y_SUM])
            shift = totals[RESIDUAL_SUM] / totals[RHS_SUM]
            totals = yield system.round(totals, self.error, self.tolerance * scale.min(), shift, growth)
            self.error = min(float((totals[SHIFTED_RESIDUAL_NORM] / scale).max()), UNKNOWN_ERROR)
        return walk.finish(system.solution)

    def _begin(self, system: BlockGaussSeidel, context: ShardContext) -> None:
        y = self.start(context.shard, self.walk) if self.start else None
        system.begin(context, self.walk.teleport(context.shard), y, self.start_has_inflow)

    @property
    def footprint(self) -> Footprint:
        vectors = max(len(self.walk.columns), 1)
        return Footprint(per_page=14 * vectors, per_ghost=3 * vectors)


def _check(options: dict[str, Any]) -> None:
    if options["iterations"] is not None and options["method"] not in ("power", "joins"):
        raise InputError("--iterations counts plain steps, so it needs --method power or --method joins.")
    if options["iterations"] is not None and options["start"] is not None:
        raise InputError("--iterations counts steps from v, so it cannot go with --start.")
    if (moving := options["damping"] + options["back"] + options["stay"]) > 1 - 1e-12:
        raise InputError(
            f"--damping, --back and --stay add up to {moving:g}, which leaves no chance of a jump. Lower --damping."
        )
    if options["voting"] and (options["back"] or options["stay"]):
        raise InputError("Votes only go forward, so --voting cannot go with --back or --stay.")


@checked
@requires(_check)
@used_only(
    iterations=[when("method", "power", "joins")],
    tolerance=[without("iterations")],
    max_rounds=[without("iterations")],
)
def pagerank(
    graph: WebGraph,
    *,
    method: PageRankMethod = "blockrank",
    damping: Damping = 0.85,
    tolerance: Tolerance = 1e-8,
    iterations: Iterations = None,
    weighted: Weighted = False,
    reverse: Annotated[bool, Option("follow links backwards")] = False,
    teleport: Teleport = None,
    relevance: RelevanceList = None,
    back: Annotated[float, Option("chance of going back along a link", at_least=0, below=1)] = 0.0,
    stay: Annotated[float, Option("chance of staying on a page", at_least=0, below=1)] = 0.0,
    voting: Annotated[bool, Option("score pages by the votes that links assign to them")] = False,
    start: Start = None,
    shards: Shards = None,
    max_rounds: MaxRounds = MAX_ROUNDS,
) -> Result:
    """Rank pages by PageRank. docs/methods.md describes the other surfers.

    Parameters
    ----------
    graph : WebGraph
        The graph.

    Returns
    -------
    Result
        `id`, `name`, `host`, `pagerank`, and `topic` if `teleport` has topics.

    Raises
    ------
    InputError
        If an option or an input is not valid.
    NotConvergedError
        If `max_rounds` comes before `tolerance`.

    References
    ----------
    Page, Brin, Motwani and Winograd, "The PageRank citation ranking" (1999). `blockrank` is Kamvar,
    Haveliwala, Manning and Golub, "Exploiting the block structure of the web for computing PageRank" (2003).

    Examples
    --------
    >>> pagerank(graph).frame.orderBy("pagerank", ascending=False).first().host
    'chess.example'
    """
    facts = Facts("pagerank")
    max_rounds = iterations or max_rounds
    with Scratch() as scratch:
        with facts.timed("solve"):
            steering = (
                None
                if relevance is None
                else listed_jumps(graph, relevance, "--relevance", facts, scratch, False)
            )
            jumps = steering if teleport is None else _jumps(graph, teleport, facts, scratch)
            surfer = _surfer(Surfer(graph, damping, weighted, jumps), reverse, steering, back, stay)
            if voting:
                surfer = surfers.voting(surfer, facts, scratch)
            topics = surfer.jumps.topics if surfer.jumps else None
            if topics and start is not None:
                raise InputError("--start is one vector, so it cannot go with a --teleport that has topics.")
            warm = None if start is None else warm_start(graph, start, facts, scratch)
        if method == "joins":
            steps = JoinedSteps(surfer, tolerance, iterations, warm.scores if warm else None)
            solution = pagerank_by_joins(steps, max_rounds, shards, facts)
        else:
            solution = solve(
                graph,
                _solver(surfer, method, tolerance, iterations, warm),
                LinkSelection(weighted=surfer.weighted, stochastic=not surfer.has_chances),
                facts,
                shards=shards,
                max_rounds=max_rounds,
                inputs=_inputs(surfer.jumps, warm),
                links=surfer.other_links,
            )
    result = solution.with_names(graph, facts)
    if topics:
        facts.details["topics"] = topics
        rows = (
            F.struct(F.lit(topic).alias("topic"), F.col(column).alias("pagerank"))
            for topic, column in zip(topics, surfer.columns, strict=True)
        )
        by_topic = result.frame.select("id", "name", "host", F.inline(F.array(*rows)))
        return Result(solution.scores.derive(by_topic), facts)
    return result


def _jumps(graph: WebGraph, teleport: str | DataFrame, facts: Facts, scratch: Scratch) -> Jumps | None:
    if isinstance(teleport, str) and teleport in ("roots", "uniform"):
        return root_jumps(graph, facts, scratch) if teleport == "roots" else None
    return listed_jumps(graph, teleport, "--teleport", facts, scratch, with_topics=True)


def _surfer(plain: Surfer, reverse: bool, steering: Jumps | None, back: float, stay: float) -> Surfer:
    def going(backwards: bool) -> Surfer:
        surfer = surfers.in_reverse(plain) if backwards else plain
        return surfers.steered(surfer, steering) if steering else surfer

    return surfers.general(going(reverse), going(not reverse), back, stay) if back or stay else going(reverse)


def _solver(
    surfer: Surfer, method: str, tolerance: float, iterations: int | None, warm: WarmStart | None
) -> Solver:
    graph, damping = surfer.graph, surfer.damping
    walk = RandomWalk(
        damping, Personalization(width=surfer.jumps.width) if surfer.jumps else uniform, surfer.columns
    )
    if method != "blockrank":
        steps = PowerSteps if method == "power" else Extrapolated
        return steps(walk, tolerance, iterations, partial(scaled_start, graph.page_count) if warm else None)
    solver = PageRank(walk, tolerance)
    if warm:
        # The linear system's solution is y = n·x / (1 − d + d·(mass on pages with no links)).
        scale = graph.page_count / (1 - damping + damping * warm.dangling)
        return replace(solver, start=partial(scaled_start, scale), start_has_inflow=True)
    # Without host names each page is its own host, so BlockRank saves nothing. With given jumps, a start
    # vector would give unreachable pages small non-zero scores.
    is_plain = graph.has_hosts and not surfer.jumps and not surfer.other_links
    return replace(solver, start=blockrank_start) if is_plain else solver


def _inputs(jumps: Jumps | None, warm: WarmStart | None) -> DataFrame | None:
    if jumps and warm:
        return jumps.rows.unionByName(warm.scores, allowMissingColumns=True)
    return jumps.rows if jumps else warm.scores if warm else None
