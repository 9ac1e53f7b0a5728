"""The sheets of an Excel workbook, as CSV."""

import csv
import io
import warnings
from collections.abc import Callable, Iterator
from itertools import islice
from typing import IO, Any

from webcomm_spark.core.errors import InputError
from webcomm_spark.ingest.decoding.zips import Zip
from webcomm_spark.ingest.weights import cell_text

_TOP_ROWS = 30


def is_workbook(archive: Zip) -> bool:
    if "xl/workbook.xml" in archive.names:
        return True
    if "[Content_Types].xml" in archive.names or "mimetype" in archive.names:
        raise InputError(
            f"{archive.file} is an office document, but no .xlsx workbook. Save it as .xlsx or CSV."
        )
    return False


def sheets_of(workbook: Zip, is_header: Callable[[list[str]], bool]) -> Iterator[tuple[str, Iterator[bytes]]]:
    """The name of each table, and its bytes in UTF-8."""

    def content(sheet: Any) -> Iterator[bytes]:
        with workbook.explained():
            yield from workbook.counted(_as_csv(_cells(sheet)))

    with workbook.explained():
        sheets = _sheets(workbook.stored, workbook.file, is_header)
    return ((f"{workbook.file}!{sheet.title}", content(sheet)) for sheet in sheets)


def _sheets(stored: IO[bytes], file: str, is_header: Callable[[list[str]], bool]) -> list[Any]:
    """The visible sheets that have the wanted header, or else the only one with cells."""
    import openpyxl  # slow to import, and seldom needed

    with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles and extensions
        workbook = openpyxl.load_workbook(stored, read_only=True, data_only=True)
    visible = [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
    filled = [sheet for sheet in visible if any(_cells(sheet))]
    wanted = [sheet for sheet in filled if any(map(is_header, islice(_cells(sheet), _TOP_ROWS)))]
    if not wanted and len(filled) > 1:
        raise InputError(
            f"{file} has several sheets ({', '.join(sheet.title for sheet in filled)}), and none has a known "
            "header.\nName the columns with --columns, or save the one sheet alone."
        )
    return wanted or filled


def _cells(sheet: Any) -> Iterator[list[str]]:
    """The rows that are not blank, each padded to the widest so far."""
    sheet.reset_dimensions()  # some programs state a wrong size
    width = 0
    for row in sheet.iter_rows(values_only=True):
        cells = list(map(cell_text, row))
        if any(cells):
            width = max(width, len(cells))
            yield cells + [""] * (width - len(cells))


def _as_csv(rows: Iterator[list[str]]) -> Iterator[bytes]:
    while chunk := list(islice(rows, 1000)):
        csv.writer(text := io.StringIO()).writerows(chunk)
        yield text.getvalue().encode()
