"""A shard's rows of the graph's `pages`, and the sites that they lie in, for programs that need more than links.

A site that is too large for one shard is split among several. `share_site_values` and `whole_site_values` reduce a
value over all its parts.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.core.arrays import Flags, Ints
from webcomm_spark.engine.arrow_tables import with_columns
from webcomm_spark.engine.chains import NO_PAGE
from webcomm_spark.engine.channels import ID, Channel
from webcomm_spark.engine.inputs import TableInput, rows_by_page
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.graph import schemas
from webcomm_spark.graph.csr_blocks import CsrBlock
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.graph.optional_columns import ARROW_TYPES, are_other_media
from webcomm_spark.graph.webgraph import WebGraph

PAGE_ROWS = Channel(
    "page rows",
    id=ID,
    name=TEXT,
    in_degree=ID,
    out_degree=ID,
    **{name: ARROW_TYPES[kind] for name, kind in schemas.PAGE_CRAWL.items()},
)
PAGES = State[pa.Table]("pages")
"""Where a program keeps what `receive_pages` gives."""


def page_rows(graph: WebGraph) -> TableInput:
    """The input that fills `PAGE_ROWS`."""
    columns = [name for name in PAGE_ROWS.schema.names if name in graph._types("pages")]
    return rows_by_page(PAGE_ROWS, graph._table("pages", columns))


def receive_pages(context: ShardContext) -> pa.Table:
    """The shard's pages in the order of their ids. A column that the graph lacks is null, except for `fetched`."""
    pages = in_id_order(context.receive(PAGE_ROWS)).combine_chunks()
    return with_columns(pages, fetched=are_fetched(pages))


def in_id_order(pages: pa.Table) -> pa.Table:
    """Rows arrive in sorted runs, so putting those in order seldom leaves anything to copy."""
    runs = sorted(filter(len, pages.to_batches()), key=lambda run: run["id"][0].as_py())
    pages = pa.Table.from_batches(runs, pages.schema)
    return pages if (np.diff(pages["id"].to_numpy()) > 0).all() else pages.sort_by("id")


def are_fetched(pages: pa.Table) -> Flags:
    """A graph of an earlier release knows only which pages have links."""
    return np.asarray(pc.coalesce(pages["fetched"], pc.greater(pages["out_degree"], 0)))


def are_html_pages(pages: pa.Table) -> Flags:
    """Which pages could hold links: those that were fetched, and are no errors, redirects or other media."""
    is_html = ~are_other_media(pages)
    is_success: Flags = pages["status"].fill_null(200).to_numpy() // 100 == 2
    return np.asarray(are_fetched(pages) & is_html & is_success & np.asarray(pages["redirect_to"].is_null()))


def pointers_in(pages: pa.Table, column: str) -> Ints:
    """One of `schemas.REFERENCES`, with `NO_PAGE` for null."""
    return np.asarray(pages[column].fill_null(NO_PAGE))


def site_borders(block: CsrBlock) -> Ints:
    """The first id of each site that has pages in the block, and then the id after the last of those sites."""
    inner = block.first + block.site_starts[block.site_starts > 0].astype(np.int64)
    return np.concatenate([[block.site_from], inner, [block.site_to]])


def sites_of_pages(context: ShardContext, borders: Ints) -> Ints:
    """For each page of the shard, the number of its site among `borders`."""
    first, stop = context.partitioner.cuts[context.index : context.index + 2]
    return np.repeat(np.arange(len(borders) - 1), np.diff(borders.clip(first, stop)))


def are_split(context: ShardContext, borders: Ints) -> Flags:
    """For each site, whether other shards have pages of it too."""
    first, stop = context.partitioner.cuts[context.index : context.index + 2]
    return (borders[:-1] < first) | (borders[1:] > stop)


def share_site_values(context: ShardContext, channel: Channel, borders: Ints, values: Ints) -> None:
    """Send the value of each split site to the other shards that have parts of it."""
    for site in np.flatnonzero(are_split(context, borders)).tolist():
        first, last = context.partitioner.shard_of(np.array([borders[site], borders[site + 1] - 1])).tolist()
        for shard in set(range(first, last + 1)) - {context.index}:
            context.send(shard, channel, values[site : site + 1])


def whole_site_values(context: ShardContext, channel: Channel, values: Ints, reduce: np.ufunc) -> Ints:
    """The values that this shard shared in the last superstep, each reduced with those of its site's other parts."""
    values = values.copy()
    received: dict[int, Ints] = context.by_sender(channel)
    for sender, (value,) in received.items():
        site = 0 if sender < context.index else -1
        values[site] = reduce(values[site], value)
    return values
