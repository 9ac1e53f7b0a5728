"""What a model gives `generate`, and the random draws that models share."""

from collections.abc import Iterator
from functools import reduce
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Floats, Ints
from webcomm_spark.core.hashing import mixed

LinkIds = tuple[Ints, Ints]
"""Sources and targets."""


class GraphModel(Protocol):
    """A seeded graph in parts, each of which can be made without the others."""

    parts: int
    links: int
    """The approximate number of links."""
    communities: int
    """The number of planted communities."""
    pages: int | None
    """None if chance decides how many pages have a link."""
    repeats_links: bool

    def link_ids(self, part: int) -> Iterator[LinkIds]: ...

    def urls(self, pages: Ints) -> pa.Array: ...


def hashed(first: Ints, *others: Ints | int) -> Ints:
    """63 random bits that depend only on these numbers, so that any task can draw them. Arrays are broadcast."""
    bits = reduce(lambda bits, other: mixed(bits ^ np.asarray(other).astype(np.uint64)), others, mixed(first))
    return np.asarray(bits >> np.uint64(1)).view(np.int64)


def chances(first: Ints, *others: Ints | int) -> Floats:
    """Like `hashed`, but as numbers in [0, 1)."""
    return (hashed(first, *others) >> 10) / 2.0**53


def site_urls(*pieces: str | NDArray[np.integer]) -> pa.Array:
    """Each page is the root of a domain of its own, so that no method leaves its links out as internal."""
    texts = (piece if isinstance(piece, str) else pa.array(piece).cast(pa.string()) for piece in pieces)
    return pc.binary_join_element_wise("http://", *texts, ".example/", "")
