"""Choosing among twins: the one with most in-links stays, and then the least name. It takes three supersteps.

Twins may lie far apart, on two hosts, so they meet in the shard that a hash of their key names.
"""

import numpy as np
import pyarrow as pa

from webcomm_spark.core.arrays import Flags, Ints, run_starts
from webcomm_spark.engine.arrow_tables import sorted_by, with_columns
from webcomm_spark.engine.chains import NO_PAGE
from webcomm_spark.engine.channels import ID, Channel, columns
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.graph.building.dictionary import encoded, hashes_of
from webcomm_spark.graph.names.twins import twin_keys
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.storage.tables.messages import Messages

CANDIDATES = Channel("twin candidates", id=ID, name=TEXT, in_degree=ID)
TWINS = Channel("twins", id=ID, chosen=ID)


def send_candidates(context: ShardContext, pages: pa.Table, is_candidate: Flags) -> Messages:
    candidates = pages.select(CANDIDATES.schema.names).filter(is_candidate)
    hashes = hashes_of(twin_keys(candidates["name"].combine_chunks()))
    return CANDIDATES.scatter(candidates, hashes.astype(np.int64) % context.partitioner.shards)


def choose_twins(context: ShardContext) -> Messages:
    """The superstep that reads CANDIDATES."""
    candidates = context.receive(CANDIDATES)
    codes, _ = encoded(twin_keys(candidates["name"].combine_chunks()))
    twins = with_columns(candidates, group=codes).filter(np.bincount(codes)[codes] > 1)
    ids, groups = columns(sorted_by(twins, ["group", "-in_degree", "name"]), "id", "group")
    starts = run_starts(groups)
    chosen = np.repeat(ids[starts], np.diff(starts, append=len(ids)))
    return context.to_pages(TWINS, TWINS.table(id=ids, chosen=chosen).filter(ids != chosen), "id")


def chosen_twins(context: ShardContext) -> Ints:
    """For each page of the shard, the twin that was chosen over it, or `NO_PAGE`. It reads TWINS."""
    first, stop = context.partitioner.cuts[context.index : context.index + 2]
    ids, chosen = columns(context.receive(TWINS), "id", "chosen")
    pointers = np.full(stop - first, NO_PAGE)
    pointers[ids - first] = chosen
    return pointers
