"""Fetching the links of pages that lie in other shards: one superstep asks, and the next answers.

A shard gets each page's list once, however many of its groups hold the page.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from webcomm_spark.communities.groups.frames import best_of_each, chunks
from webcomm_spark.core.arrays import Flags, Ints, run_starts
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.hashing import shuffle_keys
from webcomm_spark.engine.channels import ID, IDS, Channel, columns
from webcomm_spark.engine.partitioning import Partitioner
from webcomm_spark.engine.sets import Sets
from webcomm_spark.engine.superstep import TableContext
from webcomm_spark.engine.totals import Total
from webcomm_spark.storage.tables.messages import Messages

CHILDREN = Channel("children", page=ID, other=ID)
PARENTS = Channel("parents", page=ID, other=ID)
WANTED = Channel("wanted", page=ID, asker=ID)
LISTS = Channel("lists", page=ID, others=IDS)

LONGEST = 1000
"""A longer list is cut. All lists are cut by one random order of the pages, so that they keep their overlap."""
CUT_LISTS = Total[int]("cut_lists")
CUT_GROUPS = Total[int]("cut_groups")


def send_both_ways(partitioner: Partitioner, sources: Ints, targets: Ints) -> Messages:
    yield from CHILDREN.scatter(CHILDREN.table(page=sources, other=targets), partitioner.shard_of(sources))
    # Cut here already, so that no task gathers all the links to a very popular page. One spare link shows the cut.
    rows = _within_limit(targets, sources)
    yield from PARENTS.scatter(
        PARENTS.table(page=targets[rows], other=sources[rows]), partitioner.shard_of(targets[rows])
    )


def _within_limit(pages: Ints, others: Ints) -> Flags:
    """Which links are among the first `LONGEST` + 1 of their page."""
    codes = pd.factorize(pages)[0]
    is_kept: Flags = np.bincount(codes)[codes] <= LONGEST
    long = np.flatnonzero(~is_kept)
    long = long[np.lexsort((shuffle_keys(others[long]), codes[long]))]
    is_kept[long[np.arange(len(long)) - np.searchsorted(codes[long], codes[long]) <= LONGEST]] = True
    return is_kept


def ask(context: TableContext, pages: Any) -> Messages:
    wanted = pd.unique(np.asarray(pages))
    return context.to_pages(
        WANTED, WANTED.table(page=wanted, asker=np.full(len(wanted), context.index)), "page"
    )


def answer(links: Channel, context: TableContext, *, again: bool = False) -> Messages:
    """Turn WANTED into LISTS, and report the `cut_lists`. The links are used up unless they are needed `again`."""
    table = context.receive(links)
    if again:
        yield context.to_self(links, table)
    wanted, askers = columns(context.receive(WANTED), "page", "asker")
    places, pages = pd.factorize(wanted)
    owners, others = pd.Index(pages).get_indexer(table["page"].to_numpy()), table["other"].to_numpy()
    owners, others = owners[owners >= 0], others[owners >= 0]
    order = np.lexsort((shuffle_keys(others), owners))
    starts = np.searchsorted(owners[order], np.arange(len(pages) + 1))
    context.report(CUT_LISTS, np.count_nonzero(np.diff(starts) > LONGEST))
    order = order[np.arange(len(order)) - starts[owners[order]] < LONGEST]
    lists = Sets(np.searchsorted(owners[order], np.arange(len(pages) + 1)), others[order])
    yield from LISTS.scatter(LISTS.table(page=wanted, others=lists.take(places).to_arrow()), askers)


def warn_of_cuts(facts: Facts) -> None:
    """For a method whose counts have `cut_lists`, and `cut_groups` for those that found over LONGEST fans."""
    if count := facts.counts["cut_lists"]:
        facts.warn_of_cap(
            f"members may be missing: {count:,} list(s) of a page's links were cut to {LONGEST:,}."
        )
    if count := facts.counts["cut_groups"]:
        facts.warn_of_cap(
            f"fans may be missing: {count:,} time(s), a community took in only the {LONGEST:,} "
            "that share most of its links."
        )


def best_fans(context: TableContext, candidates: pd.DataFrame) -> pd.DataFrame:
    """The `group` and `id` of the LONGEST candidates with the highest `count`. Reports the `cut_groups`."""
    context.report(CUT_GROUPS, (candidates["group"].value_counts() > LONGEST).sum())
    return best_of_each(candidates, "count", LONGEST)[["group", "id"]]


class Lists:
    """The answers to all that a shard asked."""

    def __init__(self, context: TableContext) -> None:
        table = context.receive(LISTS)
        self._pages, self._lists = pd.Index(table["page"].to_numpy()), Sets.from_arrow(table["others"])

    def follow(self, rows: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
        """For a few groups at a time: their rows, and their links as `row`, `group` and the other end's `id`."""
        rows = rows.sort_values(["group", "id"], ignore_index=True)
        for chunk in chunks(rows, self._lists.sizes[self._pages.get_indexer(rows["id"])]):
            lists = self._lists.take(self._pages.get_indexer(chunk["id"]))
            owners = lists.owners
            links = {"row": owners, "group": chunk["group"].to_numpy()[owners], "id": lists.items}
            yield chunk, pd.DataFrame(links)


def distinct_ends(links: pd.DataFrame) -> tuple[pd.DataFrame, Ints]:
    """The `group`, `id` and `count` of each page that some links reach, and for each link its row in that."""
    groups, ids = links["group"].to_numpy(), links["id"].to_numpy()
    starts = run_starts(groups)
    places, pages = pd.factorize(ids)
    ends, _ = pd.factorize(np.repeat(starts, np.diff(starts, append=len(ids))) * len(pages) + places)
    counts = np.bincount(ends)
    example = np.empty(len(counts), np.int64)
    example[ends] = np.arange(len(ends))
    return pd.DataFrame({"group": groups[example], "id": ids[example], "count": counts}), ends
