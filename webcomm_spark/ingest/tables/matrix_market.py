"""Matrix Market's coordinate format: the entry in row i and column j is a link from page i to page j."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.ingest.tables.delimited import MARKED, Delimited
from webcomm_spark.ingest.tables.lines import Part

_BANNER = re.compile(
    r"\s*%+\s*Matrix[ _-]?Market\s+(?=matrix|vector|coordinate|array)(.*)|\s*%%MatrixMarket(.*)", re.I
)
_COMMENT_OR_BLANK = re.compile(r"\s*([%#]|$)")
_GENERAL = {"general", "unsymmetric", "asymmetric", "nonsymmetric"}
_NO_GRAPH = {"array", "vector", "complex", "hermitian", "skew-symmetric"}
_SIZES = re.compile(r"[\s%]*([0-9]{1,18})\s+([0-9]{1,18})(?:\s+([0-9]{1,18}))?\s*")
_MOST_LONE_PAGES = 100_000_000
_LISTED_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class MatrixMarket:
    entries: Delimited
    size: int
    entry_count: int
    is_symmetric: bool
    lines_above: int
    is_splittable = True

    def __str__(self) -> str:
        symmetry = ", each entry a link in both directions" if self.is_symmetric else ""
        return f"mtx, {self.size:,} pages{symmetry}"

    def read(self, batches: Iterable[Rows], part: Part) -> Iterator[Rows]:
        file, count = "", 0
        for rows in self.entries.read(batches, part):
            file, count = rows.file, count + len(rows) + len(rows.unreadable)
            for end in ("source", "target"):
                cells = rows.columns[end]
                numbers = pc.if_else(pc.match_substring_regex(cells, "^[0-9]{1,18}$"), cells, "0").cast(
                    pa.int64()
                )
                is_outside = pc.or_(pc.less(numbers, 1), pc.greater(numbers, self.size))
                rows = rows.with_columns(**{end: numbers})
                rows = rows.rejecting(is_outside, f"an index is not a whole number from 1 to {self.size}")
            if self.is_symmetric:
                rows = rows.with_columns(undirected=pa.repeat(True, len(rows)))
            yield rows
        if part == "whole" and count != self.entry_count:
            raise InputError(
                f"{file} should have {self.entry_count:,} entries, and has {count:,}. Is it cut off?"
            )
        for first in range(1, self.size + 1, _LISTED_AT_ONCE) if part != "later" else ():
            yield Rows(
                file, {"page": pa.array(np.arange(first, min(first + _LISTED_AT_ONCE, self.size + 1)))}
            )


def banner_in(lines: list[str]) -> list[str] | None:
    """The banner's words after the format's name. It may have one `%`, any case, and comments above it."""
    comments = takewhile(_COMMENT_OR_BLANK.match, lines)
    banner = next(filter(None, map(_BANNER.match, comments)), None)
    return banner and re.findall("[a-z-]+", (banner[1] or banner[2] or "").lower())


def sniff(lines: list[str], file: str) -> MatrixMarket:
    """Without a banner, the matrix is taken as general."""
    words = banner_in(lines) or []
    is_standard = words[:2] == ["matrix", "coordinate"]
    if _NO_GRAPH.intersection(words) or (is_standard and not {*words[3:4]} <= {"symmetric", *_GENERAL}):
        raise InputError(
            f"{file} is a `{' '.join(words)[:80]}`. A graph in Matrix Market format is a `matrix coordinate` "
            "that is pattern, integer or real, and general or symmetric."
        )
    rows = [at for at, line in enumerate(lines) if not _COMMENT_OR_BLANK.match(line)]
    size, entry_count, place = _sizes(lines, rows[0] if rows else len(lines), file)
    if size > _MOST_LONE_PAGES + 2 * entry_count:
        raise InputError(
            f"{file} states {size:,} pages for {entry_count:,} entries, and at most {_MOST_LONE_PAGES:,} pages "
            "may have no link.\nRemove its first lines, up to the sizes, to read just the links."
        )
    # Banners are often wrong about whether the entries have values.
    widths = Counter(len(lines[at].split()) for at in rows if at > place)
    width = 3 if widths[3] > widths[2] else 2
    roles = ("source", "target", "weight")[: 2 if "pattern" in words else width]
    columns = {role: at for at, role in enumerate(roles)}
    entries = Delimited(" ", columns, width, width, comment=MARKED, decimal="point")
    return MatrixMarket(entries, size, entry_count, "symmetric" in words, place + 1)


def _sizes(lines: list[str], first_row: int, file: str) -> tuple[int, int, int]:
    """The pages, the entries, and the line that gives them. Some people turn that line into a comment."""
    in_row, above = (
        _SIZES.fullmatch("".join(lines[max(at, 0) : at + 1])) for at in (first_row, first_row - 1)
    )
    for sizes, place in ((in_row, first_row), (above, first_row - 1)):
        if sizes and sizes[3] and int(sizes[1]) == int(sizes[2]):
            return int(sizes[1]), int(sizes[3]), place
    if in_row and in_row[3]:
        raise InputError(
            f"{file} has {in_row[1]} rows and {in_row[2]} columns, and a graph's matrix is square."
        )
    format = "csv" if "," in "".join(lines[first_row : first_row + 1]) else "spaces"
    raise InputError(
        f"{file} lacks the line that gives its rows, columns and entries.\n"
        f"Pass --format {format} to read it as a list of links, with --undirected if it is symmetric."
    )
