"""How a method asks for one of its tables to be displayed, so that the displays need no code for each method."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


class Listing(NamedTuple):
    """The first rows of a table, as the terminal, `show` and the report print them. It is kept in the manifest."""

    table: str
    """Its folder in the result, such as `_terms`, or `.` for the result's own table."""
    title: str
    columns: Sequence[str]
    order: Sequence[str]
    """The columns to sort by, with `-` before those that descend. Together they must leave no ties."""
    explanation: str = ""
    """A sentence for the report that says what the columns mean."""
    is_detail: bool = False
    """Whether it is listed only when `show` is asked about one page or one host."""


def listings_of(result: Mapping[str, Any]) -> list[Listing]:
    """The listings that a result's manifest records."""
    return [Listing(**listing) for listing in result.get("listings", ())]


def listing_of(result: Mapping[str, Any], table: str) -> Listing | None:
    return next((listing for listing in listings_of(result) if listing.table == table), None)
