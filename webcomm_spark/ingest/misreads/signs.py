"""A sign that a table is not the list of links that it was taken for, and how it is reported.

Where the columns were only guessed and another reading is likely, a sign is an error. Otherwise it is a warning.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.names.urls import PLACEHOLDERS
from webcomm_spark.graph.rows.column_roles import ColumnPlaces

_SHOWN_ROWS = 3


class Suggestion(NamedTuple):
    flags: str
    condition: str
    """When these flags are the right ones."""


class MisreadSign(NamedTuple):
    cause: str
    suggestions: Sequence[Suggestion] = ()
    is_ambiguous: bool = True


@dataclass(frozen=True)
class FirstRows:
    """The first rows of a table, as they were understood."""

    sources: list[str]
    targets: list[str]
    weights: list[str]
    places: ColumnPlaces
    is_guessed: bool
    """Whether neither the header nor the user said which column is which."""
    separator: str | None
    """None unless the table is delimited text."""

    @property
    def link_places(self) -> list[int]:
        """The column numbers of the source, the target and any weight."""
        return [self.places[role] for role in ("source", "target", "weight")[: 3 if self.weights else 2]]

    def without_placeholders(self) -> "FirstRows":
        """A row with `NA` or the like for a name says nothing of the table's shape."""
        is_link = [
            set(ends).isdisjoint(PLACEHOLDERS) for ends in zip(self.sources, self.targets, strict=True)
        ]
        sources, targets, weights = (
            list(compress(cells, is_link)) for cells in (self.sources, self.targets, self.weights)
        )
        return replace(self, sources=sources, targets=targets, weights=weights)

    def shortened(self) -> "FirstRows":
        """Only the rows that an error shows."""
        count = _SHOWN_ROWS
        return replace(
            self, sources=self.sources[:count], targets=self.targets[:count], weights=self.weights[:count]
        )

    def warning_or_error(self, sign: MisreadSign, file: str) -> str:
        """Returns the warning, or raises InputError."""
        if not (sign.is_ambiguous and self.is_guessed):
            hints = "".join(f" Pass {flags} {condition}." for flags, condition in sign.suggestions)
            return f"{file} may be misread: {sign.cause}.{hints}"
        weights = [f", weight {weight[:20]}" for weight in self.weights[:_SHOWN_ROWS]] or [""] * _SHOWN_ROWS
        links = zip(self.sources, self.targets, weights, strict=False)
        suggestions = [*sign.suggestions, Suggestion(columns_flag(*self.link_places), "to read it as shown")]
        raise InputError(
            f"{file} seems to be misread: {sign.cause}.\nIts first rows were understood as these links:"
            + "".join(f"\n  {source[:80]!r} -> {target[:80]!r}{weight}" for source, target, weight in links)
            + "".join(f"\nPass {flags} {condition}." for flags, condition in suggestions)
        )


def columns_flag(*places: int) -> str:
    return "--columns " + ",".join(str(place + 1) for place in places)


def is_integer(cell: str) -> bool:
    return cell.isascii() and cell.isdecimal() and len(cell) < 20


def share(test: Callable[[str], object], cells: Sequence[str]) -> float:
    """The share of the cells that pass the test."""
    return sum(map(bool, map(test, cells))) / max(len(cells), 1)
