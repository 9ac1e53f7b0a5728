"""Trawling: finding communities by their cores. docs/trawling.md has the definition.

Pages that share an interest link to the same pages, often before they know of each other. A core is a set of
such fans together with the centers that all of them link to. Filters and pruning passes remove the links that
can be in no core, and the cores are then listed from what is left.
"""

import math
from functools import partial
from typing import Annotated, Literal

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.engine.partitioning import BlockCyclicPartitioner
from webcomm_spark.engine.planning import Shards
from webcomm_spark.engine.spark_runner import SparkRunner
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.runtime.facts import Facts
from webcomm_spark.runtime.options import Option, checked
from webcomm_spark.runtime.progress import step
from webcomm_spark.runtime.result import Result
from webcomm_spark.runtime.spark.recovery import with_recovery
from webcomm_spark.runtime.spark.scratch import Scratch, settings
from webcomm_spark.runtime.unused_options import used_only, without
from webcomm_spark.trawling.advice import crowding_warning, empty_warning
from webcomm_spark.trawling.loading import load_graph, shard_count
from webcomm_spark.trawling.numbering import MEMBERS
from webcomm_spark.trawling.options import TrawlOptions
from webcomm_spark.trawling.pipeline import find_cores

# Links and pages for one task, which then needs about 1.5 GB at worst.
_SHARD_WORK = 6_000_000
_PARTITION_ROWS = 1_000_000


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
    partitioner = BlockCyclicPartitioner(graph.page_count, shards or shard_count(graph, _SHARD_WORK))
    one_task_links = math.inf if partitioner.shards == 1 else 0 if shards else _SHARD_WORK
    facts = Facts("trawl", details={"shards": partitioner.shards})
    runner = SparkRunner(graph.spark, partitioner, "trawl", variant=one_task_links)
    with Scratch() as scratch, facts.timed("solve"), runner:
        with facts.timed("read"):
            step("trawl", f"reading {graph.link_count:,} links")
            runner.begin_checkpoints()
            load_graph(runner, graph, options)
        found = find_cores(runner, options, graph.link_count, one_task_links)
        facts.counts = found.counts
        facts.seconds |= found.seconds
        facts.details |= found.details

        with facts.timed("naming"):
            step("trawl", f"naming the pages of {facts.counts['cores']:,} cores")
            members = runner.rows(MEMBERS, "core long, is_fan boolean, id long")
            frame = _cache_named(scratch, graph, members, facts.counts["members"])
            _name_groups(graph, facts)
        if not facts["complete"]:
            facts.warn(crowding_warning(options, facts))
        elif not facts.counts["cores"]:
            facts.warn(empty_warning(options, facts))
        return Result(frame, facts, [scratch.hand_over(frame)])


def _cache_named(scratch: Scratch, graph: WebGraph, members: DataFrame, count: int) -> DataFrame:
    role = F.when(F.col("is_fan"), "fan").otherwise("center").alias("role")
    pages = graph.pages.select("id", "name", "host")
    rows = count + graph.page_count
    with settings(graph.spark, {"spark.sql.shuffle.partitions": math.ceil(rows / _PARTITION_ROWS)}):
        named = members.join(pages, "id").select("core", role, "id", "name", "host")
        return scratch.cache(named.orderBy("core", F.desc("role"), "id"))


def _name_groups(graph: WebGraph, facts: Facts) -> None:
    if ids := [group["id"] for group in facts["crowded"]]:
        names = {
            row.id: row.name
            for row in graph.pages.where(F.col("id").isin(ids)).select("id", "name").collect()
        }
        facts.details["crowded"] = [{"name": names[group["id"]], **group} for group in facts["crowded"]]
