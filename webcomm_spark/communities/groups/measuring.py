"""Counting the pages and the inner links of each community, and numbering the communities by size.

A community may hold half of the graph, so its pages never come together: only counts do.
A link is followed once for each community of its source. A page with very many links may be in thousands, so its
links travel just once, and meet the list of its communities at their targets.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from webcomm_spark.communities.groups.frames import GROUP_MEMBERS, chunks, read, to_pages, to_self, to_shards
from webcomm_spark.communities.groups.link_lookup import LONGEST, distinct_ends
from webcomm_spark.core.arrays import Ints, offsets_of
from webcomm_spark.core.facts import Counts
from webcomm_spark.core.progress import step
from webcomm_spark.engine.channels import ID, IDS, Channel
from webcomm_spark.engine.partitioning import Partitioner
from webcomm_spark.engine.sets import Sets
from webcomm_spark.engine.size_order import FIRST_NUMBERS, assign_numbers, numbers_of, send_sizes
from webcomm_spark.engine.superstep import Runner, TableContext
from webcomm_spark.engine.totals import Total
from webcomm_spark.storage.tables.messages import Messages

ALL_LINKS = Channel("all links", id=ID, targets=IDS)
MEMBERS = Channel("members", community=ID, role=pa.string(), id=ID, score=pa.float64(), is_first=pa.bool_())
"""`is_first` marks one row of a page that has two roles in a community."""
SIZES = Channel("sizes", community=ID, group=ID, size=ID, links=ID)
PART_SIZES = Channel("part sizes", community=ID, part=ID, size=ID)
"""The sizes of the parts of communities. Only Leiden splits its communities."""
PAGES = Channel("pages", community=ID, part=pa.int32(), id=ID, score=pa.float64(), sample_weight=pa.int32())
"""Replaces MEMBERS for a partition. `part` is null in a community that is not split.

Keywords come from a sample, in which a page stands for `sample_weight` pages. That is 0 outside the sample.
"""

_ARRIVING = Channel("arriving", group=ID, id=ID, count=ID)
_HUB_LINKS = Channel("hub links", hub=ID, id=ID)
_HUB_GROUPS = Channel("hub groups", hub=ID, group=ID)
FOLLOWED_LINKS = (_ARRIVING, _HUB_LINKS, _HUB_GROUPS)
_COUNTS = Channel("counts", group=ID, shard=ID, size=ID, links=ID)
_NUMBERS = Channel("numbers", group=ID, community=ID)
_MEMBER_ROWS, _COVERED_PAGES = Total[int]("members"), Total[int]("covered pages")
# Groups fall into buckets. Shards hold ranges of buckets, so that ties break alike on any number of shards.
_BUCKETS = 4096


def send_all_links(partitioner: Partitioner, ids: Ints, degrees: Ints, targets: Ints) -> Messages:
    """Send the links of some pages as ALL_LINKS. Pages without links must be included."""
    table = ALL_LINKS.table(id=ids, targets=Sets(offsets_of(degrees), targets).to_arrow())
    return ALL_LINKS.scatter(table, partitioner.shard_of(ids))


def measure(by_size: bool, runner: Runner) -> Counts:
    """Turn GROUP_MEMBERS and ALL_LINKS into MEMBERS and SIZES. Unless `by_size`, a few groups keep their order."""
    step("communities", "counting the links inside each")
    runner.run(follow_links, GROUP_MEMBERS, ALL_LINKS)
    counts = runner.run(_count, GROUP_MEMBERS, *FOLLOWED_LINKS)
    runner.run(partial(_send_sizes, by_size), _COUNTS)
    communities = assign_numbers(runner)
    runner.run(partial(_number, by_size), _COUNTS, FIRST_NUMBERS)
    runner.run(_relabel, GROUP_MEMBERS, _NUMBERS)
    return {
        "communities": communities,
        "members": counts[_MEMBER_ROWS],
        "covered_pages": counts[_COVERED_PAGES],
    }


def follow_links(context: TableContext, *, again: bool = False) -> Messages:
    """Send FOLLOWED_LINKS for the pages in GROUP_MEMBERS. ALL_LINKS are used up unless they are needed `again`."""
    members, links = context.receive(GROUP_MEMBERS), context.receive(ALL_LINKS)
    if again:
        yield context.to_self(ALL_LINKS, links)
    yield context.to_self(GROUP_MEMBERS, members)
    pages = members.select(["group", "id"]).to_pandas().drop_duplicates().sort_values(["group", "id"])
    lists = Sets.from_arrow(links["targets"])
    pages["place"] = pd.Index(links["id"].to_numpy()).get_indexer(pages["id"])
    is_hub = (lists.sizes[pages["place"]] > LONGEST) & pages["id"].duplicated(keep=False)
    yield from _send_hubs(context.partitioner, pages[is_hub].rename(columns={"id": "hub"}), lists)
    pages = pages[~is_hub]
    for chunk in chunks(pages, lists.sizes[pages["place"]]):
        targets = lists.take(chunk["place"].to_numpy())
        followed = pd.DataFrame({"group": np.repeat(chunk["group"], targets.sizes), "id": targets.items})
        yield from to_pages(context.partitioner, _ARRIVING, distinct_ends(followed)[0])


def _send_hubs(partitioner: Partitioner, members: pd.DataFrame, lists: Sets) -> Messages:
    hubs = members.drop_duplicates("hub")
    targets = lists.take(hubs["place"].to_numpy())
    links = pd.DataFrame({"hub": np.repeat(hubs["hub"], targets.sizes), "id": targets.items})
    links["shard"] = partitioner.shard_of(targets.items)
    groups = members.merge(links[["hub", "shard"]].drop_duplicates())
    yield from to_shards(_HUB_LINKS, links, links["shard"])
    yield from to_shards(_HUB_GROUPS, groups, groups["shard"])


def _links_from_hubs(context: TableContext, pages: pd.DataFrame) -> Iterator[pd.Series]:
    """Counts by group of the links that hubs have to these pages of their own groups."""
    links, groups = read(context, _HUB_LINKS), read(context, _HUB_GROUPS)
    links["cost"] = links["id"].map(pages["id"].value_counts())
    links = links.dropna().sort_values("hub")
    for chunk in chunks(links, links["cost"].to_numpy(np.int64), by="hub"):
        yield chunk.merge(pages).merge(groups).groupby("group").size()


def count_inner_links(context: TableContext, pages: pd.DataFrame) -> pd.DataFrame:
    """Each group's `size` in this `shard`, and how many `links` of FOLLOWED_LINKS end at those of its pages."""
    counts = pages.groupby("group").size().reset_index(name="size")
    links = read(context, _ARRIVING).merge(pages).groupby("group")["count"].sum()
    links = pd.concat([links, *_links_from_hubs(context, pages)]).groupby(level=0).sum()
    return counts.assign(shard=context.index, links=links.reindex(counts["group"], fill_value=0).to_numpy())


def _count(context: TableContext) -> Messages:
    members = context.receive(GROUP_MEMBERS)
    yield context.to_self(GROUP_MEMBERS, members)
    pages = members.select(["group", "id"]).to_pandas().drop_duplicates()
    context.report(_MEMBER_ROWS, len(members))
    context.report(_COVERED_PAGES, pages["id"].nunique())
    counts = count_inner_links(context, pages)
    yield from to_shards(_COUNTS, counts, counts["group"] % _BUCKETS * context.partitioner.shards // _BUCKETS)


def _in_order(by_size: bool, counts: pd.DataFrame) -> pd.DataFrame:
    groups = counts.groupby("group", as_index=False)[["size", "links"]].sum()
    groups = groups.assign(order=groups["size"] * by_size, bucket=groups["group"] % _BUCKETS)
    return groups.sort_values(["order", "bucket", "group"], ascending=[False, True, True])


def _send_sizes(by_size: bool, context: TableContext) -> Messages:
    counts = read(context, _COUNTS)
    yield send_sizes(context, _in_order(by_size, counts)["order"].to_numpy())
    yield to_self(context, _COUNTS, counts)


def _number(by_size: bool, context: TableContext) -> Messages:
    counts = read(context, _COUNTS)
    groups = _in_order(by_size, counts)
    groups["community"] = numbers_of(context, groups["order"].to_numpy())
    yield to_self(context, SIZES, groups)
    numbers = counts.merge(groups[["group", "community"]])
    yield from to_shards(_NUMBERS, numbers, numbers["shard"])


def _relabel(context: TableContext) -> Messages:
    members = read(context, GROUP_MEMBERS).merge(read(context, _NUMBERS))
    yield to_self(context, MEMBERS, members.assign(is_first=~members.duplicated(["group", "id"])))
