"""From labels to the result: communities and their parts are numbered by size, and the links of each are counted."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from webcomm_spark.communities.frames import read, to_self, to_shards
from webcomm_spark.communities.leiden.kernels import count_between, inside_degrees
from webcomm_spark.communities.leiden.levels import LABELS, ShardedGraph, send_to_neighbours, with_neighbours
from webcomm_spark.communities.leiden.undirected import COMMUNITIES, INSIDE_DEGREES
from webcomm_spark.communities.measuring import SIZES
from webcomm_spark.communities.result import MAPPED_COMMUNITIES
from webcomm_spark.engine.channels import ID, Channel
from webcomm_spark.engine.hashing import uniforms
from webcomm_spark.engine.numbering import FIRST_NUMBERS, assign_numbers, numbers_of, send_sizes
from webcomm_spark.engine.sets import distinct_ids
from webcomm_spark.engine.superstep import Runner, ShardContext
from webcomm_spark.runtime.spark.messages import Messages

SPLIT_ABOVE = 200
"""A community of more pages than this is split into parts."""

PAGES = Channel("pages", community=ID, part=pa.int32(), id=ID, score=pa.float64(), is_sampled=pa.bool_())
"""`part` is null in a community that is not split. Keywords come from the sampled pages."""
PART_SIZES = Channel("part sizes", community=ID, part=ID, size=ID)

# The sample has about so many pages in all, and so many of each part or unsplit community if that is more.
_SAMPLED_PAGES, _SAMPLED_OF_EACH = 200_000, 12

_FIGURES = Channel("figures", group=ID, part=ID, shard=ID, size=ID, ends=ID, best=pa.float64())
_NUMBERS = Channel("numbers", part=ID, community=ID, number=ID, best=pa.float64(), peers=ID)
"""`peers` is the size of the part, or that of the community if it is not split."""
_GHOST_COMMUNITIES, _MAPPED, _GHOSTS_MAPPED = "ghosts' communities", "mapped", "ghosts mapped"


def number_members(runner: Runner, pages: ShardedGraph) -> dict[str, Any]:
    """Turn COMMUNITIES, and the LABELS of their parts, into PAGES, SIZES and PART_SIZES.

    Return the number of `communities`, that of `lone_pages`, and the links `between` the largest communities.
    """
    runner.run(partial(_share_communities, pages), pages.name, COMMUNITIES)
    runner.run(
        partial(_send_figures, pages), pages.name, COMMUNITIES, _GHOST_COMMUNITIES, INSIDE_DEGREES, LABELS
    )
    lone_pages = runner.run(_send_sizes, _FIGURES)["lone"]
    communities = assign_numbers(runner)
    runner.run(_number, _FIGURES, FIRST_NUMBERS)
    runner.run(partial(_write_pages, pages), pages.name, _NUMBERS, INSIDE_DEGREES, LABELS)
    between = runner.run(partial(_count_between, pages), pages.name, _MAPPED, _GHOSTS_MAPPED)["between"]
    return {"communities": communities, "lone_pages": lone_pages, "between": between}


def _share_communities(pages: ShardedGraph, context: ShardContext) -> None:
    send_to_neighbours(context, pages.read(context), _GHOST_COMMUNITIES, context.read(COMMUNITIES))


def _send_figures(pages: ShardedGraph, context: ShardContext) -> Messages:
    """A row for each part that has pages here. In a community that is not split, each page is labelled as a part."""
    subgraph, communities = pages.read(context), context.read(COMMUNITIES)
    parts, codes = distinct_ids(context.read(LABELS), context.partitioner.pages)
    ends = inside_degrees(
        *subgraph.links[:2], None, with_neighbours(context, _GHOST_COMMUNITIES, communities)
    )
    groups, best = np.empty(len(parts), np.int64), np.zeros(len(parts))
    groups[codes] = communities
    np.maximum.at(best, codes, context.read(INSIDE_DEGREES))
    figures = pd.DataFrame({"group": groups, "part": parts, "shard": context.index, "best": best})
    figures = figures.assign(size=np.bincount(codes), ends=np.bincount(codes, ends).astype(np.int64))
    return to_shards(_FIGURES, figures, context.partitioner.shard_of(groups))


def _largest_first(figures: pd.DataFrame) -> pd.DataFrame:
    groups = figures.groupby("group", as_index=False).agg({"size": "sum", "ends": "sum", "best": "max"})
    return groups.sort_values(["size", "group"], ascending=[False, True])


def _send_sizes(context: ShardContext) -> Messages:
    figures = read(context, _FIGURES)
    sizes = _largest_first(figures)["size"].to_numpy()
    context.report("lone", np.count_nonzero(sizes == 1))
    yield send_sizes(context, sizes)
    yield to_self(context, _FIGURES, figures)


def _number(context: ShardContext) -> Messages:
    figures = read(context, _FIGURES)
    groups = _largest_first(figures)
    groups = groups.assign(
        community=numbers_of(context, groups["size"].to_numpy()), links=groups["ends"] // 2
    )
    yield to_self(context, SIZES, groups)
    parts = figures.groupby(["group", "part"], as_index=False)["size"].sum()
    parts = parts.sort_values(["size", "part"], ascending=[False, True])
    parts = (
        parts.assign(number=parts.groupby("group").cumcount()).rename(columns={"size": "peers"}).merge(groups)
    )
    is_split = parts["size"] > SPLIT_ABOVE
    yield to_self(context, PART_SIZES, parts.assign(part=parts["number"], size=parts["peers"])[is_split])
    parts = parts.assign(
        number=parts["number"].where(is_split, -1), peers=parts["peers"].where(is_split, parts["size"])
    )
    numbers = figures[["part", "shard"]].merge(parts)
    yield from to_shards(_NUMBERS, numbers, numbers["shard"])


def _write_pages(pages: ShardedGraph, context: ShardContext) -> Messages:
    subgraph, numbers = pages.read(context), read(context, _NUMBERS).sort_values("part")
    codes = distinct_ids(context.read(LABELS), context.partitioner.pages)[1]
    communities, parts, best = (numbers[name].to_numpy()[codes] for name in ("community", "number", "best"))
    scores = np.divide(context.read(INSIDE_DEGREES), best, out=np.ones(len(best)), where=best > 0)
    chances = np.maximum(
        _SAMPLED_OF_EACH / numbers["peers"].to_numpy(), _SAMPLED_PAGES / context.partitioner.pages
    )
    is_sampled = uniforms(context.partitioner.cuts[context.index], len(codes)) < chances[codes]
    table = PAGES.table(
        community=communities,
        part=pa.array(parts, mask=parts < 0),
        id=subgraph.least_pages,
        score=scores,
        is_sampled=is_sampled,
    )
    yield context.to_self(PAGES, table)
    mapped = np.minimum(communities, MAPPED_COMMUNITIES).astype(np.uint8)
    context.write(_MAPPED, mapped)
    send_to_neighbours(context, subgraph, _GHOSTS_MAPPED, mapped)


def _count_between(pages: ShardedGraph, context: ShardContext) -> None:
    mapped = with_neighbours(context, _GHOSTS_MAPPED, context.read(_MAPPED))
    counts = count_between(*pages.read(context).links[:2], mapped, MAPPED_COMMUNITIES + 1)
    context.report("between", counts[:-1, :-1])
