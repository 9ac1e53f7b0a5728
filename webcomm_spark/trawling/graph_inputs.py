"""Sending a graph's links and pages to the first supersteps of trawling."""

from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.core.arrays import Ints
from webcomm_spark.engine.channels import in_chunks
from webcomm_spark.engine.inputs import Input, TableInput
from webcomm_spark.engine.partitioning import Partitioner
from webcomm_spark.graph.csr_blocks import CsrBlock, read_blocks
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.tables.messages import Messages
from webcomm_spark.trawling.filters import send_links, send_pages
from webcomm_spark.trawling.mirrors import MIN_LINKS
from webcomm_spark.trawling.options import TrawlOptions


def graph_inputs(graph: WebGraph, options: TrawlOptions) -> list[Input]:
    # If each of the graph's sites lies within one of trawling's, its internal links are dropped before the shuffle.
    external_only = (
        graph.has_hosts and not options.no_filters and (graph.level == "page" or options.site == "domain")
    )
    inputs: list[Input] = [TableInput(graph._csr.blocks(), partial(_send_links, options, external_only))]
    if not options.no_filters:
        pages = graph._table("pages", ["id", "name", "host", "out_degree"])
        inputs.append(TableInput(pages, partial(_send_pages, options)))
    return inputs


def _send_links(
    options: TrawlOptions, external_only: bool, partitioner: Partitioner, batches: Batches
) -> Messages:
    pieces = (links_of(block, external_only) for block in read_blocks(batches))
    for run in in_chunks(pieces, lambda links: len(links[0])):
        yield from send_links(options, partitioner, *map(np.concatenate, zip(*run, strict=True)))


def links_of(block: CsrBlock, external_only: bool) -> tuple[Ints, Ints]:
    fan, center = block.sources(), block.targets.astype(np.int64)
    if not external_only:
        return fan, center
    leaves = ~block.is_internal()
    return fan[leaves], center[leaves]


def _send_pages(options: TrawlOptions, partitioner: Partitioner, batches: Batches) -> Messages:
    for run in in_chunks(batches, len):
        pages = pa.Table.from_batches(run)
        names = pc.if_else(pc.greater_equal(pages["out_degree"], MIN_LINKS), pages["name"], None)
        yield from send_pages(options, partitioner, pages.drop_columns("name").append_column("name", names))
