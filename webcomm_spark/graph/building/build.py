"""From raw links to a graph: what the names are, `build_passes.py`, and the checks and counts between passes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal, get_args

from webcomm_spark.core import progress
from webcomm_spark.core.digests import digest
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.options import Option
from webcomm_spark.core.version import code_digest
from webcomm_spark.graph.building import unpacking, vertices
from webcomm_spark.graph.building.accounts import Tally, account, refuse_if_unusable
from webcomm_spark.graph.building.build_passes import BuildPasses
from webcomm_spark.graph.building.built import Built, assemble
from webcomm_spark.graph.building.chunks import LinkRules
from webcomm_spark.graph.building.ranges import Numbering, Outline
from webcomm_spark.graph.building.vertices import NumberedGraph
from webcomm_spark.graph.names.subsites import SiteDepths, hosts_with_subsites
from webcomm_spark.graph.names.urls import (
    PLACEHOLDERS,
    Level,
    NameKind,
    are_numbers_or_addresses,
    look_like_urls,
)
from webcomm_spark.graph.rows.raw_rows import LinkSource, sampled
from webcomm_spark.spark.failures import explained
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.tables.checkpoint import Checkpoint
from webcomm_spark.storage.tables.message_table import MessageTable
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table

Names = Annotated[Literal["auto", "url", "opaque"], Option("whether names are URLs or opaque text")]
GraphLevel = Annotated[
    Level, Option("keep pages, or fold them into a weighted graph of sites; a subsite is a host or a ~user")
]
SiteDepth = Annotated[
    str | None,
    Option(
        "hosts that keep their sites N folders deep",
        metavar="HOST=N[,HOST=N]",
        is_list=True,
    ),
]
KeepSelfLinks = Annotated[bool, Option("keep links from a page to itself")]
KeepNofollow = Annotated[bool, Option("keep links that are marked nofollow, ugc or sponsored")]
MaxRejected = Annotated[float, Option("largest share of rows that may be rejected", at_least=0, at_most=1)]


@dataclass(frozen=True)
class BuildOptions:
    names: Names = "auto"
    level: Level = "page"
    keep_self_links: bool = False
    max_rejected: float = 0.05
    undirected: bool = False
    within: tuple[str, ...] = ()
    site_depths: SiteDepths = ()


def build(
    sources: Sequence[LinkSource],
    options: BuildOptions,
    numbered: NumberedGraph | None = None,
    checkpoints: Location | None = None,
) -> Built:
    """`sources` have names, and `numbered` has ids. A build that was killed resumes from `checkpoints`."""
    naming = [*sources, *(numbered.vertices if numbered else ())]
    spark, facts = naming[0].frame.sparkSession, Facts("ingest")
    with facts.timed("read"):
        rules = _rules_for_names(naming, options.names, options.level)
    rules = rules._replace(
        keep_self_links=options.keep_self_links, undirected=options.undirected, within=options.within
    )
    if rules.level == "subsite":
        rules = rules._replace(site_depths=options.site_depths)
        facts.details["site_depths"] = dict(options.site_depths)
    elif options.level == "subsite":
        facts.warn(f"--level subsite has no effect, since the input names only {rules.level}s.")
    if options.within and not rules.as_urls:
        raise needs_urls("--within")
    facts.details |= {"names": "url" if rules.as_urls else "opaque", "level": rules.level}
    checkpoint = (
        Checkpoint(checkpoints / digest(code_digest(), "ingest", repr(rules))) if checkpoints else None
    )
    with Scratch() as scratch:
        passes = BuildPasses(spark, rules, sources, numbered, scratch, checkpoint)
        with facts.timed("read"):
            passes.read()
            if numbered:
                passes.list_vertices()
        tallies = passes.tallies()
        refuse_if_unusable(tallies, options.max_rejected)
        if numbered and not any(tally.listed for tally in tallies):
            raise InputError(
                "The input has no vertex with a usable name. Check --names, --within and the columns of --vertices."
            )
        if numbered:
            known = passes.reports["vertices"].all("known sources").values()
            vertices.refuse_if_unrelated(passes.source_sample(), known, options.max_rejected)
        kind = _kind(rules, tallies)
        with facts.timed("number"):
            reports = passes.number(kind)
        numbering = Numbering([Outline(*outline) for outline in reports.all("outline").values()])
        with facts.timed("pack"):
            packed = passes.pack(numbering)

        tallies = passes.tallies()
        account(facts, tallies, options.max_rejected)
        if unmatched := sum(reports.all("unmatched").values()):
            facts.details["page_rows"]["unmatched"] = unmatched
            facts.warn(f"{unmatched:,} row(s) of --pages name no page of the graph, and are not used.")
        pages, links = passes.messages["number"], passes.messages["pack"]
        built = assemble((pages, reports), (links, packed), numbering, kind, facts)
        kept = facts.counts["links"]
        facts.counts |= {"kept": kept, "merged": sum(tally.links for tally in tallies) - kept}
        if rules.site_depths:
            _warn_of_unused_depths(built.tables["pages"], rules.site_depths, facts)
        rejected = links.named("rejected") if facts.counts["rejected"] else MessageTable(spark.range(0))
        built.tables["rejected"] = unpacking.other_table(rejected, "rejected")
        if sizes := reports.all("holdings sizes").values():
            facts.counts["holdings"], facts.counts["captures"] = map(sum, zip(*sizes, strict=True))
            built.tables["holdings"] = unpacking.other_table(pages.named("holdings"), "holdings")
        built.tables["pages"].retain()
        return built


def _rules_for_names(sources: Sequence[LinkSource], names: Names, level: Level) -> LinkRules:
    """Whether names are URLs, and the level: the coarsest of the one asked for and those of the inputs."""
    fixed = [source.level for source in sources if source.level]
    if fixed and names == "opaque":
        raise InputError("Opaque names do not fit web archives and graphs of URLs. Leave --names opaque out.")
    as_urls, sample = bool(fixed) or names == "url", list[str]()
    if names == "auto" and not fixed:
        with explained():
            sample = [
                name for name in sampled(sources, "source", "target", "page") if name not in PLACEHOLDERS
            ]
        as_urls = look_like_urls(sample)
        chosen, other = ("URLs", "opaque") if as_urls else ("opaque, with no hosts", "url")
        progress.note("ingest", f"names are {chosen} (--names {other} overrides this)")
    if level != "page" and not as_urls:
        raise needs_urls(f"--level {level}")
    level = max([level, *fixed], key=get_args(Level).index)
    return LinkRules(
        as_urls, level, keep_self_links=False, skips_placeholders=as_urls or are_numbers_or_addresses(sample)
    )


def _warn_of_unused_depths(pages: Table, depths: SiteDepths, facts: Facts) -> None:
    with pages.configured():
        hosts = pages.map(partial(hosts_with_subsites, depths), "host string").frame.distinct().collect()
    if unused := sorted({host for host, depth in depths if depth} - {host for (host,) in hosts}):
        facts.warn(
            f"--site-depth found no site so deep on {', '.join(unused)}. Check the spelling and the depth."
        )


def needs_urls(flag: str) -> InputError:
    return InputError(
        f"{flag} needs URLs, and these names are opaque.\n"
        "Pass --names url if they are URLs, or --vertices FILE if they are ids of URLs."
    )


def _kind(rules: LinkRules, tallies: Sequence[Tally]) -> NameKind:
    if rules.as_urls:
        return "url" if rules.level == "page" else rules.level
    return "text" if any(tally.non_integers for tally in tallies) else "integer"
