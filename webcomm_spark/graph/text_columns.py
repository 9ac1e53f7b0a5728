"""What pages say and what surrounds links: optional columns that travel beside the numbered graph."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from webcomm_spark.graph.names.urls import TEXT

OF_PAGES = {"title": "string", "text": "string"}
OF_LINKS = {
    "anchor": "string",
    "before": "string",
    "after": "string",
    "position": "int",
    "headings": "string",
}
"""The columns that a graph may have beyond the fixed ones, with their SQL types."""

BYTES_A_LINK = 32
"""The bytes of content that take a task as much memory as one link."""


def content_table(columns: dict[str, pa.Array], known: Iterable[str]) -> pa.Table | None:
    """A table of the columns that are `known`, or None if there is none."""
    known_columns = {
        name: columns[name].cast(pa.int32() if name == "position" else TEXT)
        for name in known
        if name in columns
    }
    return pa.table(known_columns) if known_columns else None


def stacked(tables: Sequence[pa.Table | None], sizes: Sequence[int]) -> pa.Table | None:
    """Tables one below the other, with nulls where one lacks a column or is None."""
    model = next((table for table in tables if table is not None), None)
    if model is None:
        return None
    first = model.schema[0]
    filled = [
        pa.table({first.name: pa.nulls(size, first.type)}) if table is None else table
        for table, size in zip(tables, sizes, strict=True)
    ]
    return pa.concat_tables(filled, promote_options="default")


def context_of_distinct(keys: NDArray[np.int64], context: pa.Table) -> pa.Table:
    """One row for each distinct key, in the keys' order: the first in its page that has an anchor."""
    order = {"key": keys}
    if "anchor" in context.column_names:
        order["is_bare"] = pc.equal(context["anchor"], "").fill_null(True)
    order |= {name: context[name] for name in ("position", *OF_LINKS) if name in context.column_names}
    return context.take(_least_rows(pa.table(order)))


def content_of_pages(names: pa.Array, parts: Sequence[pa.Table]) -> tuple[pa.Table, int]:
    """A row for each of `names` from tables of `name`, `rank` and content, and how many rows named no page."""
    rows = pa.concat_tables(parts, promote_options="default")
    places = pc.index_in(rows["name"], names)
    columns = {}
    for column in (name for name in OF_PAGES if name in rows.column_names):
        candidates = pa.table({"key": places, "rank": rows["rank"], "value": rows[column]})
        candidates = candidates.filter(pc.and_(pc.is_valid(places), pc.not_equal(rows[column], "")))
        least = _least_rows(candidates)
        chosen = np.full(len(names), -1)
        chosen[candidates["key"].to_numpy()[least]] = least
        columns[column] = candidates["value"].take(pa.array(chosen, mask=chosen < 0))
    return pa.table(columns), places.null_count


def _least_rows(table: pa.Table) -> NDArray[np.intp]:
    """For each `key` its least row. Every column counts, so the order of the input does not."""
    keys = table["key"].to_numpy()
    order = np.argsort(keys, kind="stable")
    is_first = np.diff(keys[order], prepend=-1) != 0
    is_tied = ~(is_first & np.roll(is_first, -1))
    tied = order[is_tied]
    order[is_tied] = tied[
        pc.sort_indices(table.take(tied), [(name, "ascending") for name in table.column_names])
    ]
    return np.asarray(order[is_first], np.intp)
