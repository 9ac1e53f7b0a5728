"""Where a graph's links lie in its link matrix, counted in one pass over the CSR blocks.

Tasks import this module, so it must not import DuckDB, which a cluster need not have.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from webcomm_spark.core.arrays import Ints
from webcomm_spark.graph.csr_blocks import read_blocks
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.report.queries.graph import HostRange
from webcomm_spark.spark.workers import Batches, parallelism

_GRID = 128


@dataclass
class LinkMatrix:
    hosts: list[HostRange]
    """The largest hosts, in the order of their ids."""
    grid: Ints
    """Links by equal ranges of source ids and of target ids."""
    between_hosts: Ints
    """Links between those hosts. The last row and column stand for all other hosts."""
    inside_sites: int
    """Links that stay on their host, or in their domain if the graph's pages are hosts."""


def link_matrix(graph: WebGraph, hosts: list[HostRange]) -> LinkMatrix:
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
    return LinkMatrix(hosts, grid, between_hosts, int(totals[-1]))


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
