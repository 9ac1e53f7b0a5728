"""The two factors of BlockRank, each to a tolerance: ranks of pages within their host, and ranks of hosts."""

from pyspark.sql import functions as F

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.options import checked
from webcomm_spark.engine.planning import Shards
from webcomm_spark.engine.scores import solve
from webcomm_spark.engine.shards import LinkSelection
from webcomm_spark.engine.solver import MAX_ROUNDS, MaxRounds
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.rank.options import Damping, Tolerance
from webcomm_spark.rank.pagerank.pagerank import PageRank
from webcomm_spark.rank.pagerank.teleport import Personalization, RandomWalk, root_pages
from webcomm_spark.storage.results.result import Result
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table


@checked
def local_ranks(
    graph: WebGraph,
    *,
    damping: Damping = 0.85,
    tolerance: Tolerance = 1e-8,
    shards: Shards = None,
    max_rounds: MaxRounds = MAX_ROUNDS,
) -> Result:
    """PageRank inside each host, as if it were the whole web.

    The surfer jumps to the host's root page, or to its shortest URL if the root is absent. Each host's
    ranks sum to 1, and the tolerance is on the error averaged over the hosts.

    Parameters
    ----------
    graph : WebGraph
        The graph.

    Returns
    -------
    Result
        `id`, `name`, `host`, `local_rank`.

    Raises
    ------
    InputError
        If an option is not valid, or the graph's pages are not URLs.
    NotConvergedError
        If `max_rounds` comes before `tolerance`.

    Examples
    --------
    >>> local_ranks(graph).frame.first().local_rank  # each of these hosts has one page
    1.0
    """
    if not graph.has_hosts:
        raise InputError("The graph's names are opaque, so it has no hosts. Ingest URLs to rank hosts.")
    if graph.level != "page":
        raise InputError(
            f"The graph is folded to {graph.level}s already. Ingest it with --level page to rank hosts."
        )
    facts = Facts("local_ranks")
    solution = solve(
        graph,
        PageRank(RandomWalk(damping, Personalization(), ["score"]), tolerance),
        LinkSelection("inside", stochastic=True),
        facts,
        shards=shards,
        max_rounds=max_rounds,
        inputs=root_pages(graph).select("id", F.lit(1.0).alias("teleport")),
    )
    scores = solution.with_names(graph, facts).frame
    # Under another name, since Spark 3.5 can fail to tell the two sides of this self-join apart.
    totals = scores.groupBy(F.col("host").alias("summed")).agg(F.sum("score").alias("total"))
    ranks = scores.join(totals, F.expr("host = summed")).selectExpr(
        "id", "name", "host", "score / total AS local_rank"
    )
    return Result(solution.scores.derive(ranks), facts)


@checked
def host_ranks(
    graph: WebGraph,
    *,
    damping: Damping = 0.85,
    tolerance: Tolerance = 1e-8,
    shards: Shards = None,
    max_rounds: MaxRounds = MAX_ROUNDS,
) -> Result:
    """PageRank of the host graph.

    A host's link to another weighs the chance that a surfer, placed by the local ranks, follows a link
    there. The surfer jumps to a host in proportion to its pages.

    Parameters
    ----------
    graph : WebGraph
        The graph.

    Returns
    -------
    Result
        `host`, `pages`, `host_rank`.

    Raises
    ------
    InputError
        If an option is not valid, or the graph's pages are not URLs.
    NotConvergedError
        If `max_rounds` comes before `tolerance`.

    Examples
    --------
    >>> host_ranks(graph).frame.orderBy("host_rank", ascending=False).first().host
    'chess.example'
    """
    facts = Facts("host_ranks")
    local = local_ranks(graph, damping=damping, tolerance=tolerance, shards=shards, max_rounds=max_rounds)
    with local, Scratch() as scratch:
        sizes = scratch.cache(
            graph._pages().groupBy(F.col("host").alias("name")).agg(F.count("*").alias("pages"))
        )
        sources = local.frame.join(graph._pages().where("out_degree > 0").select("id", "out_degree"), "id")
        flows = (
            graph._links()
            .join(sources.selectExpr("id AS src", "host AS source", "local_rank / out_degree AS flow"), "src")
            .join(graph._pages().selectExpr("id AS dst", "host AS target"), "dst")
            .groupBy("source", "target")
            .agg(F.sum("flow").alias("weight"))
        )
        every_host = sizes.selectExpr("name AS source", "name AS target", "0D AS weight")
        with WebGraph.from_links(flows.union(every_host), names="opaque", keep_self_links=True) as hosts:
            numbered = hosts.pages.join(sizes, "name")
            solution = solve(
                hosts,
                PageRank(RandomWalk(damping, Personalization(), ["host_rank"]), tolerance),
                LinkSelection(weighted=True),
                facts,
                shards=shards,
                max_rounds=max_rounds,
                inputs=numbered.selectExpr("id", "double(pages) AS teleport"),
            )
            with solution.with_names(hosts, facts) as scores:
                ranks = scores.frame.join(sizes, "name").selectExpr("name AS host", "pages", "host_rank")
                table = scratch.cache_table(Table(ranks)).retain()
    facts.counts = {"hosts": hosts.page_count, "shards": facts.counts["shards"]}
    return Result(table, facts)
