"""From raw links to numbered pages and packed links, in three jobs.

1. Read: each task turns its rows into chunks, numbered links with their own list of names.
2. Number: names go to the range that they sort into, which numbers them and answers each chunk.
3. Pack: chunks give their links global ids and send them to their source's range, which packs them.

Nothing is ever grouped by host or by page, so no host or page is too large for a task.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal, get_args

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from webcomm_spark.graph import content, tables
from webcomm_spark.graph.accounts import Tally, account
from webcomm_spark.graph.chunks import LinkRules, chunk_of
from webcomm_spark.graph.csr_blocks import PAGE_WORK, CsrTable
from webcomm_spark.graph.links import merge_repeats
from webcomm_spark.graph.names import Level, NameKind, look_like_urls, sort_keys
from webcomm_spark.graph.ranges import Numbering, Sites, choose_splitters, number, range_of
from webcomm_spark.graph.raw import LinkSource, Rows, sampled
from webcomm_spark.graph.reading import read_sources
from webcomm_spark.runtime import progress
from webcomm_spark.runtime.arrays import grouped
from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.facts import Facts
from webcomm_spark.runtime.options import Option
from webcomm_spark.runtime.spark import messages
from webcomm_spark.runtime.spark.failures import explained
from webcomm_spark.runtime.spark.messages import (
    DRIVER,
    Inbox,
    Message,
    Messages,
    collect_reports,
    map_inboxes,
    named,
)
from webcomm_spark.runtime.spark.routing import Routing
from webcomm_spark.runtime.spark.scratch import Scratch, settings
from webcomm_spark.runtime.spark.workers import BatchTable, in_waves, parallelism

Names = Annotated[Literal["auto", "url", "opaque"], Option("whether names are URLs or opaque text")]
GraphLevel = Annotated[Level, Option("keep pages, or fold them into a weighted graph of sites")]
KeepSelfLinks = Annotated[bool, Option("keep links from a page to itself")]
MaxRejected = Annotated[float, Option("largest share of rows that may be rejected", at_least=0, at_most=1)]

RANGE_WORK = 5_000_000
"""Links and names for one task."""
_LEAST_RANGE_WORK = 500_000  # below this, a second task costs more than it saves


@dataclass
class Built:
    pages: BatchTable
    links: BatchTable
    rejected: DataFrame | BatchTable
    packed: CsrTable
    facts: Facts
    cached: list[DataFrame]


def build(
    sources: Sequence[LinkSource], names: Names, level: Level, keep_self_links: bool, max_rejected: float
) -> Built:
    spark = sources[0].frame.sparkSession
    facts = Facts("ingest")
    with Scratch() as scratch:
        with facts.timed("read"):
            rules = LinkRules(*_decide_on_names(sources, names, level), keep_self_links)
            facts.details |= {"names": "url" if rules.as_urls else "opaque", "level": rules.level}
            progress.step("ingest", "reading links")
            chunks, tallies = read_sources(sources, partial(_send_chunk, rules), scratch)
            account(facts, tallies, max_rejected)
        kind = _kind(rules, tallies)
        rows = sum(tally.links for tally in tallies)
        sample = [entry for tally in tallies for entry in tally.sample if kind != "integer" or entry.is_page]
        splitters = choose_splitters(
            sample, kind, range_count(sum(e.work for e in sample), parallelism(spark))
        )
        ranges = len(splitters) + 1
        to_ranges = Routing(ranges, ranges)

        with facts.timed("number"), settings(spark, messages.SETTINGS):
            progress.step("ingest", f"numbering the pages of {rows:,} links")
            asked = map_inboxes(named(chunks, "names", "described"), partial(_ask_for_ids, kind, splitters))
            numbered = scratch.cache(
                map_inboxes(to_ranges.deliver(asked), partial(_number, kind)), eager=False
            )
            reported = collect_reports(numbered)
            numbering = Numbering(list(reported.all("outline").values()))
            if unmatched := sum(reported.all("unmatched").values()):
                facts.details["page_rows"]["unmatched"] = unmatched
                facts.warn(f"{unmatched:,} row(s) of --pages name no page of the graph, and are not used.")

        with facts.timed("pack"), settings(spark, messages.SETTINGS):
            progress.step("ingest", f"packing the links of {numbering.pages:,} pages")
            answered = named(chunks, "links").union(named(numbered, "ids"))
            by_chunk = answered.repartition(ranges, "address").sortWithinPartitions("address")
            routed = map_inboxes(by_chunk, partial(_route_links, numbering)).union(named(numbered, "sites"))
            pack = partial(pack_range, numbering, rows + PAGE_WORK * numbering.pages)
            packed = scratch.cache(map_inboxes(to_ranges.deliver(routed), pack), eager=False)
            borders = [
                border for found in collect_reports(packed).all("borders").values() for border in found
            ]
            rejected = scratch.cache(named(chunks, "rejected")) if facts.counts["rejected"] else None

        links = sum(border.work for border in borders) - PAGE_WORK * numbering.pages
        hosts = numbering.sites if kind == "url" else numbering.pages if rules.as_urls else 0
        facts.counts = {"pages": numbering.pages, "links": links, "hosts": hosts} | facts.counts
        facts.counts |= {"kept": links, "merged": rows - links}
        page_parts = to_ranges.deliver(named(numbered, "pages", "content").union(named(packed, "out", "in")))
        return Built(
            pages=tables.pages(page_parts, numbering, kind, facts["page_content"]),
            links=tables.links(named(packed, "block", "context"), facts["link_content"]),
            rejected=tables.rejected(spark, rejected),
            packed=CsrTable(tables.blocks(named(packed, "block")), borders),
            facts=facts,
            cached=[scratch.hand_over(table) for table in (numbered, packed, rejected) if table is not None],
        )


def range_count(work: float, parallelism: int) -> int:
    return max(1, min(in_waves(int(work), RANGE_WORK, parallelism), int(work) // _LEAST_RANGE_WORK))


def _decide_on_names(sources: Sequence[LinkSource], names: Names, level: Level) -> tuple[bool, Level]:
    """Whether names are URLs, and the level: the coarsest of the one asked for and those of the inputs."""
    fixed = [source.level for source in sources if source.level]
    if fixed and names == "opaque":
        raise InputError("--names opaque does not fit web archives and graphs of hosts. Leave it out.")
    as_urls = bool(fixed) or names == "url"
    if names == "auto" and not fixed:
        with explained():
            as_urls = look_like_urls(sampled(sources, "source", "target", "page"))
        chosen, other = ("URLs", "opaque") if as_urls else ("opaque, with no hosts", "url")
        progress.note("ingest", f"names are {chosen} (--names {other} overrides this)")
    if level != "page" and not as_urls:
        raise InputError(
            f"--level {level} needs URLs, and these names are opaque.\n"
            "Pass --names url if they are URLs, or --vertices FILE if they are ids of URLs."
        )
    return as_urls, max([level, *fixed], key=get_args(Level).index)


def _kind(rules: LinkRules, tallies: Sequence[Tally]) -> NameKind:
    if rules.as_urls:
        return "url" if rules.level == "page" else rules.level
    return "text" if any(tally.words for tally in tallies) else "integer"


def _send_chunk(rules: LinkRules, address: int, chunk_rows: list[Rows]) -> Messages:
    chunk = chunk_of(chunk_rows, rules)
    yield Message(address, "names", address, chunk.names)
    yield Message(address, "described", address, chunk.described)
    yield Message(address, "links", address, chunk.links)
    yield Message(address, "rejected", address, chunk.rejected)
    yield Message(DRIVER, "report", address, chunk.tally)


def _ask_for_ids(kind: NameKind, splitters: pa.Array, chunk: Inbox) -> Messages:
    names = chunk.one("names")
    for address, rows in grouped(range_of(sort_keys(names, kind), splitters)):
        yield Message(address, "names", chunk.address, (rows.astype(np.int32), names.take(rows)))
    if described := chunk.one("described"):
        keys = sort_keys(described["name"].combine_chunks(), kind)
        for address, rows in grouped(range_of(keys, splitters)):
            yield Message(address, "described", chunk.address, described.take(rows))


def _number(kind: NameKind, inbox: Inbox) -> Messages:
    asked, here = inbox.all("names"), inbox.address
    names, places = number([names for _, names in asked.values()], kind)
    for (chunk, (rows, _)), own in zip(asked.items(), places, strict=True):
        yield Message(chunk, "ids", here, (rows, own))
    sites = Sites.of(names, kind)
    yield Message(here, "pages", here, names)
    if described := list(inbox.all("described").values()):
        table, unmatched = content.content_of_pages(names, described)
        yield Message(here, "content", here, table)
        yield Message(DRIVER, "unmatched", here, unmatched)
    yield Message(here, "sites", here, sites)
    yield Message(DRIVER, "outline", here, sites.outline)


def _route_links(numbering: Numbering, chunk: Inbox) -> Messages:
    answers, links = chunk.all("ids"), chunk.one("links")
    count = sum(len(rows) for rows, _ in answers.values())
    ids, places, owners = (
        np.empty(count, numbering.id_type),
        np.empty(count, np.int32),
        np.empty(count, np.int32),
    )
    for address, (rows, own) in answers.items():
        ids[rows], places[rows], owners[rows] = own + numbering.firsts[address], own, address
    renumbered = links.between(places, ids)
    for address, rows in grouped(owners[links.source]):
        yield Message(address, "links", chunk.address, renumbered[rows])


def pack_range(numbering: Numbering, graph_work: int, inbox: Inbox) -> Messages:
    here = inbox.address
    links = merge_repeats(list(inbox.all("links").values()), numbering.pages)
    whole = numbering.block(here, inbox.one("sites"), links)
    blocks, start = list(whole.cut(graph_work)), 0
    for block in blocks:
        yield Message(block.first, "block", here, block)
        if links.context is not None:  # a slice would be pickled with all of the table
            rows = np.arange(start, start := start + len(block.targets))
            yield Message(block.first, "context", here, links.context.take(rows))
    yield Message(DRIVER, "borders", here, [block.border for block in blocks])
    yield Message(here, "out", here, whole.degrees)
    targets, counts = np.unique(whole.targets, return_counts=True)
    for address, rows in grouped(np.searchsorted(numbering.firsts, targets, side="right") - 1):
        places = (targets[rows] - numbering.firsts[address]).astype(np.int32)
        yield Message(address, "in", here, (places, counts[rows].astype(np.int32)))
