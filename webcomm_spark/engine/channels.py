"""Channels: named streams of table rows between shards, for programs whose data are tables rather than vectors.

Rows that are sent to a channel add up until a superstep reads them, and that uses them up.
"""

import secrets
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from webcomm_spark.core.arrays import Ints, offsets_of
from webcomm_spark.storage.tables.messages import Message, Messages

T = TypeVar("T")

ID = pa.int64()
IDS = pa.large_list(ID)

_PREFIX = "channel:"
_CHUNK_ROWS = 1 << 20


class Channel:
    """A name, and the columns of the tables that are sent under it. With no columns, it takes any table."""

    def __init__(self, name: str, /, **columns: pa.DataType) -> None:
        self.name, self.schema = _PREFIX + name, pa.schema(columns.items())

    def table(self, **columns: Any) -> pa.Table:
        return pa.table(columns, schema=self.schema)

    def to(self, shard: int, table: pa.Table) -> Message:
        """A message that takes a whole table to one shard."""
        # Messages from many supersteps meet in one inbox, so the sending shard would not tell them apart.
        return Message(shard, self.name, secrets.randbits(63), self._columns_of(table))

    def scatter(self, table: pa.Table, shards: Ints) -> Messages:
        """Messages that take each row to its shard."""
        table, sizes = self._columns_of(table), np.bincount(shards)
        if np.count_nonzero(sizes) > 1 and (shards[1:] < shards[:-1]).any():
            # NumPy sorts 16-bit keys in linear time.
            table = table.take(np.argsort(shards.astype(np.min_scalar_type(len(sizes))), kind="stable"))
        starts = offsets_of(sizes)
        for shard in np.flatnonzero(sizes).tolist():
            yield self.to(shard, table.slice(starts[shard], sizes[shard]))

    def _columns_of(self, table: pa.Table) -> pa.Table:
        return table.select(self.schema.names) if self.schema else table


def is_channel(name: str) -> bool:
    return name.startswith(_PREFIX)


def name_of(read: str | Channel) -> str:
    """The message name of a channel or a state."""
    return read if isinstance(read, str) else read.name


def names_of(reads: Iterable[str | Channel]) -> set[str]:
    return set(map(name_of, reads))


def columns(table: pa.Table, *names: str) -> list[Ints]:
    return [table[name].to_numpy() for name in names]


def in_chunks(pieces: Iterable[T], rows_of: Callable[[T], int]) -> Iterator[list[T]]:
    """Pieces in lists of about a million rows. Scattering sends a message to every shard, so it needs many rows."""
    chunk, rows = [], 0
    for piece in pieces:
        chunk.append(piece)
        rows += rows_of(piece)
        if rows >= _CHUNK_ROWS:
            yield chunk
            chunk, rows = [], 0
    if rows:
        yield chunk
