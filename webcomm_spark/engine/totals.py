"""Totals: the numbers that shards report in a superstep, which are all that the driver sees. Pregel's aggregators."""

from collections.abc import Iterable
from typing import Any, Generic, TypeVar

import numpy as np

T = TypeVar("T")


class Total(str, Generic[T]):
    """The name of a number, or an array of fixed size, that is summed over the shards.

    It is declared once, as in `CHANGE = Total[float]("change")`.
    """

    __slots__ = ()


class Maximum(Total[T]):
    """A total that is the greatest of 0 and the shards' values, rather than their sum."""

    __slots__ = ()


class Totals(dict[str, Any]):
    """The totals of one superstep. One that no shard reported is 0."""

    def __getitem__(self, total: Total[T]) -> T:  # type: ignore[override]
        value: T = self.get(total, 0)
        return value

    def add(self, report: dict[str, Any]) -> None:
        for total, value in report.items():
            before = self.get(total, 0)
            after = max(before, value) if isinstance(total, Maximum) else before + value
            self[total] = after.item() if isinstance(after, np.integer) else after


def add_up(reports: Iterable[Totals]) -> Totals:
    totals = Totals()
    for report in reports:
        totals.add(report)
    return totals
