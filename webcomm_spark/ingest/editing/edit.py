"""`--merge`, `--drop-boilerplate` and `--without`: from one graph to another, by ids."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from pyspark.sql import DataFrame

from webcomm_spark.core import progress
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.engine.inputs import Input, LinkBlocks, rows_by_page
from webcomm_spark.engine.outputs import ProgramOutput
from webcomm_spark.engine.planning import Footprint
from webcomm_spark.engine.program import Program, run_program
from webcomm_spark.engine.shard_pages import page_rows
from webcomm_spark.engine.sharding import Sharding
from webcomm_spark.graph import schemas
from webcomm_spark.graph.building import unpacking
from webcomm_spark.graph.building.build import needs_urls
from webcomm_spark.graph.building.build_tasks import pack_links, send_pages
from webcomm_spark.graph.building.built import Built, assemble
from webcomm_spark.graph.building.ranges import Numbering, Outline
from webcomm_spark.graph.csr_blocks import PAGE_WORK
from webcomm_spark.graph.link_arrays import Links
from webcomm_spark.graph.names.urls import NameKind
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.ingest.editing.edit_program import (
    NEW_ALIASES,
    NEW_LINKS,
    NEW_PAGES,
    OLD_ALIASES,
    UNWANTED,
    Edited,
    EditProgram,
)
from webcomm_spark.ingest.editing.merging import KNOWN_ALIASES
from webcomm_spark.ingest.side_files import listed_links
from webcomm_spark.storage.tables.messages import Inbox, Messages
from webcomm_spark.storage.tables.scratch import Scratch

_COPIES_OF_CONTENT = 4  # that a shard holds at once, as it filters, sorts and sends it


@dataclass(frozen=True)
class Edits:
    merge: frozenset[str] = frozenset()
    drop_boilerplate: bool = False
    without: str | DataFrame | None = None
    resolves_aliases: bool = False
    """Merge any page whose name is a stored alias, as happens when links are added to a merged graph."""

    def __bool__(self) -> bool:
        return bool(self.merge or self.drop_boilerplate or self.resolves_aliases) or self.without is not None


def edit(graph: WebGraph, edits: Edits, keep_self_links: bool, shards: int | None = None) -> Built:
    """The new graph, without the tables that the edit does not change. Its facts count each old link as a row."""
    facts = Facts("ingest")
    _check(graph, edits, facts)
    columns = {"fetched", *graph._optional_columns}
    facts.details |= {key: graph.facts[key] for key in ("names", "site_depths") if key in graph.facts.details}
    facts.details |= {"level": graph.level} | schemas.manifest_keys(columns)
    applied = {*graph.facts.details.get("edits", ()), *edits.merge}
    if edits.drop_boilerplate:
        applied.add("boilerplate")
    if applied:
        facts.details["edits"] = sorted(applied)
    program = EditProgram(edits.merge, edits.drop_boilerplate, keep_self_links, columns)
    with Scratch() as scratch:
        with facts.timed("edit"):
            inputs = _inputs(graph, program, edits, facts, scratch)
            progress.step("ingest", f"editing the {graph.link_count:,} links of {graph.page_count:,} pages")
            key = sorted(edits.merge), edits.drop_boilerplate, edits.without is None
            sharding = Sharding.by_site(graph, "ingest", _footprint(graph), shards, weighted=True)
            output = run_program(Program(program.run, inputs, program.set_up, key), sharding, scratch)
        _account(graph, output.result, facts)
        with facts.timed("pack"):
            built = _packed(output, graph._name_kind, facts, scratch)
        if edits.merge or output.result.aliases:
            facts.counts["aliases"] = output.result.aliases
            aliases = unpacking.other_table(output.messages(NEW_ALIASES), "aliases")
            built.tables["aliases"] = scratch.cache_table(aliases).retain()
        built.tables["pages"].retain()
        return built


def _check(graph: WebGraph, edits: Edits, facts: Facts) -> None:
    if not graph.has_hosts and (edits.drop_boilerplate or "twins" in edits.merge):
        raise needs_urls("--drop-boilerplate" if edits.drop_boilerplate else "--merge twins")
    if edits.drop_boilerplate and graph.level != "page":
        raise InputError(
            f"--drop-boilerplate needs the links of pages, and this is a graph of {graph.level}s."
        )
    for kind, column in (("redirects", "redirect_to"), ("canonicals", "canonical")):
        if kind in edits.merge and column not in graph._optional_columns:
            facts.warn(f"--merge {kind} has no effect, since the input records no {kind}.")


def _inputs(
    graph: WebGraph, program: EditProgram, edits: Edits, facts: Facts, scratch: Scratch
) -> list[Input]:
    inputs: list[Input] = [
        LinkBlocks(graph._csr),
        page_rows(graph),
        rows_by_page(program.link_rows, graph._table("links")),
    ]
    if len(texts := program.page_texts.schema.names) > 1:
        inputs.append(rows_by_page(program.page_texts, graph._table("pages", texts)))
    if (aliases := graph.aliases) is not None and edits.resolves_aliases:
        pages = graph._pages("id", "name").toDF("page", "alias")
        inputs.append(
            rows_by_page(
                KNOWN_ALIASES, aliases.join(pages, "alias").selectExpr("page AS id", "id AS target", "reason")
            )
        )
        inputs.append(rows_by_page(OLD_ALIASES, aliases.join(pages, "alias", "left_anti")))
    elif aliases is not None:
        inputs.append(rows_by_page(OLD_ALIASES, graph._table("aliases")))
    if edits.without is not None:
        inputs.append(rows_by_page(UNWANTED, listed_links(graph, edits.without, "--without", facts, scratch)))
    return inputs


def _footprint(graph: WebGraph) -> Footprint:
    content_per_link = _COPIES_OF_CONTENT * graph._content_bytes / 8 / graph.link_count
    return Footprint(per_page=40, per_ghost=2, per_link=10 + content_per_link)


def _account(graph: WebGraph, edited: Edited, facts: Facts) -> None:
    skipped, merged = +edited.skipped, edited.merged
    if not edited.kept:
        dropped = ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in skipped.items())
        raise InputError(
            f"No link is left of {graph.link_count:,} ({dropped}). Leave out the flag that drops them."
        )
    facts.counts |= {"rows": graph.link_count, "skipped": skipped.total(), "rejected": 0, "kept": edited.kept}
    facts.counts["merged"] = graph.link_count - skipped.total() - edited.kept
    facts.details |= {"skipped_by_reason": dict(sorted(skipped.items())), "rejected_by_reason": {}}
    if any(merged.aliases_by_reason.values()) or merged.pages_in_loops:
        facts.details |= {
            "aliases_by_reason": merged.aliases_by_reason,
            "pages_in_loops": merged.pages_in_loops,
        }
    if "without_matched" in facts.counts and not skipped["without"]:
        facts.warn("--without has dropped nothing: the graph has none of the links that it lists.")


def _packed(output: ProgramOutput[Edited], kind: NameKind, facts: Facts, scratch: Scratch) -> Built:
    """The last two passes of a build, with each shard as a range."""
    ranges = int(np.count_nonzero(np.diff(output.result.merged.new_cuts)))
    new_pages = output.messages(NEW_PAGES).exchange(ranges)
    pages, reports = new_pages.map_inboxes(partial(_send_pages, kind)).cache_with_reports(scratch)
    numbering = Numbering([Outline(*outline) for outline in reports.all("outline").values()])
    by_range = pages.named("sites", "unresolved").union(output.messages(NEW_LINKS)).exchange(ranges)
    work = output.result.kept + PAGE_WORK * numbering.pages
    links = by_range.map_inboxes(partial(_pack, numbering, work)).cache_with_reports(scratch)
    return assemble((pages, reports), links, numbering, kind, facts)


def _send_pages(kind: NameKind, inbox: Inbox) -> Messages:
    return send_pages(inbox.address, inbox.one(NEW_PAGES.name), kind)


def _pack(numbering: Numbering, work: int, inbox: Inbox) -> Messages:
    (links,) = inbox.take(NEW_LINKS.name)
    return pack_links(numbering, work, inbox, Links.from_table(links))
