"""An audit of every site in a crawl: how deep its pages lie, and what is wrong with its links."""

from typing import Annotated

import pyarrow as pa
from pyspark.sql import DataFrame

from webcomm_spark.core import progress
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.listings import Listing
from webcomm_spark.core.options import Option, checked
from webcomm_spark.engine.inputs import Input, LinkBlocks, rows_by_page
from webcomm_spark.engine.planning import Footprint, Shards
from webcomm_spark.engine.program import Program, run_program
from webcomm_spark.engine.shard_pages import page_rows
from webcomm_spark.engine.sharding import Sharding
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.ingest.side_files import listed_pages, page_named
from webcomm_spark.sites.audit import issues
from webcomm_spark.sites.audit.audit_program import (
    AUDITED_HOSTS,
    AUDITED_PAGES,
    DEEPEST,
    ISSUES,
    PAGE_DEPTHS,
    SITEMAP,
    AuditProgram,
)
from webcomm_spark.sites.audit.site_state import load_sites
from webcomm_spark.sites.audit.sitemap_indexes import sitemap_files
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.files.integrity import MAIN_TABLE
from webcomm_spark.storage.results.result import Result
from webcomm_spark.storage.tables.scratch import Scratch

_FOOTPRINT = Footprint(per_page=70, per_ghost=2, per_link=4)  # a page's name is held several times
_ISSUES_SCHEMA = ", ".join(f"{column} string" for column in issues.COLUMNS)
_HOST_OF_URL = "^https?://([^/]+?)(:[0-9]+)?/"


@checked
def audit(
    graph: WebGraph,
    *,
    home: Annotated[
        str | None, Option("where its host's depths start (default: each host's root page)", metavar="URL")
    ] = None,
    sitemap: Annotated[
        str | DataFrame | None,
        Option(
            "a sitemap, an index of sitemaps, or a list of URLs",
            metavar="FILE",
            is_input=True,
            files_of=sitemap_files,
        ),
    ] = None,
    shards: Shards = None,
) -> Result:
    """Find the depth of each page, and the broken links, redirects, orphans and duplicates of each site.

    Parameters
    ----------
    graph : WebGraph
        A graph of pages. The hosts that have fetched pages are audited.

    Returns
    -------
    Result
        `id`, `name`, `host`, `depth`. The side table `issues` has `issue`, `name`, `host`, `source` and `detail`.

    Raises
    ------
    InputError
        If the graph is not one of pages with URLs, or an option or an input is not valid.

    Examples
    --------
    >>> audit(graph).facts.counts["hosts"]  # chess.example is only linked to
    5
    """
    facts = Facts("audit")
    _check_graph(graph, facts)
    with Scratch() as scratch, facts.timed("solve"):
        inputs: list[Input] = [LinkBlocks(graph._csr), page_rows(graph)]
        listed = None
        if sitemap is not None:
            files = sitemap_files(graph.spark, sitemap) if isinstance(sitemap, str) else sitemap
            listed = listed_pages(graph, files, "--sitemap", facts, scratch)
            inputs.append(rows_by_page(SITEMAP, listed.select("id").dropna()))
        detectable = issues.detectable_with(graph._optional_columns)
        program = AuditProgram(
            None if home is None else _home_id(graph, home, facts),
            checks_links="broken_link" in detectable or "link_to_redirect" in detectable,
        )
        progress.step("audit", f"checking {graph.page_count:,} pages")
        sharding = Sharding.by_site(graph, "audit", _FOOTPRINT, shards)
        output = run_program(Program(program.run, inputs, load_sites), sharding, scratch)
        totals = output.result
        counts = {issue: totals[issues.COUNTS[issue]] for issue in detectable}
        rows = output.rows(ISSUES, _ISSUES_SCHEMA).map(_as_spark_strings, _ISSUES_SCHEMA)
        if listed is None:
            del counts["not_in_sitemap"]
        elif facts.counts["sitemap_unknown"]:
            unseen = scratch.cache(_orphans_outside_graph(graph, listed))
            counts["orphan"] += unseen.count()
            rows = rows.union(scratch.table(unseen))
        facts.counts |= {"audited_pages": totals[AUDITED_PAGES], "hosts": totals[AUDITED_HOSTS]}
        facts.details |= {
            "deepest": totals[DEEPEST],
            "issues": [
                {"issue": issue, "rows": count, "meaning": issues.MEANINGS[issue]}
                for issue, count in counts.items()
            ],
        }
        facts.add_listing(Listing(MAIN_TABLE, "Depth", ["depth", "name"], ["depth", "id"], is_detail=True))
        facts.add_listing(
            Listing(
                "_issues",
                "Issues",
                ["issue", "name", "source", "detail"],
                ["issue", "name", "source"],
                is_detail=True,
            )
        )
        depths = output.rows_in_page_order(PAGE_DEPTHS, "id long, depth long", totals[AUDITED_PAGES])
        return Result(graph._with_names(depths), facts, {"issues": rows})


def _check_graph(graph: WebGraph, facts: Facts) -> None:
    if not graph.has_hosts or graph.level != "page":
        nodes = f"{graph.level}s" if graph.has_hosts else "opaque names"
        raise InputError(f"An audit needs a graph of pages with URLs, and this is one of {nodes}.")
    if not graph._knows_fetched:
        facts.warn(
            "An earlier webcomm stored this graph without statuses, redirects and canonical links, so those cannot be "
            "checked. Ingest the crawl again."
        )
    elif "status" not in graph._optional_columns:
        facts.warn("The input had no HTTP statuses, so broken links cannot be found.")
    edits = set(graph.facts.details.get("edits", ()))
    if edits - {"boilerplate"}:
        facts.warn(
            "The graph was made with --merge, so the redirects and copies that it merged cannot be found. Audit the "
            "whole graph."
        )
    if "boilerplate" in edits:
        facts.warn(
            "The graph was made with --drop-boilerplate, so pages that only its menus link to pass for orphans. "
            "Audit the whole graph."
        )


def _home_id(graph: WebGraph, home: str, facts: Facts) -> int:
    page = page_named(graph, home, "--home")
    if not page.out_degree:
        facts.warn(
            f"{page.name}, which --home names, has no links, so every other page of its host is an orphan."
        )
    return int(page.id)


def _as_spark_strings(batches: Batches) -> Batches:
    """Spark's strings have 32-bit offsets."""
    schema = pa.schema(dict.fromkeys(issues.COLUMNS, pa.string()))
    return (
        pa.record_batch([pa.concat_arrays([cells]) for cells in batch.columns], issues.COLUMNS).cast(schema)
        for batch in batches
    )


def _orphans_outside_graph(graph: WebGraph, listed: DataFrame) -> DataFrame:
    """The URLs of audited hosts that are in the sitemap, but that the crawl neither fetched nor saw a link to."""
    audited = graph.pages.where("fetched").select("host")
    unseen = listed.where("id IS NULL").selectExpr(
        "name", f"regexp_extract(name, '{_HOST_OF_URL}', 1) AS host"
    )
    return (
        unseen.distinct()
        .join(audited, "host", "left_semi")
        .selectExpr(
            "'orphan' AS issue", "name", "host", "string(NULL) AS source", f"'{issues.IN_SITEMAP}' AS detail"
        )
    )
