"""The text and crawl columns of `schemas.py` as Arrow tables, which travel beside the numbered graph in a build."""

from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from webcomm_spark.graph import schemas
from webcomm_spark.graph.names.urls import TEXT

TIME = pa.timestamp("us", "UTC")
ARROW_TYPES = {
    "string": TEXT,
    "boolean": pa.bool_(),
    "int": pa.int32(),
    "long": pa.int64(),
    "timestamp": TIME,
}
"""By their names in Spark."""

OF_PAGES = {name: ARROW_TYPES[kind] for name, kind in (schemas.PAGE_TEXT | schemas.PAGE_CRAWL).items()}
OF_PAGES |= dict.fromkeys(schemas.REFERENCES, TEXT)  # they are names until the pages have been numbered
OF_LINKS = {name: ARROW_TYPES[kind] for name, kind in (schemas.LINK_TEXT | schemas.LINK_CRAWL).items()}

BYTES_A_LINK = 32
"""The bytes of content that take a task as much memory as one link."""


class Origin(IntEnum):
    """Where a fact about a page comes from. If two disagree, the lower value wins."""

    PAGES_FILE = 0
    PAGE_ITSELF = 1
    LINK_TO_IT = 2


def page_facts(names: pa.Array, origin: Origin, **columns: object) -> pa.Table:
    """Rows that describe pages. Each column is one of `OF_PAGES`, with a value for each name or one for all."""
    table = {"name": names.cast(TEXT), "rank": pa.repeat(int(origin), len(names))}
    for column, cells in columns.items():
        kind = OF_PAGES[column]
        if cells is None or isinstance(cells, str | int):
            table[column] = pa.repeat(pa.scalar(cells, kind), len(names))
        else:
            table[column] = cells.cast(kind) if isinstance(cells, pa.Array) else pa.array(cells, kind)
    return pa.table(table)


def link_context(columns: Mapping[str, pa.Array]) -> pa.Table | None:
    """A table of the columns that are among `OF_LINKS`, or None if there is none."""
    known = {name: columns[name].cast(kind) for name, kind in OF_LINKS.items() if name in columns}
    return pa.table(known) if known else None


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
    """One row for each distinct key, in the keys' order: the first in its page that has an anchor.

    Its region is navigation only if that of every repeat is.
    """
    order = {"key": keys}
    if "anchor" in context.column_names:
        order["is_bare"] = pc.equal(context["anchor"], "").fill_null(True)
    order |= {
        name: context[name] for name in ("position", *schemas.LINK_TEXT) if name in context.column_names
    }
    rows = _least_rows(pa.table(order))
    if "region" not in context.column_names:
        return context.take(rows)
    in_content = keys[~is_navigation(context)]
    in_navigation = np.ones(len(rows), bool)
    in_navigation[keys[rows].searchsorted(in_content)] = False
    return context.take(rows).drop_columns("region").append_column("region", regions(in_navigation))


def are_broken(pages: pa.Table) -> NDArray[np.bool_]:
    return np.asarray(pages["status"].fill_null(0).to_numpy() >= 400)


def are_other_media(pages: pa.Table) -> NDArray[np.bool_]:
    """Which pages are known not to be HTML."""
    return np.asarray(pc.not_equal(pages["media_type"], schemas.HTML).fill_null(False))


def is_navigation(links: pa.Table) -> NDArray[np.bool_]:
    return np.asarray(pc.equal(links["region"], schemas.NAVIGATION).fill_null(False))


def regions(in_navigation: NDArray[np.bool_]) -> pa.Array:
    return pa.array([schemas.CONTENT, schemas.NAVIGATION], TEXT).take(in_navigation.view(np.uint8))


def best_facts(rows: pa.Table, places: pa.Array, page_count: int, columns: Iterable[str]) -> pa.Table:
    """A row for each page, from `rows` that are about the pages at these `places`.

    Each column takes the value of least `rank` that is not empty. Among rows of one rank, those of an older capture
    give nothing, and those without a time give only what the newest capture lacks.
    """
    order, is_used = {"key": places, "rank": rows["rank"]}, pc.is_valid(places)
    if "fetched_at" in rows.column_names:
        order["has_no_time"] = rows["fetched_at"].is_null()
        is_used = pc.and_(is_used, ~_are_outdated(places, rows["rank"], rows["fetched_at"]))
    best = {}
    for column in (name for name in columns if name in rows.column_names):
        values = rows[column]
        is_given = pc.not_equal(values, "") if values.type == TEXT else pc.is_valid(values)
        candidates = pa.table(order | {"value": values}).filter(pc.and_(is_used, is_given))
        least = _least_rows(candidates)
        chosen = np.full(page_count, -1)
        chosen[candidates["key"].to_numpy()[least]] = least
        best[column] = candidates["value"].take(pa.array(chosen, mask=chosen < 0))
    return pa.table(best)


def _are_outdated(places: pa.Array, ranks: pa.ChunkedArray, times: pa.ChunkedArray) -> NDArray[np.bool_]:
    """Whether another row of the same place and rank has a later time."""
    never, rank_values = np.iinfo(np.int64).min, ranks.to_numpy()
    keys = places.fill_null(-1).to_numpy().astype(np.int64) * (rank_values.max(initial=0) + 1) + rank_values
    distinct, groups = np.unique(keys, return_inverse=True)
    moments, newest = times.cast(pa.int64()).fill_null(never).to_numpy(), np.full(len(distinct), never)
    np.maximum.at(newest, groups, moments)
    return np.asarray((moments != never) & (moments < newest[groups]))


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
