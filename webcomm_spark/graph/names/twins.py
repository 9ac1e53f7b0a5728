"""Twins are URLs that differ only in `http` or `https`, in `www.`, or in a last `/` or `index.html` of the path."""

import numpy as np
import pyarrow as pa

from webcomm_spark.core.arrays import Ints
from webcomm_spark.core.compiled import kernel
from webcomm_spark.core.strings import Bytes, buffers_of, strings_of

_HTTP, _HTTPS, _WWW, _INDEX = (tuple(text) for text in (b"http://", b"https://", b"www.", b"/index.html"))
_SLASH, _QUESTION_MARK = b"/?"


def twin_keys(names: pa.Array) -> pa.Array:
    """Standard URLs or hosts without those parts. Twins have equal keys."""
    return strings_of(*_keys(*buffers_of(names)))


@kernel
def _keys(offsets: Ints, data: Bytes) -> tuple[Ints, Bytes]:
    ends, keys = np.zeros(len(offsets), np.int64), np.empty(offsets[-1] - offsets[0], np.uint8)
    for row in range(len(offsets) - 1):
        start, stop = offsets[row], offsets[row + 1]
        start += _length_if_at(_HTTP, data, start, stop) + _length_if_at(_HTTPS, data, start, stop)
        start += _length_if_at(_WWW, data, start, stop)
        query = start
        while query < stop and data[query] != _QUESTION_MARK:
            query += 1
        if query - start >= len(_INDEX) and _length_if_at(_INDEX, data, query - len(_INDEX), query):
            path_end = query - len(_INDEX)
        elif query > start and data[query - 1] == _SLASH:
            path_end = query - 1
        else:
            path_end = query
        at = ends[row]
        for first, last in ((start, path_end), (query, stop)):
            for place in range(last - first):
                keys[np.uint64(at + place)] = data[np.uint64(first + place)]
            at += last - first
        ends[row + 1] = at
    return ends, keys


@kernel
def _length_if_at(text: tuple[int, ...], data: Bytes, start: int, stop: int) -> int:
    """The length of the text if `data[start:stop]` begins with it, or else 0."""
    if stop - start < len(text):
        return 0
    for place in range(len(text)):
        if data[start + place] != text[place]:
            return 0
    return len(text)
