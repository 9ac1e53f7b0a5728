"""Making many requests to a file system at once."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
V = TypeVar("V")

_MOST_THREADS = 16


def concurrently(function: Callable[[V], T], items: Sequence[V]) -> list[T]:
    """The function's value for each item. Many run at once, since a store takes long to answer each request."""
    if len(items) <= 1:
        return list(map(function, items))
    with ThreadPoolExecutor(min(_MOST_THREADS, len(items))) as pool:
        return list(pool.map(function, items))
