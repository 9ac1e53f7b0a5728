"""Types and small functions for the NumPy arrays that all layers pass around."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Indices = NDArray[np.uint32]
Ids = NDArray[np.integer]
"""Ids of pages, in 32 bits where those are enough."""
Flags = NDArray[np.bool_]
Floats = NDArray[np.float64]
Vectors = Floats
"""A block of vectors: a row for each page, and a column for each vector."""


def offsets_of(sizes: NDArray[Any]) -> Ints:
    """Where each of some consecutive runs begins, and last their total size."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """The ranges from each start to start + size, one after another."""
    offsets = offsets_of(sizes)
    return np.repeat(starts - offsets[:-1], sizes) + np.arange(offsets[-1])


def run_starts(*columns: NDArray[Any]) -> Ints:
    """The rows that differ from the row before them."""
    changed = np.zeros(len(columns[0]), np.bool_)
    changed[:1] = True
    for column in columns:
        changed[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(changed)


def grouped(groups: NDArray[np.integer]) -> Iterator[tuple[int, NDArray[np.intp]]]:
    """Each group number that occurs, in ascending order, with the rows that have it."""
    counts = np.bincount(groups)
    order = np.argsort(groups.astype(np.min_scalar_type(len(counts))), kind="stable")  # a radix sort
    ends = np.cumsum(counts)
    for group in np.flatnonzero(counts).tolist():
        yield group, order[ends[group] - counts[group] : ends[group]]


def sums_by(groups: Ids, values: Floats, count: int = 0) -> Floats:
    """The sum of the values in each group, for at least `count` groups."""
    return np.bincount(groups, values, count).astype(float, copy=False)


def least_by(groups: Ids, ids: Ids, count: int) -> Ids:
    """The least id in each of `count` groups."""
    least = np.full(count, np.iinfo(ids.dtype).max, ids.dtype)
    np.minimum.at(least, groups, ids)
    return least


def among(values: Ints, ascending: Ints) -> Flags:
    if not len(ascending):
        return np.zeros(len(values), bool)
    return np.asarray(ascending.take(np.searchsorted(ascending, values), mode="clip") == values)
