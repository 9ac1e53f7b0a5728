"""The first rows of the tables that a method has asked to be displayed as they are."""

from collections.abc import Mapping
from typing import NamedTuple

from webcomm_spark.core.listings import Listing, listings_of
from webcomm_spark.report.database.interface import NamedRow
from webcomm_spark.report.database.sql import order_by
from webcomm_spark.report.queries.pages import matching
from webcomm_spark.report.stored import StoredResult


class ListedRows(NamedTuple):
    listing: Listing
    rows: list[NamedRow]
    """The first rows."""
    total: int


def listed_rows(
    result: StoredResult, count: int, wanted: Mapping[str, str | None] | None = None
) -> list[ListedRows]:
    """For each of a result's listings, the rows that have the `wanted` values in their columns.

    If a `name` or a `host` is wanted, tables without that column are left out. If not, tables of details are.
    """
    values = {column: value for column, value in (wanted or {}).items() if value is not None}
    page_columns = values.keys() & {"name", "host"}
    listed = []
    for listing in listings_of(result.manifest):
        if listing.is_detail and not page_columns:
            continue
        columns = set(result.column_names(listing.table))
        if not page_columns <= columns:
            continue
        conditions = [
            "true",
            *(matching(column, values[column], columns) for column in values.keys() & columns),
        ]
        source = f"FROM {result.table(listing.table)} WHERE {' AND '.join(conditions)}"
        rows = result.database.records(f"SELECT * {source} {order_by(listing.order)} LIMIT {count}")
        total = len(rows) if len(rows) < count else result.database.rows(f"SELECT count(*) {source}")[0][0]
        listed.append(ListedRows(listing, rows, total))
    return listed
