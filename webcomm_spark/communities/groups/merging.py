"""Telling which of many overlapping groups are distinct.

A group follows a larger one that leads and that holds at least half of its centers. Any other group leads.
Nothing follows a follower, so a chain of groups that each overlap the next never becomes one.

A claim is a row that says that a group has a center. The groups are settled in rounds.
A group that is the largest open one at most of its centers can have no leader to come,
so it leads. A group that is not the largest at any of its centers adds no center, and goes in the first round.
"""

from functools import partial

import numpy as np
import pyarrow as pa

from webcomm_spark.communities.groups.frames import GROUPS, read, to_groups, to_pages, to_self
from webcomm_spark.core.hashing import shuffle_keys
from webcomm_spark.engine.channels import ID, Channel
from webcomm_spark.engine.superstep import Runner, TableContext
from webcomm_spark.engine.totals import Total, Totals
from webcomm_spark.storage.tables.messages import Messages

_CLAIMS = Channel("claims", group=ID, size=ID, id=ID, leads=pa.bool_())
_OPEN = Channel("open", group=ID, size=ID, id=ID, is_largest=pa.bool_())
_SHARED = Channel("shared", group=ID, leader=ID, centers=ID)
_LEADERS = Channel("leaders", group=ID, leader=ID)
_ONE_TASK_CLAIMS = 6_000_000
_CLAIMS_LEFT = Total[int]("claims")


def merge_groups(runner: Runner) -> None:
    """Give the pages of each follower in GROUPS to its leader."""
    _choose_leaders(runner)
    runner.run(_join_leaders, GROUPS, _LEADERS)


def drop_repeats(runner: Runner) -> None:
    """Leave only the leaders in GROUPS."""
    _choose_leaders(runner)
    runner.run(_keep_leaders, GROUPS, _LEADERS)


def _choose_leaders(runner: Runner) -> None:
    runner.run(_claim_centers, GROUPS)
    if _round(runner, is_first=True) <= _ONE_TASK_CLAIMS:
        runner.run_in_one_task(_further_rounds, _CLAIMS)
    else:
        _further_rounds(runner)


def _further_rounds(runner: Runner) -> Totals:
    while _round(runner, is_first=False):
        pass
    return Totals()


def _round(runner: Runner, is_first: bool) -> int:
    """Run one round, and return how many claims are left."""
    runner.run(_compare_claims, _CLAIMS)
    return runner.run(partial(_decide, is_first), _OPEN, _SHARED)[_CLAIMS_LEFT]


def _claim_centers(context: TableContext) -> Messages:
    rows = read(context, GROUPS)
    yield to_self(context, GROUPS, rows)
    sides = rows.groupby("group")["is_fan"].agg(["sum", "size"])
    centers = rows[~rows["is_fan"]]
    size = centers["group"].map(sides["sum"] * (sides["size"] - sides["sum"]))
    yield from to_pages(context.partitioner, _CLAIMS, centers.assign(size=size, leads=False))


def _compare_claims(context: TableContext) -> Messages:
    claims = read(context, _CLAIMS)
    leaders, others = claims[claims["leads"]], claims[~claims["leads"]]
    # Break ties at random: in order of number, a chain of groups would take a round for each group.
    others = others.assign(tie=shuffle_keys(others["group"])).sort_values(["size", "tie"], ascending=False)
    yield from to_groups(context.partitioner, _OPEN, others.assign(is_largest=~others["id"].duplicated()))
    pairs = others.merge(leaders.rename(columns={"group": "leader"}), on="id", suffixes=("", "_of_leader"))
    pairs = pairs[pairs["size"] <= pairs["size_of_leader"]]
    shared = pairs.groupby(["group", "leader"]).size().reset_index(name="centers")
    yield from to_groups(context.partitioner, _SHARED, shared)


def _decide(is_first: bool, context: TableContext) -> Messages:
    claims = read(context, _OPEN)
    groups = claims.groupby("group")["is_largest"].agg(largest="sum", centers="size")
    if is_first:
        groups = groups[groups["largest"] > 0]
    shared = read(context, _SHARED).groupby(["group", "leader"], as_index=False)["centers"].sum()
    followers = shared[2 * shared["centers"] >= shared["group"].map(groups["centers"])]
    followers = followers.sort_values(["centers", "leader"], ascending=[False, True]).drop_duplicates("group")
    groups = groups.drop(followers["group"])
    leaders = groups.index[2 * groups["largest"] > groups["centers"]].to_numpy()
    yield to_self(context, _LEADERS, followers)
    yield context.to_self(_LEADERS, _LEADERS.table(group=leaders, leader=leaders))
    claims = claims[claims["group"].isin(groups.index)]
    context.report(_CLAIMS_LEFT, len(claims))
    yield from to_pages(context.partitioner, _CLAIMS, claims.assign(leads=np.isin(claims["group"], leaders)))


def _join_leaders(context: TableContext) -> Messages:
    rows = read(context, GROUPS).merge(read(context, _LEADERS))
    return to_groups(context.partitioner, GROUPS, rows.assign(group=rows["leader"]))


def _keep_leaders(context: TableContext) -> Messages:
    rows = read(context, GROUPS)
    yield to_self(
        context, GROUPS, rows[rows["group"].isin(read(context, _LEADERS).query("group == leader")["group"])]
    )
