"""CSR blocks made again from `pages` and `links`, for a stored graph whose cache is gone or of another layout."""

from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from webcomm_spark.core.arrays import Ints
from webcomm_spark.graph.building import unpacking
from webcomm_spark.graph.building.build_tasks import pack_range
from webcomm_spark.graph.building.ranges import Numbering, range_count, site_table
from webcomm_spark.graph.csr_blocks import PAGE_WORK, CsrTable
from webcomm_spark.graph.link_arrays import Links
from webcomm_spark.graph.names.urls import TEXT, NameKind
from webcomm_spark.spark.workers import Batches, parallelism
from webcomm_spark.storage.tables import messages
from webcomm_spark.storage.tables.message_table import MessageTable
from webcomm_spark.storage.tables.messages import DRIVER, Message, Messages
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table

_FIXED_PARTITIONS = {"spark.sql.adaptive.enabled": "false"}


def repack(pages: DataFrame, links: DataFrame, counts: dict[str, int], kind: NameKind) -> CsrTable:
    """Pack the links into CSR blocks. The caller must release the table."""
    spark = pages.sparkSession
    work = counts["links"] + PAGE_WORK * counts["pages"]
    size = -(-counts["pages"] // range_count(work, parallelism(spark)))
    ranges = -(-counts["pages"] // size)
    with Scratch() as scratch:
        names = Table(pages.selectExpr(f"id div {size} AS address", "id", "name"), settings=_FIXED_PARTITIONS)
        sites, reports = MessageTable.of(
            names.exchange(ranges), partial(_send_sites, kind)
        ).cache_with_reports(scratch)
        numbering = Numbering(reports.take("outline"))
        rows = Table(links.select("src", "dst", "weight"), settings=_FIXED_PARTITIONS)
        routed = MessageTable.of(rows, partial(send_links, size * np.arange(ranges))).cache(scratch)
        by_range = routed.union(sites.named("sites")).exchange(ranges)
        packed, reports = by_range.map_inboxes(partial(pack_range, numbering, work)).cache_with_reports(
            scratch
        )
        borders = [border for range_borders in reports.take("borders") for border in range_borders]
        return CsrTable(unpacking.blocks(packed.named("block")).retain(), borders)


def _send_sites(kind: NameKind, batches: Batches) -> Messages:
    table = pa.Table.from_batches(list(batches)).sort_by("id")
    address = table["address"][0].as_py()
    sites, outline = site_table(table["name"].cast(TEXT).combine_chunks(), kind)
    yield Message(address, "sites", address, sites)
    yield Message(DRIVER, "outline", address, outline)


def send_links(cuts: Ints, batches: Batches) -> Messages:
    """Send links to the range of their source, with sources counted from the first page of that range."""
    for sender, batch in zip(messages.unique_addresses(), batches, strict=False):
        source, target, weight = (column.to_numpy() for column in batch.columns)
        for address, links in Links(source, target, None if np.all(weight == 1) else weight).by_range(cuts):
            yield Message(address, "links", sender, links)
