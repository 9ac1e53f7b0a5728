"""Whole arrays sent between tasks as a few binary rows, which Spark moves far faster than a row a value.

A parcel is any Python value with an address, a name and a sender. An array of numbers travels in NumPy's
own format and anything else as a pickle, so only parcels of arrays are ever read back from storage.
"""

import io
import pickle
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count, groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.lib import format as npy
from pyspark import TaskContext
from pyspark.sql import DataFrame

from webcomm_spark.runtime.parquet import read_table
from webcomm_spark.runtime.storage import Location
from webcomm_spark.runtime.workers import Batches, map_batches

DRIVER = -1
"""The address of small reports, which `reports` collects."""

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
    # Adaptive plans would merge partitions by their bytes, and forget how a held table is partitioned.
    "spark.sql.adaptive.enabled": "false",
}
"""SQL settings for jobs whose rows are large."""
PARQUET_OPTIONS = {
    "compression": "none",
    "parquet.enable.dictionary": "false",
    "parquet.block.size": "16777216",
}
"""Options for writing such rows."""

_Row = tuple[int, str, int, int, memoryview]


class Parcel(NamedTuple):
    address: int
    name: str
    sender: int
    value: Any


class Mailbox:
    """The parcels for one address."""

    def __init__(self, address: int, values: dict[str, dict[int, Any]]) -> None:
        self.address = address
        self._values = values

    def all(self, name: str) -> dict[int, Any]:
        """The values of this name by sender, in the senders' order, so that sums are repeatable."""
        return dict(sorted(self._values.get(name, {}).items()))

    def one(self, name: str) -> Any:
        (value,) = self._values[name].values()
        return value


def pack(parcels: Iterable[Parcel]) -> Iterator[pa.RecordBatch]:
    rows: list[_Row] = []
    size = 0
    for address, name, sender, value in parcels:
        data = memoryview(_encoded(value))
        for part, start in enumerate(range(0, len(data), _PART_BYTES)):
            rows.append((address, name, sender, part, data[start : start + _PART_BYTES]))
            size += len(rows[-1][-1])
            if size >= _PART_BYTES:
                yield _batch(rows)
                rows, size = [], 0
    if rows:
        yield _batch(rows)


def _encoded(value: Any) -> bytes:
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
        return pickle.dumps(value, protocol=5)
    header = io.BytesIO()
    npy.write_array_header_1_0(
        header, {"descr": value.dtype.str, "fortran_order": False, "shape": value.shape}
    )
    return header.getvalue() + np.ascontiguousarray(value).data


def _decoded(data: bytearray) -> Any:
    if not data.startswith(npy.MAGIC_PREFIX):
        return pickle.loads(data)
    header = io.BytesIO(data[:256])
    npy.read_magic(header)
    shape, _, kind = npy.read_array_header_1_0(header)
    return np.frombuffer(data, kind, offset=header.tell()).reshape(shape)


def read_arrays(folder: Location) -> DataFrame:
    """Stored parcels. Any that is not an array is left out, so that no file can have a pickle run."""
    stored = read_table(folder, SCHEMA)
    return stored.where(
        f"part > 0 OR substring(data, 1, {len(npy.MAGIC_PREFIX)}) = X'{npy.MAGIC_PREFIX.hex()}'"
    )


def _batch(rows: list[_Row]) -> pa.RecordBatch:
    # From buffers, since `pa.array` imports pandas, which a solve does not otherwise need.
    addresses, names, senders, parts, data = zip(*rows, strict=True)
    buffers: tuple[list[Any], ...] = (
        [np.array(addresses, np.int64)],
        _offsets_and_bytes([name.encode() for name in names]),
        [np.array(senders, np.int64)],
        [np.array(parts, np.int32)],
        _offsets_and_bytes(data),
    )
    columns = [
        pa.Array.from_buffers(kind, len(rows), [None, *map(pa.py_buffer, own)])
        for kind, own in zip(_ARROW_SCHEMA.types, buffers, strict=True)
    ]
    return pa.RecordBatch.from_arrays(columns, schema=_ARROW_SCHEMA)


def _offsets_and_bytes(cells: Sequence[bytes | memoryview]) -> list[Any]:
    return [np.cumsum([0, *map(len, cells)], dtype=np.int32), b"".join(cells)]


def mailboxes(batches: Batches) -> Iterator[Mailbox]:
    """One mailbox for each run of rows with the same address. Only one is in memory at a time."""
    return _mailboxes(row for batch in batches for row in _rows(batch))


def _rows(batch: pa.RecordBatch) -> Iterator[tuple[Any, ...]]:
    labels = (batch[column].to_pylist() for column in ("address", "name", "sender", "part"))
    return zip(*labels, (cell.as_buffer() for cell in batch["data"]), strict=True)


def _mailboxes(rows: Iterable[tuple[Any, ...]]) -> Iterator[Mailbox]:
    for address, run in groupby(rows, key=lambda row: row[0]):
        parts: dict[tuple[str, int], dict[int, Any]] = defaultdict(dict)
        for _, name, sender, part, data in run:
            parts[name, sender][part] = data
        values: dict[str, dict[int, Any]] = defaultdict(dict)
        while parts:
            (name, sender), pieces = parts.popitem()
            values[name][sender] = _decoded(bytearray().join(pieces[part] for part in range(len(pieces))))
        yield Mailbox(address, values)


def sent(rows: DataFrame, task: Callable[[Batches], Iterable[Parcel]]) -> DataFrame:
    """The parcels that `task` sends on reading each partition of an ordinary table."""
    return map_batches(rows, lambda batches: pack(task(batches)), SCHEMA)


def answer(delivered: DataFrame, task: Callable[[Mailbox], Iterable[Parcel]]) -> DataFrame:
    """The parcels that `task` sends on reading each mailbox."""
    return sent(delivered, lambda batches: (parcel for box in mailboxes(batches) for parcel in task(box)))


def fresh_addresses() -> Iterator[int]:
    """Addresses that no other task of this stage has."""
    task = TaskContext.get()
    assert task is not None
    return count(task.partitionId() << 32)


def named(parcels: DataFrame, *names: str) -> DataFrame:
    return parcels.where(f"name IN ({', '.join(map(repr, names))})")


def reports(parcels: DataFrame) -> Mailbox:
    """Bring the parcels addressed to `DRIVER` to the driver."""
    rows = parcels.where(f"address = {DRIVER}").collect()
    return next(_mailboxes(rows), Mailbox(DRIVER, {}))
