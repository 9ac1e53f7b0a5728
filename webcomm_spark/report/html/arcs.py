"""The chart of communities as an arc diagram: one to a row, so that no label can hide another."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from webcomm_spark.report.queries.groups import Summary

_ROW, _AXIS, _TIP = 26, 240, 228  # the dots stand on the axis, and the arrows end just left of them


class Dot(NamedTuple):
    x: int
    y: int
    radius: float
    summary: Summary


class Arc(NamedTuple):
    source: int
    target: int
    weight: int
    width: float
    path: str
    head: str


class Diagram(NamedTuple):
    height: int
    dots: list[Dot]
    arcs: list[Arc]


def arc_diagram(summaries: Sequence[Summary], links: Sequence[Sequence[int]]) -> Diagram:
    """`summaries` are those of communities 0, 1 and so on, and a link is its source, target and weight."""
    heights = {number: _ROW * row + _ROW // 2 for row, number in enumerate(_rows(len(summaries), links))}
    largest = max(summary["size"] for summary in summaries)
    dots = [
        Dot(_AXIS, y, round(3 + 8 * math.sqrt(summaries[number]["size"] / largest), 1), summaries[number])
        for number, y in heights.items()
    ]
    heaviest, arcs = max((weight for *_, weight in links), default=1), []
    for source, target, weight in links:
        start, end = (
            heights[source] + 4,
            heights[target] - 4,
        )  # so that arcs in opposite directions do not coincide
        bend = _TIP - 7 - round(280 * math.sqrt(abs(end - start) / (_ROW * max(len(summaries), 16))))
        path = f"M{_TIP} {start}C{bend} {start} {bend} {end} {_TIP - 7} {end}"
        width = round(0.5 + 4 * math.sqrt(weight / heaviest), 1)
        arcs.append(Arc(source, target, weight, width, path, f"M{_TIP + 1} {end}l-9 -5v10z"))
    return Diagram(_ROW * len(summaries), dots, arcs)


def _rows(count: int, links: Sequence[Sequence[int]]) -> list[int]:
    """Order the communities greedily: the next is the one most linked to the last few. That keeps arcs short."""
    between = defaultdict[int, Counter[int]](Counter)
    for source, target, weight in links:
        between[source][target] += weight
        between[target][source] += weight
    pulls, order = dict.fromkeys(range(count), 0.0), []
    while pulls:
        order.append(last := max(pulls, key=pulls.__getitem__))
        pulls = {other: pull / 2 + between[last][other] for other, pull in pulls.items() if other != last}
    return order
