"""Adjacency lists: each line has a page, and then the pages that it links to."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.names.urls import looks_like_url
from webcomm_spark.graph.rows.column_roles import shown
from webcomm_spark.graph.rows.link_exports import export_of
from webcomm_spark.graph.rows.raw_rows import SAMPLE_ROWS, Rows
from webcomm_spark.ingest.decoding.compression import COMPRESSED_ENDING
from webcomm_spark.ingest.tables.delimited import COMMENT, MARKED
from webcomm_spark.ingest.tables.lines import Part, lines_in

_NETWORKX_HEADER = re.compile(r"#.*\n# GMT \w{3} \w{3} +\d+ [\d:]+ \d{4}\s*\n#")
_ENDING = re.compile(rf"\.adj(list)?{COMPRESSED_ENDING}$", re.IGNORECASE)
_BLANKS = r"\s+"
_SEPARATORS = (r" *\t\s*", r"\s*,\s*", r"\s*;\s*", r"\s*\|\s*", _BLANKS)
_AFTER_PAGE = (*_SEPARATORS, r"\s*:\s+|\s*:$", r"\s*:\s*", r"\s*-+>\s*")
_AROUND_LIST = r"^[\[({]\s*|\s*[\])}]$"
_MAX_SAMPLED_CHARACTERS = 1 << 14
_MAX_SAMPLED_LINES = 200  # they are split in many ways

Sample = list[list[str]]
"""The page and the first targets of each line."""


@dataclass(frozen=True)
class AdjacencyList:
    after_page: str = _BLANKS
    """A pattern for what follows the page."""
    between: str = _BLANKS
    """A pattern for what lies between two of its targets."""
    has_brackets: bool = False
    has_quotes: bool = False
    has_degrees: bool = False
    """Whether each list begins with its own length."""
    comment: str = COMMENT
    lines_above: int = 0
    is_splittable = True

    def __str__(self) -> str:
        targets = "the number of its targets, and those" if self.has_degrees else "its targets"
        return f"adjlist, with a page and {targets} on each line"

    def read(self, batches: Iterable[Rows], part: Part) -> Iterator[Rows]:
        for rows in batches:
            lines = pc.utf8_trim(lines_in(rows), " \t,;|")
            lines = lines.filter(pc.invert(pc.match_substring_regex(lines, f"^({self.comment}|$)")))
            yield replace(rows, lines=lines, columns=self._columns(lines))

    def _columns(self, lines: pa.Array) -> dict[str, pa.Array]:
        halves = pc.split_pattern_regex(lines, self.after_page, max_splits=1)
        pages, rest = pc.list_element(halves, 0), pc.binary_join(pc.list_slice(halves, 1), "")
        if self.has_brackets:
            rest = pc.replace_substring_regex(rest, _AROUND_LIST, "")
        targets = pc.list_slice(pc.split_pattern_regex(rest, self.between), int(self.has_degrees))
        if self.has_quotes:
            pages = pc.utf8_trim(pages, "'\"")
            targets = pa.ListArray.from_arrays(targets.offsets, pc.utf8_trim(targets.values, "'\""))
        return {
            "source": pages,
            "target": pc.if_else(pc.equal(rest, ""), pa.scalar([], targets.type), targets),
        }

    def sample_of(self, lines: list[str]) -> Sample:
        (rows,) = self.read([Rows("", lines=pa.array(lines, pa.string()))], "first")
        pairs = zip(rows.columns["source"].to_pylist(), rows.columns["target"].to_pylist(), strict=True)
        return [[page, *targets] for page, targets in pairs]


def is_declared(lines: list[str], file: str) -> bool:
    """Whether the file's ending, or the comment that NetworkX writes, says that it is an adjacency list."""
    return bool(_ENDING.search(file) or _NETWORKX_HEADER.match("\n".join(lines[:3])))


def sniff(lines: list[str], file: str) -> AdjacencyList:
    layout, sample = _best_fit(lines)
    if fault := _fault(sample):
        rows = "".join(f"\n  {row[0][:60]!r} -> {shown(row[1:], 5)}" for row in sample[:3])
        raise InputError(
            f"{file} is no plain adjacency list: {fault}. Its first rows were understood as:{rows}\n"
            "Write only a page and its targets on each line, or one link and its weight."
        )
    return layout


def is_readable(lines: list[str]) -> bool:
    """Whether `sniff` takes these lines, and each begins with a new page."""
    return _has_distinct_pages(lines) and not _fault(_best_fit(lines)[1])


def detect(lines: list[str]) -> AdjacencyList | None:
    """The layout, if no table of links could have these lines: each page is new, and their lengths vary."""
    rows = _sampled_lines(lines)
    if len(rows) < 3 or not _has_distinct_pages(lines) or any('"' in row for row in rows):
        return None
    layout, sample = _best_fit(lines)
    if layout.lines_above or _fault(sample):  # a table with a header has its own reader
        return None
    widths = Counter(map(len, sample))
    has_lone_pages = any(len(row) == 1 for row in sample[1:])
    is_ragged = max(widths.values()) <= 0.9 * len(sample) and max(widths) >= (3 if has_lone_pages else 4)
    # With two separators, `1;2;0,5` would pass for a page with three targets.
    has_one_list = layout.between == layout.after_page or all(
        len(re.split(layout.after_page, row.strip())) <= 2 for row in rows
    )
    return layout if is_ragged and has_one_list and _are_later_fields_names(sample) else None


def _best_fit(lines: list[str]) -> tuple[AdjacencyList, Sample]:
    """The separators under which most names look rightly split."""
    rows, above = _sampled_lines(lines), 0
    if rows and _is_header(rows):
        above = next((at + 1 for at, line in enumerate(lines) if line == rows[0]), 0)
        del rows[0]
    text = "\n".join(rows)
    has_brackets = all(row.rstrip().endswith(("]", ")", "}")) for row in rows)
    has_quotes = 2 * sum(bool(re.search(r"""['"][\])}]?\s*$""", row)) for row in rows) > len(rows)
    candidates = [
        AdjacencyList(
            after_page, between, has_brackets, has_quotes, comment=_comment(lines), lines_above=above
        )
        for after_page in _AFTER_PAGE
        if re.search(after_page, text, re.MULTILINE) or after_page == _BLANKS
        for between in dict.fromkeys([after_page, *_SEPARATORS])
        if between in _SEPARATORS and (between == after_page or re.search(between, text))
    ]
    layout = max(candidates, key=lambda candidate: _fit(candidate.sample_of(rows)))
    sample = layout.sample_of(rows)
    if len(set(map(len, sample))) > 2 and all(row[1:2] == [str(len(row) - 2)] for row in sample):
        layout = replace(layout, has_degrees=True)
        sample = layout.sample_of(rows)
    return layout, sample


def _is_header(rows: list[str]) -> bool:
    """Whether the first row names the columns, or counts the pages and the links."""
    fields = re.split(r"[\s,;|]+", rows[0].strip())
    links = sum(len(re.findall("[0-9]+", row)) - 1 for row in rows[1:])
    return export_of(fields) is not None or (
        fields == [str(len(rows) - 1), str(links)] and links >= len(rows)
    )


def _first_field(line: str) -> str:
    return re.split(r"\t" if "\t" in line else r"[\s,;|]|:\s", line.strip(), maxsplit=1)[0]


def _has_distinct_pages(lines: list[str]) -> bool:
    pages = list(map(_first_field, _sampled_lines(lines)))
    return len(set(pages)) == len(pages) > 1


def _comment(lines: list[str]) -> str:
    """`#tag` may be a name, unless NetworkX wrote the file or the other names are numbers or URLs."""
    pages = (_first_field(line) for line in lines[:100] if line.strip() and not re.match(MARKED, line))
    has_values = all(page.isdecimal() or looks_like_url(page) for page in pages)
    return MARKED if has_values or _NETWORKX_HEADER.match("\n".join(lines[:3])) else COMMENT


def _sampled_lines(lines: list[str]) -> list[str]:
    comment = re.compile(_comment(lines))
    rows = [line for line in lines[:SAMPLE_ROWS] if line.strip(" \t,;|") and not comment.match(line)]
    short = [row for row in rows if len(row) < _MAX_SAMPLED_CHARACTERS][:_MAX_SAMPLED_LINES]
    return short or [row[:_MAX_SAMPLED_CHARACTERS] for row in rows[:20]]


def _is_url(name: str) -> bool:
    return looks_like_url(name) and not re.search(r"\s|[,;|]https?://|:$", name)


def _fit(sample: Sample) -> float:
    """The share of names that look rightly split: numbers, URLs, and those on both sides of a link."""
    pages, targets = {row[0] for row in sample}, [target for row in sample for target in row[1:50]]
    both, names = pages.intersection(targets), [*pages, *targets]
    return (
        sum(name in both or name.isdecimal() or _is_url(name) for name in names) / len(names)
        if targets
        else -1
    )


def _fault(sample: Sample) -> str | None:
    """Why these cannot be pages and their targets."""
    pages, targets = [row[0] for row in sample], [target for row in sample for target in row[1:50]]
    if any(
        re.search(r"""\t|^[\[{"']|^\{?\}$""", name) for name in [*pages, *targets] if name not in {"'", '"'}
    ):
        return "some names still hold tabs, quotes or brackets, as attributes or the multiline form of NetworkX do"
    if 2 * sum(bool(re.fullmatch(r"[0-9]*\.[0-9]+", "".join(row[1:2]))) for row in sample) > len(sample):
        return "a score or a weight follows each page"
    if all(map(str.isdecimal, pages)) and 10 * sum(not name.isdecimal() for name in targets) > len(targets):
        return "its pages are whole numbers, and many targets are not"
    if (
        set(targets) - set(pages) <= {"0", "1"}
        and 2 * sum(name in ("0", "1") for name in targets) > len(targets) > 8
    ):
        return "it seems to be a matrix of zeros and ones"
    return None


def _are_later_fields_names(sample: Sample) -> bool:
    """Whether the fields from the third on are names like the first, and not weights or times."""
    pages, names = {row[0] for row in sample}, [name for row in sample for name in row[:50]]
    later = [name for row in sample for name in row[2:50]]
    are_integers, are_mostly_pages = (
        all(map(str.isdecimal, names)),
        2 * sum(map(pages.__contains__, later)) >= len(later),
    )
    if are_integers:  # in a long file, most targets have their lines further down
        return are_mostly_pages or len(sample) >= 20
    return all(map(_is_url, names)) or (are_mostly_pages and not all(map(str.isdecimal, later)))
