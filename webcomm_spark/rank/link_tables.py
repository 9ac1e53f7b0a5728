"""A graph's links as a method wants them, in the columns `src`, `dst` and `weight`."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.graph.webgraph import WebGraph


def chosen_links(graph: WebGraph, weighted: bool, external: bool = False) -> DataFrame:
    links = graph._links().selectExpr("src", "dst", "weight" if weighted else "1D AS weight")
    if not external:
        return links
    if not graph.has_hosts:
        return links.where("src != dst")
    sources, targets = (
        graph._pages("id", "host").selectExpr(f"id AS {end}", f"host AS {end}_host") for end in ("src", "dst")
    )
    return (
        links.join(sources, "src").join(targets, "dst").where("src_host != dst_host").select(*links.columns)
    )


def reversed_links(links: DataFrame) -> DataFrame:
    return links.select("dst", "src", "weight").toDF("src", "dst", "weight")


def as_shares(links: DataFrame, total: float = 1.0) -> DataFrame:
    """The links, with each page's weights scaled to sum to `total`."""
    links = links.where("weight > 0")
    # A window would put all the links of a page into one task, and a reversed page may have millions.
    sums = links.groupBy("src").agg(F.sum("weight").alias("sum"))
    return links.join(sums, "src").select("src", "dst", (total * F.expr("weight / sum")).alias("weight"))
