"""Naming the members of communities, and summing each community up."""

import math

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.communities.keywords import distinctive_terms
from webcomm_spark.communities.measuring import MEMBERS, SIZES
from webcomm_spark.communities.result import Communities, Extras
from webcomm_spark.communities.terms import WHOLE
from webcomm_spark.engine.spark_runner import SparkRunner
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.runtime.facts import Facts
from webcomm_spark.runtime.progress import step
from webcomm_spark.runtime.spark.scratch import INTERPRETED, Scratch, settings

IN_MANIFEST = 40
"""So many of the first communities have their summary in the manifest too."""
_PARTITION_ROWS = 1_000_000
_FEW_ROWS = 100_000  # for which planning and compiling a query would take longer than running it
_PARTS_IN_MANIFEST = 20

# A fan's host says little of the topic, so fans only fill a label up. Whole numbers add up alike in any order.
_SUMMARY = """
    SELECT community, sum(links_in) AS links_in, sum(links_out) AS links_out, rtrim(max(best).title) AS title,
           array_join(transform(array_sort(collect_list(if(place <= 3, struct(place, site), NULL))),
                                top -> top.site), ' · ') AS sites
    FROM (
        SELECT *, row_number() OVER (PARTITION BY community ORDER BY weight DESC, links_in + links_out DESC, site)
                  AS place
        FROM (
            SELECT community, left(coalesce(regexp_replace(host, '^www[.]', ''), name), 80) AS site,
                   sum(if(is_first, in_degree, 0)) AS links_in, sum(if(is_first, out_degree, 0)) AS links_out,
                   sum(if(role = 'fan', 0, bigint(score * 1e9))) AS weight,
                   max(if(title != '', struct(role != 'fan' AS leads, score, left(title, 80) AS title), NULL)) AS best
            FROM {named} GROUP BY 1, 2
        )
    ) GROUP BY community"""


# The log-likelihood ratio of a Poisson count, with the sign of its excess over `expected`. It grows with a community's
# size, so without the divisor large, loose ones would come before small, tight ones.
_STRENGTH = """signum(links - expected) * (if(links > 0, links * ln(links / expected), 0) - links + expected)
    / sqrt(size)"""


def describe(
    graph: WebGraph, runner: SparkRunner, extras: Extras, facts: Facts, scratch: Scratch
) -> Communities:
    step("communities", f"naming the pages of {facts.counts['communities']:,} communities")
    sizes = runner.rows(SIZES, "community long, group long, size long, links long")
    is_partition = extras.partition is not None
    rows = facts.counts["members"] + graph.page_count
    few_rows = INTERPRETED | {"spark.sql.adaptive.enabled": "false"} if rows < _FEW_ROWS else {}
    with settings(
        graph.spark, {"spark.sql.shuffle.partitions": math.ceil(rows / _PARTITION_ROWS)} | few_rows
    ):
        named = scratch.cache(_named_members(graph, runner, extras))
        # Lone pages come last, and need no keywords.
        linked = named.where(f"community < {facts.counts['communities'] - facts.counts.get('lone_pages', 0)}")
        with_folders = is_partition and graph.has_hosts and graph.level == "page"
        terms = scratch.cache(distinctive_terms(graph, linked.where("stands_for > 0"), with_folders))
        summary = scratch.cache(_summary(graph, named, sizes, terms, extras).orderBy("community"))
        chart = None if extras.chart is None else scratch.cache(_numbered_chart(extras.chart, sizes))
        parts = None if extras.part_sizes is None else scratch.cache(_parts(extras.part_sizes, terms))
        facts.details["first"] = _first(summary)
        if chart is not None:
            facts.counts["chart_links"] = chart.count()
            among_first = chart.where(f"greatest(source, target) < {IN_MANIFEST}")
            facts.details["chart"] = [list(link) for link in among_first.collect()]
    frame = named.select("community", "role", "id", "name", "host", "score", *["part"] * is_partition)
    found = Communities(frame, summary, chart, parts, facts)
    found.cached += [
        scratch.hand_over(table) for table in (named, summary, chart, parts) if table is not None
    ]
    return found


def _named_members(graph: WebGraph, runner: SparkRunner, extras: Extras) -> DataFrame:
    title = "trim(left(title, 160))" if "title" in graph.pages.columns else "string(NULL)"
    pages = graph.pages.selectExpr("id", "name", "host", f"{title} AS title", "in_degree", "out_degree")
    if extras.partition is not None:  # left unsorted, since sorting every page would cost as much as Leiden
        return extras.partition.selectExpr("*", "'member' AS role", "true AS is_first").join(pages, "id")
    members = runner.rows(MEMBERS, "community long, role string, id long, score double, is_first boolean")
    members = members.selectExpr("*", "int(NULL) AS part", "int(is_first) AS stands_for").join(pages, "id")
    return members.orderBy("community", "role", F.desc("score"), "id")


def _summary(
    graph: WebGraph, named: DataFrame, sizes: DataFrame, terms: DataFrame, extras: Extras
) -> DataFrame:
    own_terms = terms.where(f"part = {WHOLE}").select("community", "keywords", "folders")
    rows = (
        graph.spark.sql(_SUMMARY, named=named).join(sizes, "community").join(own_terms, "community", "left")
    )
    rows = rows.selectExpr(
        "*",
        "links_in + links_out AS volume",
        f"double(links_in) * links_out / {max(graph.link_count, 1)}D AS expected",
    )
    label, more = "concat_ws(': ', sites, title)", []
    if extras.partition is not None:  # whose communities are too large for one page's title to describe
        label = _label("sites")
    if extras.about is not None:
        rows, more = rows.join(extras.about, "group"), extras.about.drop("group").columns
    if extras.parts is not None:
        parts = extras.parts.join(sizes.selectExpr("group AS part", "community"), "part")
        parts = parts.groupBy("group").agg(F.expr("array_sort(collect_list(community)) AS parts"))
        rows, more = rows.join(parts, "group", "left"), [*more, "coalesce(parts, array()) AS parts"]
    return rows.selectExpr(
        "community",
        f"{label} AS label",
        "size",
        "links",
        "if(size > 1, least(links / size / (size - 1), 1), 0) AS density",
        f"coalesce(try_divide(volume - 2 * links, least(volume, {2 * graph.link_count}L - volume)), 0) "
        "AS conductance",
        *more,
        f"{_STRENGTH} AS strength",
        "coalesce(keywords, array()) AS keywords",
    )


def _label(without_folders: str) -> str:
    where = f"coalesce(nullif(array_join(folders, ' · '), ''), {without_folders})"
    return f"concat_ws(': ', {where}, nullif(array_join(keywords, ', '), ''))"


def _parts(sizes: DataFrame, terms: DataFrame) -> DataFrame:
    parts = sizes.join(terms, ["community", "part"], "left").selectExpr(
        "community",
        "int(part) AS part",
        f"{_label('NULL')} AS label",
        "size",
        "coalesce(keywords, array()) AS keywords",
    )
    return parts.orderBy("community", "part")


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
