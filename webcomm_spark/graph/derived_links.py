"""Other links between a graph's pages, packed for the engine: reversed, reweighted, or between pairs of rows.

Reversed, a page with millions of in-links is a row too long for one task. Such a row is split: its links go to
the shards of their targets, each with its share of the row's weight. In their place the row gets one link,
to a ghost beyond the last page, whose value is sent to every shard. This is PowerLyra's hybrid cut.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.core.arrays import Ints
from webcomm_spark.graph.building import unpacking
from webcomm_spark.graph.building.ranges import range_count
from webcomm_spark.graph.building.repack import send_links
from webcomm_spark.graph.csr_blocks import PAGE_WORK, Border, CsrBlock, CsrTable
from webcomm_spark.graph.link_arrays import Links, merge_repeats
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.spark.workers import Batches, parallelism
from webcomm_spark.storage.tables.message_table import MessageTable
from webcomm_spark.storage.tables.messages import DRIVER, Inbox, Message, Messages
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table

MAX_ROW_LINKS = 1_000_000
_BUCKETS_PER_RANGE = 32
_SETTINGS = {"spark.sql.execution.arrow.maxRecordsPerBatch": 250_000}


@dataclass
class DerivedLinks:
    """Links (`src`, `dst`, `weight`) to solve on instead of a graph's own. Repeats add up."""

    links: DataFrame
    rows_per_page: int = 1
    """With 2, page i has the rows 2i and 2i + 1, which stay in one shard."""
    copies: int = 1
    """About how many of these links there are for each of the graph's."""

    def pack(self, graph: WebGraph, scratch: Scratch, shards: int | None) -> CsrTable:
        """Pack the links for `shards` shards. None means one task, and then no row is split.

        The blocks for shards do not depend on the session's cores, so a retry on other cores finds its checkpoints.
        """
        spark, rows = graph.spark, self.rows_per_page * graph.page_count
        work = self.copies * graph.link_count + PAGE_WORK * rows
        cuts, popular = _ranges(graph, range_count(work, shards or parallelism(spark)))
        cuts, ranges = self.rows_per_page * cuts, len(cuts) - 1
        links, split_rows, split_links = self.links.selectExpr("src", "dst", "double(weight)"), 0, None
        if shards and popular:
            links, split_rows, split_links = self._split(links, popular, rows, scratch)
        with Scratch() as temporary:
            routed = MessageTable.of(Table(links, settings=_SETTINGS), partial(send_links, cuts)).cache(
                temporary
            )
            every_range = MessageTable.of(Table(spark.range(ranges, numPartitions=1)), _send_no_links)
            pack = partial(_pack_range, cuts, rows + split_rows, self.rows_per_page, work)
            packed, reports = (
                routed.union(every_range).exchange(ranges).map_inboxes(pack).cache_with_reports(scratch)
            )
        borders = [border for range_borders in reports.take("borders") for border in range_borders]
        return CsrTable(
            unpacking.blocks(packed.named("block")), between_sites(borders), split_rows, split_links
        )

    def _split(
        self, links: DataFrame, pages: list[int], rows: int, scratch: Scratch
    ) -> tuple[DataFrame, int, DataFrame | None]:
        """The links with the long rows of these pages replaced, the number of those rows, and their links."""
        candidates = scratch.cache(links.where(F.expr(f"src div {self.rows_per_page}").isin(pages)))
        sizes = candidates.groupBy("src").agg(F.sum("weight"), F.count("*").alias("links"))
        totals = sorted(row[:2] for row in sizes.where(f"links > {MAX_ROW_LINKS}").collect())
        if not totals:
            return links, 0, None
        stand_ins = links.sparkSession.createDataFrame(
            [(source, rows + place, total) for place, (source, total) in enumerate(totals)],
            "src long, ghost long, total double",
        )
        shares = candidates.join(F.broadcast(stand_ins), "src").selectExpr(
            "dst AS id", f"ghost - {rows} AS row", "if(total > 0, weight / total, 0) AS share"
        )
        others = links.where(~F.col("src").isin([source for source, _ in totals]))
        return others.union(stand_ins), len(totals), shares


def _ranges(graph: WebGraph, count: int) -> tuple[Ints, list[int]]:
    """Cuts between at most `count` ranges of pages with about equally many links, and the pages that have very many."""
    if count == 1 and 2 * graph.link_count <= MAX_ROW_LINKS:
        return np.array([0, graph.page_count]), []
    size = -(-graph.page_count // (_BUCKETS_PER_RANGE * count))
    degrees = graph._pages("id", "in_degree", "out_degree").selectExpr(
        "id", f"id div {size} AS bucket", "in_degree + out_degree AS degree"
    )
    buckets = sorted(
        degrees.groupBy("bucket")
        .agg(
            F.expr(f"sum(degree + {PAGE_WORK})"),
            F.expr(f"collect_list(if(degree > {MAX_ROW_LINKS}, id, NULL))"),
        )
        .collect()
    )
    work = np.cumsum([row[1] for row in buckets])
    firsts = size * np.unique(np.searchsorted(work, np.arange(count) * work[-1] / count))
    return np.append(firsts, graph.page_count), [page for row in buckets for page in row[2]]


def block_of(
    parts: Sequence[Links], first: int, rows: int, all_rows: int, rows_per_page: int = 1
) -> CsrBlock:
    """The rows from `first` on, each page a site. Sources count from `first`."""
    links = merge_repeats(parts, all_rows)
    return CsrBlock(
        first=first,
        site_from=first,
        site_to=first + rows,
        degrees=np.bincount(links.source, minlength=rows).astype(np.int32),
        site_starts=np.arange(0, rows, rows_per_page, dtype=np.int32),
        depths=np.zeros(rows, np.uint16),
        targets=links.target.astype(np.uint32 if all_rows < 2**32 else np.int64),
        weights=links.weight,
    )


def between_sites(borders: list[Border]) -> list[Border]:
    """The borders at which a shard can begin without splitting a site."""
    kept: list[Border] = []
    for border in borders:
        kept.append(
            border if border.starts_site else (last := kept.pop())._replace(work=last.work + border.work)
        )
    return kept


def _send_no_links(batches: Batches) -> Messages:
    none = Links(np.empty(0, np.int64), np.empty(0, np.int64), None)
    return (Message(address, "links", -1, none) for batch in batches for address in batch["id"].to_pylist())


def _pack_range(cuts: Ints, all_ids: int, rows_per_page: int, work: int, inbox: Inbox) -> Messages:
    first, stop = cuts[inbox.address : inbox.address + 2].tolist()
    blocks = list(block_of(inbox.take("links"), first, stop - first, all_ids, rows_per_page).cut(work))
    yield from (Message(block.first, "block", inbox.address, block.to_table()) for block in blocks)
    yield Message(DRIVER, "borders", inbox.address, [block.border for block in blocks])
