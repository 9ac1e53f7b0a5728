"""Tables whose fields have a separator between them, and perhaps quotes round them.

Arrow's CSV reader splits the batches that have quotes, if all their rows are standard CSV. It cannot take the
others: it drops the quotes of `"Weird Al" Yankovic` in silence, lets one stray quote swallow the rows below it,
and knows neither comments nor runs of blanks (tests/ingest/test_library_readers.py). Plain rows are split by
NumPy, since reading took twice as long through Arrow.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.strings import buffers_of, substrings
from webcomm_spark.graph.rows.column_roles import ColumnPlaces
from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.ingest.request import Decimal
from webcomm_spark.ingest.tables.lines import MAX_LINE_BYTES, Part, lines_in
from webcomm_spark.ingest.weights import with_plain_weights

SEPARATORS = {"tsv": "\t", "semicolons": ";", "pipes": "|", "csv": ",", "spaces": " "}
"""The separator of each format. A space stands for any run of blanks."""

BLANKS = " \t\n\xa0"
MARKED = r"\s*(#|%([^0-9A-F]|.[^0-9A-F]|.?$))"
COMMENT = r"\s*(#[#\s]|%[%\s]|[#%]$)"
"""Where names are text, `#tag` is a name. `%C3%89ire` always is."""

# First and last bytes of a field that may be whitespace or start a comment. A no-break space is C2 A0.
_ODD_FIRST = np.isin(np.arange(256), [*range(33), *b"#%\xc2"])
_ODD_LAST = np.isin(np.arange(256), [*range(33), 0xA0])


@dataclass(frozen=True)
class Delimited:
    separator: str
    columns: ColumnPlaces
    width: int
    """The fields of a row. Any after them must be empty."""
    least_width: int
    """Some programs leave out a row's last fields."""
    header: tuple[str, ...] = ()
    lines_above: int = 0
    """The lines before the first row."""
    comment: str = COMMENT
    decimal: Decimal = "auto"
    is_splittable: bool = True
    """False where a row may well take several lines."""
    has_quoting: bool = True
    """False where a quote is a character like any other."""

    def __str__(self) -> str:
        name = next(name for name, separator in SEPARATORS.items() if separator == self.separator)
        roles = (
            f"{role} from " + (f"`{self.header[place]}`" if self.header else f"column {place + 1}")
            for role, place in self.columns.items()
        )
        quotes = "" if self.has_quoting else ", quotes as part of the names"
        return f"{name}{'' if self.header else ' with no header'}, {', '.join(roles)}{quotes}"

    def read(self, batches: Iterable[Rows], part: Part) -> Iterator[Rows]:
        """Each of the batches' lines is a whole row, as `records` leaves them."""
        for rows in batches:
            yield with_plain_weights(self._without_headers(self._split(rows)), self.decimal)

    def _split(self, rows: Rows) -> Rows:
        if columns := self._plain_columns(lines_in(rows)):
            return replace(rows, columns=columns)
        rows = self._without_comments(rows)
        if columns := self._standard_columns(lines_in(rows)):
            return replace(rows, columns=columns)
        lines, cells = _cells(lines_in(rows), self.separator, self.has_quoting)
        widths = pc.list_value_length(cells).to_numpy()
        fits = (widths >= self.least_width) & (widths <= self.width)
        if (wide := np.flatnonzero(widths > self.width)).size:
            extra = pc.binary_join(pc.list_slice(cells.take(wide), self.width), "")
            fits[wide] = pc.equal(pc.utf8_trim(extra, BLANKS), "").to_numpy(zero_copy_only=False)
        rows = replace(rows, lines=lines)
        starts = cells.offsets.to_numpy()[:-1]
        for role, place in self.columns.items():
            places = pa.array(starts + place, mask=widths <= place)
            rows.columns = rows.columns | {role: pc.utf8_trim(cells.values.take(places), BLANKS)}
        if fits.all():
            return rows
        is_comment = pc.and_(pa.array(~fits), pc.starts_with(lines, "#"))
        misfits = pa.array(~fits).filter(pc.invert(is_comment))
        reason = f"the row does not have {self.width} {'fields' if self.width > 1 else 'field'}"
        return rows.skipping(is_comment, "comment").rejecting(misfits, reason)

    def _without_comments(self, rows: Rows) -> Rows:
        lines = lines_in(rows)
        is_no_row = _starts(lines, f"{COMMENT}|{blank(self.separator)}")
        rows = replace(rows, lines=lines.filter(pc.invert(is_no_row)))
        if self.comment == COMMENT:
            return rows
        return rows.skipping(_starts(lines_in(rows), self.comment), "comment")

    def _has_quotes(self, lines: pa.Array) -> bool:
        offsets, data = buffers_of(lines)
        return self.has_quoting and bool((data[offsets[0] : offsets[-1]] == ord('"')).any())

    def _plain_columns(self, lines: pa.Array) -> dict[str, pa.Array] | None:
        """A shortcut for batches in which every row has all its fields, with no quotes, blanks or comments."""
        offsets, data = buffers_of(lines)
        offsets, data = offsets - offsets[0], data[offsets[0] : offsets[-1]]
        marks = np.flatnonzero(data == ord(self.separator))
        if not len(lines) or len(marks) != len(lines) * (self.width - 1) or self._has_quotes(lines):
            return None
        if self.separator == " " and data.min(initial=255) < ord(" "):
            return None
        between = marks.reshape(len(lines), self.width - 1).T
        starts, stops = [offsets[:-1], *between + 1], [*between, offsets[1:]]
        for start, stop in zip(starts, stops, strict=True):
            if (start >= stop).any():
                return None
        for place in {0, *self.columns.values()}:
            if _ODD_FIRST[data[starts[place]]].any() or _ODD_LAST[data[stops[place] - 1]].any():
                return None
        return {
            role: substrings(data, starts[place], stops[place]).cast(pa.string())
            for role, place in self.columns.items()
        }

    def _standard_columns(self, lines: pa.Array) -> dict[str, pa.Array] | None:
        """The columns as Arrow reads them. None unless there are quotes, and all rows are whole and standard CSV."""
        if self.separator == " " or not self._has_quotes(lines):
            return None
        if pc.match_substring_regex(lines, _standard_row(self.separator)).false_count:
            return None
        text = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0].as_buffer()
        names = list(map(str, range(self.width)))
        wanted = sorted({names[place] for place in self.columns.values()})
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(text),
                pyarrow.csv.ReadOptions(use_threads=False, block_size=text.size + 1, column_names=names),
                pyarrow.csv.ParseOptions(delimiter=self.separator, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False, include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
                ),
            )
        except pa.ArrowInvalid:
            return None
        return {
            role: pc.utf8_trim(table[names[place]].combine_chunks(), BLANKS)
            for role, place in self.columns.items()
        }

    def _without_headers(self, rows: Rows) -> Rows:
        """Files that were joined repeat their header."""
        if not self.header:
            return rows
        same = [pc.equal(rows.columns[role], self.header[place]) for role, place in self.columns.items()][:2]
        if "source" in self.columns:
            source, target = (self.header[self.columns[end]] for end in ("source", "target"))
            is_swapped = pc.and_(
                pc.equal(rows.columns["source"], target), pc.equal(rows.columns["target"], source)
            )
            if is_swapped.true_count:
                raise InputError(
                    f"{rows.file} has a second header, with `{source}` and `{target}` the other way round. "
                    "Give each of the joined tables as a file of its own."
                )
        return rows.skipping(pc.and_(same[0], same[-1]), "header")


def _starts(lines: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(lines, f"^(?:{pattern})")


def blank(separator: str) -> str:
    """A pattern for rows whose fields are all empty."""
    return rf'(""|[\s\xa0{separator}])*$'


def _standard_row(separator: str) -> str:
    """A pattern for rows that have quotes only as RFC 4180 allows them."""
    field = f'(?:"(?:[^"]|"")*"|[^"{separator}]*)'
    return f"^{field}(?:[{separator}]{field})*$"


def _cells(lines: pa.Array, separator: str, has_quoting: bool) -> tuple[pa.Array, pa.ListArray]:
    """The lines, perhaps in another order, and their fields."""
    is_quoted = pc.and_(pc.match_substring(lines, '"'), has_quoting)
    quoted = lines.filter(is_quoted)
    lines = lines.filter(pc.invert(is_quoted)) if quoted else lines
    if separator == " ":
        cells = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
    else:
        cells = pc.split_pattern(lines, separator)
    if not quoted:
        return lines, cells
    parsed = pa.array([fields(line, separator) for line in quoted.to_pylist()], cells.type)
    return pa.concat_arrays([lines, quoted]), pa.concat_arrays([cells, parsed])


def fields(record: str, separator: str, has_quoting: bool = True) -> list[str]:
    if not has_quoting:
        return record.split(None if separator == " " else separator)
    if separator == " ":
        record = record.replace("\t", " ").strip(" ")
    if '\\"' in record and not re.fullmatch(
        f'(?:(?:"(?:[^"]|"")*+"|[^"{separator}]*+)(?:[{separator}]|$))++', record
    ):
        return _lenient_fields(record, separator)
    return _standard_fields(record, separator) or _lenient_fields(record, separator)


def _standard_fields(record: str, separator: str) -> list[str] | None:
    if len(record) > csv.field_size_limit():
        csv.field_size_limit(len(record))
    try:
        return next(csv.reader([record], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return None


def _lenient_fields(record: str, separator: str) -> list[str]:
    """Allows spaces after a closing quote and Spark's `\\"`. Any other quote is part of its field."""
    pattern = rf' *+(?:"((?:\\"|""|[^"])*+)" *|([^{separator}]*+))(?:[{separator}]|$)'
    return [
        bare if quoted is None else re.sub(r'[\\"]"', '"', quoted)
        for quoted, bare in (match.groups() for match in re.finditer(pattern, record + separator) if match[0])
    ]


def records(batches: Iterable[Rows], separator: str, width: int | None = None) -> Iterator[Rows]:
    """The batches, with lines joined where a quoted field holds a line break."""
    carried, rows = pa.array([], pa.string()), None
    for rows in batches:
        lines = pa.concat_arrays([carried, lines_in(rows)]) if carried else lines_in(rows)
        if separator != " " and (buffers_of(lines)[1] == ord('"')).any():
            rows, carried = _joined(replace(rows, lines=lines), separator, width, is_last=False)
        yield rows
    if rows is not None and carried:
        yield _joined(Rows(rows.file, lines=carried), separator, width, is_last=True)[0]


def _joined(rows: Rows, separator: str, width: int | None, is_last: bool) -> tuple[Rows, pa.Array]:
    """The whole records, and the lines of a last one that the next batch may end."""
    lines = lines_in(rows)
    inside = '(?:[^"]|"")*'
    whole_field = f' *(?:"{inside}" *|[^" {separator}][^{separator}]*)?[{separator}]'
    opens = f'(?:{whole_field})* *"{inside}$'
    starts = np.flatnonzero(pc.match_substring_regex(lines, f"^{opens}")).tolist()
    if not starts:
        return rows, lines[:0]
    stays_open = pc.match_substring_regex(lines, f'^{inside}(?:$|" *[{separator}]{opens})')
    ends = np.r_[np.flatnonzero(pc.invert(stays_open)), len(lines)]
    sizes = np.cumsum(pc.binary_length(lines).to_numpy() + 1)
    texts, done, unreadable, at, stop = lines.to_pylist(), [], list(rows.unreadable), 0, len(lines)
    for start in starts:
        if start < at:
            continue
        end = int(ends[np.searchsorted(ends, start, side="right")])
        is_short = sizes[min(end, len(lines) - 1)] - sizes[start] <= MAX_LINE_BYTES
        if end == len(lines) and is_short and not is_last:
            stop = start
            break
        done += texts[at:start]
        at = start + 1
        if end < len(lines) and is_short and _is_one_record(texts[start : end + 1], separator, width):
            done.append("\n".join(texts[start : end + 1]))
            at = end + 1
        elif (
            separator == "\t" or '\\""' in texts[start]
        ):  # in a table with tabs, a quote is seldom meant as CSV quoting
            done.append(texts[start])
        else:
            unreadable.append((texts[start], "a quote is never closed"))
    return replace(rows, lines=pa.array(done + texts[at:stop], pa.string()), unreadable=unreadable), lines[
        stop:
    ]


def _is_one_record(lines: list[str], separator: str, width: int | None) -> bool:
    tabs = Counter(line.count("\t") for line in lines if line)
    if separator == "\t" and len(tabs) == 1 and (width is None or width - 1 in tabs):
        return False  # each line is a whole row
    cells = _standard_fields(re.sub(f'" +(?=[{separator}]|$)', '"', "\n".join(lines)), separator)
    return cells is not None and not any(cells[width or len(cells) :])
