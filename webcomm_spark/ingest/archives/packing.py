"""A page's content as bytes. It is compressed, since Spark caches and shuffles the content of every page."""

import io
import pickle
from typing import Any

import pyarrow as pa

from webcomm_spark.ingest.archives.content import Content

_CODEC = "lz4_raw"
_SIZE_BYTES = 4


def pickled(content: Content | None) -> bytes:
    pickler = pickle.Pickler(output := io.BytesIO())
    pickler.fast = True  # a page has no cycles, and pickle's memo of its strings would double the time
    pickler.dump(content)
    return output.getvalue()


def packed(pickled_content: bytes) -> bytes:
    compressed: bytes = pa.compress(pickled_content, _CODEC, asbytes=True)
    return len(pickled_content).to_bytes(_SIZE_BYTES) + compressed


def unpacked(data: bytes) -> Any:
    return pickle.loads(pa.decompress(data[_SIZE_BYTES:], int.from_bytes(data[:_SIZE_BYTES]), _CODEC))
