"""The tables of channels as pandas frames, for supersteps that are mostly joins and counts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from webcomm_spark.core.arrays import Flags, Ints, run_starts
from webcomm_spark.core.hashing import shuffle_keys
from webcomm_spark.engine.channels import ID, Channel
from webcomm_spark.engine.partitioning import Partitioner
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.storage.tables.messages import Message, Messages

GROUPS = Channel("groups", group=ID, is_fan=pa.bool_(), id=ID, score=pa.float64())
"""Sets of fans and centers, each whole at the shard of its `group`."""

GROUP_MEMBERS = Channel("group members", group=ID, role=pa.large_string(), id=ID, score=pa.float64())
"""What every method ends with: the members of its communities, each at the shard of its page."""

_CHUNK_ROWS = 1 << 21


def read(context: ShardContext[Any], channel: Channel) -> pd.DataFrame:
    return context.receive(channel).to_pandas(use_threads=False)


def to_self(context: ShardContext[Any], channel: Channel, rows: pd.DataFrame) -> Message:
    return context.to_self(channel, _table(channel, rows))


def to_shards(channel: Channel, rows: pd.DataFrame, shards: Any) -> Messages:
    return channel.scatter(_table(channel, rows), np.asarray(shards))


def to_pages(partitioner: Partitioner, channel: Channel, rows: pd.DataFrame, column: str = "id") -> Messages:
    return to_shards(channel, rows, partitioner.shard_of(rows[column].to_numpy()))


def to_groups(
    partitioner: Partitioner, channel: Channel, rows: pd.DataFrame, column: str = "group"
) -> Messages:
    return to_shards(channel, rows, rows[column] % partitioner.shards)


def _table(channel: Channel, rows: pd.DataFrame) -> pa.Table:
    return channel.table(**{name: rows[name].to_numpy() for name in channel.schema.names})


def send_group_members(partitioner: Partitioner, groups: pd.DataFrame) -> Messages:
    """Send rows of GROUPS as GROUP_MEMBERS, each to the shard of its page."""
    return to_pages(
        partitioner, GROUP_MEMBERS, groups.assign(role=np.where(groups["is_fan"], "fan", "center"))
    )


def groups_to_members(context: ShardContext[Any]) -> Messages:
    return send_group_members(context.partitioner, read(context, GROUPS))


def is_among(rows: pd.DataFrame, others: pd.DataFrame) -> Flags:
    """Which rows have the `group` and `id` of one of the others."""
    marked = others[["group", "id"]].drop_duplicates().assign(matched=1)
    return np.asarray(rows[["group", "id"]].merge(marked, how="left")["matched"].notna())


def best_of_each(rows: pd.DataFrame, column: str, count: int) -> pd.DataFrame:
    """For each group, the `count` pages that are highest in a column."""
    ordered = rows.assign(tie=shuffle_keys(rows["id"])).sort_values([column, "tie"], ascending=False)
    return ordered.groupby("group").head(count).drop(columns="tie")


def chunks(rows: pd.DataFrame, costs: Ints, by: str = "group") -> Iterator[pd.DataFrame]:
    """Whole groups, as many at a time as cost about two million rows. The rows come sorted by group."""
    starts = run_starts(rows[by].to_numpy())
    before = (np.cumsum(costs) - costs)[starts]
    cuts = starts[run_starts(before // _CHUNK_ROWS)]
    for start, stop in zip(cuts, [*cuts[1:], len(rows)], strict=False):
        yield rows.iloc[start:stop].reset_index(drop=True)
