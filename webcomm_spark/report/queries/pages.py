"""Looking pages up, by id or by name."""

from collections.abc import Collection
from typing import NamedTuple

from webcomm_spark.report.database.interface import NamedRow
from webcomm_spark.report.database.sql import is_among, literal, on_site
from webcomm_spark.report.stored import StoredResult

_LONGEST_TITLE = 300


class Page(NamedTuple):
    id: int
    name: str
    host: str | None


def page_details(graph: StoredResult, ids: Collection[int]) -> dict[int, NamedRow]:
    """The `name`, `title`, `in_degree` and `out_degree` of these pages, by id."""
    if not ids:
        return {}
    title = f"substr(title, 1, {_LONGEST_TITLE})" if "title" in graph.column_names("pages") else "NULL"
    pages = graph.database.records(f"""
        SELECT id, name, in_degree, out_degree, {title} AS title
        FROM {graph.table("pages")} WHERE {is_among("id", ids)}""")
    return {page["id"]: page for page in pages}


def pages_by_id(result: StoredResult, ids: Collection[int]) -> dict[int, Page]:
    table = result.projection(Page._fields)
    rows = result.database.rows(f"SELECT id, name, host FROM {table} WHERE {is_among('id', ids)}")
    return {row[0]: Page(*row) for row in rows}


def matching(column: str, value: str, columns: Collection[str] = ()) -> str:
    """A condition that a column has this value. A `host` may also be one of its subdomains.

    If `source` is among the table's `columns`, its rows are about links, and concern that page and its host too.
    """
    tested = [column, "source"] if "source" in columns and column in ("name", "host") else [column]
    conditions = (
        on_site(value, name) if column == "host" else f"{name} = {literal(value)}" for name in tested
    )
    return f"({' OR '.join(conditions)})"


def has_value(result: StoredResult, column: str, value: str) -> bool:
    return bool(
        result.database.rows(f"SELECT 1 FROM {_pages(result)} WHERE {matching(column, value)} LIMIT 1")
    )


def name_behind_alias(graph: StoredResult, alias: str) -> str | None:
    rows = graph.database.rows(f"""
        SELECT name FROM {graph.table("aliases")} JOIN {graph.projection(["id", "name"], "pages")} USING (id)
        WHERE alias = {literal(alias)}""")
    return rows[0][0] if rows else None


def lacks_hosts(result: StoredResult) -> bool:
    """Whether its names are not URLs. The first row tells, since either all pages have a host or none has."""
    first = f"SELECT host FROM {_pages(result)} LIMIT 1"
    return bool(result.database.rows(f"SELECT 1 FROM ({first}) WHERE host IS NULL"))


def values_containing(result: StoredResult, column: str, text: str, count: int) -> list[str]:
    """The shortest names or hosts that contain this lower-case text."""
    rows = result.database.rows(f"""
        SELECT DISTINCT {column} FROM {_pages(result)} WHERE contains(lower({column}), {literal(text)})
        ORDER BY length({column}), {column} LIMIT {count}""")
    return [value for (value,) in rows]


def _pages(result: StoredResult) -> str:
    return result.table("pages") if result.is_graph else result.table()
