"""The program that merges a graph's pages and drops some of its links, in that order.

Pages keep their order, so a shard's pages get a range of the new ids, and only what belonged to an alias moves to
another shard. No name is parsed or sorted again. Each shard leaves its part of the new graph in NEW_PAGES, NEW_LINKS
and NEW_ALIASES.
"""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.core.arrays import Ints, among
from webcomm_spark.engine.arrow_tables import with_columns
from webcomm_spark.engine.chains import NO_PAGE
from webcomm_spark.engine.channels import ID, Channel, columns
from webcomm_spark.engine.lookups import Lookup
from webcomm_spark.engine.shard_loading import BLOCKS, receive_blocks
from webcomm_spark.engine.shard_pages import (
    PAGE_ROWS,
    PAGES,
    in_id_order,
    pointers_in,
    receive_pages,
    share_site_values,
    site_borders,
    sites_of_pages,
    whole_site_values,
)
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import Runner, ShardContext
from webcomm_spark.engine.totals import Total, Totals
from webcomm_spark.graph import optional_columns
from webcomm_spark.graph.link_arrays import Links, merge_repeats
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.graph.schemas import PAGE_TEXT, REFERENCES
from webcomm_spark.ingest.editing import boilerplate
from webcomm_spark.ingest.editing.merging import NEW_IDS, Merged, are_aliases, merge_pages
from webcomm_spark.storage.tables.messages import Message, Messages
from webcomm_spark.storage.tables.serialization import Compressed

UNWANTED = Channel("unwanted links", src=ID, dst=ID)
"""An input: the links that `--without` lists."""
OLD_ALIASES = Channel("old aliases", id=ID, alias=TEXT, reason=TEXT)
"""An input: the aliases that the graph has already."""
NEW_PAGES, NEW_LINKS, NEW_ALIASES = Channel("new pages"), Channel("new links"), Channel("new aliases")
"""The output. It is addressed by shard, with shards that have no page left skipped in the numbering."""

_SITE_BORDERS = State[Ints]("site borders")
_LINKS, _UNWANTED = State[pa.Table]("links"), State[pa.Table]("unwanted")
_SITES = State[Ints]("sites")
"""The site of each page that stays."""
_FETCHED = State[Ints]("fetched pages of sites")
_TARGETS = Lookup("new ids of targets")
_MOVED_PAGES, _MOVED_UNWANTED = Channel("moved pages"), Channel("moved unwanted links", src=ID, dst=ID)
_SHARED_FETCHED = Channel("fetched pages of split sites")
_SKIPPED = {reason: Total[int](reason) for reason in ("self_link", "boilerplate", "without")}
_KEPT, _ALIASES = Total[int]("kept links"), Total[int]("aliases")

# A page that stays keeps what it has, and takes what it lacks from its aliases. If it redirects to one of
# those, as to its twin, their facts come before its own.
_OWN, _FROM_ALIAS, _REDIRECT_TO_OWN_ALIAS = range(3)


class Edited(NamedTuple):
    merged: Merged
    skipped: Counter[str]
    """The links that were dropped, by reason."""
    kept: int
    aliases: int
    """The old ones and the new."""


@dataclass(frozen=True)
class EditProgram:
    merge: Collection[str]
    drop_boilerplate: bool
    keep_self_links: bool
    known_columns: Collection[str]
    """The graph's optional columns."""

    @cached_property
    def page_texts(self) -> Channel:
        """An input, kept apart from PAGE_ROWS since it is large and needed only at the end."""
        return Channel(
            "page texts", id=ID, **{name: TEXT for name in PAGE_TEXT if name in self.known_columns}
        )

    @cached_property
    def link_rows(self) -> Channel:
        """An input, and later the same links with their new ids."""
        context = {
            name: kind for name, kind in optional_columns.OF_LINKS.items() if name in self.known_columns
        }
        return Channel("link rows", src=ID, dst=ID, weight=pa.float64(), **context)

    def set_up(self, runner: Runner) -> None:
        runner.run(_load_pages, BLOCKS, PAGE_ROWS)

    def run(self, runner: Runner) -> Edited:
        merged, totals = merge_pages(runner, self.merge), Totals()
        cuts = merged.new_cuts
        runner.run(self._ask_for_new_ids, PAGES, self.link_rows, UNWANTED)
        runner.run(_answer_with_new_ids, NEW_IDS, _TARGETS.questions)
        reads: tuple[State[Any] | Channel, ...] = (
            PAGES,
            NEW_IDS,
            _LINKS,
            _UNWANTED,
            _TARGETS.answers,
            self.page_texts,
            OLD_ALIASES,
        )
        totals.add(runner.run(partial(self._renumber, cuts), *reads))
        runner.run(partial(self._combine, cuts), NEW_IDS, _SITE_BORDERS, _MOVED_PAGES, self.link_rows)
        if self.drop_boilerplate:
            runner.run(_count_repeated_links, _LINKS, _SITES, _SITE_BORDERS, _FETCHED, _SHARED_FETCHED)
            runner.run(boilerplate.judge_counts, boilerplate.COUNTS)
        reads = _LINKS, _SITES, _SITE_BORDERS, _MOVED_UNWANTED, boilerplate.REPEATED
        totals.add(runner.run(partial(self._drop_links, cuts), *reads))
        return Edited(
            merged,
            Counter({reason: totals[name] for reason, name in _SKIPPED.items()}),
            totals[_KEPT],
            totals[_ALIASES],
        )

    def _ask_for_new_ids(self, context: ShardContext) -> None:
        links, unwanted = context.receive(self.link_rows), context.receive(UNWANTED)
        context.write(_LINKS, links)
        context.write(_UNWANTED, unwanted)
        _TARGETS.ask(context, np.concatenate(_targets(context.read(PAGES), links, unwanted)))

    def _renumber(self, new_cuts: Ints, context: ShardContext) -> Messages:
        """Give everything its new ids, and send it to the shard of its page."""

        def send(channel: Channel, table: pa.Table) -> Messages:
            return channel.scatter(table, new_cuts.searchsorted(table[0].to_numpy(), side="right") - 1)

        pages, links, unwanted = context.read(PAGES), context.read(_LINKS), context.read(_UNWANTED)
        first, numbering = context.partitioner.cuts[context.index], context.read(NEW_IDS)
        new_ids, old_targets = numbering["new_id"].to_numpy(), _targets(pages, links, unwanted)
        answers = _TARGETS.collect(context, np.concatenate(old_targets))["new_id"].to_numpy()
        of_links, of_unwanted, *of_references = np.split(answers, np.cumsum(list(map(len, old_targets[:-1]))))

        sources = links["src"].to_numpy() - first
        is_dropped = new_ids[sources] == of_links
        if self.keep_self_links:  # but a redirect that was merged is no link any more
            is_dropped &= links["dst"].to_numpy() == pointers_in(pages, "redirect_to")[sources]
        context.report(_SKIPPED["self_link"], np.count_nonzero(is_dropped))
        yield from send(
            self.link_rows, with_columns(links, src=new_ids[sources], dst=of_links).filter(~is_dropped)
        )
        yield from send(
            _MOVED_UNWANTED, UNWANTED.table(src=new_ids[unwanted["src"].to_numpy() - first], dst=of_unwanted)
        )

        if len(self.page_texts.schema) > 1:
            texts = in_id_order(context.receive(self.page_texts))
            pages = with_columns(pages, **{name: texts[name] for name in texts.column_names})
        yield from send(_MOVED_PAGES, _ranked_facts(pages, numbering, of_references))

        old = context.receive(OLD_ALIASES)
        new = OLD_ALIASES.table(id=new_ids, alias=pages["name"], reason=numbering["reason"]).filter(
            are_aliases(numbering)
        )
        aliases = pa.concat_tables([with_columns(old, id=new_ids[old["id"].to_numpy() - first]), new])
        context.report(_ALIASES, len(aliases))
        yield NEW_ALIASES.to(context.index, aliases.sort_by("alias"))

    def _combine(self, new_cuts: Ints, context: ShardContext) -> Messages:
        """Make one page of each page and its aliases, and one link of their links to a target."""
        first, stop = new_cuts[context.index : context.index + 2]
        moved = context.receive(self.link_rows)
        links = Links.from_table(moved.rename_columns(["source", "target", *moved.column_names[2:]]))
        links.source = links.source - first
        context.write(_LINKS, merge_repeats([links], context.partitioner.pages).to_table())
        is_fetched = np.bincount(links.source, minlength=stop - first) > 0
        if stop > first:
            pages = self._combined_pages(context.receive(_MOVED_PAGES), first, stop - first)
            is_fetched |= np.asarray(pages["fetched"].fill_null(False))
            pages = with_columns(pages, fetched=is_fetched)
            yield Message(_address(new_cuts, context), NEW_PAGES.name, 0, Compressed(pages))

        borders = context.read(_SITE_BORDERS)
        sites = sites_of_pages(context, borders)[~are_aliases(context.read(NEW_IDS))]
        context.write(_SITES, sites)
        if self.drop_boilerplate:
            fetched = np.bincount(sites[is_fetched], minlength=len(borders) - 1)
            context.write(_FETCHED, fetched)
            share_site_values(context, _SHARED_FETCHED, borders, fetched)

    def _combined_pages(self, moved: pa.Table, first: int, count: int) -> pa.Table:
        names = ["name", *(name for name in optional_columns.OF_PAGES if name in self.known_columns)]
        if len(moved) == count:
            return in_id_order(moved).select(names)
        return optional_columns.best_facts(moved, pa.array(moved["id"].to_numpy() - first), count, names)

    def _drop_links(self, new_cuts: Ints, context: ShardContext) -> Messages:
        links = context.read(_LINKS)
        sources, targets = columns(links, "source", "target")
        is_boilerplate = np.zeros(len(links), bool)
        if self.drop_boilerplate:
            sites = context.read(_SITES)[sources]
            is_boilerplate = boilerplate.are_repeated(context, context.read(_SITE_BORDERS), sites, targets)
            if "region" in links.column_names:
                is_boilerplate |= optional_columns.is_navigation(links)
        listed_sources, listed_targets = columns(context.receive(_MOVED_UNWANTED), "src", "dst")
        listed = np.sort((listed_sources - new_cuts[context.index]) * new_cuts[-1] + listed_targets)
        is_unwanted = among(sources * new_cuts[-1] + targets, listed) & ~is_boilerplate
        links = links.filter(~(is_boilerplate | is_unwanted))
        context.report(_SKIPPED["boilerplate"], np.count_nonzero(is_boilerplate))
        context.report(_SKIPPED["without"], np.count_nonzero(is_unwanted))
        context.report(_KEPT, len(links))
        if new_cuts[context.index + 1] > new_cuts[context.index]:
            yield Message(_address(new_cuts, context), NEW_LINKS.name, 0, Compressed(links))


def _load_pages(context: ShardContext) -> None:
    context.write(_SITE_BORDERS, site_borders(receive_blocks(context)))
    context.write(PAGES, receive_pages(context))


def _targets(pages: pa.Table, links: pa.Table, unwanted: pa.Table) -> list[Ints]:
    """All the ids that a shard refers to, in some arrays."""
    return [
        np.asarray(ids)
        for ids in (links["dst"], unwanted["dst"], *(pages[name].drop_null() for name in REFERENCES))
    ]


def _answer_with_new_ids(context: ShardContext) -> None:
    _TARGETS.answer(context, context.read(NEW_IDS).select(["new_id"]))


def _ranked_facts(pages: pa.Table, numbering: pa.Table, new_references: list[Ints]) -> pa.Table:
    """Rows for `best_facts`, by new id. An alias gives neither its name nor its references, and a redirect nothing."""
    new_ids, is_alias = numbering["new_id"].to_numpy(), are_aliases(numbering)
    is_redirect, references = pointers_in(pages, "redirect_to") != NO_PAGE, {}
    for name, new_targets in zip(REFERENCES, new_references, strict=True):
        targets = np.full(len(pages), NO_PAGE)
        targets[np.asarray(pages[name].is_valid())] = new_targets
        references[name] = pa.array(targets, mask=is_alias | (targets == NO_PAGE) | (targets == new_ids))
    redirects_to_own_alias = is_redirect & np.asarray(references["redirect_to"].is_null())
    return with_columns(
        pages,
        id=new_ids,
        name=pc.if_else(is_alias, None, pages["name"]),
        fetched=pc.if_else(pages["fetched"], True, None),  # so that any fetched alias wins over a null
        rank=np.select([is_alias, redirects_to_own_alias], [_FROM_ALIAS, _REDIRECT_TO_OWN_ALIAS], _OWN),
        **references,
    ).filter(~(is_alias & is_redirect))


def _count_repeated_links(context: ShardContext) -> Messages:
    sources, targets = columns(context.read(_LINKS), "source", "target")
    fetched = whole_site_values(context, _SHARED_FETCHED, context.read(_FETCHED), np.add)
    sites = context.read(_SITES)[sources]
    return boilerplate.send_counts(context, context.read(_SITE_BORDERS), fetched, sites, targets)


def _address(new_cuts: Ints, context: ShardContext) -> int:
    """The number of the shard among those that have pages left."""
    return int(np.count_nonzero(np.diff(new_cuts[: context.index + 1])))
