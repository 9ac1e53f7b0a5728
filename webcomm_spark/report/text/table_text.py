"""The rows of a `Listing` as text: a cell for the report, or aligned lines for a terminal."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeGuard

from webcomm_spark.core.listings import Listing
from webcomm_spark.report.wording import one_line, score

_LONGEST_ITEM = 80


def cell(value: object) -> str:
    if value is None or value == []:
        return "-"
    if isinstance(value, list):
        return ", ".join(one_line(item, _LONGEST_ITEM) for item in value)
    return score(value) if is_figure(value) else one_line(value)


def is_figure(value: object) -> TypeGuard[float]:
    return type(value) in (int, float)


def listing_lines(listing: Listing, rows: Sequence[Mapping[str, Any]], total: int) -> Iterator[str]:
    """A heading, and then the first `rows` of `total`. Figures are aligned to the right."""
    if not rows:
        yield f"{listing.title}: none"
        return
    yield f"{listing.title}: the first {len(rows):,} of {total:,}" if total > len(rows) else listing.title
    columns = []
    for name in listing.columns:
        cells = [name, *(cell(row[name]) for row in rows)]
        align = str.rjust if any(is_figure(row[name]) for row in rows) else str.ljust
        width = max(map(len, cells))
        columns.append([align(text, width) for text in cells])
    yield from (f"  {'  '.join(line)}".rstrip() for line in zip(*columns, strict=True))
