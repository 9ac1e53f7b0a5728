"""Telling the layout of a delimited table from its first lines.

Arrow has no sniffer. DuckDB's takes a comma inside a URL for the separator of a table with spaces, and a title or
pandas' column numbers for a row, without an error; tests/ingest/test_library_readers.py shows each.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import pyarrow as pa

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.names.urls import looks_like_url
from webcomm_spark.graph.rows.column_roles import ColumnPlaces, shown
from webcomm_spark.graph.rows.link_columns import with_attributes
from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.ingest.misreads.first_rows import AS_ADJACENCY
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.tables import delimited
from webcomm_spark.ingest.tables.delimited import BLANKS, COMMENT, MARKED, SEPARATORS, Delimited
from webcomm_spark.ingest.tables.lines import lines_in
from webcomm_spark.ingest.weights import decimal_mark, is_number

_ROWS_FOR_SEPARATOR = 100
_ROWS = 1000
_TOP_ROWS = 30
_RARITY = {"\t": 4, ";": 1.2, "|": 1.15, ",": 1.1, " ": 1}  # how seldom each separator occurs inside a name
_COLUMN_WORD = re.compile(
    r"(source|target|src|dst|from|to|origin|destination|page|link|(in|back)links|url|node|vertex|id|name|col|column|field|v|"
    r"parent|child|citing|cited|follower|followee|followed|user|referrer|referer|start|end|quelle|ziel|von|"
    r"nach|origine?|cible|origen|destino)([ _.-]?(\d|[ab]|id|url|name|page|node))?",
    re.IGNORECASE,
)


class _Row(NamedTuple):
    cells: list[str]
    text: str
    end: int
    """How many lines of the file there are up to its last."""


class Sniffed(NamedTuple):
    layout: Delimited
    body: list[list[str]]
    """The cells of the first rows that have all their fields."""
    has_rare_quotes: bool
    """Whether it has tabs, and few of its rows or none have quotes."""


def sniff(
    lines: list[str], request: ReadOptions, file: str, is_adjacency_list: Callable[[], bool] = bool
) -> Sniffed | None:
    """None if there are only comments and blank rows."""
    separator = SEPARATORS.get(request.format) or _separator(lines, request)
    has_quoting = request.quotes == "csv" or not (
        request.quotes == "literal" or _has_literal_quotes(lines, separator)
    )
    every = _rows(lines, separator, _ROWS, has_quoting)
    unmarked = [row for row in every if not re.match(MARKED, row.text)]
    has_plain_names = sum(_is_value(row.cells[0]) for row in unmarked) >= max(1, 0.8 * (len(unmarked) - 2))
    comment = MARKED if has_plain_names else COMMENT
    rows = [row for row in every if not re.match(comment, row.text)]
    if not rows:
        return None
    width = _usual_width(rows)
    place = _header_place(rows, width, request, file)
    if place is None:
        header, above = _header_in_comment(every[: every.index(rows[0])], separator, width, request), 0
    else:
        header, above, rows = rows[place].cells, rows[place].end, rows[place + 1 :]
    width = len(header) or width
    body = [row.cells[:width] for row in rows if len(row.cells) >= width and not any(row.cells[width:])]
    columns = _columns(header, body, request, file, is_adjacency_list)
    filled = [place for place in range(width) if any(cells[place] for cells in [*body, header] if cells)]

    decimal = request.decimal
    if decimal == "auto" and "weight" in columns:
        decimal = decimal_mark([cells[columns["weight"]] for cells in body], separator, file)
    has_prose = len(filled) > len(set(columns) & {"source", "target", "weight", "id", "name"})
    has_breaks = has_quoting and any("\n" in row.text or (has_prose and '"' in row.text) for row in rows)
    # A field after the last one that matters shows that none before it is missing or cut off.
    may_be_missing = (
        set(columns) - set(request.scheme.positional) if request.is_for_links else {"count", "forwarded"}
    )
    vital = max(place for role, place in columns.items() if role not in may_be_missing)
    least_width = min(1 + max(*filled, *columns.values()), vital + 2 if header else width)
    layout = Delimited(
        separator,
        columns,
        width,
        least_width,
        tuple(header),
        above,
        comment,
        decimal,
        not has_breaks,
        has_quoting,
    )
    is_seldom_quoted = 2 * sum('"' in row.text for row in rows) < len(rows)
    return Sniffed(
        layout, body, request.quotes == "auto" and has_quoting and separator == "\t" and is_seldom_quoted
    )


def _has_literal_quotes(lines: list[str], separator: str) -> bool:
    """Whether a table with tabs has quotes where no CSV writer puts them, and none that only such a writer does."""
    quoted = (
        [line for line in lines if '"' in line and not re.match(COMMENT, line)] if separator == "\t" else []
    )
    cells = [cell.strip(" ") for line in quoted for cell in line.split("\t") if '"' in cell]
    is_stray = any(re.match(r'"?[^"]*[^"\\]"[^"]', cell) for cell in cells)
    is_escaped = any(re.fullmatch(r'"[^"]*(""|\\").*"|""|"https?://.*"', cell) for cell in cells)
    enclosed = sum(cell.startswith('"') and cell.endswith('"') for cell in cells)
    return is_stray and not is_escaped and 2 * enclosed <= len(lines)


def _rows(lines: list[str], separator: str, most: int, has_quoting: bool = True) -> list[_Row]:
    """The first rows that are not blank, and the comments among them."""
    batches = [Rows("", lines=pa.array(lines, pa.string()))]
    records = delimited.records(batches, separator) if has_quoting else batches
    texts = (text for rows in records for text in lines_in(rows).to_pylist())
    rows, end = [], 0
    for text in texts:
        end = lines.index(text.partition("\n")[0], end) + text.count("\n") + 1
        if not re.match(delimited.blank(separator), text):
            cells = delimited.fields(text, separator, has_quoting)
            rows.append(_Row([cell.strip(BLANKS) for cell in cells], text, end))
            most -= not re.match(COMMENT, text)
            if not most:
                break
    return rows


def _usual_width(rows: Sequence[_Row]) -> int:
    widths = Counter(len(row.cells) for row in reversed(rows))  # a tie goes to the rows below a title
    return max(widths, key=lambda width: (widths[width], width > 1))


@lru_cache(maxsize=4096)
def _is_value(cell: str) -> bool:
    """Whether a cell is a number or a URL, as no column's name is."""
    return is_number(cell) or (looks_like_url(cell) and not re.search(r"[\s,;|]https?://", cell))


def _separator(lines: list[str], request: ReadOptions) -> str:
    def fit(separator: str) -> float:
        rows = [
            row
            for row in _rows(lines, separator, _ROWS_FOR_SEPARATOR, request.quotes != "literal")
            if not re.match(COMMENT, row.text)
        ]
        widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
        if not widths:
            return 0
        ((width, count),) = widths.most_common(1)
        even = [row.cells for row in rows if len(row.cells) == width]
        has_header = any(names_the_columns(cells, request) for cells in even[:_TOP_ROWS])
        if request.scheme.fewest == 1 and 2 * sum(any(map(is_number, cells)) for cells in even) < len(rows):
            return float(has_header)  # a name may hold any separator
        of_values = sum(sum(map(_is_value, cells)) >= 2 for cells in even)
        return (count * _RARITY[separator] + of_values / 2) / len(rows) + (0.5 if has_header else 0)

    return max(_RARITY, key=fit)


def names_the_columns(cells: list[str], request: ReadOptions) -> bool:
    named = {name.casefold() for name in request.columns if not name.isdecimal()}
    if named:
        return named <= {cell.casefold() for cell in cells}
    # One usual name alone may be a page's title. Two are unlikely by chance, though `source.id` is also a host.
    is_data = any(looks_like_url(cell) and ("/" in cell or request.scheme.required == 1) for cell in cells)
    return request.recognises(cells) and not is_data


def _header_place(rows: list[_Row], width: int, request: ReadOptions, file: str) -> int | None:
    """Which row is the header. Any above it are titles."""
    table = [row.cells for row in rows]
    full = [
        place
        for place, cells in enumerate(table)
        if len(cells) == width and sum(map(bool, cells)) >= min(2, width)
    ]
    named = next(
        (at for at, cells in enumerate(table[:_TOP_ROWS]) if names_the_columns(cells, request)), None
    )
    if not all(name.isdecimal() for name in request.columns):
        return next(iter(full), 0) if named is None else named  # a header without them is then reported
    typed = [
        column
        for column in range(width)
        if sum(_is_value(table[place][column]) for place in full[1:]) >= max(1, 0.8 * (len(full) - 3))
    ]
    if typed:
        first_link = next(
            (p for p in full if all(_is_value(table[p][column]) for column in typed)), len(table)
        )
        if named is not None and named <= first_link:
            return named
        return _header_above_values(table, [place for place in full[:_TOP_ROWS] if place <= first_link])
    if not full or not request.is_for_links:
        return named
    if named is not None and named <= full[0] and not _recurs(table, named):
        return named
    place = full[0] if named is None else named
    if not request.columns and (named is not None or _may_be_header(table, place)):
        source, target, *_ = table[place]
        raise InputError(
            f"{file}: the row {shown(table[place])} may be a header or a link.\n"
            f"Pass --columns '{source},{target}' if it is the header, or --columns 1,2 if it is a link."
        )
    return None


def _header_above_values(table: list[list[str]], places: list[int]) -> int | None:
    """The last of these rows that has only words, or only the numbers by which pandas names columns."""
    for place in reversed(places):
        cells = table[place]
        if [cell for cell in cells if cell] in (["0", "1"], ["0", "1", "2"]):
            if not cells[0] or any(looks_like_url(below[0]) for below in table[place + 1 : place + 4]):
                return place
        elif not (any(map(_is_value, cells)) or _recurs(table, place) or _continues_links(table, place)):
            return place
    return None


def _recurs(table: list[list[str]], place: int) -> bool:
    """Whether one of a row's first two cells is a name in another row."""
    names = set(table[place][:2]) - {""}
    return any(names.intersection(cells[:2]) for cells in table[place + 1 :] if cells != table[place])


def _continues_links(table: list[list[str]], place: int) -> bool:
    """Whether a row shares a name with several rows of two or more names above it, which are then no titles."""
    above = [cells[:2] for cells in table[:place] if len(cells) == len(table[place]) and all(cells[:2])]
    return len(above) > 1 and any(set(ends) & set(table[place][:2]) for ends in above)


def _may_be_header(table: list[list[str]], place: int) -> bool:
    """Whether a row of opaque names stands apart from the rest, by its words or by sharing no name with them."""
    ends = table[place][:2]
    if len(ends) < 2 or len(table) == place + 1 or _recurs(table, place):
        return False
    if all(map(_COLUMN_WORD.fullmatch, ends)):
        return True
    uses = Counter(name for cells in table for name in cells[:2])
    apart = sum(all(uses[name] == 1 for name in cells[:2]) for cells in table)
    return len(table) >= 20 * apart and not any(map(_is_value, ends))


def _header_in_comment(comments: list[_Row], separator: str, width: int, request: ReadOptions) -> list[str]:
    for row in comments[-1:]:
        for cells in (row.cells, delimited.fields(row.text.lstrip("#% \t"), separator)):
            if len(cells) == width and names_the_columns(cells, request):
                return [cell.strip("#% ") for cell in cells]
    return []


def _columns(
    header: list[str],
    body: list[list[str]],
    request: ReadOptions,
    file: str,
    is_adjacency_list: Callable[[], bool],
) -> ColumnPlaces:
    scheme, first = request.scheme, header or body[0]
    if header and (request.columns or request.is_for_visits or request.recognises(header, body)):
        return request.columns_of(header, file, body)
    if request.columns:
        return {
            role: place
            for role, place in scheme.by_choice(request.columns, first, file).items()
            if role in scheme.positional
        }

    def share(place: int, pattern: str = r"-?[0-9]+") -> float:
        return sum(bool(re.fullmatch(pattern, cells[place])) for cells in body) / max(1, len(body))

    # A column with a header but no name is the row number that pandas and R write.
    places = [place for place in range(len(first)) if (header[place] if header else share(place, "") < 1)]
    if request.is_for_visits and not (3 <= len(places) <= 4 and share(places[0], r"(https?:/)?/.*") < 0.5):
        raise request.unclear(first, file)
    is_dated = request.is_for_links and len(first) == 4 and share(0, "[0-9]{8,14}") > 0.9
    if is_dated and all(any(looks_like_url(cells[end]) for cells in body) for end in (1, 2)):
        return {"source": 1, "target": 2, "weight" if share(3) == 1 else "anchor": 3}  # Archives Unleashed
    may_be_refused = len(places) > 3 or (len(places) == 3 and share(places[2], r"[-+]?[.,]?[0-9].*") < 0.5)
    if request.is_for_links and may_be_refused and not header and is_adjacency_list():
        scheme = replace(scheme, mend=f"{scheme.mend}\nPass {AS_ADJACENCY.flags} {AS_ADJACENCY.condition}.")
    columns = {role: places[at] for role, at in scheme.by_position([first[p] for p in places], file).items()}
    if request.is_for_links:
        columns = with_attributes(columns, header, body, are_chosen=False)
    if (
        "weight" in columns
        and body
        and 2 * sum(is_number(cells[columns["weight"]]) for cells in body) < len(body)
    ):
        raise InputError(
            f"{file} has three columns ({shown(first)}), and the third is no weight.\n{scheme.mend}"
        )
    if "name" in columns:
        as_id, as_name = (share(columns[role]) > 0.5 for role in ("id", "name"))
        if as_id == as_name:
            raise InputError(f"{file}: it is unclear which of {shown(first)} is the id.\n{scheme.mend}")
        if as_name:
            columns["id"], columns["name"] = columns["name"], columns["id"]
    return columns
