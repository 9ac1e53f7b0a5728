"""From labels to the result: communities and their parts are numbered by size, and the links of each are counted."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from webcomm_spark.communities.community_result import MAPPED_COMMUNITIES
from webcomm_spark.communities.groups.frames import read, to_self, to_shards
from webcomm_spark.communities.groups.measuring import PAGES, PART_SIZES, SIZES
from webcomm_spark.communities.methods.leiden.leiden_kernels import count_between, inside_degrees
from webcomm_spark.communities.methods.leiden.levels import (
    LABELS,
    ShardedGraph,
    send_to_neighbours,
    with_neighbours,
)
from webcomm_spark.communities.methods.leiden.undirected import COMMUNITIES, INSIDE_DEGREES
from webcomm_spark.core.arrays import Ids, Ints
from webcomm_spark.core.hashing import uniforms
from webcomm_spark.core.strings import Bytes
from webcomm_spark.engine.channels import ID, Channel
from webcomm_spark.engine.sets import distinct_ids
from webcomm_spark.engine.size_order import FIRST_NUMBERS, assign_numbers, numbers_of, send_sizes
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import Runner, ShardContext
from webcomm_spark.engine.totals import Total
from webcomm_spark.storage.tables.messages import Messages

SPLIT_ABOVE = 200
"""A community of more pages than this is split into parts."""

_SAMPLED_PAGES = 200_000
_SAMPLED_OF_EACH = 12  # pages sampled on average from each part or unsplit community, at least

_PART_STATS = Channel("stats", group=ID, part=ID, shard=ID, size=ID, degree_sum=ID, top_degree=pa.float64())
_NUMBERS = Channel("numbers", part=ID, community=ID, number=ID, top_degree=pa.float64(), unit_size=ID)
"""`unit_size` is the size of the part, or that of the community if it is not split."""
_GHOST_COMMUNITIES = State[Ids]("ghosts' communities")
_MAP_INDEX, _GHOST_MAP_INDEX = State[Bytes]("map index"), State[Bytes]("ghosts' map index")
"""A page's community if that is among those on the report's map, and otherwise `MAPPED_COMMUNITIES`."""
_LONE_PAGES = Total[int]("lone")
_PARTS = Total[int]("parts")
_LINKS_BETWEEN = Total[Ints]("between")


def number_members(runner: Runner, pages: ShardedGraph) -> dict[str, Any]:
    """Turn COMMUNITIES, and the LABELS of their parts, into PAGES, SIZES and PART_SIZES.

    Return the number of `communities`, of `lone_pages` and of `parts`, and the links `between` the largest communities.
    """
    runner.run(partial(_share_communities, pages), pages.name, COMMUNITIES)
    runner.run(
        partial(_send_part_stats, pages), pages.name, COMMUNITIES, _GHOST_COMMUNITIES, INSIDE_DEGREES, LABELS
    )
    lone_pages = runner.run(_send_sizes, _PART_STATS)[_LONE_PAGES]
    communities = assign_numbers(runner)
    parts = runner.run(_number, _PART_STATS, FIRST_NUMBERS)[_PARTS]
    runner.run(partial(_write_pages, pages), pages.name, _NUMBERS, INSIDE_DEGREES, LABELS)
    between = runner.run(partial(_count_between, pages), pages.name, _MAP_INDEX, _GHOST_MAP_INDEX)[
        _LINKS_BETWEEN
    ]
    return {"communities": communities, "lone_pages": lone_pages, "parts": parts, "between": between}


def _share_communities(pages: ShardedGraph, context: ShardContext) -> None:
    send_to_neighbours(context, pages.read(context), _GHOST_COMMUNITIES, context.read(COMMUNITIES))


def _send_part_stats(pages: ShardedGraph, context: ShardContext) -> Messages:
    """A row for each part that has pages here. In a community that is not split, each page is labelled as a part."""
    subgraph, communities = pages.read(context), context.read(COMMUNITIES)
    parts, codes = distinct_ids(context.read(LABELS), context.partitioner.pages)
    degree_sum = inside_degrees(
        *subgraph.links[:2], None, with_neighbours(context, _GHOST_COMMUNITIES, communities)
    )
    groups, top_degree = np.empty(len(parts), np.int64), np.zeros(len(parts))
    groups[codes] = communities
    np.maximum.at(top_degree, codes, context.read(INSIDE_DEGREES))
    stats = pd.DataFrame({"group": groups, "part": parts, "shard": context.index, "top_degree": top_degree})
    stats = stats.assign(size=np.bincount(codes), degree_sum=np.bincount(codes, degree_sum).astype(np.int64))
    return to_shards(_PART_STATS, stats, context.partitioner.shard_of(groups))


def _largest_first(stats: pd.DataFrame) -> pd.DataFrame:
    groups = stats.groupby("group", as_index=False).agg(
        {"size": "sum", "degree_sum": "sum", "top_degree": "max"}
    )
    return groups.sort_values(["size", "group"], ascending=[False, True])


def _send_sizes(context: ShardContext) -> Messages:
    stats = read(context, _PART_STATS)
    sizes = _largest_first(stats)["size"].to_numpy()
    context.report(_LONE_PAGES, np.count_nonzero(sizes == 1))
    yield send_sizes(context, sizes)
    yield to_self(context, _PART_STATS, stats)


def _number(context: ShardContext) -> Messages:
    stats = read(context, _PART_STATS)
    groups = _largest_first(stats)
    groups = groups.assign(
        community=numbers_of(context, groups["size"].to_numpy()), links=groups["degree_sum"] // 2
    )
    yield to_self(context, SIZES, groups)
    parts = stats.groupby(["group", "part"], as_index=False)["size"].sum()
    parts = parts.sort_values(["size", "part"], ascending=[False, True])
    parts = (
        parts.assign(number=parts.groupby("group").cumcount())
        .rename(columns={"size": "unit_size"})
        .merge(groups)
    )
    is_split = parts["size"] > SPLIT_ABOVE
    context.report(_PARTS, is_split.sum())
    yield to_self(context, PART_SIZES, parts.assign(part=parts["number"], size=parts["unit_size"])[is_split])
    parts = parts.assign(
        number=parts["number"].where(is_split, -1),
        unit_size=parts["unit_size"].where(is_split, parts["size"]),
    )
    numbers = stats[["part", "shard"]].merge(parts)
    yield from to_shards(_NUMBERS, numbers, numbers["shard"])


def _write_pages(pages: ShardedGraph, context: ShardContext) -> Messages:
    subgraph, numbers = pages.read(context), read(context, _NUMBERS).sort_values("part")
    codes = distinct_ids(context.read(LABELS), context.partitioner.pages)[1]
    communities, parts, top_degree = (
        numbers[name].to_numpy()[codes] for name in ("community", "number", "top_degree")
    )
    scores = np.divide(
        context.read(INSIDE_DEGREES), top_degree, out=np.ones(len(top_degree)), where=top_degree > 0
    )
    one_in = np.minimum(
        numbers["unit_size"].to_numpy() // _SAMPLED_OF_EACH, context.partitioner.pages // _SAMPLED_PAGES
    )
    one_in = one_in.clip(1)[codes]
    is_sampled = uniforms(context.partitioner.cuts[context.index], len(codes)) * one_in < 1
    table = PAGES.table(
        community=communities,
        part=pa.array(parts, mask=parts < 0),
        id=subgraph.min_page_ids,
        score=scores,
        sample_weight=one_in * is_sampled,
    )
    yield context.to_self(PAGES, table)
    mapped = np.minimum(communities, MAPPED_COMMUNITIES).astype(np.uint8)
    context.write(_MAP_INDEX, mapped)
    send_to_neighbours(context, subgraph, _GHOST_MAP_INDEX, mapped)


def _count_between(pages: ShardedGraph, context: ShardContext) -> None:
    mapped = with_neighbours(context, _GHOST_MAP_INDEX, context.read(_MAP_INDEX))
    counts = count_between(*pages.read(context).links[:2], mapped, MAPPED_COMMUNITIES + 1)
    context.report(_LINKS_BETWEEN, counts[:-1, :-1])
