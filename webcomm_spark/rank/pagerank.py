"""PageRank: x = d·(Pᵀx + (mass on pages with no links)·v) + (1−d)·v, with v uniform unless given, and Σx = 1.

Every method stops when residual / (1−d), a bound on the L1 distance to the exact vector, is within tolerance.
"""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.engine.linear import Sweeping, Walk
from webcomm_spark.engine.rounds import MAX_ROUNDS, MaxRounds, Solver
from webcomm_spark.engine.shards import Shards, View
from webcomm_spark.engine.solve import solve
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.rank import surfers
from webcomm_spark.rank.blockrank import blockrank_start
from webcomm_spark.rank.extrapolation import Extrapolated
from webcomm_spark.rank.jumps import Jumps, listed_jumps, root_jumps
from webcomm_spark.rank.options import Damping, Tolerance, Weighted
from webcomm_spark.rank.pagerank_joins import JoinedSteps, pagerank_by_joins
from webcomm_spark.rank.power import PowerSteps
from webcomm_spark.rank.surfers import Surfer
from webcomm_spark.rank.teleport import Given, uniform
from webcomm_spark.rank.warm_start import WarmStart, scaled_start, warm_start
from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.facts import Facts
from webcomm_spark.runtime.options import Option, checked, requires
from webcomm_spark.runtime.result import Result
from webcomm_spark.runtime.scratch import Scratch
from webcomm_spark.runtime.unused_options import used_only, without

Method = Annotated[Literal["blockrank", "power", "extrapolated", "joins"], Option("all give the same vector")]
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
Relevance = Annotated[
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
        "an earlier result to start from; of a glob, the newest if there is any",
        metavar="RESULT",
        is_input=True,
        affects_result=False,
    ),
]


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
@used_only(tolerance=[without("iterations")], max_rounds=[without("iterations")])
def pagerank(
    graph: WebGraph,
    *,
    method: Method = "blockrank",
    damping: Damping = 0.85,
    tolerance: Tolerance = 1e-8,
    iterations: Iterations = None,
    weighted: Weighted = False,
    reverse: Annotated[bool, Option("follow links backwards")] = False,
    teleport: Teleport = None,
    relevance: Relevance = None,
    back: Annotated[float, Option("chance of going back along a link", at_least=0, below=1)] = 0.0,
    stay: Annotated[float, Option("chance of staying on a page", at_least=0, below=1)] = 0.0,
    voting: Annotated[bool, Option("score pages by the votes that links assign to them")] = False,
    start: Start = None,
    shards: Shards = None,
    max_rounds: MaxRounds = MAX_ROUNDS,
) -> Result:
    """Rank pages by PageRank: `id`, `name`, `host`, `pagerank`, and `topic` if `teleport` has topics.

    >>> pagerank(graph).frame.orderBy("pagerank", ascending=False).show(10)

    Page, Brin, Motwani and Winograd, "The PageRank citation ranking" (1999). `blockrank` is Kamvar,
    Haveliwala, Manning and Golub, "Exploiting the block structure of the web for computing PageRank" (2003).
    docs/methods.md has the other surfers.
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
                View(weighted=surfer.weighted, stochastic=not surfer.has_chances),
                surfer.columns,
                facts,
                shards=shards,
                max_rounds=max_rounds,
                inputs=_inputs(surfer.jumps, warm),
                over=surfer.other_links,
                width=len(surfer.columns),
            )
    result = solution.named(graph, facts)
    if topics:
        facts.details["topics"] = topics
        rows = (
            F.struct(F.lit(topic).alias("topic"), F.col(column).alias("pagerank"))
            for topic, column in zip(topics, surfer.columns, strict=True)
        )
        result.frame = result.frame.select("id", "name", "host", F.inline(F.array(*rows)))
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
    walk = Walk(damping, Given(lanes=surfer.jumps.lanes) if surfer.jumps else uniform, surfer.columns)
    if method != "blockrank":
        steps = PowerSteps if method == "power" else Extrapolated
        return steps(walk, tolerance, iterations, partial(scaled_start, graph.page_count) if warm else None)
    sweeping = Sweeping(walk, tolerance)
    if warm:
        # The solution of the linear system is x over the share of surfers who jump.
        scale = graph.page_count / (1 - damping + damping * warm.dangling)
        return replace(sweeping, start=partial(scaled_start, scale), start_is_close=True)
    # Without hosts the host graph is the graph. With given jumps, a start would leave dust where no surfer goes.
    is_plain = graph.has_hosts and not surfer.jumps and not surfer.other_links
    return replace(sweeping, start=blockrank_start) if is_plain else sweeping


def _inputs(jumps: Jumps | None, warm: WarmStart | None) -> DataFrame | None:
    if jumps and warm:
        return jumps.rows.unionByName(warm.scores, allowMissingColumns=True)
    return jumps.rows if jumps else warm.scores if warm else None
