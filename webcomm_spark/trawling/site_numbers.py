"""The host and the site of each page, as numbers: the least id that has the same one."""

import numpy as np
import pyarrow as pa

from webcomm_spark.core.arrays import Ints, ranges, run_starts
from webcomm_spark.engine.arrow_tables import shards_of
from webcomm_spark.engine.channels import ID, Channel, columns
from webcomm_spark.engine.partitioning import Partitioner
from webcomm_spark.engine.superstep import TableContext
from webcomm_spark.graph.names.hosts import domains_of
from webcomm_spark.storage.tables.messages import Messages
from webcomm_spark.trawling.options import TrawlOptions

HOST_PIECES = Channel("host pieces", host=pa.large_string(), site=pa.large_string(), first=ID, last=ID)
HOSTS = Channel("hosts", first=ID, site=ID)


def send_hosts(options: TrawlOptions, partitioner: Partitioner, pages: pa.Table) -> Messages:
    """Send the id range that each host has among these pages to the shard that numbers its site."""
    (ids,) = columns(pages, "id")
    encoded = pages["host"].combine_chunks().dictionary_encode()
    hosts = encoded.dictionary
    sites = domains_of(hosts) if options.site == "domain" else hosts
    first, last = _spans(encoded.indices.to_numpy(), ids, ids, len(hosts))
    pieces = HOST_PIECES.table(host=hosts, site=sites, first=first, last=last)
    return HOST_PIECES.scatter(pieces, shards_of(pieces["site"], partitioner.shards))


def number_sites(context: TableContext) -> Messages:
    """Join the pieces of each host, and tell every shard that holds some of its pages."""
    pieces, partitioner = context.receive(HOST_PIECES), context.partitioner
    host, site = (
        pieces[name].combine_chunks().dictionary_encode().indices.to_numpy() for name in ("host", "site")
    )
    starts, ends = columns(pieces, "first", "last")
    site_number = _spans(site, starts, ends, len(pieces))[0][site]
    first, last = (span[host] for span in _spans(host, starts, ends, len(pieces)))
    rows = np.flatnonzero(first == starts)
    blocks = first[rows] // partitioner.block
    copies = np.minimum(last[rows] // partitioner.block - blocks + 1, partitioner.shards)
    hosts = HOSTS.table(first=first, site=site_number).take(np.repeat(rows, copies))
    return HOSTS.scatter(hosts, ranges(blocks, copies) % partitioner.shards)


def _spans(groups: Ints, starts: Ints, ends: Ints, count: int) -> tuple[Ints, Ints]:
    first, last = np.full(count, np.iinfo(np.int64).max), np.zeros(count, np.int64)
    np.minimum.at(first, groups, starts)
    np.maximum.at(last, groups, ends)
    return first, last


class HostIndex:
    """Looks up the pages of one shard. With no hosts at all, each page is its own host and site."""

    def __init__(self, table: pa.Table) -> None:
        self._first, self._site = columns(table.sort_by("first"), "first", "site")

    def host_and_site(self, pages: Ints) -> tuple[Ints, Ints]:
        if not len(self._first):
            return pages, pages
        # A page's links tend to lie together, so search once for each run.
        starts = run_starts(pages)
        rows = np.searchsorted(self._first, pages[starts], side="right") - 1
        rows = np.repeat(rows, np.diff(starts, append=len(pages)))
        return self._first[rows], self._site[rows]
