"""What the methods that work by DataFrame joins share."""

from collections.abc import Iterator
from contextlib import contextmanager

from pyspark.sql import DataFrame

from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.spark.sql_settings import settings
from webcomm_spark.spark.workers import in_waves, parallelism
from webcomm_spark.storage.tables.scratch import Scratch

_LINKS_PER_PARTITION = 4_000_000
_LEAST_LINKS = 200_000


@contextmanager
def joining(graph: WebGraph, partitions: int | None) -> Iterator[Scratch]:
    """Settings under which a cached table keeps its partitioning, so that the links are shuffled only once."""
    parts = in_waves(graph.link_count, _LINKS_PER_PARTITION, parallelism(graph.spark))
    values = {
        "spark.sql.shuffle.partitions": partitions or min(parts, graph.link_count // _LEAST_LINKS + 1),
        "spark.sql.adaptive.enabled": "false",
        "spark.sql.autoBroadcastJoinThreshold": -1,  # a broadcast passes through the driver
    }
    with settings(graph.spark, values), Scratch() as scratch:
        yield scratch


def cached_by(scratch: Scratch, links: DataFrame, end: str) -> DataFrame:
    return scratch.cache(links.repartition(end))
