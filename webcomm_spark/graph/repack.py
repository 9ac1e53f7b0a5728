"""Strips made again from `pages` and `links`, for a stored graph whose cache is gone or of another layout."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from webcomm_spark.graph import tables
from webcomm_spark.graph.build import pack_range, range_count
from webcomm_spark.graph.links import Links
from webcomm_spark.graph.names import TEXT, NameKind
from webcomm_spark.graph.ranges import Blocks, Numbering, grouped
from webcomm_spark.graph.strips import PAGE_WORK, Packed
from webcomm_spark.runtime import parcels
from webcomm_spark.runtime.parcels import DRIVER, Parcel, answer, named, reports
from webcomm_spark.runtime.routing import Routing
from webcomm_spark.runtime.scratch import Scratch, settings
from webcomm_spark.runtime.workers import Batches, cores


def repack(
    pages: DataFrame, links: DataFrame, counts: dict[str, int], kind: NameKind
) -> tuple[Packed, DataFrame]:
    """The strips, and the held table behind them."""
    spark = pages.sparkSession
    work = counts["links"] + PAGE_WORK * counts["pages"]
    size = -(-counts["pages"] // range_count(work, cores(spark)))
    ranges = -(-counts["pages"] // size)
    routing = Routing(ranges, ranges)
    with Scratch() as scratch:
        with settings(spark, {"spark.sql.adaptive.enabled": "false"}):
            by_range = routing.deliver(pages.selectExpr(f"id div {size} AS address", "id", "name"))
            blocks = scratch.keep(parcels.sent(by_range, partial(_send_blocks, kind)), eager=False)
            numbering = Numbering(list(reports(blocks).all("outline").values()))
            routed = scratch.keep(
                parcels.sent(links.select("src", "dst", "weight"), partial(send_links, size))
            )
        with settings(spark, parcels.SETTINGS):
            delivered = routing.deliver(routed.union(named(blocks, "blocks")))
            packed = scratch.keep(answer(delivered, partial(pack_range, numbering, work)), eager=False)
            borders = [border for found in reports(packed).all("borders").values() for border in found]
        return Packed(tables.strips(named(packed, "strip")), borders), scratch.hand_over(packed)


def _send_blocks(kind: NameKind, batches: Batches) -> Iterator[Parcel]:
    table = pa.Table.from_batches(list(batches)).sort_by("id")
    address = table["address"][0].as_py()
    blocks = Blocks.of(table["name"].cast(TEXT).combine_chunks(), kind)
    yield Parcel(address, "blocks", address, blocks)
    yield Parcel(DRIVER, "outline", address, blocks.outline)


def send_links(size: int, batches: Batches) -> Iterator[Parcel]:
    for sender, batch in zip(parcels.fresh_addresses(), batches, strict=False):
        source, target, weight = (column.to_numpy() for column in batch.columns)
        links = Links(source % size, target, None if np.all(weight == 1) else weight)
        for address, rows in grouped(source // size):
            yield Parcel(address, "links", sender, links[rows])
