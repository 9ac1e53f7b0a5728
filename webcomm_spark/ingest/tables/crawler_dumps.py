"""The links in the text that two crawlers write: Heritrix's crawl.log, and a dump of Nutch's link database."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.graph.optional_columns import Origin, page_facts
from webcomm_spark.graph.rows.cells import statuses, times
from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.ingest.tables.lines import Part, lines_in

# A time, a status and a size come before the URL, the hops that led to it, and the URL that it was found on.
_LOG_ENTRY = (
    r"^(?P<time>\d{4}-\d\d-\d\dT[\d:.]+Z) +(?P<status>-?\d+) +(?:\d+|-) +"
    r"(?P<target>\S+) +(?P<hops>-|(?:\d+\+)?[A-Z]+) +(?P<source>\S+) "
)
_LINK_HOPS = "(^|[^EPR])R+$|L$"
"""The last hop is a link or a redirect, but no redirect of an embedded file or a prerequisite such as robots.txt."""
_NUTCH_TARGET = r"^\s*(?P<target>\S+?)[\s\xa0]+Inlinks:[\s\xa0]*$"
_NUTCH_INLINK = r"^[\s\xa0]*fromUrl:[ \xa0](?P<source>.*?)[ \xa0]anchor: ?(?P<anchor>.*)"
_NUTCH_HEADING_REMAINS = r"^https?://|^\S*\s+Inlinks"
_FIRST_LINES = 20


@dataclass(frozen=True)
class HeritrixLog:
    lines_above = 0
    is_splittable = True

    def __str__(self) -> str:
        return "a crawl log of Heritrix, which has only the link by which each URL was first found"

    def read(self, batches: Iterable[Rows], part: Part) -> Iterator[Rows]:
        for rows in map(_without_blank_lines, batches):
            entries = pc.extract_regex(lines_in(rows), _LOG_ENTRY)
            rows = rows.with_columns(
                **dict(zip(("time", "status", "target", "hops", "source"), entries.flatten(), strict=True))
            )
            rows = rows.rejecting(entries.is_null(), "the line is no entry of a crawl log")
            rows = rows.with_page_facts(*_facts_in_log(rows.columns))
            is_link = pc.match_substring_regex(rows.columns["hops"], _LINK_HOPS)
            rows = rows.skipping(pc.invert(is_link), "no_link_hop")
            yield replace(rows, columns={end: rows.columns[end] for end in ("source", "target")})


def _facts_in_log(entries: dict[str, pa.Array]) -> Iterator[pa.Table]:
    """Heritrix has a negative status for a URL that it did not fetch."""
    status, sources = statuses(entries["status"]), entries["source"]
    logged = page_facts(
        entries["target"], Origin.PAGE_ITSELF, fetched=True, status=status, fetched_at=times(entries["time"])
    )
    yield logged.filter(status.is_valid())
    redirect_to = pc.if_else(pc.ends_with(entries["hops"], "R"), entries["target"], None)
    yield page_facts(sources, Origin.PAGE_ITSELF, fetched=True, redirect_to=redirect_to).filter(
        pc.not_equal(sources, "-")
    )


@dataclass(frozen=True)
class NutchLinkDump:
    """A line `URL<tab>Inlinks:`, and below it a line `fromUrl: URL anchor: TEXT` for each link to that URL."""

    lines_above = 0
    is_splittable = False

    def __str__(self) -> str:
        return "a dump of Nutch's link database"

    def read(self, batches: Iterable[Rows], part: Part) -> Iterator[Rows]:
        last_target = pa.nulls(1, pa.string())
        for rows in map(_without_blank_lines, batches):
            lines = lines_in(rows)
            (headings,) = pc.extract_regex(lines, _NUTCH_TARGET).flatten()
            # The links below a damaged heading get no target, or they would go to the URL before it.
            is_damaged = pc.and_(headings.is_null(), pc.match_substring_regex(lines, _NUTCH_HEADING_REMAINS))
            targets = pc.fill_null_forward(
                pa.concat_arrays([last_target, pc.if_else(is_damaged, "", headings)])
            )
            last_target, is_link = targets[-1:], headings.is_null()
            sources, anchors = pc.extract_regex(lines.filter(is_link), _NUTCH_INLINK).flatten()
            columns = {"source": sources, "target": targets[1:].filter(is_link), "anchor": anchors}
            rows = replace(rows, lines=lines.filter(is_link), columns=columns)
            yield rows.rejecting(sources.is_null(), "the line has neither `Inlinks:` nor `fromUrl:`")


def _without_blank_lines(rows: Rows) -> Rows:
    lines = lines_in(rows)
    return replace(rows, lines=lines.filter(pc.match_substring_regex(lines, r"\S")))


def layout_of(lines: list[str]) -> HeritrixLog | NutchLinkDump | None:
    first = [line for line in lines[:_FIRST_LINES] if line.strip()]
    if 2 * sum(bool(re.match(_LOG_ENTRY, line)) for line in first) > len(first):
        return HeritrixLog()
    return NutchLinkDump() if first and re.match(_NUTCH_TARGET, first[0]) else None
