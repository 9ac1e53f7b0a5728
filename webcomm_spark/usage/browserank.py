"""BrowseRank: the share of time that a surfer who behaves as in a log spends on each page.

It is πᵢ ∝ xᵢ·Tᵢ, where T is the mean staying time and x the stationary vector of the embedded chain. From page i
that chain goes to j with chance d·wᵢⱼ/nᵢ, for wᵢⱼ transitions in nᵢ visits, and otherwise starts a new session,
on a page drawn from σ, the first pages of the sessions. So x ∝ y for (I − d·Mᵀ)y = σ with Mᵢⱼ = wᵢⱼ/nᵢ.
"""

from collections.abc import Sequence
from typing import Annotated, Literal

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from webcomm_spark.core import progress
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.options import Option, checked, requires
from webcomm_spark.engine.planning import Shards
from webcomm_spark.engine.scores import solve
from webcomm_spark.engine.shards import LinkSelection
from webcomm_spark.engine.solver import MAX_ROUNDS, MaxRounds
from webcomm_spark.graph.building.build import MaxRejected
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.ingest.ingest import Encoding
from webcomm_spark.rank.pagerank.pagerank import PageRank
from webcomm_spark.rank.pagerank.teleport import Personalization, RandomWalk
from webcomm_spark.spark.failures import explained
from webcomm_spark.storage.files.paths import PathLike
from webcomm_spark.storage.results.result import Result
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.usage.browsing_graph import browsing_graph, denoised_stay
from webcomm_spark.usage.log_reading import Logs, read_visits
from webcomm_spark.usage.options import IdleMinutes, KeepQueryStrings, LogColumns, LogSite, check_log_options


@checked
@requires(check_log_options)
def browserank(
    spark: SparkSession,
    inputs: PathLike | Sequence[PathLike],
    *,
    site: LogSite = None,
    keep_query_strings: KeepQueryStrings = False,
    idle_minutes: IdleMinutes = 30.0,
    stay: Annotated[
        Literal["denoised", "mean"], Option("a page's staying time: by the noise model, or as observed")
    ] = "denoised",
    damping: Annotated[
        float, Option("chance that the surfer does as the log did, and does not restart", at_least=0, below=1)
    ] = 0.99,
    seed: Annotated[
        int, Option("for drawing the stay on a session's last page", at_least=0, below=2**31)
    ] = 0,
    tolerance: Annotated[float, Option("largest L1 error of the embedded chain", above=0, below=1)] = 1e-8,
    columns: LogColumns = None,
    encoding: Encoding = None,
    max_rejected: MaxRejected = 0.05,
    shards: Shards = None,
    max_rounds: MaxRounds = MAX_ROUNDS,
) -> Result:
    """Rank pages by the time that people spend on them.

    Parameters
    ----------
    spark : SparkSession
        The session to run on.
    inputs : path or list of paths
        Tables of user, time and url, or access logs: files, or `table:NAME`. docs/usage.md has their rules.

    Returns
    -------
    Result
        `id`, `name`, `host`, `browserank`.

    Raises
    ------
    InputError
        If an option or an input is not valid.
    NotConvergedError
        If `max_rounds` comes before `tolerance`.

    References
    ----------
    Liu, Gao, Liu, Zhang, Ma, He and Li, "BrowseRank: letting web users vote for page importance" (2008).

    Examples
    --------
    >>> browserank(spark, "visits.csv").frame.orderBy("browserank", ascending=False).first().host
    'chess.example'
    """
    facts = Facts("browserank")
    logs = Logs(inputs, site, keep_query_strings, columns, encoding, max_rejected)
    with Scratch() as scratch, explained():
        with facts.timed("read"):
            visits = read_visits(spark, logs, facts, scratch)
        with facts.timed("sessions"):
            progress.step("browserank", "finding sessions")
            browsed = browsing_graph(visits, 60 * idle_minutes, seed, facts, scratch)
            chances = browsed.transitions.join(browsed.pages, "name").selectExpr(
                "name AS source", "next AS target", "times / visits AS weight"
            )
            every_page = browsed.pages.selectExpr("name AS source", "name AS target", "0D AS weight")
            graph = WebGraph.from_links(
                chances.union(every_page),
                names="url" if browsed.has_only_urls else "opaque",
                keep_self_links=True,
            )
        with graph:
            seconds = denoised_stay() if stay == "denoised" else F.col("mean")
            pages = scratch.cache(
                graph.pages.join(browsed.pages, "name").select(
                    "id", "name", "host", "starts", seconds.alias("stay")
                )
            )
            solution = solve(
                graph,
                PageRank(RandomWalk(damping, Personalization(), ["chain"]), tolerance),
                LinkSelection(weighted=True),
                facts,
                shards=shards,
                max_rounds=max_rounds,
                inputs=pages.where("starts > 0").selectExpr("id", "double(starts) AS teleport"),
            )
            with Result(solution.scores, facts) as chain:
                timed = pages.join(chain.frame, "id").selectExpr(
                    "id", "name", "host", "chain * stay AS `time`"
                )
                table = scratch.cache(timed)
        ((total,),) = table.agg(F.sum("time")).collect()
        if not total:
            raise InputError("No time is spent on the pages that the surfer reaches. Raise --damping.")
        del facts.counts["links"]  # it counts the link that each page was given to itself
        ranks = table.select("id", "name", "host", (F.col("time") / total).alias("browserank"))
        return Result(scratch.table(ranks, table), facts)
