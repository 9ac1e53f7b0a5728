"""The signs of a misread that may show anywhere in delimited text. Each batch is compared with the first rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.graph.names.urls import PLACEHOLDERS, looks_like_url
from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.ingest.misreads.signs import FirstRows, MisreadSign, Suggestion, is_integer, share

_MIN_RUN = 4
"""This many consecutive rows of one shape are unlikely by chance."""


@dataclass(frozen=True)
class BatchCheck:
    first: FirstRows
    are_integers: tuple[bool, bool] | None
    """Whether the first sources, and the first targets, are integers. None if they are mixed."""
    has_words: bool
    """Whether the first rows have names that are neither numbers nor URLs."""
    has_rare_quotes: bool

    @classmethod
    def from_sample(cls, first: FirstRows, has_rare_quotes: bool) -> "BatchCheck":
        has_words = (
            share(lambda name: is_integer(name) or looks_like_url(name), first.sources + first.targets) < 0.95
        )
        source, target = (share(is_integer, cells[:_MIN_RUN]) for cells in (first.sources, first.targets))
        is_uniform = len(first.sources) >= _MIN_RUN and {source, target} <= {0, 1}
        are_integers = (source == 1, target == 1) if is_uniform else None
        return cls(first.shortened(), are_integers, has_words, has_rare_quotes and has_words)

    def checked(self, rows: Rows) -> Rows:
        signs = [*self._change_of_shape(rows), *self._quoted_names(rows)]
        return rows.warning(*(self.first.warning_or_error(sign, rows.file) for sign in signs))

    def _change_of_shape(self, rows: Rows) -> Iterator[MisreadSign]:
        if self.are_integers is None or len(rows) < _MIN_RUN:
            return
        sources, targets = rows.columns["source"], rows.columns["target"]
        source_differs, target_differs = (
            np.asarray(pc.ascii_is_decimal(cells).fill_null(was)) != was
            for cells, was in zip((sources, targets), self.are_integers, strict=True)
        )
        if (source_differs | target_differs).any():  # a missing value fits any shape
            source_differs &= ~np.asarray(pc.is_in(sources, pa.array(PLACEHOLDERS)))
            target_differs &= ~np.asarray(pc.is_in(targets, pa.array(PLACEHOLDERS)))
        if self.has_words:
            # Titles can be numbers. So both columns must change, and stay so to the batch's end.
            differs = (source_differs & target_differs) & (np.arange(len(rows)) >= len(rows) - _MIN_RUN)
        else:
            differs = source_differs | target_differs
        changed = np.flatnonzero(differs)
        runs = changed[_MIN_RUN - 1 :][changed[_MIN_RUN - 1 :] - changed[: 1 - _MIN_RUN] == _MIN_RUN - 1]
        if len(runs):
            example = f"{str(sources[runs[0]])[:80]!r} -> {str(targets[runs[0]])[:80]!r}"
            cause = f"it changes shape partway, as two joined tables would, to links such as {example}"
            yield MisreadSign(cause, is_ambiguous=not self.has_words)

    def _quoted_names(self, rows: Rows) -> Iterator[MisreadSign]:
        if not self.has_rare_quotes or rows.lines is None:
            return
        before = "|".join(rf"(?:[^\t]*\t){{{self.first.places[end]}}}" for end in ("source", "target"))
        quoted = pc.extract_regex(rows.lines, rf'^(?:{before})(?P<name>"[^"\s,;#]+")(?:\t|$)').drop_null()
        if quoted:
            yield MisreadSign(
                f"most names have no quotes, and quotes were removed from names such as {quoted[0]['name']}",
                [Suggestion("--quotes literal", "if they are part of the names")],
                is_ambiguous=False,
            )
