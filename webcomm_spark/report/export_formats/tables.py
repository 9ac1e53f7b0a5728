"""The rows of a query as CSV, TSV, JSON Lines or Parquet, written by DuckDB."""

import re
from pathlib import Path

from duckdb import DuckDBPyConnection

from webcomm_spark.report.database.sql import identifier, literal

FORMATS = {
    ".csv": "DELIMITER ','",
    ".tsv": "DELIMITER '\t'",
    ".jsonl": None,
    ".ndjson": None,
    ".parquet": None,
}
"""Each ending, with its options if a spreadsheet opens it."""

# Spreadsheets skip blanks before a formula, and some take the full-width signs for the plain ones.
_FORMULA = r"^([\t\r\n]|[\s\p{Z}\p{C}]*[=+\-@＝＋－＠])"
_NUMBER = r"-[0-9]+"


def write_rows(ending: str, connection: DuckDBPyConnection, query: str, file: Path) -> int:
    if ending == ".parquet":
        return copy_to_file(connection, query, file, "FORMAT parquet", "zstd")
    options = "FORMAT json"
    if delimiter := FORMATS[ending]:
        options, query = f"FORMAT csv, HEADER, {delimiter}", without_formulas(connection, query)
    return copy_to_file(connection, query, file, options)


def without_formulas(connection: DuckDBPyConnection, query: str) -> str:
    """The rows of a query, with no cell and no header that a spreadsheet would run."""
    columns = connection.execute(f"DESCRIBE {query}").fetchall()
    cells = []
    for name, kind, *_ in columns:
        header = f"'{name}" if re.match(r"\s*[=+\-@]", name) else name  # it may begin with a folder's name
        cells.append(f"{_as_text(name) if kind == 'VARCHAR' else identifier(name)} AS {identifier(header)}")
    return f"SELECT {', '.join(cells)} FROM ({query})"


def copy_to_file(
    connection: DuckDBPyConnection, query: str, file: Path, options: str, compression: str = "uncompressed"
) -> int:
    """Write a query's rows, and return their number. `options` are those of DuckDB's COPY."""
    options += f", COMPRESSION {'gzip' if file.suffix == '.gz' else compression}, USE_TMP_FILE false"
    ((rows,),) = connection.execute(f"COPY ({query}) TO {literal(file)} ({options})").fetchall()
    return int(rows)


def _as_text(column: str) -> str:
    """An apostrophe goes before a cell that a spreadsheet would run. A negative integer is no formula."""
    cell = identifier(column)
    would_run = (
        f"regexp_matches({cell}, {literal(_FORMULA)}) AND NOT regexp_full_match({cell}, {literal(_NUMBER)})"
    )
    return f"CASE WHEN {would_run} THEN '''' || {cell} ELSE {cell} END"
