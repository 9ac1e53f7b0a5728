"""The supersteps of an audit: homes and depths, chains of redirects, twins, and then the issues that they show."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from webcomm_spark.core.arrays import Ints, least_by, offsets_of
from webcomm_spark.engine.chains import CHAINS, NO_PAGE, begin_chains, chains_of, follow_chains
from webcomm_spark.engine.channels import ID, Channel
from webcomm_spark.engine.lookups import Lookup
from webcomm_spark.engine.shard_pages import (
    PAGES,
    are_fetched,
    are_html_pages,
    pointers_in,
    share_site_values,
    site_borders,
    sites_of_pages,
    whole_site_values,
)
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import Runner, ShardContext
from webcomm_spark.engine.totals import Maximum, Total, Totals
from webcomm_spark.graph.csr_blocks import CsrBlock
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.graph.optional_columns import are_broken
from webcomm_spark.ingest.editing.twin_groups import (
    CANDIDATES,
    TWINS,
    choose_twins,
    chosen_twins,
    send_candidates,
)
from webcomm_spark.sites.audit import issues
from webcomm_spark.sites.audit.depths import DEPTHS, UNREACHED, begin_depths, finish_depths
from webcomm_spark.sites.audit.site_state import BLOCK
from webcomm_spark.storage.tables.messages import Messages

SITEMAP = Channel("sitemap", id=ID)
"""An input: the pages that the sitemap lists."""
PAGE_DEPTHS = Channel("page depths", id=ID, depth=ID)
ISSUES = Channel("issues", **dict.fromkeys(issues.COLUMNS, TEXT))
"""The output."""
AUDITED_PAGES, AUDITED_HOSTS = Total[int]("audited pages"), Total[int]("audited hosts")
DEEPEST = Maximum[int]("deepest")

# A host's home is its page of least key. A key has the page's id in its low bits, and above them 0 for the home that
# the user gave, 1 for a root page, and otherwise the length of its URL. An error or an image leads nowhere, so it
# comes after all pages.
_ID_BITS, _ROOT, _LEADS_NOWHERE, _NO_HOME = 40, 1, 1 << 20, np.iinfo(np.int64).max
_HOME_KEYS, _LISTED = State[Ints]("home keys"), State[Ints]("listed pages")
_SHARED_HOME_KEYS, _SHARED_LISTED = (
    Channel("home keys of split hosts"),
    Channel("listed pages of split hosts"),
)
_REDIRECT_TARGETS = Channel("redirect targets", id=ID)
_COVERAGE, _COPIED_PAGES = State[pa.Table]("coverage"), State[Ints]("copied pages")
_TARGET_FAULTS, _FAULTY_LINKS = State[pa.Table]("faults of targets"), State[pa.Table]("faulty links")
_NAMES, _IS_FAULTY, _FAULTS = Lookup("names"), Lookup("faulty targets"), Lookup("faults")


@dataclass(frozen=True)
class AuditProgram:
    home: int | None
    checks_links: bool
    """False if the graph has neither statuses nor redirects, so that no link can be at fault."""

    def run(self, runner: Runner) -> Totals:
        """Return the totals above, and those of `issues.COUNTS`."""
        follow_chains(runner, runner.run(self._begin, BLOCK, PAGES, SITEMAP))
        runner.run(choose_twins, CANDIDATES)
        begun = runner.run(
            _start_from_homes, BLOCK, PAGES, _HOME_KEYS, _LISTED, _SHARED_HOME_KEYS, _SHARED_LISTED
        )
        finish_depths(runner, begun)
        runner.run(self._ask, BLOCK, PAGES, CHAINS, TWINS)
        runner.run(_answer, PAGES, _NAMES.questions, _IS_FAULTY.questions)
        earlier = CHAINS, DEPTHS, _COVERAGE, _COPIED_PAGES, _REDIRECT_TARGETS
        totals = runner.run(self._judge_pages, BLOCK, PAGES, *earlier, _NAMES.answers, _IS_FAULTY.answers)
        if self.checks_links:
            runner.run(_answer_with_faults, _TARGET_FAULTS, _FAULTS.questions)
            totals.add(runner.run(_judge_links, PAGES, _FAULTY_LINKS, _FAULTS.answers))
        totals[AUDITED_HOSTS] = begun[AUDITED_HOSTS]
        return totals

    def _begin(self, context: ShardContext) -> Messages:
        block, pages = context.read(BLOCK), context.read(PAGES)
        borders, ids = site_borders(block), pages["id"].to_numpy()
        sites, listed = (
            sites_of_pages(context, borders),
            context.receive(SITEMAP)["id"].to_numpy() - block.first,
        )
        keys = np.where(are_fetched(pages), _home_ranks(block, pages) << _ID_BITS | ids, _NO_HOME)
        home_keys = least_by(sites, np.where(ids == self.home, ids, keys), len(borders) - 1).astype(np.int64)
        context.write(_HOME_KEYS, home_keys)
        context.write(_LISTED, listed)
        share_site_values(context, _SHARED_HOME_KEYS, borders, home_keys)
        share_site_values(
            context, _SHARED_LISTED, borders, np.bincount(sites[listed], minlength=len(home_keys))
        )

        redirects = pointers_in(pages, "redirect_to")
        begin_chains(context, redirects)
        targets = _REDIRECT_TARGETS.table(id=np.unique(redirects[redirects != NO_PAGE]))
        yield from context.to_pages(_REDIRECT_TARGETS, targets, "id")
        yield from send_candidates(context, pages, issues.may_be_twins(pages))

    def _ask(self, context: ShardContext) -> None:
        pages = context.read(PAGES)
        canonicals = pointers_in(pages, "canonical")
        copied = np.where(canonicals != NO_PAGE, canonicals, chosen_twins(context))
        context.write(_COPIED_PAGES, copied)
        others = _pages_in_detail(context, copied)
        _NAMES.ask(context, others[others != NO_PAGE])
        if self.checks_links:
            _IS_FAULTY.ask(context, context.read(BLOCK).targets)

    def _judge_pages(self, context: ShardContext) -> Messages:
        block, pages, depths = context.read(BLOCK), context.read(PAGES), context.read(DEPTHS)
        is_audited, is_listed, has_sitemap = map(np.asarray, context.read(_COVERAGE).columns)
        is_reached, copied = depths < UNREACHED, context.read(_COPIED_PAGES)
        others = _pages_in_detail(context, copied)
        has_other = others != NO_PAGE
        names = _NAMES.collect(context, others[has_other])["name"]
        is_redirected_to = np.zeros(len(pages), bool)
        is_redirected_to[context.receive(_REDIRECT_TARGETS)["id"].to_numpy() - block.first] = True
        evidence = issues.Evidence(
            pages,
            chains_of(context),
            names_in_detail=names.take(pa.array(np.cumsum(has_other) - 1, mask=~has_other)),
            is_reached=is_reached,
            is_redirected_to=is_redirected_to,
            is_copy=copied != NO_PAGE,
            is_listed=is_listed,
            has_sitemap=has_sitemap,
        )
        for rows in issues.of_pages(evidence, is_audited):
            yield from _reported(context, rows)
        rows = PAGE_DEPTHS.table(id=pages["id"], depth=pa.array(depths, mask=~is_reached)).filter(is_audited)
        yield context.to_self(PAGE_DEPTHS, rows)
        context.report(AUDITED_PAGES, len(rows))
        context.report(DEEPEST, depths[is_reached].max(initial=0))

        if self.checks_links:
            is_faulty = np.asarray(_IS_FAULTY.collect(context, block.targets)["is_faulty"])
            places = offsets_of(block.degrees).searchsorted(np.flatnonzero(is_faulty), side="right") - 1
            context.write(_FAULTY_LINKS, pa.table({"source": places, "target": block.targets[is_faulty]}))
            context.write(_TARGET_FAULTS, issues.faults_as_targets(evidence))
            _FAULTS.ask(context, block.targets[is_faulty])


def _home_ranks(block: CsrBlock, pages: pa.Table) -> Ints:
    url_lengths = block.depths.astype(np.int64)  # 0 for a root page
    leads_on = are_html_pages(pages) | issues.are_redirects(pages)
    return np.asarray(_ROOT + url_lengths + np.where(leads_on, 0, _LEADS_NOWHERE))


def _start_from_homes(context: ShardContext) -> Messages:
    block, pages, listed = context.read(BLOCK), context.read(PAGES), context.read(_LISTED)
    borders, ids = site_borders(block), pages["id"].to_numpy()
    sites = sites_of_pages(context, borders)
    site_keys = whole_site_values(context, _SHARED_HOME_KEYS, context.read(_HOME_KEYS), np.minimum)
    context.report(AUDITED_HOSTS, np.count_nonzero((site_keys != _NO_HOME) & (borders[:-1] >= block.first)))
    listed_counts = whole_site_values(
        context, _SHARED_LISTED, np.bincount(sites[listed], minlength=len(site_keys)), np.add
    )
    keys, is_listed = site_keys[sites], np.zeros(len(pages), bool)
    is_listed[listed] = True
    coverage = {
        "is_audited": keys != _NO_HOME,
        "is_listed": is_listed,
        "has_sitemap": listed_counts[sites] > 0,
    }
    context.write(_COVERAGE, pa.table(coverage))
    # A host may have a root page under each scheme and port, and a visitor may start at any of them.
    is_root = (keys >> _ID_BITS == _ROOT) & (_home_ranks(block, pages) == _ROOT) & are_fetched(pages)
    return begin_depths(context, np.flatnonzero(is_root | (keys & ((1 << _ID_BITS) - 1) == ids)))


def _pages_in_detail(context: ShardContext, copied: Ints) -> Ints:
    """The page that each page's issues name: the end of its redirects, or else what it is a copy of."""
    chains, redirects = chains_of(context), pointers_in(context.read(PAGES), "redirect_to")
    return np.select([chains.in_loop, chains.hops > 0], [redirects, chains.end], copied)


def _answer(context: ShardContext) -> None:
    pages = context.read(PAGES)
    _NAMES.answer(context, pages.select(["name"]))
    _IS_FAULTY.answer(context, pa.table({"is_faulty": are_broken(pages) | issues.are_redirects(pages)}))


def _answer_with_faults(context: ShardContext) -> None:
    _FAULTS.answer(context, context.read(_TARGET_FAULTS))


def _judge_links(context: ShardContext) -> Messages:
    links = context.read(_FAULTY_LINKS)
    faults = _FAULTS.collect(context, links["target"].to_numpy())
    return _reported(context, issues.of_links(faults, context.read(PAGES)["name"].take(links["source"])))


def _reported(context: ShardContext, rows: pa.Table) -> Messages:
    for count in rows["issue"].value_counts().to_pylist():
        context.report(issues.COUNTS[count["values"]], count["counts"])
    if rows:
        yield context.to_self(ISSUES, rows)
