"""Quoting for the queries of `show` and `export`, which keep to the SQL that DuckDB and Spark share."""

from collections.abc import Iterable


def literal(text: object) -> str:
    """Text in SQL. A bound parameter would have DuckDB import pandas, which takes longer than most queries."""
    return "'" + str(text).replace("'", "''").replace("\0", "' || chr(0) || '") + "'"


def identifier(column: str) -> str:
    return '"' + column.replace('"', '""') + '"'


def order_by(order: Iterable[str]) -> str:
    """From columns with `-` before those that descend."""
    keys = (f"{identifier(key.removeprefix('-'))}{' DESC' * key.startswith('-')} NULLS LAST" for key in order)
    return f"ORDER BY {', '.join(keys)}"
