"""The post's tables as pandas frames, for steps that are mostly joins and counts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from webcomm_spark.communities.post import Layout, Letter, Letters, Shard, Topic, scatter
from webcomm_spark.communities.rules import ID
from webcomm_spark.communities.sets import Flags, Ints, run_starts

GROUPS = Topic("groups", group=ID, is_fan=pa.bool_(), id=ID, score=pa.float64())
"""Sets of fans and centers, each whole at the shard of its `group`."""

FOUND = Topic("found", group=ID, role=pa.large_string(), id=ID, score=pa.float64())
"""What every method ends with: the members of its communities, each at the shard of its page."""

_CHUNK_ROWS = 1 << 21


def read(shard: Shard, topic: Topic) -> pd.DataFrame:
    return shard.read(topic).to_pandas(use_threads=False)


def keep(shard: Shard, topic: Topic, rows: pd.DataFrame) -> Letter:
    return shard.keep(topic, _table(topic, rows))


def to_shards(topic: Topic, rows: pd.DataFrame, shards: Any) -> Letters:
    return scatter(topic, _table(topic, rows), np.asarray(shards))


def to_pages(layout: Layout, topic: Topic, rows: pd.DataFrame, column: str = "id") -> Letters:
    return to_shards(topic, rows, layout.shard_of(rows[column].to_numpy()))


def to_groups(layout: Layout, topic: Topic, rows: pd.DataFrame, column: str = "group") -> Letters:
    return to_shards(topic, rows, rows[column] % layout.shards)


def _table(topic: Topic, rows: pd.DataFrame) -> pa.Table:
    return topic.table(**{name: rows[name].to_numpy() for name in topic.schema.names})


def post_found(layout: Layout, groups: pd.DataFrame) -> Letters:
    """Rows of GROUPS as FOUND."""
    return to_pages(layout, FOUND, groups.assign(role=np.where(groups["is_fan"], "fan", "center")))


def scrambled(ids: Any) -> Ints:
    """Numbers in an order that has nothing to do with that of the ids, and that no two ids share."""
    bits = np.asarray(ids, np.int64).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return np.asarray((bits ^ (bits >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)).view(np.int64)


def is_among(rows: pd.DataFrame, others: pd.DataFrame) -> Flags:
    """Which rows have the `group` and `id` of one of the others."""
    marked = others[["group", "id"]].drop_duplicates().assign(found=1)
    return np.asarray(rows[["group", "id"]].merge(marked, how="left")["found"].notna())


def best_of_each(rows: pd.DataFrame, column: str, count: int) -> pd.DataFrame:
    """Of each group, the `count` pages that are highest in a column."""
    ordered = rows.assign(tie=scrambled(rows["id"])).sort_values([column, "tie"], ascending=False)
    return ordered.groupby("group").head(count).drop(columns="tie")


def chunks(rows: pd.DataFrame, costs: Ints, by: str = "group") -> Iterator[pd.DataFrame]:
    """Whole groups, as many at a time as cost about two million rows. The rows come sorted by group."""
    starts = run_starts(rows[by].to_numpy())
    before = (np.cumsum(costs) - costs)[starts]
    cuts = starts[run_starts(before // _CHUNK_ROWS)]
    for start, stop in zip(cuts, [*cuts[1:], len(rows)], strict=False):
        yield rows.iloc[start:stop].reset_index(drop=True)
