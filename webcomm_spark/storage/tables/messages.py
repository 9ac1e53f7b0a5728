"""Messages between tasks: whole arrays and tables as binary rows. Spark moves those far faster than a row a value.

A message of any size is cut into rows of 512 KiB, so none comes near the 2 GB limits of Arrow and Spark.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import count, groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyspark import TaskContext

from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.tables.serialization import deserialize, serialize

DRIVER = -1
"""The address of small reports, which `MessageTable.reports` brings to the driver."""

SCHEMA = "address long, name string, sender long, part int, data binary"
_ARROW_SCHEMA = pa.schema(
    {
        "address": pa.int64(),
        "name": pa.string(),
        "sender": pa.int64(),
        "part": pa.int32(),
        "data": pa.binary(),
    }
)
# The JVM copies a row several times on its way to Python. Rows that stay in the processor's cache,
# a few to a batch, move three times as fast as one large row.
_PART_BYTES = 1 << 19
SETTINGS = {
    "spark.sql.execution.arrow.maxRecordsPerBatch": 4,
    "spark.sql.parquet.columnarReaderBatchSize": 8,
    # Adaptive plans would merge partitions by their bytes, and forget how a cached table is partitioned.
    "spark.sql.adaptive.enabled": "false",
}
"""SQL settings for jobs whose rows are large."""

_MessageRow = tuple[int, str, int, int, list[memoryview]]


class Message(NamedTuple):
    address: int
    name: str
    sender: int
    value: Any


Messages = Iterator[Message]


class Inbox:
    """The messages for one address."""

    def __init__(self, address: int, messages: Iterable[Message] = ()) -> None:
        self.address = address
        self._values: dict[str, dict[int, Any]] = defaultdict(dict)
        self.add(messages)

    def add(self, messages: Iterable[Message]) -> None:
        for _, name, sender, value in messages:
            self._values[name][sender] = value

    def all(self, name: str) -> dict[int, Any]:
        """The values of this name by sender, in the senders' order, so that sums are repeatable."""
        return dict(sorted(self._values.get(name, {}).items()))

    def one(self, name: str) -> Any:
        (value,) = self._values[name].values()
        return value

    def take(self, name: str) -> list[Any]:
        """Remove the values of this name and return them, so that their memory is freed once they are used."""
        values = list(self.all(name).values())
        self._values.pop(name, None)
        return values

    def __len__(self) -> int:
        return sum(map(len, self._values.values()))

    def __iter__(self) -> Messages:
        for name, values in self._values.items():
            yield from (Message(self.address, name, sender, value) for sender, value in values.items())


def pack(messages: Iterable[Message]) -> Iterator[pa.RecordBatch]:
    """Messages as rows of `SCHEMA`."""
    return pack_serialized(message._replace(value=serialize(message.value)) for message in messages)


def pack_serialized(messages: Iterable[Message]) -> Iterator[pa.RecordBatch]:
    """Like `pack`, for messages whose values are the buffers from `serialize`."""
    rows: list[_MessageRow] = []
    size = 0
    for address, name, sender, buffers in messages:
        for part, pieces in enumerate(_parts(buffers)):
            rows.append((address, name, sender, part, pieces))
            size += sum(map(len, pieces))
            if size >= _PART_BYTES:
                yield _batch(rows)
                rows, size = [], 0
    if rows:
        yield _batch(rows)


def _parts(buffers: Iterable[memoryview]) -> Iterator[list[memoryview]]:
    pieces, room = [], _PART_BYTES
    for rest in buffers:
        while rest:
            pieces.append(rest[:room])
            rest, room = rest[room:], room - len(pieces[-1])
            if not room:
                yield pieces
                pieces, room = [], _PART_BYTES
    if pieces:
        yield pieces


def _batch(rows: list[_MessageRow]) -> pa.RecordBatch:
    # From buffers, since `pa.array` imports pandas, which a solve does not otherwise need.
    addresses, names, senders, parts, data = zip(*rows, strict=True)
    buffers: tuple[list[Any], ...] = (
        [np.array(addresses, np.int64)],
        _offsets_and_bytes([[name.encode()] for name in names]),
        [np.array(senders, np.int64)],
        [np.array(parts, np.int32)],
        _offsets_and_bytes(data),
    )
    columns = [
        pa.Array.from_buffers(kind, len(rows), [None, *map(pa.py_buffer, column_buffers)])
        for kind, column_buffers in zip(_ARROW_SCHEMA.types, buffers, strict=True)
    ]
    return pa.RecordBatch.from_arrays(columns, schema=_ARROW_SCHEMA)


def _offsets_and_bytes(cells: Sequence[Sequence[bytes | memoryview]]) -> list[Any]:
    pieces = [piece for cell in cells for piece in cell]
    offsets = np.cumsum([0, *(sum(map(len, cell)) for cell in cells)], dtype=np.int32)
    return [offsets, pieces[0] if len(pieces) == 1 else b"".join(pieces)]


def inboxes(batches: Batches) -> Iterator[Inbox]:
    """One inbox for each run of rows with the same address. Only one is in memory at a time."""
    return inboxes_of_rows(row for batch in batches for row in _rows(batch))


def _rows(batch: pa.RecordBatch) -> Iterator[tuple[Any, ...]]:
    labels = (batch[column].to_pylist() for column in ("address", "name", "sender", "part"))
    return zip(*labels, (cell.as_buffer() for cell in batch["data"]), strict=True)


def inboxes_of_rows(rows: Iterable[tuple[Any, ...]]) -> Iterator[Inbox]:
    for address, run in groupby(rows, key=lambda row: row[0]):
        parts: dict[tuple[str, int], dict[int, Any]] = defaultdict(dict)
        for _, name, sender, part, data in run:
            if name is not None:  # a row with no name only says that the address exists
                parts[name, sender][part] = data
        inbox = Inbox(address)
        while parts:
            (name, sender), pieces = parts.popitem()
            joined = bytearray().join(pieces[part] for part in range(len(pieces)))
            inbox.add([Message(address, name, sender, deserialize(memoryview(joined)))])
        yield inbox


def unique_addresses() -> Iterator[int]:
    """Addresses that no other task of this stage has."""
    task = TaskContext.get()
    assert task is not None
    return count(task.partitionId() << 32)
