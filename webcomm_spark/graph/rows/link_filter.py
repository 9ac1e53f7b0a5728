"""What a row's optional columns say of its link: its type, whether to follow it, its direction and its ends."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from webcomm_spark.graph.optional_columns import Origin, page_facts, regions
from webcomm_spark.graph.rows.cells import statuses
from webcomm_spark.graph.rows.column_roles import shown
from webcomm_spark.graph.rows.link_exports import Export
from webcomm_spark.graph.rows.raw_rows import Rows

Mask = NDArray[np.bool_]

_TRUE = set("true yes y t 1 1.0 + x vrai oui wahr ja verdadero sí vero".split())  # noqa: SIM905
_FALSE = set("false no n f 0 0.0 - faux non falsch nein falso".split())  # noqa: SIM905
_EMPTY = {"", "nan", "null", "none", "n/a"}
_NOFOLLOW_VALUES = {
    "follow": _FALSE,
    "nofollow": _TRUE,
    "sponsored": _TRUE,
    "ugc": _TRUE,
    "rel": set(),
    "type": set(),
}
"""The values that mark a link as nofollow in each column, besides the words of `_NOFOLLOW`."""
FOLLOW_ROLES = frozenset(_NOFOLLOW_VALUES)
_NOFOLLOW = re.compile(r"\b(no[ _-]?follow(ed)?|ugc|sponsored)\b")
_FOLLOW = re.compile(r"(do[ _-]?)?follow(ed)?")
_UNDIRECTED = {"undirected", "mutual"}
_PLAIN_TYPES = re.compile(r"(un)?directed|mutual|(hyper|text ?|href ?)?link|a?href|text|anchor|(do)?follow|")
_CANONICAL_TYPES = "[ck]an[oó]n"
_NAVIGATION = re.compile(
    r"^nav|header|footer|aside|sidebar|menu|en-t.te|pied de page|cabecera|encabezado|pie de p|kopfzeile|fu.+zeile"
)
"""Found in the link positions that stand for `nav`, `header`, `footer` and `aside`."""
_PATH_TO_LINK = r"/(a|area)(\[.*\])?$"
_LINK_COLUMNS = ("source", "target", "weight", "anchor")


@dataclass(frozen=True)
class LinkFilter:
    export: Export
    titles: Mapping[str, str]
    """The name of each role's column, for messages."""
    keep_nofollow: bool = False
    link_types: tuple[str, ...] = ()
    """The types that count, if the user chose them."""

    def apply(self, rows: Rows) -> Rows:
        """The rows that count as links, with only the columns that a graph takes."""
        if "source" not in rows.columns:
            return rows
        rows, sources = _with_type_from_flags(rows, self.export), rows.columns["source"]
        rows = rows.with_page_facts(*self._facts_of_ends(rows))
        rows = self._followed(self._of_counted_types(rows))
        if "lost" in rows.columns:  # the tool has since found the link to be gone
            is_lost = _where(rows, "lost", lambda value: value not in _FALSE | _EMPTY)
            rows = rows.skipping(pa.array(is_lost), "lost_link")
        if len(rows) < len(sources):
            rows = rows.with_page_facts(page_facts(pc.unique(sources), Origin.PAGE_ITSELF, fetched=True))
        columns = {
            role: rows.columns[role] for role in (*_LINK_COLUMNS, "undirected") if role in rows.columns
        }
        if "alttext" in rows.columns and "anchor" in columns:
            is_bare = pc.equal(columns["anchor"].fill_null(""), "")
            columns["anchor"] = pc.if_else(is_bare, rows.columns["alttext"], columns["anchor"])
        if "region" in rows.columns:
            columns["region"] = regions(_where(rows, "region", _NAVIGATION.search))
        for role, values in (("type", _UNDIRECTED), ("directed", _FALSE)):
            if role in rows.columns and (is_undirected := _where(rows, role, values.__contains__)).any():
                columns["undirected"] = pa.array(is_undirected)
        return replace(rows, columns=columns)

    def _facts_of_ends(self, rows: Rows) -> Iterator[pa.Table]:
        """Rows that do not count as links tell of statuses and canonical pages too."""
        for end, role, origin in (
            ("source", "status", Origin.PAGE_ITSELF),
            ("target", "targetstatus", Origin.LINK_TO_IT),
        ):
            if role in rows.columns:
                known = page_facts(rows.columns[end], origin, status=statuses(rows.columns[role]))
                yield known.drop_null().group_by(known.column_names, use_threads=False).aggregate([])
        if "type" in rows.columns and self.export.redirect_types:
            for column, types in (
                ("redirect_to", self.export.redirect_types),
                ("canonical", _CANONICAL_TYPES),
            ):
                is_of_type = _where(rows, "type", re.compile(types).search)
                sources, targets = (rows.columns[end].filter(is_of_type) for end in ("source", "target"))
                yield page_facts(sources, Origin.PAGE_ITSELF, **{column: targets})

    def _of_counted_types(self, rows: Rows) -> Rows:
        chosen, export = {name.lower() for name in self.link_types}, self.export
        if "type" not in rows.columns:
            ignored = f"--link-types does not apply to {rows.file}, which has no Type column."
            return rows.warning(ignored) if chosen else rows
        if chosen:
            return rows.skipping(pa.array(~_where(rows, "type", chosen.__contains__)), "other_link_type")
        if not export.link_types:
            is_known = _where(
                rows, "type", lambda kind: _PLAIN_TYPES.fullmatch(kind) or _NOFOLLOW.search(kind)
            )
            return self._warning_of_unknown(rows, "type", ~is_known, "They all count; --link-types chooses.")
        counts = _where(
            rows, "type", re.compile(f"{export.link_types}|{_FOLLOW.pattern}|{_NOFOLLOW.pattern}").fullmatch
        )
        is_unknown = ~counts & ~_where(rows, "type", re.compile(export.other_types).search)
        # The element's XPath is the same in every language.
        if "linkpath" in rows.columns and is_unknown.any():
            counts |= is_unknown & _where(rows, "linkpath", re.compile(_PATH_TO_LINK).search)
            is_unknown &= _where(rows, "linkpath", _EMPTY.__contains__)
        rows = self._warning_of_unknown(rows, "type", is_unknown, "They are skipped; --link-types chooses.")
        return rows.skipping(pa.array(~counts), "other_link_type")

    def _followed(self, rows: Rows) -> Rows:
        roles = [role for role in _NOFOLLOW_VALUES if role in rows.columns]
        if self.keep_nofollow or not roles:
            return rows
        is_nofollow = np.zeros(len(rows), bool)
        for role in roles:
            marked = _where(rows, role, _NOFOLLOW_VALUES[role].__contains__) | _where(
                rows, role, _NOFOLLOW.search
            )
            if _NOFOLLOW_VALUES[role]:
                is_known = marked | _where(
                    rows, role, lambda v: v in _TRUE | _FALSE | _EMPTY or _FOLLOW.fullmatch(v)
                )
                rows = self._warning_of_unknown(rows, role, ~is_known, "These links count as followed.")
            is_nofollow |= marked
        return rows.skipping(pa.array(is_nofollow), "nofollow")

    def _warning_of_unknown(self, rows: Rows, role: str, is_unknown: Mask, outcome: str) -> Rows:
        if not is_unknown.any():
            return rows
        values = sorted(pc.unique(rows.columns[role].fill_null("").filter(is_unknown)).to_pylist())
        return rows.warning(
            f"{rows.file}: the column `{self.titles.get(role, role)}` seems to give each link's "
            f"{'type' if role == 'type' else 'follow state'}, and has unknown values such as {shown(values, 5)}. "
            f"{outcome}"
        )


def _with_type_from_flags(rows: Rows, export: Export) -> Rows:
    """A link that has none of the flags is a text link."""
    flags = [kind for kind in export.type_flags if kind in rows.columns]
    if not flags or "type" in rows.columns:
        return rows
    types = np.select(
        [_where(rows, flag, _TRUE.__contains__) for flag in flags],
        flags,
        "text",
    )
    return rows.with_columns(type=pa.array(types, pa.string()))


def _where(rows: Rows, role: str, test: Callable[[str], object]) -> Mask:
    """A mask of the rows whose value, in plain lower case, passes the test. Each distinct value is tested once."""
    cells = rows.columns[role].fill_null("").dictionary_encode()
    values = (unicodedata.normalize("NFKC", value).strip().lower() for value in cells.dictionary.to_pylist())
    answers = np.array([bool(test(value)) for value in values], bool)
    return np.asarray(answers[cells.indices.to_numpy()])
