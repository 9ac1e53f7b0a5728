"""The shape of a graph in a few thousand numbers: its degrees, and where its links lie in the link matrix."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from webcomm_spark.engine.queries import Queries, Query, Scan, Shuffle
from webcomm_spark.engine.tables import aggregated, with_ones
from webcomm_spark.graph.csr_blocks import read_blocks
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.report.queries import first_rows
from webcomm_spark.runtime.arrays import Ints
from webcomm_spark.runtime.spark.workers import Batches, parallelism
from webcomm_spark.runtime.storage.stored_tables import StoredTable

DegreeCounts = dict[str, list[tuple[int, int]]]

_GRID = 128
_HOSTS = 16


class HostRange(NamedTuple):
    name: str
    first: int
    pages: int


@dataclass
class Structure:
    degrees: DegreeCounts
    """For `in` and `out`, each degree with its number of pages, in ascending order."""
    hosts: list[HostRange]
    """The largest hosts, in the order of their ids."""
    grid: Ints
    """Links by equal ranges of source ids and of target ids."""
    between_hosts: Ints
    """Links between those hosts. The last row and column stand for all other hosts."""
    inside_sites: int
    """Links that stay on their host, or in their domain if the graph's pages are hosts."""


def has_many_pages_per_host(graph: WebGraph) -> bool:
    return graph.has_hosts and graph.level == "page"


def structure_of(graph: WebGraph, degrees: DegreeCounts, hosts: list[HostRange]) -> Structure:
    """Add the links to `page_totals`."""
    side = min(_GRID, graph.page_count)
    count_links = partial(_count_links, graph.page_count, side, hosts)
    blocks = graph._csr.blocks()
    blocks = blocks.coalesce(parallelism(graph.spark))
    rows = blocks.map(count_links, "counts binary").collect()
    totals = np.sum([np.frombuffer(row.counts, np.int64) for row in rows], axis=0)
    grid, between_hosts = (
        totals[: side**2].reshape(side, side),
        totals[side**2 : -1].reshape(len(hosts) + 1, -1),
    )
    return Structure(degrees, hosts, grid, between_hosts, int(totals[-1]))


def page_totals(pages: StoredTable, with_hosts: bool) -> Queries[tuple[DegreeCounts, list[HostRange]]]:
    degrees = [
        Query(Scan(pages, [column], _counted), partial(aggregated, keys=[column], pages="sum"))
        for column in ("in_degree", "out_degree")
    ]
    hosts = Shuffle("host", [Scan(pages, ["id", "host"], lambda rows: _by_host(_counted(rows)))], _by_host)
    ins, outs, *largest = yield [*degrees, *[Query(hosts, first_rows(["-pages", "id"], _HOSTS))] * with_hosts]
    counts = {
        name: sorted((row[f"{name}_degree"], row["pages"]) for row in rows.to_pylist())
        for name, rows in (("in", ins), ("out", outs))
    }
    ranges = [HostRange(row["host"], row["id"], row["pages"]) for rows in largest for row in rows.to_pylist()]
    return counts, sorted(ranges, key=lambda host: host.first)


def _counted(pages: pa.Table) -> pa.Table:
    return with_ones(pages, "pages")


def _by_host(pages: pa.Table) -> pa.Table:
    return aggregated(pages, ["host"], id="min", pages="sum")


def _count_links(pages: int, side: int, hosts: list[HostRange], batches: Batches) -> Iterator[pa.RecordBatch]:
    """The grid, the matrix of hosts and the links inside sites, end to end in one array."""
    width = len(hosts) + 1
    grid, between_hosts, inside = np.zeros(side**2, np.int64), np.zeros(width**2, np.int64), 0
    borders = np.array([edge for host in hosts for edge in (host.first, host.first + host.pages)], np.int64)

    def host_of(ids: Ints) -> Ints:
        passed = np.searchsorted(borders, ids, side="right")
        return np.where(passed % 2 == 1, passed // 2, len(hosts))

    for block in read_blocks(batches):
        ids, targets = block.first + np.arange(len(block.degrees)), block.targets.astype(np.int64)
        cells = np.repeat(ids * side // pages * side, block.degrees) + targets * side // pages
        grid += np.bincount(cells, minlength=side**2)
        pairs = np.repeat(host_of(ids) * width, block.degrees) + host_of(targets)
        between_hosts += np.bincount(pairs, minlength=width**2)
        inside += int(np.count_nonzero(block.is_internal()))
    yield pa.record_batch({"counts": [np.r_[grid, between_hosts, inside].tobytes()]})
