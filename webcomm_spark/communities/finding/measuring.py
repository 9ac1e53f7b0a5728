"""Counting the pages and the inner links of each community, and numbering the communities by size.

A community may hold half of the graph, so its pages never come together: only counts do.
A link is followed once for each community of its source. A page with very many links may be in thousands, so its
links travel just once, and meet the list of its communities at their targets.
"""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from webcomm_spark.communities.finding.frames import FOUND, chunks, keep, read, to_pages, to_shards
from webcomm_spark.communities.finding.lists import LONGEST, distinct_ends
from webcomm_spark.communities.post import Layout, Letters, Post, Shard, Topic, scatter
from webcomm_spark.communities.rules import ID, IDS
from webcomm_spark.communities.sets import Ints, Sets, offsets_of
from webcomm_spark.runtime.progress import step

ALL_LINKS = Topic("all links", id=ID, targets=IDS)
MEMBERS = Topic("members", community=ID, role=pa.string(), id=ID, score=pa.float64(), is_first=pa.bool_())
"""`is_first` marks one row of a page that has two roles in a community."""
SIZES = Topic("sizes", community=ID, group=ID, size=ID, links=ID)

_ARRIVING = Topic("arriving", group=ID, id=ID, count=ID)
_HUB_LINKS = Topic("hub links", hub=ID, id=ID)
_HUB_GROUPS = Topic("hub groups", hub=ID, group=ID)
_COUNTS = Topic("counts", group=ID, shard=ID, size=ID, links=ID)
_NUMBERS = Topic("numbers", group=ID, community=ID)
_BUCKETS = 4096  # of groups. Shards hold ranges of them, so that ties break alike on any number of shards


def post_all_links(layout: Layout, ids: Ints, degrees: Ints, targets: Ints) -> Letters:
    """Send the links of some pages. Those that have none must be among them."""
    table = ALL_LINKS.table(id=ids, targets=Sets(offsets_of(degrees), targets).to_arrow())
    return scatter(ALL_LINKS, table, layout.shard_of(ids))


def measure(by_size: bool, post: Post) -> dict[str, int]:
    """Turn FOUND and ALL_LINKS into MEMBERS and SIZES. Unless `by_size`, a few groups keep their order."""
    step("communities", "counting the links inside each")
    post.run(_follow_links, FOUND, ALL_LINKS)
    reports = post.run(_count, FOUND, _ARRIVING, _HUB_LINKS, _HUB_GROUPS).values()
    counts = {name: sum(report[name] for report in reports) for name in ("members", "covered_pages")}
    sizes = post.run(partial(_report_sizes, by_size), _COUNTS)
    runs = [(-size, shard, count) for shard, report in sizes.items() for size, count in report["sizes"]]
    firsts, total = {}, 0
    for negated_size, shard, count in sorted(runs):
        firsts[shard, -negated_size] = total
        total += count
    post.run(partial(_number, by_size, firsts), _COUNTS)
    post.run(_relabel, FOUND, _NUMBERS)
    return {"communities": total} | counts


def _follow_links(shard: Shard) -> Letters:
    found, links = shard.read(FOUND), shard.read(ALL_LINKS)
    yield shard.keep(FOUND, found)
    pages = found.select(["group", "id"]).to_pandas().drop_duplicates().sort_values(["group", "id"])
    lists = Sets.from_arrow(links["targets"])
    pages["place"] = pd.Index(links["id"].to_numpy()).get_indexer(pages["id"])
    is_hub = (lists.sizes[pages["place"]] > LONGEST) & pages["id"].duplicated(keep=False)
    yield from _send_hubs(shard.layout, pages[is_hub].rename(columns={"id": "hub"}), lists)
    pages = pages[~is_hub]
    for some in chunks(pages, lists.sizes[pages["place"]]):
        targets = lists.take(some["place"].to_numpy())
        followed = pd.DataFrame({"group": np.repeat(some["group"], targets.sizes), "id": targets.items})
        yield from to_pages(shard.layout, _ARRIVING, distinct_ends(followed)[0])


def _send_hubs(layout: Layout, members: pd.DataFrame, lists: Sets) -> Letters:
    hubs = members.drop_duplicates("hub")
    targets = lists.take(hubs["place"].to_numpy())
    links = pd.DataFrame({"hub": np.repeat(hubs["hub"], targets.sizes), "id": targets.items})
    links["shard"] = layout.shard_of(targets.items)
    groups = members.merge(links[["hub", "shard"]].drop_duplicates())
    yield from to_shards(_HUB_LINKS, links, links["shard"])
    yield from to_shards(_HUB_GROUPS, groups, groups["shard"])


def _links_from_hubs(shard: Shard, pages: pd.DataFrame) -> Iterator[pd.Series]:
    """Counts by group of the links that hubs have to these pages of their own groups."""
    links, groups = read(shard, _HUB_LINKS), read(shard, _HUB_GROUPS)
    links["cost"] = links["id"].map(pages["id"].value_counts())
    links = links.dropna().sort_values("hub")
    for some in chunks(links, links["cost"].to_numpy(np.int64), by="hub"):
        yield some.merge(pages).merge(groups).groupby("group").size()


def _count(shard: Shard) -> Letters:
    found = shard.read(FOUND)
    yield shard.keep(FOUND, found)
    pages = found.select(["group", "id"]).to_pandas().drop_duplicates()
    shard.report.update(members=len(found), covered_pages=pages["id"].nunique())
    counts = pages.groupby("group").size().reset_index(name="size")
    links = read(shard, _ARRIVING).merge(pages).groupby("group")["count"].sum()
    links = pd.concat([links, *_links_from_hubs(shard, pages)]).groupby(level=0).sum()
    counts = counts.assign(shard=shard.index, links=links.reindex(counts["group"], fill_value=0).to_numpy())
    yield from to_shards(_COUNTS, counts, counts["group"] % _BUCKETS * shard.layout.shards // _BUCKETS)


def _in_order(by_size: bool, counts: pd.DataFrame) -> pd.DataFrame:
    groups = counts.groupby("group", as_index=False)[["size", "links"]].sum()
    groups = groups.assign(order=groups["size"] * by_size, bucket=groups["group"] % _BUCKETS)
    return groups.sort_values(["order", "bucket", "group"], ascending=[False, True, True])


def _report_sizes(by_size: bool, shard: Shard) -> Letters:
    counts = read(shard, _COUNTS)
    shard.report["sizes"] = list(_in_order(by_size, counts)["order"].value_counts().items())
    yield keep(shard, _COUNTS, counts)


def _number(by_size: bool, firsts: Mapping[tuple[int, int], int], shard: Shard) -> Letters:
    counts = read(shard, _COUNTS)
    groups = _in_order(by_size, counts)
    own = {size: first for (index, size), first in firsts.items() if index == shard.index}
    groups["community"] = groups["order"].map(own) + groups.groupby("order").cumcount()
    yield keep(shard, SIZES, groups)
    numbers = counts.merge(groups[["group", "community"]])
    yield from to_shards(_NUMBERS, numbers, numbers["shard"])


def _relabel(shard: Shard) -> Letters:
    members = read(shard, FOUND).merge(read(shard, _NUMBERS))
    yield keep(shard, MEMBERS, members.assign(is_first=~members.duplicated(["group", "id"])))
