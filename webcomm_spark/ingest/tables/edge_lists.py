"""Edge lists that say more than their rows: by an opening comment, or by attributes in braces."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import takewhile

import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.tables import sniff
from webcomm_spark.ingest.tables.delimited import COMMENT, MARKED, Delimited
from webcomm_spark.ingest.tables.lines import Part, lines_in

_KONECT = re.compile(r"\s*%\s*(sym|asym|bip)(?:\s+([a-z]+)|\s*$)", re.IGNORECASE)
_SNAP_UNDIRECTED = re.compile(r"\s*[#%]\s*Undirected(\s+(graph|network)\b|\s*$)", re.IGNORECASE)
_ATTRIBUTES = r"""[\s,;|]+\{(\s*|['"].*)\}\s*$"""
_INNER_DICTIONARY = r": \{[^{}]*\}"
_WEIGHT = r"""[{,]\s*['"](?i:weight)['"]:\s*(?:np\.\w+\()?['"]?(?P<weight>[^,)}'"]*)"""


@dataclass(frozen=True)
class EdgeList:
    entries: Delimited
    is_undirected: bool = False
    is_bipartite: bool = False
    """Each side numbers its nodes from 1, so the names get a prefix."""
    has_attributes: bool = False
    """Whether each row ends with a Python dictionary, as NetworkX writes it."""
    is_splittable = True

    @property
    def lines_above(self) -> int:
        return self.entries.lines_above

    def __str__(self) -> str:
        notes = {
            "each row a link in both directions": self.is_undirected,
            "from `left-N` to `right-N`": self.is_bipartite,
            "any weight from the attributes in braces": self.has_attributes,
        }
        return ", ".join([str(self.entries), *(note for note, holds in notes.items() if holds)])

    def read(self, batches: Iterable[Rows], part: Part) -> Iterator[Rows]:
        if self.has_attributes:
            batches = map(self._with_weights_as_fields, batches)
        for rows in self.entries.read(batches, part):
            columns = dict(rows.columns)
            if self.is_undirected:
                columns["undirected"] = pa.repeat(True, len(rows))
            if self.is_bipartite:
                for end, side in (("source", "left"), ("target", "right")):
                    columns[end] = pc.binary_join_element_wise(side, columns[end], "-")
            yield replace(rows, columns=columns)

    def _with_weights_as_fields(self, rows: Rows) -> Rows:
        lines = lines_in(rows)
        lines = lines.filter(pc.invert(pc.match_substring_regex(lines, rf"^({COMMENT}|\s*$)")))
        weights = (
            pc.extract_regex(pc.replace_substring_regex(lines, _INNER_DICTIONARY, ": 0"), _WEIGHT)
            .flatten()[0]
            .fill_null("1")
        )
        ends = pc.replace_substring_regex(lines, _ATTRIBUTES, "")
        return replace(rows, lines=pc.binary_join_element_wise(ends, weights, self.entries.separator))


def layout_of(lines: list[str], request: ReadOptions, file: str) -> EdgeList | None:
    """None for any other table."""
    filled = list(filter(str.strip, lines))
    comments = list(takewhile(re.compile(MARKED).match, filled))
    rows = filled[len(comments) :][:100]
    if not rows:
        return None
    if not request.columns and all(
        re.search(_ATTRIBUTES, row[: 1 << 14]) or re.match(COMMENT, row) for row in rows
    ):
        ends = [re.sub(_ATTRIBUTES, "", row) for row in rows]
        if entries := _entries(ends, replace(request, columns=("1", "2"), quotes="literal"), file):
            columns = {"source": 0, "target": 1, "weight": 2}
            entries = Delimited(entries.separator, columns, 3, 3, decimal="point", has_quoting=False)
            return EdgeList(entries, has_attributes=True)
    konect = next(filter(None, map(_KONECT.match, comments)), None)
    kind = konect[1].lower() if konect else None
    if not konect and any(map(_SNAP_UNDIRECTED.match, comments)) and not _lists_both_directions(filled):
        kind = "sym"
    if konect and not request.columns:
        if (konect[2] or "").lower() == "dynamic":
            raise InputError(
                f"{file} is a dynamic KONECT network, whose rows add and remove links.\n"
                "Pass --columns 1,2 to count every row as a link."
            )
        if len(rows[0].split()) == 4:  # the last is a time
            request = replace(request, columns=("1", "2", "3"))
    entries = _entries(lines, request, file) if kind else None
    return EdgeList(entries, is_undirected=kind == "sym", is_bipartite=kind == "bip") if entries else None


def _lists_both_directions(lines: list[str]) -> bool:
    """Some of SNAP's undirected graphs do."""
    pairs = {tuple(re.split(r"[\s,]+", line.strip())[:2]) for line in lines}
    return any(pair[::-1] in pairs for pair in pairs if len(set(pair)) == 2)


def _entries(lines: list[str], request: ReadOptions, file: str) -> Delimited | None:
    sniffed = sniff.sniff(lines, request, file)
    return sniffed.layout if sniffed else None
