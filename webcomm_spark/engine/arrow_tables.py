"""Grouping, ranking and joining Arrow tables inside a task."""

import zlib
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.core.arrays import Ints, run_starts

Order = Sequence[str]
"""Columns to sort by. A minus before a name sorts it in descending order. Nulls come last."""


def column_names(schema: str) -> list[str]:
    """The column names of a DDL schema, which must not be quoted."""
    return [column.split()[0] for column in schema.split(",")]


def sorted_by(table: pa.Table, order: Order) -> pa.Table:
    return table.sort_by(_sort_keys(order))


def _sort_keys(order: Order) -> list[tuple[str, str]]:
    return [(name.removeprefix("-"), "descending" if name[0] == "-" else "ascending") for name in order]


def with_columns(table: pa.Table, **columns: object) -> pa.Table:
    """Add columns, or replace those of the same names."""
    return pa.table(dict(zip(table.column_names, table.columns, strict=True)) | columns)


def aggregated(table: pa.Table, keys: Sequence[str], **functions: str) -> pa.Table:
    """The keys of each group, and these columns reduced by Arrow's functions, such as `sum` and `min`."""
    groups = table.group_by(keys, use_threads=False).aggregate(list(functions.items()))
    reduced = [f"{column}_{function}" for column, function in functions.items()]
    return groups.select([*keys, *reduced]).rename_columns([*keys, *functions])


def group_starts(table: pa.Table, keys: Sequence[str]) -> Ints:
    """The first row of each group, in a table that is sorted by these keys."""
    return run_starts(*(_codes(table[key]) for key in keys))


def _codes(column: pa.ChunkedArray) -> Ints:
    if pa.types.is_integer(column.type) and not column.null_count:
        return np.asarray(column)
    return np.asarray(pc.dictionary_encode(column.combine_chunks(), null_encoding="encode").indices)


def top_k_per_group(table: pa.Table, keys: Sequence[str], order: Order, count: int) -> pa.Table:
    """The first rows of each group, sorted by the keys and then in this order."""
    rows = np.asarray(pc.sort_indices(table, _sort_keys([*keys, *order])))
    starts = group_starts(table.select(keys).take(rows), keys)
    places = np.arange(len(rows)) - np.repeat(starts, np.diff(starts, append=len(rows)))
    return table.take(rows[places < count])


def join_unique(table: pa.Table, other: pa.Table, key: str, left: bool = False) -> pa.Table:
    """Join with a table in which no key repeats. With `left`, rows that have no match stay, and get nulls."""
    rows = pc.index_in(table[key], other[key].combine_chunks())
    if rows.null_count and not left:
        table, rows = table.filter(pc.is_valid(rows)), rows.drop_null()
    matches = other.drop_columns(key).take(rows)
    return with_columns(table, **dict(zip(matches.column_names, matches.columns, strict=True)))


def joined_texts(first: pa.ChunkedArray, second: pa.ChunkedArray, separator: str) -> pa.ChunkedArray:
    """Where one of the two is null, the other stands alone."""
    first, second = first.cast(pa.large_string()), second.cast(pa.large_string())
    return pc.coalesce(
        pc.binary_join_element_wise(first, second, pa.scalar(separator, first.type)), first, second
    )


def shards_of(keys: pa.ChunkedArray, shards: int) -> Ints:
    """A shard for each integer or text, which is the same in every task."""
    if shards == 1:
        return np.zeros(len(keys), np.int64)
    if pa.types.is_integer(keys.type):
        return np.asarray(keys, np.int64) % shards
    texts = keys.combine_chunks().cast(pa.large_binary()).fill_null(b"").dictionary_encode()
    hashes = np.fromiter(map(zlib.crc32, texts.dictionary.to_pylist()), np.int64, len(texts.dictionary))
    return np.asarray((hashes % shards)[texts.indices])
