"""Teleport vectors from a list of pages, one for each of its topics."""

from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.ingest.side_files import listed_pages
from webcomm_spark.rank.pagerank.teleport import root_pages
from webcomm_spark.storage.tables.scratch import Scratch

TOPIC_COLUMNS = ("topic", "category", "class", "label", "group", "subject")
MOST_TOPICS = 256
"""Every page has a number for each topic, and every round sends the driver 16 KiB for each from each task."""


@dataclass
class Jumps:
    rows: DataFrame
    """`id`, `topic_index` and `teleport`. Each vector sums to the number of pages, as a vector of ones does."""
    topics: list[str] | None
    """The topic of each vector, if the list has topics."""

    @property
    def width(self) -> int:
        return len(self.topics or [None])

    def weighted_rows(self) -> DataFrame:
        """`id`, `label` and `weight`, as `jumps_to` takes them."""
        label = (
            F.array(*map(F.lit, self.topics))[F.col("topic_index")]
            if self.topics
            else F.lit(None).cast("string")
        )
        return self.rows.select("id", label.alias("label"), F.col("teleport").alias("weight"))


def listed_jumps(
    graph: WebGraph, page_list: str | DataFrame, flag: str, facts: Facts, scratch: Scratch, with_topics: bool
) -> Jumps:
    listed = listed_pages(graph, page_list, flag, facts, scratch, label=TOPIC_COLUMNS, weighted=True)
    jumps = jumps_to(graph, listed, f"no page of the graph has a weight above 0 in {flag}", facts, scratch)
    if jumps.topics and not with_topics:
        raise InputError(
            f"{flag} takes names and weights, and this list has topics too, such as {jumps.topics[0]!r}. "
            "Drop that column."
        )
    return jumps


def root_jumps(graph: WebGraph, facts: Facts, scratch: Scratch) -> Jumps:
    if not graph.has_hosts:
        raise InputError(
            "--teleport roots needs hosts, and the graph's names are opaque. Give it a file of names."
        )
    rows = root_pages(graph).selectExpr("id", "string(NULL) AS label", "1D AS weight")
    return jumps_to(graph, rows, "there is no root page", facts, scratch)


def jumps_to(graph: WebGraph, rows: DataFrame, nowhere: str, facts: Facts, scratch: Scratch) -> Jumps:
    """Teleport vectors from `id`, `label` and `weight`. Repeated rows add up, and rows with no id are ignored."""
    weights = rows.groupBy("id", "label").agg(F.expr("sum(if(id IS NULL, 0, weight)) AS weight"))
    weights = scratch.cache(weights)
    totals = dict[str, float](weights.groupBy("label").sum("weight").limit(MOST_TOPICS + 1).collect())
    if len(totals) > MOST_TOPICS:
        raise InputError(
            f"There are more than {MOST_TOPICS} topics, which is the most in one run. Split the list."
        )
    if len(totals) > 1 and not all(totals):
        raise InputError("Some rows have a topic and some have none. Give every row a topic.")
    if not any(totals.values()):
        raise InputError(f"The surfer has nowhere to jump to: {nowhere}.")
    if max(totals.values()) == float("inf"):
        raise InputError("The weights are too large to add up. Scale them down.")
    labels = sorted(label for label, total in totals.items() if total)
    if empty := sorted(totals.keys() - labels):
        facts.warn(f"{len(empty)} topic(s) are left out, such as {empty[0]!r}, since for them {nowhere}")
    topics = labels if labels[0] else None
    indices = F.create_map(
        *(F.lit(part) for index, topic in enumerate(topics or ()) for part in (topic, index))
    )
    total = F.array(*(F.lit(totals[label]) for label in labels))[F.col("topic_index")]
    numbered = weights.where("weight > 0").withColumn(
        "topic_index", indices[F.col("label")] if topics else F.lit(0)
    )
    return Jumps(
        numbered.select("id", "topic_index", (F.col("weight") / total * graph.page_count).alias("teleport")),
        topics,
    )
