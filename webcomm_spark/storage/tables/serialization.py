"""Values as bytes, without copying their large buffers.

A numeric array is in NumPy's own format, a table in Arrow's, and anything else is a pickle. Only the first
two are ever read back from durable storage, so that no file can have a pickle run.
"""

import io
import pickle
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.lib import format as npy

ARRAY_PREFIX, TABLE_PREFIX = npy.MAGIC_PREFIX, b"\xff\xff\xff\xff"
RAW_PREFIX = b"RAW"
"""Marks bytes that Spark SQL has put together. They are handed over as they are."""

ALIGNMENT = 64
_PICKLE_PREFIX = b"PICKLE\0\0"
_BEFORE_HEADER = npy.MAGIC_LEN + 2  # the last two bytes are the header's length
# NumPy takes longer over a header than over a small array, and the same shapes come in every round.
_KEPT_HEADERS = 1 << 14
_BATCH_ROWS = 1 << 24  # far below the 2³¹ rows that Arrow allows in a batch


class Compressed(NamedTuple):
    """A table that travels compressed by LZ4, and arrives as a plain one. Names shrink to a fifth."""

    table: pa.Table


class _BufferList:
    """A file that keeps the buffers which Arrow writes to it, and so copies none."""

    closed = False

    def __init__(self) -> None:
        self.buffers: list[Any] = []
        self.write = self.buffers.append


def serialize(value: Any) -> list[memoryview]:
    """Buffers that hold the value when they are laid end to end."""
    buffers: list[Any]
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        buffers = [
            _array_header(value.dtype.str, value.shape),
            np.ascontiguousarray(value).reshape(-1).view(np.uint8),
        ]
    elif isinstance(value, pa.Table | Compressed):
        table, codec = (value.table, "lz4") if isinstance(value, Compressed) else (value, None)
        sink, options = _BufferList(), pa.ipc.IpcWriteOptions(compression=codec, use_threads=False)
        with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
            writer.write_table(table, _BATCH_ROWS)
        buffers = sink.buffers
    else:
        arrays: list[pickle.PickleBuffer] = []
        parts = [pickle.dumps(value, 5, buffer_callback=arrays.append), *(array.raw() for array in arrays)]
        sizes = np.array([len(parts), *map(len, parts)], np.int64)
        buffers = []
        for part in (_PICKLE_PREFIX + sizes.tobytes(), *parts):
            buffers += [part, bytes(-len(part) % ALIGNMENT)]
    return [memoryview(buffer).cast("B") for buffer in buffers if len(buffer)]


def deserialize(data: memoryview) -> Any:
    """The value, whose arrays share the memory of `data`."""
    start = bytes(data[:256])
    if start.startswith(ARRAY_PREFIX):
        size = _BEFORE_HEADER + int.from_bytes(start[_BEFORE_HEADER - 2 : _BEFORE_HEADER], "little")
        kind, shape = _kind_and_shape(start[:size])
        return np.frombuffer(data, kind, offset=size).reshape(shape)
    if start.startswith(TABLE_PREFIX):
        return pa.ipc.open_stream(
            pa.py_buffer(data), options=pa.ipc.IpcReadOptions(use_threads=False)
        ).read_all()
    if start.startswith(RAW_PREFIX):
        return data
    (count,) = np.frombuffer(data, np.int64, 1, 8).tolist()
    parts, end = [], 16 + 8 * count
    for size in np.frombuffer(data, np.int64, count, 16).tolist():
        end += -end % ALIGNMENT + size
        parts.append(data[end - size : end])
    return pickle.loads(parts[0], buffers=parts[1:])


@lru_cache(_KEPT_HEADERS)
def _array_header(kind: str, shape: tuple[int, ...]) -> bytes:
    header = io.BytesIO()
    npy.write_array_header_1_0(header, {"descr": kind, "fortran_order": False, "shape": shape})
    return header.getvalue()


@lru_cache(_KEPT_HEADERS)
def _kind_and_shape(array_header: bytes) -> tuple[np.dtype[Any], tuple[int, ...]]:
    header = io.BytesIO(array_header)
    npy.read_magic(header)
    shape, _, kind = npy.read_array_header_1_0(header)
    return kind, shape
