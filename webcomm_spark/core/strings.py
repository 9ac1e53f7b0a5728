"""Arrow strings as offsets and bytes, which kernels can read."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Ints

Bytes = NDArray[np.uint8]


def buffers_of(strings: pa.Array) -> tuple[Ints, Bytes]:
    """String i is `data[offsets[i] : offsets[i + 1]]`. A null is empty."""
    strings = strings.cast(pa.large_string())
    strings = strings.fill_null("") if strings.null_count else strings
    (_, offsets, data), start = strings.buffers(), strings.offset
    return (
        _read_only(offsets or bytes(8), np.int64)[start : start + len(strings) + 1],
        _read_only(data or b"", np.uint8),
    )


def _read_only(buffer: Any, kind: type) -> NDArray[Any]:
    # Numba would compile each kernel twice if some arrays were writable.
    array: NDArray[Any] = np.frombuffer(buffer, kind, len(buffer) // np.dtype(kind).itemsize)
    array.flags.writeable = False
    return array


def strings_of(offsets: Ints, data: Bytes | bytes) -> pa.Array:
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)


def substrings(data: Bytes | bytes, starts: Ints, stops: Ints) -> pa.Array:
    """The strings between these offsets, which must ascend and not overlap."""
    borders = np.zeros(2 * len(starts) + 1, np.int64)
    borders[1::2], borders[2::2] = starts, stops
    return strings_of(borders, data).take(np.arange(1, len(borders), 2))
