"""Trawling: finding communities by their cores. docs/trawling.md has the definition.

Pages that share an interest link to the same pages, often before they know of each other. A core is a set of
such fans together with the centers that all of them link to. Filters and pruning passes remove the links that
can be in no core, and the cores are then listed from what is left.
"""

from functools import partial
from typing import Annotated, Literal

import pyarrow.compute as pc
from pyspark.sql import functions as F

from webcomm_spark.core.facts import Facts
from webcomm_spark.core.options import Option, checked
from webcomm_spark.core.progress import step
from webcomm_spark.core.unused_options import used_only, without
from webcomm_spark.engine.outputs import ProgramOutput, in_order, materialized
from webcomm_spark.engine.planning import Shards
from webcomm_spark.engine.program import Program, run_program
from webcomm_spark.engine.sharding import Sharding
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.results.result import Result
from webcomm_spark.storage.tables.recovery import with_recovery
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table
from webcomm_spark.trawling.advice import crowding_warning, empty_warning
from webcomm_spark.trawling.core_numbers import MEMBERS
from webcomm_spark.trawling.graph_inputs import graph_inputs
from webcomm_spark.trawling.options import TrawlOptions
from webcomm_spark.trawling.trawl_program import find_cores

# Links and pages for one shard, which then needs about 1.5 GB at worst.
_SHARD_WORK = 6_000_000


@checked
@used_only(min_fan_hosts=[without("no_filters")], site=[without("no_filters")])
def trawl(
    graph: WebGraph,
    *,
    fans: Annotated[
        int, Option("fewest fans in a core, and fewest sites among them", at_least=1)
    ] = TrawlOptions.fans,
    centers: Annotated[int, Option("fewest centers in a core", at_least=1)] = TrawlOptions.centers,
    min_fan_hosts: Annotated[
        int, Option("drop fans that link to fewer hosts", at_least=0)
    ] = TrawlOptions.min_fan_hosts,
    max_in_degree: Annotated[
        int, Option("drop centers that have more fans; 0 for no limit", at_least=0)
    ] = TrawlOptions.max_in_degree,
    site: Annotated[Literal["domain", "host"], Option("what counts as one site")] = TrawlOptions.site,
    no_filters: Annotated[
        bool, Option("turn off every filter but --max-in-degree, and the rule on sites")
    ] = TrawlOptions.no_filters,
    max_cores: Annotated[
        int,
        Option(
            "a center in more cores is crowded, and a few cores stand for its group; 0 for no limit",
            at_least=0,
        ),
    ] = TrawlOptions.max_cores,
    shards: Shards = None,
) -> Result:
    """Find the cores of a graph: the maximal sets of fans that all link to the same centers.

    Parameters
    ----------
    graph : WebGraph
        The graph.

    Returns
    -------
    Result
        A row for each page of each core: `core`, `role` (fan or center), `id`, `name`, `host`. Cores are
        numbered from 0, largest first. `facts["complete"]` is false if the cap left any out.

    Raises
    ------
    InputError
        If an option or an input is not valid.

    References
    ----------
    Kumar, Raghavan, Rajagopalan and Tomkins, "Trawling the Web for emerging cyber-communities" (1999).

    Examples
    --------
    >>> [row.host for row in trawl(graph, min_fan_hosts=3).frame.where("role = 'center'").collect()]
    ['chess.example', 'go.example', 'shogi.example']
    """
    options = TrawlOptions(fans, centers, min_fan_hosts, max_in_degree, site, no_filters, max_cores)
    return with_recovery(graph.spark, partial(_trawl, graph, options, shards))


def _trawl(graph: WebGraph, options: TrawlOptions, shards: int | None) -> Result:
    work = graph.link_count + graph.page_count
    sharding = Sharding.block_cyclic(graph.spark, "trawl", graph.page_count, work, _SHARD_WORK, shards)
    # Unless the user has chosen the shards, the passes move into one task once few links are left.
    one_task_links = 0 if shards or sharding.plan.in_one_task else _SHARD_WORK
    run = partial(find_cores, options=options, links=graph.link_count, one_task_links=one_task_links)
    facts = Facts("trawl", details={"shards": sharding.plan.shards})
    with Scratch() as scratch, facts.timed("solve"):
        step("trawl", f"trawling {graph.link_count:,} links")
        output = run_program(
            Program(run, graph_inputs(graph, options), checkpoint_key=one_task_links), sharding, scratch
        )
        facts.counts = output.result.counts
        facts.seconds |= output.result.seconds
        facts.details |= output.result.details

        with facts.timed("naming"):
            step("trawl", f"naming the pages of {facts.counts['cores']:,} cores")
            members = _named_members(graph, output, scratch, facts.counts["members"])
            _name_groups(graph, facts)
        if not facts["complete"]:
            facts.warn(crowding_warning(options, facts))
        elif not facts.counts["cores"]:
            facts.warn(empty_warning(options, facts))
        return Result(members, facts)


def _named_members(graph: WebGraph, output: ProgramOutput[Facts], scratch: Scratch, count: int) -> Table:
    members = output.rows_in_page_order(MEMBERS, "core long, is_fan boolean, id long", count)
    named = graph._with_names(members.map(_with_roles, "core long, role string, id long"))
    work = count + graph.page_count
    return materialized(in_order(named, ["core", "-role", "id"], work), scratch, work)


def _with_roles(batches: Batches) -> Batches:
    return (batch.set_column(1, "role", pc.if_else(batch["is_fan"], "fan", "center")) for batch in batches)


def _name_groups(graph: WebGraph, facts: Facts) -> None:
    if ids := [group["id"] for group in facts["crowded"]]:
        names = {
            row.id: row.name for row in graph._pages("id", "name").where(F.col("id").isin(ids)).collect()
        }
        facts.details["crowded"] = [{"name": names[group["id"]], **group} for group in facts["crowded"]]
