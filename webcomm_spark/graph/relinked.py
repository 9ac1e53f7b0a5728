"""Other links between a graph's pages, packed for the engine: reversed, reweighted, or between pairs of rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from pyspark.sql import DataFrame

from webcomm_spark.graph import tables
from webcomm_spark.graph.build import range_count
from webcomm_spark.graph.links import Links, merge_repeats
from webcomm_spark.graph.repack import send_links
from webcomm_spark.graph.strips import PAGE_WORK, Border, Packed, Strip
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.runtime import parcels
from webcomm_spark.runtime.parcels import DRIVER, Mailbox, Parcel, answer, named, reports
from webcomm_spark.runtime.routing import Routing
from webcomm_spark.runtime.scratch import Scratch, settings
from webcomm_spark.runtime.workers import Batches, cores

_SETTINGS = {"spark.sql.execution.arrow.maxRecordsPerBatch": 250_000}


@dataclass
class Relinked:
    """Links (`src`, `dst`, `weight`) to solve on instead of a graph's own. Repeats add up."""

    links: DataFrame
    rows_a_page: int = 1
    """With 2, page i has the rows 2i and 2i + 1, which stay in one shard."""
    copies: int = 1
    """About how many of these links there are for each of the graph's."""

    def work(self, graph: WebGraph) -> int:
        return self.copies * graph.link_count + PAGE_WORK * self.rows_a_page * graph.page_count

    def packed(self, graph: WebGraph, scratch: Scratch) -> Packed:
        spark, work, rows = graph.spark, self.work(graph), self.rows_a_page * graph.page_count
        size = self.rows_a_page * -(-graph.page_count // range_count(work, cores(spark)))
        ranges = -(-rows // size)
        with Scratch() as passing:
            with settings(spark, _SETTINGS):
                links = self.links.selectExpr("src", "dst", "double(weight)")
                routed = passing.keep(parcels.sent(links, partial(send_links, size)))
            with settings(spark, parcels.SETTINGS):
                every_range = parcels.sent(spark.range(ranges, numPartitions=1), _send_no_links)
                delivered = Routing(ranges, ranges).deliver(routed.union(every_range))
                pack = partial(_pack_range, size, rows, self.rows_a_page, work)
                packed = scratch.keep(answer(delivered, pack), eager=False)
                borders = [border for found in reports(packed).all("borders").values() for border in found]
        return Packed(tables.strips(named(packed, "strip")), between_blocks(borders))


def strip_of(parts: Sequence[Links], first: int, rows: int, all_rows: int, rows_a_page: int = 1) -> Strip:
    """The rows from `first` on, each page a block. Sources count from `first`."""
    links = merge_repeats(parts, all_rows)
    return Strip(
        first=first,
        block_from=first,
        block_to=first + rows,
        degrees=np.bincount(links.source, minlength=rows).astype(np.int32),
        block_starts=np.arange(0, rows, rows_a_page, dtype=np.int32),
        depths=np.zeros(rows, np.uint16),
        targets=links.target.astype(np.uint32 if all_rows < 2**32 else np.int64),
        weights=links.weight,
    )


def between_blocks(borders: list[Border]) -> list[Border]:
    """The borders at which a shard can begin without splitting a block."""
    kept: list[Border] = []
    for border in borders:
        kept.append(
            border if border.starts_block else (last := kept.pop())._replace(work=last.work + border.work)
        )
    return kept


def _send_no_links(batches: Batches) -> Iterator[Parcel]:
    none = Links(np.empty(0, np.int64), np.empty(0, np.int64), None)
    return (Parcel(address, "links", -1, none) for batch in batches for address in batch["id"].to_pylist())


def _pack_range(size: int, all_rows: int, rows_a_page: int, work: int, mailbox: Mailbox) -> Iterator[Parcel]:
    first = mailbox.address * size
    parts = list(mailbox.all("links").values())
    strips = list(strip_of(parts, first, min(size, all_rows - first), all_rows, rows_a_page).cut(work))
    yield from (Parcel(strip.first, "strip", mailbox.address, strip) for strip in strips)
    yield Parcel(DRIVER, "borders", mailbox.address, [strip.border for strip in strips])
