"""The first pass over the input: rows become chunks of numbered links, each with its own list of names.

From here on a name travels once for each chunk that mentions it, not once for each link.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Flags
from webcomm_spark.graph import holdings, optional_columns
from webcomm_spark.graph.building.accounts import (
    MAX_WEIGHT,
    MIN_WEIGHT,
    REASONS,
    SKIPPED_AS,
    RejectedRow,
    Tally,
    distinct_warnings,
)
from webcomm_spark.graph.building.dictionary import Codes, Dictionary, encoded
from webcomm_spark.graph.link_arrays import Links
from webcomm_spark.graph.names.hosts import depths_of
from webcomm_spark.graph.names.spelling import sites_of, spell
from webcomm_spark.graph.names.subsites import SiteDepths
from webcomm_spark.graph.names.urls import LAST_SKIPPED, PLACEHOLDERS, Level, Verdict
from webcomm_spark.graph.optional_columns import Origin, page_facts
from webcomm_spark.graph.rows.cells import numbers, statuses
from webcomm_spark.graph.rows.raw_rows import SHOWN_CHARACTERS, Rows, in_groups
from webcomm_spark.graph.schemas import PAGE_TEXT, REFERENCES

_CHUNK_ROWS = 4_000_000
_CHUNK_BYTES = 128 << 20
_GROUP_ROWS = 1 << 17
_GROUP_BYTES = 16 << 20


class LinkRules(NamedTuple):
    """How rows become links."""

    as_urls: bool
    level: Level
    keep_self_links: bool
    undirected: bool = False
    within: tuple[str, ...] = ()
    """The hosts or domains that both ends of a link must be in. Empty for any."""
    site_depths: SiteDepths = ()
    skips_placeholders: bool = False
    """Whether `NA`, `NULL` and the like are missing values, as they are among URLs and numbers."""


@dataclass
class Chunk:
    names: pa.Array
    links: Links
    files: dict[int, str]
    """Maps the first row of each run of links to its input file."""
    listed: Codes
    """For each row that lists a page, its place among the names, or its negated `Verdict`."""
    is_fetched: Flags
    """For each name, whether it is listed or links to itself. The sources of `links` are fetched too."""
    described: pa.Table | None
    """The `name`, `rank` and optional columns of pages, which need not be among the names."""
    holdings: pa.Table | None
    rejected: list[RejectedRow]
    tally: Tally


def chunks_of(batches: Iterable[Rows], rules: LinkRules) -> Iterator[Chunk]:
    """Cut the rows into chunks that fit a task."""
    builder = None
    for group in in_groups(batches, _GROUP_ROWS, _GROUP_BYTES):
        builder = builder or _ChunkBuilder(rules)
        builder.add(group)
        if builder.is_full:
            chunk, builder = builder.finish(), None
            yield chunk
    if builder:
        yield builder.finish()


def chunk_of(batches: list[Rows], rules: LinkRules) -> Chunk:
    builder = _ChunkBuilder(rules)
    builder.add(batches)
    return builder.finish()


class _ChunkBuilder:
    """Keeps each distinct name once and the links as numbers, so that the rows as read can be freed."""

    def __init__(self, rules: LinkRules) -> None:
        self._rules = rules
        self._raw = Dictionary()
        self._verdicts = np.empty(0, np.uint8)
        self._respelled: dict[int, pa.Array] = {}
        """Maps a batch's first new code to the standard spellings of its new names, if any of them changed."""
        self._links: list[Links] = []
        self._files: dict[int, str] = {}
        self._listed: list[Codes] = []
        self._described: list[pa.Table] = []
        self._holdings: list[pa.Table] = []
        self._sources_of_dropped_rows: list[Codes] = []
        self._rejected: list[RejectedRow] = []
        self._tally = Tally(Counter(), [])
        self._rows = self._bytes = 0
        self._has_unused_names = False

    @property
    def is_full(self) -> bool:
        return self._rows >= _CHUNK_ROWS or self._bytes + self._raw.nbytes >= _CHUNK_BYTES

    def add(self, batches: list[Rows]) -> None:
        tally = self._tally
        for batch in batches:
            self._rows += len(batch)
            tally.skipped += batch.skipped
            tally.lost_bytes += batch.lost_bytes
            tally.warnings = distinct_warnings([*tally.warnings, *batch.warnings])
            self._reject((row[:SHOWN_CHARACTERS], batch.file, reason) for row, reason in batch.unreadable)
            self._holdings += batch.holdings
            self._bytes += sum(table.nbytes for table in batch.holdings)
        if tables := [table for batch in batches for table in batch.page_facts]:
            described, verdicts = _spelled_facts(tables, self._rules)
            self._describe(described.filter(verdicts == Verdict.GOOD))
        for role, add in (("source", self._add_links), ("page", self._add_pages), ("url", self._add_content)):
            if role_batches := [batch for batch in batches if role in batch.columns]:
                add(role_batches)

    def _add_links(self, batches: list[Rows]) -> None:
        source, target = self._codes(batches, "source", "target")
        context = _context(batches) if self._rules.level == "page" else None
        links = Links(source, target, _weights(batches), context)
        starts = np.cumsum([0, *map(len, batches[:-1])])
        is_undirected = _are_undirected(batches) | self._rules.undirected
        if links.weight is not None or self._verdicts.any():
            verdicts = np.maximum(self._verdicts[source], self._verdicts[target])
            if links.weight is not None:
                _judge_weights(links.weight, verdicts)
            if verdicts.any():
                self._sources_of_dropped_rows.append(np.unique(source[verdicts > 0]))
                good = self._keep_good_rows(batches, verdicts)
                links, starts, is_undirected = links[good], np.searchsorted(good, starts), is_undirected[good]
        if is_undirected.any():
            links, rows = links.with_reverses(is_undirected & (links.source != links.target))
            starts = np.searchsorted(rows, starts)
        for start, batch in zip(starts.tolist(), batches, strict=True):
            self._files[self._tally.links + start] = batch.file
        self._links.append(links)
        self._tally.links += len(links)
        self._bytes += 0 if links.context is None else links.context.nbytes

    def _add_pages(self, batches: list[Rows]) -> None:
        (codes,) = self._codes(batches, "page")
        verdicts = self._verdicts[codes]
        self._tally.listed += len(self._keep_good_rows(batches, verdicts))
        self._listed.append(np.where(verdicts, -verdicts.astype(np.int32), codes))

    def _add_content(self, batches: list[Rows]) -> None:
        described, verdicts = _spelled_facts(list(map(_facts_of_pages_file, batches)), self._rules)
        self._describe(described.take(self._keep_good_rows(batches, verdicts)))
        self._tally.described += len(self._described[-1])

    def _describe(self, described: pa.Table) -> None:
        self._described.append(described)
        self._bytes += described.nbytes

    def _codes(self, batches: list[Rows], *roles: str) -> list[Codes]:
        """The codes of the raw names in these columns. Only a name that is new is normalised."""
        known = len(self._raw)
        codes = [np.concatenate([self._raw.encode(b.columns[role]) for b in batches]) for role in roles]
        new = self._raw.names(known)
        rules = self._rules
        spelling = spell(new, rules.as_urls, rules.level, rules.within, rules.site_depths)
        if rules.skips_placeholders:
            short = np.flatnonzero(pc.binary_length(new).to_numpy() <= max(map(len, PLACEHOLDERS)))
            is_placeholder = pc.is_in(new.take(short), pa.array(PLACEHOLDERS, new.type))
            spelling.verdicts[short[np.asarray(is_placeholder, bool)]] = Verdict.PLACEHOLDER
        self._verdicts = np.concatenate([self._verdicts, spelling.verdicts])
        if not spelling.names.equals(new):
            self._respelled[known] = spelling.names
        return codes

    def _keep_good_rows(self, batches: Sequence[Rows], verdicts: NDArray[np.uint8]) -> NDArray[np.intp]:
        """Account for the rows that are left out, and return the others."""
        start = 0
        for batch in batches:
            batch_verdicts = verdicts[start : (start := start + len(batch))]
            if len(bad := np.flatnonzero(batch_verdicts > LAST_SKIPPED)):
                shown = zip(batch.as_read(bad), batch_verdicts[bad], strict=True)
                self._reject((row, batch.file, REASONS[verdict]) for row, verdict in shown)
        for verdict, reason in SKIPPED_AS.items():
            if verdict != Verdict.OTHER_SITE or "source" in batches[0].columns:  # --within counts only links
                self._tally.skipped[reason] += int(np.count_nonzero(verdicts == verdict))
        self._has_unused_names |= bool(verdicts.any())
        return np.flatnonzero(verdicts == Verdict.GOOD)

    def _reject(self, rows: Iterable[RejectedRow]) -> None:
        for row in rows:
            self._rejected.append(row)
            self._bytes += len(row[0]) + 200  # about what Python adds to it

    def finish(self) -> Chunk:
        tally, links = self._tally, Links.concatenated(self._links)
        listed = np.concatenate([np.empty(0, np.int32), *self._listed])
        names, is_page, starts = self._raw.names(), listed >= 0, np.array(list(self._files), int)
        if self._respelled or self._has_unused_names:
            places, names = self._distinct_spellings(links.source, links.target, listed[is_page])
            links, listed[is_page] = links.renumbered(places, places), places[listed[is_page]]
        is_fetched = np.zeros(len(names), bool)
        is_fetched[listed[is_page]] = True
        if not self._rules.keep_self_links and (loops := links.source == links.target).any():
            is_fetched[links.source[loops]] = True
            kept = np.flatnonzero(~loops)
            tally.skipped["self_link"] += len(links) - len(kept)
            links, starts, tally.links = links[kept], np.searchsorted(kept, starts), len(kept)
        if self._sources_of_dropped_rows:  # another chunk may make pages of them
            codes = np.unique(np.concatenate(self._sources_of_dropped_rows))
            sources = self._spellings().take(codes[self._verdicts[codes] == Verdict.GOOD])
            self._describe(page_facts(sources, Origin.PAGE_ITSELF, fetched=True))
        described = pa.concat_tables(self._described, promote_options="default") if self._described else None
        for table in (links.context, described):
            tally.columns |= set(() if table is None else table.column_names)
        tally.count_rejected(self._rejected)
        files = dict(zip(starts.tolist(), self._files.values(), strict=True))
        held = holdings.added_up(self._holdings) if self._holdings else None
        return Chunk(names, links, files, listed, is_fetched, described, held, self._rejected, tally)

    def _spellings(self) -> pa.Array:
        """The standard spelling of each raw name, by its code."""
        raw, parts, end = self._raw.names(), [], 0
        for start, spellings in self._respelled.items():
            parts += [raw[end:start], spellings]
            end = start + len(spellings)
        return pa.concat_arrays([*parts, raw[end:]])

    def _distinct_spellings(self, *mentions: NDArray[np.integer]) -> tuple[Codes, pa.Array]:
        """A map from raw code to place, and the distinct standard spellings of the names that are mentioned."""
        is_used, places = np.zeros(len(self._raw), bool), np.zeros(len(self._raw), np.int32)
        for codes in mentions:
            is_used[codes] = True
        places[is_used], names = encoded(self._spellings().filter(is_used))
        return places, names


def _are_undirected(batches: list[Rows]) -> NDArray[np.bool_]:
    return np.concatenate([batch.columns.get("undirected", np.zeros(len(batch), bool)) for batch in batches])


def _weights(batches: list[Rows]) -> NDArray[np.float64] | None:
    """Every row's weight, NaN where it is not a number."""
    if not any("weight" in batch.columns for batch in batches):
        return None
    return np.concatenate(
        [numbers(b.columns["weight"]) if "weight" in b.columns else np.ones(len(b)) for b in batches]
    )


def _judge_weights(weights: NDArray[np.float64], verdicts: NDArray[np.uint8]) -> None:
    """A row that lacks one of its ends needs no weight."""
    rows = np.flatnonzero(~((weights >= MIN_WEIGHT) & (weights <= MAX_WEIGHT)))
    rows = rows[(weights[rows] != 0) & (verdicts[rows] != Verdict.PLACEHOLDER)]
    is_number = np.isfinite(weights[rows]) & (weights[rows] > 0)
    verdicts[rows] = np.where(is_number, Verdict.EXTREME_WEIGHT, Verdict.BAD_WEIGHT)


def _context(batches: list[Rows]) -> pa.Table | None:
    tables = [optional_columns.link_context(batch.columns) for batch in batches]
    return optional_columns.stacked(tables, list(map(len, batches)))


def _facts_of_pages_file(batch: Rows) -> pa.Table:
    columns: dict[str, object] = {name: batch.columns[name] for name in PAGE_TEXT if name in batch.columns}
    if "status" in batch.columns:
        columns["status"] = statuses(batch.columns["status"])
    return page_facts(batch.columns["url"], Origin.PAGES_FILE, **columns)


def _spelled_facts(tables: list[pa.Table], rules: LinkRules) -> tuple[pa.Table, NDArray[np.uint8]]:
    """The facts under the names that the graph has, and the verdict on each row's name."""
    table = pa.concat_tables(tables, promote_options="default")
    columns = {name: table[name] for name in table.column_names}
    names, verdicts = spell(table["name"].combine_chunks(), rules.as_urls, within=rules.within)
    if "status" in columns and table["status"].null_count == len(table):  # such as a column of words
        del columns["status"]
    if rules.level != "page":
        columns = {name: columns[name] for name in ("rank", "fetched", *PAGE_TEXT) if name in columns}
        if "fetched" in columns:  # a robots.txt or an image says nothing of a site's links
            columns["fetched"] = pc.if_else(_are_errors_or_media(table), None, table["fetched"])
        # A site takes the title and text of its shortest URL. The rank modulo len(Origin) is still the origin.
        columns["rank"] = table["rank"].to_numpy() + len(Origin) * depths_of(names).astype(np.int64)
        names = sites_of(names, rules.level, rules.site_depths)
    for column in columns.keys() & {*REFERENCES}:
        targets = spell(table[column].combine_chunks(), rules.as_urls)
        is_other_page = (targets.verdicts == Verdict.GOOD) & np.asarray(pc.not_equal(targets.names, names))
        columns[column] = pc.if_else(is_other_page, targets.names, None)
    return pa.table(columns | {"name": names}), verdicts


def _are_errors_or_media(facts: pa.Table) -> Flags:
    flags = np.zeros(len(facts), bool)
    if "status" in facts.column_names:
        flags |= optional_columns.are_broken(facts)
    if "media_type" in facts.column_names:
        flags |= optional_columns.are_other_media(facts)
    return flags
