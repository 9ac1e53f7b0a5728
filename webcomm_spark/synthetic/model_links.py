"""The links of a `GraphModel` as a table, made by tasks in parts."""

from collections.abc import Iterator
from functools import partial

import pyarrow as pa
from pyspark.sql import SparkSession

from webcomm_spark.core import progress
from webcomm_spark.core.facts import Facts
from webcomm_spark.spark.failures import explained
from webcomm_spark.spark.workers import Batches, parallelism
from webcomm_spark.storage.results.result import Result
from webcomm_spark.storage.tables.table import Table
from webcomm_spark.synthetic.models import GraphModel

LINK_SCHEMA = "source string, target string"
_LINKS_A_TASK = 3_000_000


def links_of_model(spark: SparkSession, model: GraphModel) -> Result:
    tasks = min(model.parts, max(parallelism(spark), model.links // _LINKS_A_TASK))
    parts = spark.range(model.parts, numPartitions=tasks)
    pages = model.pages
    if pages is None:  # making the links twice is cheaper than keeping them
        progress.step("generate", "counting the pages that have a link")
        ends = Table(parts).map(partial(_linked_pages, model), "page long").frame
        with explained():
            pages = ends.repartition(tasks, "page").distinct().count()
    if model.repeats_links:
        ids = Table(parts).map(partial(_link_ids, model), "source long, target long").frame
        links = (
            Table(ids.repartition(tasks, "source", "target").distinct())
            .map(partial(_named, model), LINK_SCHEMA)
            .frame
        )
    else:
        links = Table(parts).map(lambda batches: _named(model, _link_ids(model, batches)), LINK_SCHEMA).frame
    return Result(Table(links), Facts("generate", counts={"pages": pages, "communities": model.communities}))


def part_numbers(batches: Batches) -> Iterator[int]:
    return (number for batch in batches for number in batch["id"].to_pylist())


def _link_ids(model: GraphModel, parts: Batches) -> Iterator[pa.RecordBatch]:
    for sources, targets in (links for part in part_numbers(parts) for links in model.link_ids(part)):
        yield pa.record_batch({"source": sources, "target": targets}).filter(sources != targets)


def _linked_pages(model: GraphModel, parts: Batches) -> Iterator[pa.RecordBatch]:
    for links in _link_ids(model, parts):
        yield pa.record_batch({"page": pa.chunked_array(links.columns).unique()})


def _named(model: GraphModel, links: Batches) -> Iterator[pa.RecordBatch]:
    for batch in links:
        yield pa.record_batch({end: model.urls(batch[end].to_numpy()) for end in ("source", "target")})
