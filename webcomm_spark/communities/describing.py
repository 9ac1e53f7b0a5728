"""Naming the members of communities, and summing each community up."""

import math

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.communities.measuring import MEMBERS, SIZES
from webcomm_spark.communities.result import Communities, Extras
from webcomm_spark.engine.spark_runner import SparkRunner
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.runtime.facts import Facts
from webcomm_spark.runtime.progress import step
from webcomm_spark.runtime.spark.scratch import Scratch, settings

IN_MANIFEST = 40
"""So many of the first communities have their summary in the manifest too."""
_PARTITION_ROWS = 1_000_000
_PARTS_IN_MANIFEST = 20

# A fan's host says little of the topic, so fans only fill a label up. Whole numbers add up alike in any order.
_SUMMARY = """
    SELECT community, sum(volume) AS volume, max(best).title AS title,
           array_join(transform(array_sort(collect_list(if(place <= 3, struct(place, site), NULL))),
                                top -> top.site), ' · ') AS sites
    FROM (
        SELECT *, row_number() OVER (PARTITION BY community ORDER BY weight DESC, volume DESC, site) AS place
        FROM (
            SELECT community, left(coalesce(regexp_replace(host, '^www[.]', ''), name), 80) AS site,
                   sum(if(is_first, degree, 0)) AS volume,
                   sum(if(role = 'fan', 0, bigint(score * 1e9))) AS weight,
                   max(if(title != '', struct(role != 'fan' AS leads, score, title), NULL)) AS best
            FROM {named} GROUP BY 1, 2
        )
    ) GROUP BY community"""


def describe(
    graph: WebGraph, runner: SparkRunner, extras: Extras, facts: Facts, scratch: Scratch
) -> Communities:
    step("communities", f"naming the pages of {facts.counts['communities']:,} communities")
    members = runner.rows(MEMBERS, "community long, role string, id long, score double, is_first boolean")
    sizes = runner.rows(SIZES, "community long, group long, size long, links long")
    title = "trim(left(title, 80))" if "title" in graph.pages.columns else "string(NULL)"
    pages = graph.pages.selectExpr(
        "id", "name", "host", f"{title} AS title", "in_degree + out_degree AS degree"
    )
    partitions = math.ceil((facts.counts["members"] + graph.page_count) / _PARTITION_ROWS)
    with settings(graph.spark, {"spark.sql.shuffle.partitions": partitions}):
        named = scratch.cache(members.join(pages, "id").orderBy("community", "role", F.desc("score"), "id"))
        summary = scratch.cache(_summary(graph, named, sizes, extras).orderBy("community"))
        chart = None if extras.chart is None else scratch.cache(_numbered_chart(extras.chart, sizes))
        facts.details["first"] = _first(summary)
        if chart is not None:
            facts.counts["chart_links"] = chart.count()
            among_first = chart.where(f"greatest(source, target) < {IN_MANIFEST}")
            facts.details["chart"] = [list(link) for link in among_first.collect()]
    found = Communities(
        named.select("community", "role", "id", "name", "host", "score"), summary, chart, facts
    )
    found.cached += [scratch.hand_over(table) for table in (named, summary, chart) if table is not None]
    return found


def _summary(graph: WebGraph, named: DataFrame, sizes: DataFrame, extras: Extras) -> DataFrame:
    rows = graph.spark.sql(_SUMMARY, named=named).join(sizes, "community")
    more = []
    if extras.about is not None:
        rows, more = rows.join(extras.about, "group"), extras.about.drop("group").columns
    if extras.parts is not None:
        parts = extras.parts.join(sizes.selectExpr("group AS part", "community"), "part")
        parts = parts.groupBy("group").agg(F.expr("array_sort(collect_list(community)) AS parts"))
        rows, more = rows.join(parts, "group", "left"), [*more, "coalesce(parts, array()) AS parts"]
    return rows.selectExpr(
        "community",
        "concat_ws(': ', sites, title) AS label",
        "size",
        "links",
        "if(size > 1, least(links / size / (size - 1), 1), 0) AS density",
        f"coalesce(try_divide(volume - 2 * links, least(volume, {2 * graph.link_count}L - volume)), 0) "
        "AS conductance",
        *more,
    )


def _numbered_chart(chart: DataFrame, sizes: DataFrame) -> DataFrame:
    for end in ("source", "target"):
        numbers = sizes.selectExpr(f"group AS {end}", "community")
        chart = chart.join(numbers, end).drop(end).withColumnRenamed("community", end)
    return chart.select("source", "target", "weight").orderBy("source", "target")


def _first(summary: DataFrame) -> list[dict[str, object]]:
    first = summary.where(f"community < {IN_MANIFEST}")
    if "parts" in first.columns:
        first = first.withColumn("parts", F.slice("parts", 1, _PARTS_IN_MANIFEST))
    return [row.asDict() for row in first.collect()]
