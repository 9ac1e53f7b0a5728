"""Giving a shard the two-hop neighbourhoods of its pages, and sending on the cores found in them."""

import numpy as np
import pyarrow as pa

from webcomm_spark.core.arrays import Flags, run_starts
from webcomm_spark.engine.channels import Channel, columns
from webcomm_spark.engine.sets import Sets
from webcomm_spark.engine.superstep import TableContext
from webcomm_spark.storage.tables.messages import Messages
from webcomm_spark.trawling.options import CORES, OPPOSITE, Side


def send_two_hops(
    context: TableContext, channel: Channel, links: pa.Table, side: Side, wanted: Flags
) -> Messages:
    """For each wanted link (p, q), with p on `side`, send all of q's links to p's shard, once for each shard.

    `links` holds every link of those other ends.
    """
    far, near = columns(links, side, OPPOSITE[side])
    ids, near = np.unique(near, return_inverse=True)
    links_of = Sets.of_pairs(near, np.arange(len(near)), len(ids))
    needs = Sets.of_pairs(context.partitioner.shard_of(far[wanted]), near[wanted], context.partitioner.shards)
    links = links.select(channel.schema.names).combine_chunks()
    for target in np.flatnonzero(needs.sizes).tolist():
        pages = needs[target]
        yield channel.to(target, links.take(links_of.take(pages[run_starts(pages)]).items))


def send_cores(context: TableContext, fans: Sets, centers: Sets) -> Messages:
    table = CORES.table(fans=fans.to_arrow(), centers=centers.to_arrow())
    return CORES.scatter(table, context.partitioner.shard_of(fans.firsts))
