"""The geometry of the report's figures. The templates turn it into SVG."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Point = tuple[float, float]

SHADES = 6
_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 408, 12, 222  # of the plot, in a picture of 420 by 264
_MOST_TICKS = 7
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass
class Axis:
    low: float
    high: float
    is_log: bool
    ticks: list[tuple[float, str]]

    def share(self, value: float) -> float:
        """How far along the axis a value lies. On a log axis, 0 lies at the start."""
        if self.is_log:
            value = math.log10(value) if value > 0 else self.low
        return (value - self.low) / (self.high - self.low)


def log_axis(values: Sequence[float]) -> Axis:
    powers = [math.log10(value) for value in values if value > 0] or [0]
    low = math.floor(min(powers))
    high = max(math.ceil(max(powers)), low + 1)
    step = math.ceil((high - low + 1) / _MOST_TICKS)
    return Axis(
        low, high, True, [(10.0**power, _power_of_ten(power)) for power in range(high, low - 1, -step)]
    )


def _power_of_ten(power: int) -> str:
    return f"{10**power:,}" if 0 <= power <= 3 else "10" + str(power).translate(_SUPERSCRIPTS)


def round_axis(rounds: int) -> Axis:
    steps = (digit * 10**power for power in range(12) for digit in (1, 2, 5))
    step = next(step for step in steps if rounds <= step * _MOST_TICKS)
    return Axis(0, rounds, False, [(tick, f"{tick:,}") for tick in range(0, rounds + 1, step)])


@dataclass
class Plot:
    x_axis: Axis
    y_axis: Axis
    values: Sequence[Point]

    def x(self, value: float) -> float:
        return round(_LEFT + self.x_axis.share(value) * (_RIGHT - _LEFT), 1)

    def y(self, value: float) -> float:
        return round(_BOTTOM - self.y_axis.share(value) * (_BOTTOM - _TOP), 1)

    @property
    def points(self) -> list[Point]:
        """At most one to a pixel column, so that a long series costs no more than a short one."""
        placed = [(self.x(x), self.y(y)) for x, y in self.values]
        return [next(run) for _, run in groupby(placed, key=lambda point: round(point[0]))]


class DegreePlot(NamedTuple):
    plot: Plot
    """For each degree above 0, the pages that have at least that degree."""
    median: int
    greatest: int
    without_links: int


def degree_chart(histogram: list[tuple[int, int]]) -> DegreePlot:
    degrees, pages = np.array(histogram).T
    at_least = np.cumsum(pages[::-1])[::-1]
    values = [(int(degree), int(count)) for degree, count in zip(degrees, at_least, strict=True) if degree]
    plot = Plot(log_axis([1, degrees[-1]]), log_axis([1, values[0][1]]), values)
    median = degrees[np.searchsorted(np.cumsum(pages), at_least[0] / 2)]
    return DegreePlot(plot, int(median), int(degrees[-1]), int(pages[degrees == 0].sum()))


def convergence_chart(history: Sequence[float | None], tolerance: float | None) -> Plot:
    """A solver may have no estimate of its error in its first rounds."""
    values = [
        (at, error) for at, error in enumerate(history, 1) if error is not None and math.isfinite(error)
    ]
    return Plot(round_axis(len(history)), log_axis([tolerance or 0, *(error for _, error in values)]), values)


def extent_of(counts: NDArray[np.int64]) -> tuple[int, int]:
    """The least and the greatest count of the cells that are not empty."""
    return int(counts[counts > 0].min()), int(counts.max())


def shades_of(counts: NDArray[np.int64]) -> NDArray[np.int64]:
    """0 for an empty cell, then 1 to `SHADES` by the logarithm of the count."""
    least, most = extent_of(counts)
    shares = np.ones(counts.shape)
    if least < most:
        shares = np.log(np.maximum(counts / least, 1)) / math.log(most / least)
    return np.where(counts > 0, np.minimum(1 + (shares * SHADES).astype(np.int64), SHADES), 0)


def shade_paths(counts: NDArray[np.int64]) -> dict[int, str]:
    """An SVG path for each shade, in which a run of equal cells is one stroke."""
    strokes: dict[int, list[str]] = {}
    for y, row in enumerate(shades_of(counts).tolist()):
        x = 0
        for shade, run in groupby(row):
            length = len(list(run))
            if shade:
                strokes.setdefault(shade, []).append(f"M{x} {y}.5h{length}")
            x += length
    return {shade: "".join(parts) for shade, parts in sorted(strokes.items())}


def wires(fans: int, centers: int, is_complete: bool) -> str:
    """An SVG path in a square of 100 from rows of fans to rows of centers, each list centred on the other.

    Which links a community has is not in its result, so unless it is complete its wires meet in the middle.
    """
    rows = max(fans, centers)
    left, right = (
        [round(50 + (100 * at + 50 - 50 * n) / rows, 1) for at in range(n)] for n in (fans, centers)
    )
    if is_complete:
        return "".join(f"M0 {start}C45 {start} 55 {end} 100 {end}" for start in left for end in right)
    return "".join(
        f"M{x} {y}C{(x + 50) // 2} {y} {(x + 50) // 2} 50 50 50"
        for x, ys in ((0, left), (100, right))
        for y in ys
    )
