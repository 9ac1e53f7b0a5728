"""Quoting for the queries of `show` and `export`, which keep to the SQL that DuckDB and Spark share."""

from collections.abc import Iterable


def literal(text: object) -> str:
    """Text in SQL. A bound parameter would have DuckDB import pandas, which takes longer than most queries."""
    return "'" + str(text).replace("'", "''").replace("\0", "' || chr(0) || '") + "'"


def on_site(name: str) -> str:
    """A condition on the column `host`: that it lies in this site."""
    # This imports Arrow, which most queries need not wait for.
    from webcomm_spark.graph.site_names import NamedSite

    site = NamedSite.of(name)
    return f"regexp_extract(host, {literal(site.pattern)}, 0) != ''" if site else "false"


def identifier(column: str) -> str:
    return '"' + column.replace('"', '""') + '"'


def order_by(order: Iterable[str]) -> str:
    """From columns with `-` before those that descend."""
    keys = (f"{identifier(key.removeprefix('-'))}{' DESC' * key.startswith('-')} NULLS LAST" for key in order)
    return f"ORDER BY {', '.join(keys)}"
