"""The links that would raise one page's PageRank most. `gains.py` has the method."""

from functools import partial
from typing import Annotated, Any

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.listings import Listing
from webcomm_spark.core.options import Option, checked, requires
from webcomm_spark.engine.planning import Shards
from webcomm_spark.engine.scores import solve
from webcomm_spark.engine.shard_pages import PAGE_ROWS, are_html_pages
from webcomm_spark.engine.shards import LinkSelection
from webcomm_spark.engine.solver import MAX_ROUNDS, MaxRounds
from webcomm_spark.graph.names.site_names import NamedSite
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.ingest.side_files import page_named
from webcomm_spark.rank.options import Damping
from webcomm_spark.sites.suggest.gains import BestNewLinks
from webcomm_spark.spark.workers import Batches, task_numbers
from webcomm_spark.storage.files.integrity import MAIN_TABLE
from webcomm_spark.storage.files.row_groups import conformed
from webcomm_spark.storage.results.result import Result
from webcomm_spark.storage.tables.table import Table


def _check(options: dict[str, Any]) -> None:
    if options["within"] is not None and not NamedSite.of(options["within"]):
        raise InputError(f"--within must name a site such as example.org, not {options['within']!r}.")


@checked
@requires(_check)
def suggest(
    graph: WebGraph,
    *,
    lift: Annotated[str, Option("the page whose PageRank is to rise", metavar="URL")],
    top: Annotated[int, Option("how many links to list", at_least=1, at_most=1000)] = 20,
    within: Annotated[
        str | None, Option("the site whose pages may get the link (default: the page's host)", metavar="SITE")
    ] = None,
    damping: Damping = 0.85,
    tolerance: Annotated[float, Option("largest error of a gain", above=0, below=1)] = 1e-8,
    shards: Shards = None,
    max_rounds: MaxRounds = MAX_ROUNDS,
) -> Result:
    """Find the pages from which a new link would raise a page's PageRank most.

    Parameters
    ----------
    graph : WebGraph
        The graph.

    Returns
    -------
    Result
        `id`, `name` and `host` of each source, and `gain`: the rise if that link alone were added.

    Raises
    ------
    InputError
        If the graph lacks the page, or an option is not valid.
    NotConvergedError
        If `max_rounds` comes before `tolerance`.

    References
    ----------
    Sherman and Morrison, "Adjustment of an inverse matrix corresponding to a change in one element of a given
    matrix" (1950).

    Examples
    --------
    >>> suggest(graph, lift="go.example", within=".example").frame.first().host
    'shogi.example'
    """
    if within is not None and not graph.has_hosts:
        raise InputError(
            "--within needs URLs, and the graph's names are opaque. Without it, any page may link."
        )
    facts = Facts("suggest", details={"complete": True})
    with facts.timed("solve"):
        target = page_named(graph, lift, "--lift")
    sources = _possible_sources(graph, target.host if graph.level == "page" else None, within)
    solver = BestNewLinks(target.id, top, damping, tolerance, graph.page_count)
    solved = solve(
        graph,
        solver,
        LinkSelection(stochastic=True),
        facts,
        shards=shards,
        max_rounds=max_rounds,
        inputs=sources,
    )
    solved.scores.release()
    outcome = solved.details
    facts.counts |= {name: outcome[name] for name in ("sources", "solved_sources")}
    facts.details |= {"target": target.name, "target_pagerank": outcome["pagerank"]}
    if not outcome["sources"]:
        facts.warn(
            f"No page of {within or 'its host'} could get a link to {target.name}: there is no other fetched HTML "
            "page, or each links to it already. --within names another site."
        )
    if bound := outcome["unsolved_bound"]:
        facts.warn_of_cap(
            f"Many sources have nearly equal gains, and only {outcome['solved_sources']:,} were solved. The "
            f"listed gains are exact, but another source may gain up to {bound:.4g}."
        )
    title = f"Gains for {target.name}, whose PageRank is {outcome['pagerank']:.4g}"
    explanation = "How much that PageRank would rise if one of these pages alone linked to it."
    facts.add_listing(Listing(MAIN_TABLE, title, ["gain", "name"], ["-gain", "id"], explanation))
    rows = Table(task_numbers(graph.spark, 1)).map(
        partial(_rows, outcome["ids"], outcome["gains"]), "id long, gain double"
    )
    return Result(graph._with_names(rows), facts)


def _possible_sources(graph: WebGraph, host: str | None, within: str | None) -> DataFrame:
    """The `id` of each page of the site that could hold a link."""
    columns = [name for name in graph._types("pages") if name == "host" or name in PAGE_ROWS.schema.names]
    site = NamedSite.of(within) if within else None
    return (
        graph._table("pages", columns)
        .map(partial(_html_pages, host, site.pattern if site else None), "id long")
        .frame
    )


def _html_pages(host: str | None, site: str | None, batches: Batches) -> Batches:
    """Those whose name matches the pattern `site`, or else those on the host, or else all."""
    for batch in batches:
        if site or host:
            batch = batch.filter(
                pc.match_substring_regex(batch["name"], site) if site else pc.equal(batch["host"], host)
            )
        yield batch.select(["id"]).filter(are_html_pages(pa.table(conformed(batch, PAGE_ROWS.schema))))


def _rows(ids: list[int], gains: list[float], numbers: Batches) -> Batches:
    for _ in numbers:
        yield pa.record_batch({"id": pa.array(ids, pa.int64()), "gain": pa.array(gains, pa.float64())})
