"""Lists of pages, sites or queries. One with a header is a table. Any other is read in each way that fits it.

`Apollo 11` may be a name, or a name and a weight, and only the graph can tell. So each such reading yields its own
rows, and `side_files.py` keeps those of one.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import pyarrow as pa

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.names.urls import looks_like_url
from webcomm_spark.graph.rows.column_roles import ColumnPlaces, Scheme
from webcomm_spark.graph.rows.raw_rows import SAMPLE_ROWS, Rows
from webcomm_spark.ingest.request import Decimal
from webcomm_spark.ingest.tables.delimited import BLANKS, COMMENT, SEPARATORS, blank, fields
from webcomm_spark.ingest.tables.lines import Part, lines_in
from webcomm_spark.ingest.weights import decimal_mark, is_number, with_plain_weights

WHOLE_LINES = 0
"""The number of the first reading."""

_TITLE_LINES = 30
_MOST_FIELDS = 4  # a row number, a name, a weight and a label
_BLANK = re.compile(blank(",;|"))
_COMMENT_OR_BLANK = re.compile(f"{COMMENT}|{_BLANK.pattern}")
_ROW_NUMBER = re.compile(r"([0-9]{1,18})([.):]|[.,]0+)?")

Splitter = Callable[[str], list[str]]


@dataclass(frozen=True)
class _SplitAt:
    """Splits a line at each separator, as CSV."""

    separator: str

    def __call__(self, line: str) -> list[str]:
        cells = [cell.strip(BLANKS) for cell in fields(line, self.separator, '"' in line)]
        while len(cells) > 1 and not cells[-1]:  # a spreadsheet's empty columns
            cells.pop()
        return cells


def _whole(line: str) -> list[str]:
    return [line]


def _at_first_space(line: str) -> list[str]:
    return line.split(None, 1)


def _at_last_space(line: str) -> list[str]:
    return line.rsplit(None, 1)


@dataclass(frozen=True)
class Reading:
    split: Splitter
    width: int
    columns: ColumnPlaces
    decimal: Decimal = "auto"
    problem: str | None = None
    """Why the list cannot be used if this reading turns out to be the right one."""

    def rows_of(self, rows: Rows) -> Rows:
        """A line of another width is a name with a `problem`."""
        lines = lines_in(rows).to_pylist()
        table = list(map(self.split, lines))
        misfit = f"it does not have {self.width} {'fields' if self.width > 1 else 'field'} as the others do"
        columns = {
            role: [
                cells[place] if len(cells) == self.width else cells[0] if len(cells) == 1 else line
                for line, cells in zip(lines, table, strict=True)
            ]
            for role, place in self.columns.items()
        }
        problems = [self.problem if len(cells) == self.width else misfit for cells in table]
        arrays = {
            role: pa.array(cells, pa.string()) for role, cells in (columns | {"problem": problems}).items()
        }
        return with_plain_weights(replace(rows, columns=arrays), self.decimal)


@dataclass(frozen=True)
class ListLines:
    """A list's readings. Each row also has the number of its `reading`, and whether another one `splits` the line."""

    readings: tuple[Reading, ...]
    has_comments: bool
    lines_above = 0
    is_splittable = True

    def __str__(self) -> str:
        return "a list with no header"

    def read(self, batches: Iterable[Rows], part: Part) -> Iterator[Rows]:
        for rows in batches:
            lines = _entries(lines_in(rows).to_pylist(), self.has_comments)
            splits = {reading.split for reading in self.readings if reading.width > 1}
            is_split = pa.array([any(len(split(line)) > 1 for split in splits) for line in lines], pa.bool_())
            rows = replace(rows, lines=pa.array(lines, pa.string()))
            for number, reading in enumerate(self.readings):
                read = reading.rows_of(rows)
                read = read.with_columns(reading=pa.repeat(number, len(read)))
                yield read.with_columns(splits=is_split) if number == WHOLE_LINES else read


def header_format(lines: list[str], scheme: Scheme) -> str | None:
    """The format of a table whose header, perhaps below a title, has several columns. None if there is none."""
    lines = [line for line in lines[:SAMPLE_ROWS] if line.strip(BLANKS)]
    for place, line in enumerate(lines[:_TITLE_LINES]):
        for name, separator in SEPARATORS.items():
            header = fields(re.sub(r"^\s*[#%] *(?=\w)", "", line), separator)
            has_values = any(is_number(cell.strip()) or looks_like_url(cell) for cell in header)
            if len(header) < 2 or has_values or not scheme.recognises(header):
                continue
            above, below = (
                [_SplitAt(separator)(row) for row in _entries(rows)]
                for rows in (lines[:place], lines[place + 1 :])
            )
            rows = [cells for cells in below if len(cells) == len(header)]
            # Prose has spaces, and commas with spaces, so there one usual name is not enough.
            is_prose = separator == " " or (separator != "\t" and f"{separator} " in line)
            has_usual_names = len(scheme.by_usual_names(header, "")) > 1 and len(header) <= len(scheme.usual)
            has_values_below = _has_column_of_values(rows)
            # The lines above a header are left out, so below a title it must be beyond doubt.
            if above and not (has_usual_names or separator == "\t" or _is_table(header, rows, is_prose)):
                continue
            if separator != " " and has_values_below and not _has_column_of_values(above[-1:]):
                return name
            is_below_data = any(len(cells) == len(header) for cells in above[-1:])
            is_above_table = 2 * sum(
                len(fields(row, separator)) > 1 for row in _entries(lines[place + 1 :])
            ) >= len(below)
            if (has_usual_names or not is_prose) and is_above_table and not is_below_data:
                return name
    return None


def _is_table(header: list[str], rows: list[list[str]], is_prose: bool) -> bool:
    """Whether words stand above a column of URLs or numbers. In prose, they must be free of digits too."""
    return _has_column_of_values(rows) and not (is_prose and re.search("[0-9]", "".join(header)))


def _has_column_of_values(rows: list[list[str]]) -> bool:
    return any(
        _mostly(is_number, cells) or _mostly(looks_like_url, cells) for cells in zip(*rows, strict=True)
    )


def sniff(lines: list[str], scheme: Scheme) -> ListLines | None:
    """None if there are only comments and blank rows."""
    has_comments = "query" not in scheme.usual  # a query may begin with any sign
    if not (entries := _entries(lines[:SAMPLE_ROWS], has_comments)):
        return None
    readings = [Reading(_whole, 1, {scheme.positional[0]: 0})]
    has_tabs = 2 * sum("\t" in line for line in entries) >= len(entries)
    splits: list[Splitter] = [*map(_SplitAt, "\t" if has_tabs else ";|, "), _at_first_space, _at_last_space]
    seen = [list(map(_whole, entries))]
    for split in splits[:1] if has_tabs else splits:
        table = list(map(split, entries))
        widths = Counter(map(len, table))
        width = max(widths, key=lambda width: (widths[width], width))
        rows = [cells for cells in table if len(cells) == width]
        changes_a_line = any(
            cells != [line] for cells, line in zip(table, entries, strict=True) if len(cells) == width
        )
        if changes_a_line and 2 * len(rows) >= len(table) and width <= _MOST_FIELDS and table not in seen:
            seen.append(table)
            readings += _readings(split, rows, scheme)
    return ListLines(tuple(readings), has_comments)


def _entries(lines: list[str], has_comments: bool = True) -> list[str]:
    no_entry = _COMMENT_OR_BLANK if has_comments else _BLANK
    return [line.strip(BLANKS) for line in lines if not no_entry.match(line)]


def _readings(split: Splitter, rows: list[list[str]], scheme: Scheme) -> Iterator[Reading]:
    """A reading for each column that may hold the names."""
    columns = list(zip(*rows, strict=True))
    if len(columns) > 1 and "query" in scheme.usual:
        return  # a query is text of any kind
    with_urls = [place for place, cells in enumerate(columns) if _mostly(looks_like_url, cells)]
    is_by_spaces = split in (_SplitAt(" "), _at_first_space, _at_last_space)
    with_words = [
        place for place, cells in enumerate(columns) if not place or not _mostly(_is_numeric, cells)
    ]
    for name_place in with_urls[:1] or with_words:
        reading = _reading(split, columns, name_place, scheme)
        # Names have spaces too, so words beside a name are a label only if that is a URL or the list needs labels.
        has_words = any(
            not _mostly(_is_numeric, cells) for cells in columns[:name_place] + columns[name_place + 1 :]
        )
        is_prose = is_by_spaces and not with_urls and (has_words or "label" in reading.columns)
        if not is_prose or (scheme.required > 1 and not reading.problem):
            yield reading


def _reading(split: Splitter, columns: Sequence[Sequence[str]], name_place: int, scheme: Scheme) -> Reading:
    places, takes_weights = {scheme.positional[0]: name_place}, "weight" in scheme.usual
    reading = Reading(split, len(columns), {scheme.positional[0]: name_place})
    for place, cells in enumerate(columns):
        numbers = _whole_numbers(cells) if place == 0 else None
        if place == name_place or not any(cells):
            continue
        if numbers is not None and _may_be_row_numbers(numbers):
            if not takes_weights or numbers == list(range(numbers[0], numbers[0] + len(numbers))):
                continue
            return replace(reading, problem="the numbers before the names may be ranks or weights")
        role = "weight" if takes_weights and "weight" not in places and _mostly(is_number, cells) else "label"
        if role in places or role not in scheme.usual:
            return replace(reading, problem="it is unclear what its fields are")
        places[role] = place
    if "weight" not in places:
        return replace(reading, columns=places)
    try:
        mark = decimal_mark(columns[places["weight"]], getattr(split, "separator", " "), "")
    except InputError:
        return replace(reading, problem="a comma or point in the weights may mark decimals or thousands")
    return replace(reading, columns=places, decimal="point" if mark == "auto" else mark)


def _whole_numbers(cells: Sequence[str]) -> list[int] | None:
    """None for a column that is not one of whole numbers."""
    if not _mostly(_ROW_NUMBER.fullmatch, cells) or any(
        is_number(cell) and not _ROW_NUMBER.fullmatch(cell) for cell in cells
    ):
        return None
    return [int(number[1]) for cell in cells if (number := _ROW_NUMBER.fullmatch(cell))]


def _may_be_row_numbers(numbers: list[int]) -> bool:
    """Whether the numbers rise, or mostly count up as in two joined lists, or are a reordered list of row numbers."""
    differences = [after - before for before, after in pairwise(numbers)]
    if differences and max(differences) <= 0:  # weights, with the greatest first
        return False
    is_sorted = numbers in (sorted(numbers), sorted(numbers, key=str))
    is_shuffled = sorted(numbers) == list(range(1, len(numbers) + 1))
    return is_sorted or is_shuffled or 2 * differences.count(1) > len(differences)


def _is_numeric(cell: str) -> bool:
    return is_number(cell) or bool(_ROW_NUMBER.fullmatch(cell))


def _mostly(holds: Callable[[str], object], cells: Sequence[str]) -> bool:
    return 2 * sum(map(bool, map(holds, cells))) >= len(cells)
