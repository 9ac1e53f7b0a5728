"""`--merge`: which pages are aliases of others, and the id that every page has once those have left the graph.

Each page points to its redirect, or else to its canonical page. Twins are then sought among the ends of those chains,
each with the in-links of its whole chain. So a twin can never close a loop with the redirect that leads to it.

Sites often name a canonical page that is broken, or that redirects back. Such a claim is ignored, and a broken page
is no twin, so that no live page disappears into an error.
"""

from collections.abc import Collection
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Flags, Ints, offsets_of
from webcomm_spark.engine.arrow_tables import aggregated, with_columns
from webcomm_spark.engine.chains import CHAINS, NO_PAGE, begin_chains, chains_of, follow_chains
from webcomm_spark.engine.channels import ID, Channel, columns
from webcomm_spark.engine.lookups import Lookup
from webcomm_spark.engine.shard_pages import PAGES, pointers_in
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import Runner, ShardContext
from webcomm_spark.engine.totals import Total
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.graph.optional_columns import are_broken
from webcomm_spark.ingest.editing.twin_groups import (
    CANDIDATES,
    TWINS,
    choose_twins,
    chosen_twins,
    send_candidates,
)
from webcomm_spark.storage.tables.messages import Messages

REASONS = ("redirect", "canonical", "twin")
KINDS = tuple(f"{reason}s" for reason in REASONS)
"""The values of `--merge`."""

KNOWN_ALIASES = Channel("known aliases", id=ID, target=ID, reason=TEXT)
"""An input: pages that are merged in any case, since a stored graph has their names as aliases."""
NEW_IDS = State[pa.Table]("new ids")
"""For each page its `new_id`, which for an alias is that of the page it stands for, and an alias's `reason`."""

_POINTERS = State[pa.Table]("pointers")
_IN_LINKS = Channel("in-links of aliases", id=ID, in_degree=ID)
_END, _DESTINATION = Lookup("end of the chain"), Lookup("destination of the canonical page")
_STAYING, _BY_REASON = Total[Ints]("staying pages"), Total[Ints]("aliases by reason")
_IN_LOOPS = Total[int]("pages in loops")


class Merged(NamedTuple):
    new_cuts: Ints
    """The first new id of each shard, and last the number of pages that stay. A shard may have none."""
    aliases_by_reason: dict[str, int]
    pages_in_loops: int


def merge_pages(runner: Runner, kinds: Collection[str]) -> Merged:
    """From the state PAGES to NEW_IDS."""
    if "canonicals" in kinds:
        follow_chains(runner, runner.run(_point_along_redirects, PAGES))
        runner.run(_ask_where_canonicals_lead, PAGES)
        runner.run(_tell_where_redirects_end, CHAINS, _DESTINATION.questions)
    follow_chains(runner, runner.run(partial(_point, kinds), PAGES, KNOWN_ALIASES, _DESTINATION.answers))
    if "twins" in kinds:
        runner.run(_pass_in_links_on, PAGES, CHAINS)
        runner.run(_send_ends_as_candidates, PAGES, _POINTERS, _IN_LINKS)
        runner.run(choose_twins, CANDIDATES)
        follow_chains(runner, runner.run(_point_to_twins, _POINTERS, TWINS))
    totals = runner.run(_count_aliases, _POINTERS, CHAINS)
    new_cuts = offsets_of(totals[_STAYING])
    runner.run(partial(_number_ends, new_cuts), CHAINS, _END.questions)
    runner.run(_keep_new_ids, _POINTERS, CHAINS, _END.answers)
    return Merged(new_cuts, dict(zip(REASONS, totals[_BY_REASON].tolist(), strict=True)), totals[_IN_LOOPS])


def are_aliases(new_ids: pa.Table) -> Flags:
    return np.asarray(new_ids["reason"].is_valid())


def _point_along_redirects(context: ShardContext) -> None:
    """A broken page points to itself, so that `in_loop` marks all pages that lead to no live one."""
    pages = context.read(PAGES)
    begin_chains(
        context, np.where(are_broken(pages), pages["id"].to_numpy(), pointers_in(pages, "redirect_to"))
    )


def _ask_where_canonicals_lead(context: ShardContext) -> None:
    _DESTINATION.ask(context, np.asarray(context.read(PAGES)["canonical"].drop_null()))


def _tell_where_redirects_end(context: ShardContext) -> None:
    chains = chains_of(context)
    _DESTINATION.answer(context, pa.table({"end": np.where(chains.in_loop, NO_PAGE, chains.end)}))


def _sound_canonicals(context: ShardContext, pages: pa.Table) -> Ints:
    """Each page's canonical page if that leads to another live page, or else `NO_PAGE`."""
    canonicals = pointers_in(pages, "canonical").copy()
    rows = np.flatnonzero(canonicals != NO_PAGE)
    ends = _DESTINATION.collect(context, canonicals[rows])["end"].to_numpy()
    canonicals[rows[(ends == NO_PAGE) | (ends == pages["id"].to_numpy()[rows])]] = NO_PAGE
    return canonicals


def _point(kinds: Collection[str], context: ShardContext) -> None:
    pages, known = context.read(PAGES), context.receive(KNOWN_ALIASES)
    targets, reasons = np.full(len(pages), NO_PAGE), np.zeros(len(pages), np.int8)
    if "canonicals" in kinds:
        targets[:], reasons[:] = _sound_canonicals(context, pages), REASONS.index("canonical")
    if "redirects" in kinds:
        redirects = pointers_in(pages, "redirect_to")
        is_redirect = redirects != NO_PAGE
        targets[is_redirect], reasons[is_redirect] = redirects[is_redirect], REASONS.index("redirect")
    rows = known["id"].to_numpy() - context.partitioner.cuts[context.index]
    targets[rows], reasons[rows] = known["target"], list(map(REASONS.index, known["reason"].to_pylist()))
    _begin(context, targets, reasons)


def _begin(context: ShardContext, targets: Ints, reasons: NDArray[np.integer]) -> None:
    context.write(_POINTERS, pa.table({"target": targets, "reason": reasons}))
    begin_chains(context, targets)


def _pass_in_links_on(context: ShardContext) -> Messages:
    chains = chains_of(context)
    of_aliases = _IN_LINKS.table(id=chains.end, in_degree=context.read(PAGES)["in_degree"]).filter(
        chains.hops > 0
    )
    return context.to_pages(_IN_LINKS, aggregated(of_aliases, ["id"], in_degree="sum"), "id")


def _send_ends_as_candidates(context: ShardContext) -> Messages:
    pages, (ids, of_aliases) = context.read(PAGES), columns(context.receive(_IN_LINKS), "id", "in_degree")
    in_degrees = pages["in_degree"].to_numpy().copy()
    np.add.at(in_degrees, ids - context.partitioner.cuts[context.index], of_aliases)
    is_end = context.read(_POINTERS)["target"].to_numpy() == NO_PAGE
    return send_candidates(context, with_columns(pages, in_degree=in_degrees), is_end & ~are_broken(pages))


def _point_to_twins(context: ShardContext) -> None:
    (targets, reasons), twins = columns(context.read(_POINTERS), "target", "reason"), chosen_twins(context)
    is_twin = twins != NO_PAGE
    _begin(context, np.where(is_twin, twins, targets), np.where(is_twin, REASONS.index("twin"), reasons))


def _count_aliases(context: ShardContext) -> None:
    chains, reasons = chains_of(context), context.read(_POINTERS)["reason"].to_numpy()
    staying = np.zeros(context.partitioner.shards, np.int64)
    staying[context.index] = np.count_nonzero(chains.hops == 0)
    context.report(_STAYING, staying)
    context.report(_BY_REASON, np.bincount(reasons[chains.hops > 0], minlength=len(REASONS)))
    context.report(_IN_LOOPS, np.count_nonzero(chains.in_loop))
    _END.ask(context, chains.end)


def _number_ends(new_cuts: Ints, context: ShardContext) -> None:
    stays = chains_of(context).hops == 0
    _END.answer(context, pa.table({"new_id": new_cuts[context.index] + np.cumsum(stays) - 1}))


def _keep_new_ids(context: ShardContext) -> None:
    chains, reasons = chains_of(context), context.read(_POINTERS)["reason"].to_numpy()
    in_words = pa.array(REASONS, TEXT).take(pa.array(reasons, mask=chains.hops == 0))
    context.write(NEW_IDS, with_columns(_END.collect(context, chains.end), reason=in_words))
