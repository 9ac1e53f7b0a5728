"""Pieces of SQL that mean the same to DuckDB and to Spark."""

from collections.abc import Iterable, Sequence


def literal(text: object) -> str:
    """Text in SQL. A bound parameter would have DuckDB import pandas, which takes longer than most queries."""
    return "'" + str(text).replace("'", "''").replace("\0", "' || chr(0) || '") + "'"


def on_site(name: str, column: str = "host") -> str:
    """A condition on a column of hosts or URLs: that it lies in this site."""
    # This imports Arrow, which most queries need not wait for.
    from webcomm_spark.graph.names.site_names import NamedSite

    site = NamedSite.of(name)
    return f"regexp_extract({column}, {literal(site.pattern)}, 0) != ''" if site else "false"


def identifier(column: str) -> str:
    return '"' + column.replace('"', '""') + '"'


def order_by(order: Iterable[str]) -> str:
    """From columns with `-` before those that descend."""
    keys = (
        f"{identifier(key.removeprefix('-'))} {'DESC' if key.startswith('-') else 'ASC'} NULLS LAST"
        for key in order
    )
    return f"ORDER BY {', '.join(keys)}"


def limit(count: int | None) -> str:
    return f"LIMIT {count}" if count else ""


def is_among(column: str, numbers: Iterable[int]) -> str:
    listed = ", ".join(map(str, numbers))
    return f"{column} IN ({listed})" if listed else "false"


def is_number(column: str) -> str:
    """A condition that leaves out nulls, and NaN, which both databases sort above every number."""
    return f"({column} IS NOT NULL AND NOT isnan({column}))"


def top_of_each_group(rows: str, keys: Sequence[str], order: Sequence[str], count: int) -> str:
    """A query for the first rows of each group, with their `place` in it.

    Spark recognises this form, and cuts each task's rows to the first ones before it shuffles them.
    """
    place = f"row_number() OVER (PARTITION BY {', '.join(keys)} {order_by(order)})"
    return f"SELECT * FROM (SELECT *, {place} AS place FROM {rows}) WHERE place <= {count}"
