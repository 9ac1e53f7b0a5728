"""Dropping the groups that chance explains. Pages with many links share many, whether or not they share a topic.

Each link of the graph starts inside a group or not, and ends inside it or not. By chance the two are independent. A
group stays if it has more inner links than that gives, and if the log-likelihood ratio of this 2 × 2 table exceeds
the number of its pages. That is Akaike's criterion, with a parameter for each page that was chosen.
"""

from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import scipy

from webcomm_spark.communities.groups.frames import (
    GROUP_MEMBERS,
    GROUPS,
    groups_to_members,
    read,
    to_groups,
    to_self,
    to_shards,
)
from webcomm_spark.communities.groups.measuring import (
    ALL_LINKS,
    FOLLOWED_LINKS,
    count_inner_links,
    follow_links,
)
from webcomm_spark.core.arrays import Flags
from webcomm_spark.core.facts import Counts
from webcomm_spark.core.progress import step
from webcomm_spark.engine.channels import ID, Channel, in_chunks
from webcomm_spark.engine.partitioning import Partitioner
from webcomm_spark.engine.superstep import Runner, TableContext
from webcomm_spark.engine.totals import Total
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.tables.messages import Messages

DEGREES = Channel("degrees", id=ID, in_degree=ID, out_degree=ID)
_COUNTS = Channel("chance counts", group=ID, shard=ID, size=ID, links=ID, in_degree=ID, out_degree=ID)
_DROPPED = Channel("dropped groups", group=ID)

_LEAST_OTHER_LINKS = 100
"""A group that is nearly the whole graph has nothing to be compared with, and stays."""
_LINKS = Total[int]("links")
_DROPPED_GROUPS = Total[int]("dropped")


def send_degrees(partitioner: Partitioner, batches: Batches) -> Messages:
    for pages in map(pa.Table.from_batches, in_chunks(batches, len)):
        yield from DEGREES.scatter(pages.cast(DEGREES.schema), partitioner.shard_of(pages["id"].to_numpy()))


def drop_chance_communities(runner: Runner) -> Counts:
    """Drop from GROUP_MEMBERS the groups that chance explains. This consumes DEGREES, and keeps ALL_LINKS."""
    step("communities", "comparing them with chance")
    runner.run(partial(follow_links, again=True), GROUP_MEMBERS, ALL_LINKS)
    links = runner.run(_count, GROUP_MEMBERS, DEGREES, *FOLLOWED_LINKS)[_LINKS]
    dropped = runner.run(partial(_judge, links), _COUNTS)[_DROPPED_GROUPS]
    runner.run(_drop, GROUP_MEMBERS, _DROPPED)
    return {"explained_by_chance": dropped}


def drop_chance_groups(runner: Runner) -> Counts:
    """Drop from GROUPS the groups that chance explains.

    Call it before repeats are dropped, or the real groups inside a huge chance group are dropped as its repeats.
    """
    runner.run(groups_to_members, GROUPS)
    counts = drop_chance_communities(runner)
    runner.run(_members_to_groups, GROUP_MEMBERS)
    return counts


def is_explained_by_chance(groups: pd.DataFrame, all_links: int) -> Flags:
    """Each group has its `size`, its inner `links`, and the sums of its pages' `in_degree` and `out_degree`."""
    inner, arriving, leaving = (groups[name].to_numpy(float) for name in ("links", "in_degree", "out_degree"))
    observed = [inner, leaving - inner, arriving - inner, all_links - arriving - leaving + inner]
    expected = [
        starts * ends / max(all_links, 1)
        for starts in (leaving, all_links - leaving)
        for ends in (arriving, all_links - arriving)
    ]
    stands_out = (inner > expected[0]) & (
        scipy.special.rel_entr(observed, expected).sum(axis=0) > groups["size"]
    )
    return np.asarray(~stands_out & (all_links - inner >= _LEAST_OTHER_LINKS))


def _members_to_groups(context: TableContext) -> Messages:
    members = read(context, GROUP_MEMBERS)
    return to_groups(context.partitioner, GROUPS, members.assign(is_fan=members["role"] == "fan"))


def _count(context: TableContext) -> Messages:
    members, degrees = read(context, GROUP_MEMBERS), read(context, DEGREES)
    yield to_self(context, GROUP_MEMBERS, members)
    context.report(_LINKS, degrees["out_degree"].sum())
    pages = members[["group", "id"]].drop_duplicates()
    volumes = pages.merge(degrees).groupby("group", as_index=False)[["in_degree", "out_degree"]].sum()
    yield from to_groups(context.partitioner, _COUNTS, count_inner_links(context, pages).merge(volumes))


def _judge(all_links: int, context: TableContext) -> Messages:
    counts = read(context, _COUNTS)
    groups = counts.groupby("group").sum()
    dropped = groups.index[is_explained_by_chance(groups, all_links)]
    context.report(_DROPPED_GROUPS, len(dropped))
    counts = counts[counts["group"].isin(dropped)]
    return to_shards(_DROPPED, counts, counts["shard"])


def _drop(context: TableContext) -> Messages:
    members = read(context, GROUP_MEMBERS)
    yield to_self(context, GROUP_MEMBERS, members[~members["group"].isin(read(context, _DROPPED)["group"])])
