"""The steps from an ingest's inputs to its graph: a build, and then the edits. Each step gives a whole graph.

A stored graph that is only edited needs no build. Merging pages and dropping boilerplate need the links of pages, so
with them a graph is folded into sites by a second build.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import get_args

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from webcomm_spark.core import progress
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.graph.building import unpacking
from webcomm_spark.graph.building.build import BuildOptions, build
from webcomm_spark.graph.building.built import Built
from webcomm_spark.graph.building.vertices import NumberedGraph
from webcomm_spark.graph.names.urls import Level
from webcomm_spark.graph.rows.raw_rows import LinkSource
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.ingest.editing.edit import Edits, edit
from webcomm_spark.ingest.misreads.whole_graph import warnings_on_graph
from webcomm_spark.ingest.stored_graphs import aliases_by_name, sources_of_graphs
from webcomm_spark.storage.tables.message_table import MessageTable
from webcomm_spark.storage.tables.recovery import checkpoint_folder
from webcomm_spark.storage.tables.scratch import Scratch


@dataclass
class GraphInputs:
    sources: Sequence[LinkSource] = ()
    numbered: NumberedGraph | None = None
    stored: Sequence[WebGraph] = ()


def make_graph(spark: SparkSession, inputs: GraphInputs, options: BuildOptions, edits: Edits) -> WebGraph:
    _check_stored(inputs, edits)
    edits_pages_first = options.level != "page" and bool(edits.merge or edits.drop_boilerplate)
    first_options = replace(options, level="page") if edits_pages_first else options
    with ExitStack() as earlier_graphs:

        def next_graph(earlier: WebGraph, built: Built) -> WebGraph:
            with earlier:
                _carry_over(earlier, built, is_input=earlier in inputs.stored)
            return earlier_graphs.enter_context(WebGraph(spark, built.facts, built))

        if _needs_no_build(inputs, first_options):
            (graph,) = inputs.stored
        else:
            graph = earlier_graphs.enter_context(_first_graph(spark, inputs, first_options))
            edits = replace(edits, resolves_aliases=graph.aliases is not None)
        if edits_pages_first and graph.level == "page":  # 1. edit the pages that are to be folded
            graph = next_graph(graph, edit(graph, replace(edits, without=None), keep_self_links=True))
            edits = Edits(edits.merge & {"twins"}, without=edits.without)
        if _is_coarser(options.level, graph.level):  # 2. fold them into sites
            folding = replace(options, undirected=False, within=())
            graph = next_graph(graph, _build(GraphInputs(stored=[graph]), folding))
        if edits or graph in inputs.stored:  # 3. make the other edits, which also copies a stored graph
            graph = next_graph(graph, edit(graph, edits, options.keep_self_links))
        earlier_graphs.pop_all()
    return graph


def _check_stored(inputs: GraphInputs, edits: Edits) -> None:
    if inputs.stored and inputs.numbered:
        raise InputError(
            "--vertices cannot go with a stored graph. Ingest the numbered graph first, and then give both graphs."
        )
    if edits.merge - {"twins"} and not all(graph._knows_fetched for graph in inputs.stored):
        raise InputError(
            "--merge needs the crawl's redirects and canonical links, and an earlier webcomm stored this graph "
            "without them.\nIngest the crawl again."
        )


def _is_coarser(level: Level, other: Level) -> bool:
    return get_args(Level).index(level) > get_args(Level).index(other)


def _needs_no_build(inputs: GraphInputs, options: BuildOptions) -> bool:
    if inputs.sources or len(inputs.stored) != 1 or options.undirected or options.within:
        return False
    (graph,) = inputs.stored
    return options.names in ("auto", graph.facts["names"]) and not _is_coarser(options.level, graph.level)


def _build(inputs: GraphInputs, options: BuildOptions) -> Built:
    if not inputs.stored:
        return build(inputs.sources, options, inputs.numbered, checkpoint_folder())
    if options.names == "auto" and not all(graph.has_hosts for graph in inputs.stored):
        if any(graph.has_hosts for graph in inputs.stored) or any(source.level for source in inputs.sources):
            raise InputError(
                "A stored graph with opaque names cannot be joined with a crawl or a graph of URLs.\n"
                "Pass --names url if its names are URLs too."
            )
        progress.note("ingest", "names are opaque, as in the stored graph (--names url overrides this)")
        options = replace(options, names="opaque")
    depths = {host: depth for graph in inputs.stored for host, depth in graph._site_depths}
    options = replace(options, site_depths=options.site_depths or tuple(depths.items()))
    described, numbered = sources_of_graphs(inputs.stored)
    built = build([*inputs.sources, *described], options, numbered, checkpoint_folder())
    if applied := {kind for graph in inputs.stored for kind in graph.facts.details.get("edits", ())}:
        built.facts.details["edits"] = sorted(applied)
    return built


def _first_graph(spark: SparkSession, inputs: GraphInputs, options: BuildOptions) -> WebGraph:
    """The graph of all inputs, with the aliases of the stored ones."""
    built = _build(inputs, options)
    for warning in warnings_on_graph(built.facts, built.linking_pages):
        built.facts.warn(warning)
    graph = WebGraph(spark, built.facts, built)
    aliases = aliases_by_name([stored for stored in inputs.stored if stored.level == graph.level])
    if aliases is None:
        return graph
    if "status" in graph._optional_columns:  # an alias that a crawler has fetched since is a page again
        crawled = graph._pages("name", "fetched", "status").where("fetched AND status IS NOT NULL")
        aliases = aliases.join(crawled.selectExpr("name AS alias"), "alias", "left_anti")
    rows = aliases.join(graph._pages("id", "name"), "name")
    rows = rows.groupBy("alias").agg(F.min("id").alias("id"), F.min_by("reason", "id").alias("reason"))
    with Scratch() as scratch:
        built.tables["aliases"] = scratch.table(scratch.cache(rows)).retain()
    built.facts.counts["aliases"] = built.tables["aliases"].frame.count()
    return WebGraph(spark, built.facts, built)


def _carry_over(earlier: WebGraph, built: Built, is_input: bool) -> None:
    """Give a step's graph the tables that it did not change, and one account of the rows of both steps."""
    facts = built.facts
    with Scratch() as scratch:
        if "holdings" in earlier.facts.counts and "holdings" not in built.tables:
            built.tables["holdings"] = scratch.cache_table(earlier._table("holdings")).retain()
            facts.counts |= {name: earlier.facts.counts[name] for name in ("holdings", "captures")}
        if earlier.facts.counts["rejected"] and not is_input:
            built.tables["rejected"] = scratch.cache_table(earlier._table("rejected")).retain()
        else:
            built.tables["rejected"] = unpacking.other_table(MessageTable(earlier.spark.range(0)), "rejected")
    if not is_input:
        _add_accounts(earlier.facts, facts)


def _add_accounts(earlier: Facts, later: Facts) -> None:
    """The rows of the later step are the links that the earlier one kept."""
    later.counts |= {name: earlier.counts[name] + later.counts[name] for name in ("skipped", "merged")}
    later.counts |= {name: earlier.counts[name] for name in ("rows", "rejected")}
    details = earlier.details | later.details
    for name in ("skipped_by_reason", "rejected_by_reason", "aliases_by_reason"):
        if name in details:
            counts = Counter(earlier.details.get(name, {}))
            counts.update(later.details.get(name, {}))
            details[name] = dict(sorted(counts.items()))
    later.details = details | {
        name: earlier[name] for name in ("page_rows", "pages_in_loops") if name in earlier.details
    }
    later.seconds = dict(Counter(earlier.seconds) + Counter(later.seconds))
    later.warnings[:0] = earlier.warnings
