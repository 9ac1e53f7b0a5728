"""Lists that are written in a cell of text: in brackets, or with a separator between the items."""

import ast
import json
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.ingest.links.list_values import as_cell, as_column, is_list

_SEPARATORS = ("@@", ",", ";", r"\|", r"\s")
_ABSOLUTE = r"(?i:https?:|ftp:|file:|mailto:|tel:|sms:|whatsapp:|skype:|javascript:|data:|[a-z]+://)"
_LINK_START = rf"{_ABSOLUTE}|\.{{0,2}}/|#"
_IN_BRACKETS = re.compile(r"\[.*\]|\{.*\}|c?\(.*\)|set\(\)|character\(0\)", re.DOTALL)
_NO_LIST = {"", "nan", "NaN", "NA", "None", "null", "NULL", "set()", "character(0)"}
"""What pandas, Python, SQL and R write for a list that is missing or empty."""
_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_MARK = "\x1f"


class ListSyntax(NamedTuple):
    separator: str | None
    """A pattern. None for a list in brackets."""
    item_start: str = ""
    """A pattern for what must follow a separator, since URLs may have that character inside them."""

    def split(self, cells: pa.Array, holds_links: bool = True) -> pa.Array:
        """Null for a cell that is null, or no whole list."""
        cells = cells.cast(pa.string())
        if self.separator is None:
            lists = as_column(
                [None if cell is None else _items_in_brackets(cell) for cell in cells.to_pylist()]
            )
            return lists if is_list(lists) else pa.nulls(len(cells), pa.list_(pa.string()))
        # Arrow's patterns cannot look ahead, so each separator is first replaced by a character that text lacks.
        following = self.item_start if holds_links else ""
        marked = pc.replace_substring_regex(cells, rf"\s*(?:{self.separator})\s*({following})", rf"{_MARK}\1")
        if (
            self.separator == "@@" and following
        ):  # inside a URL it comes after a slash, as in Plone's `/@@view`
            marked = pc.replace_substring_regex(marked, "([^/])@@", rf"\1{_MARK}")
        lists = pc.split_pattern(marked, _MARK)
        return pc.if_else(pc.is_in(cells, pa.array(sorted(_NO_LIST))), pa.scalar([], lists.type), lists)


ADVERTOOLS = ListSyntax("@@", _LINK_START)


def syntax_of(pages: Sequence[str], cells: Sequence[str], is_named_as_list: bool) -> ListSyntax | None:
    """From the first rows' pages and the cells beside them. None if those are single names."""
    known = set(pages)
    filled = [cell for cell in cells if cell not in _NO_LIST]
    unknown = [cell for cell in filled if cell not in known]  # a cell that is some row's page is one name
    in_brackets = [cell for cell in unknown if _IN_BRACKETS.fullmatch(cell)]
    if 2 * len(in_brackets) > len(unknown) and not any(map(_IN_BRACKETS.fullmatch, pages)):
        has_items = all(
            re.match(r"""c?.\s*(.$|['"{]|https?://|\d+\s*[,\]}])""", cell) for cell in in_brackets
        )
        return ListSyntax(None) if is_named_as_list or has_items else None
    if not is_named_as_list:
        return _between_urls(unknown, len(filled))
    if filled and all(map(str.isdecimal, filled)) and not all(map(str.isdecimal, pages)):
        return None  # the column counts each page's links
    if 2 * sum(bool(re.match(_LINK_START, cell)) for cell in filled) >= len(filled):
        # A crawler that keeps links as they were written also keeps those like `about.html`.
        are_absolute = all(re.match(_ABSOLUTE, cell) for cell in filled)
        item_start, usual = (_LINK_START if are_absolute else f"{_LINK_START}|[A-Za-z?]"), ","
    elif len(known) >= 0.9 * len(pages):  # a table of lists has each page once
        item_start, usual = "", "@@"
    else:
        return None
    candidates = [
        ListSyntax(mark, item_start) for mark in _SEPARATORS if _divides(mark, item_start, unknown, known)
    ]
    if candidates:
        return max(candidates, key=lambda syntax: _fit(syntax, unknown, known))
    return ListSyntax(usual, item_start) if len(filled) < len(cells) else None


def _between_urls(cells: list[str], rows: int) -> ListSyntax | None:
    """Under any other name, a column holds lists only if many cells have a second URL outside a query."""
    for mark in _SEPARATORS:
        if sum(bool(re.match(rf"[^?]*[^?\s]\s?{mark}\s*https?://", cell)) for cell in cells) > 0.2 * rows:
            return ListSyntax(mark, _LINK_START)
    return None


def _divides(mark: str, item_start: str, cells: list[str], pages: set[str]) -> bool:
    divided = [cell for cell in cells if re.search(rf"\S\s?{mark}\s*(?:{item_start})", cell)]
    if mark == r"\s" and not item_start:  # names have spaces too
        words = " ".join(divided).split()
        return 2 * sum(word in pages or word.isdecimal() for word in words) > len(words)
    return bool(divided)


def _fit(syntax: ListSyntax, cells: list[str], pages: set[str]) -> tuple[int, int]:
    """How many items are pages of the table, and how many items there are."""
    items = pc.list_flatten(syntax.split(pa.array(cells, pa.string()))).to_pylist()
    return sum(item in pages for item in items), len(items) if syntax.separator != r"\s" else 0


def _items_in_brackets(cell: str) -> object:
    """As JSON, Python, NumPy, R, Spark and PostgreSQL write them. None if it is no whole list."""
    if cell in _NO_LIST:
        return []
    if not _IN_BRACKETS.fullmatch(cell):
        return None if cell.startswith(("[", "{")) else [cell]
    inside = cell.removeprefix("c")[1:-1].strip()
    unquoted = re.sub(_QUOTED, "", inside)
    if re.search(r"(^|[\s,])\.\.\.($|[\s,])", unquoted):
        return None  # NumPy and pandas shorten a long list to its ends
    with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        with suppress(json.JSONDecodeError):
            return as_cell(json.loads(f"[{inside}]", parse_int=str, parse_float=str))
        if not unquoted.strip(", \n"):  # only strings, between which NumPy puts no commas
            quoted = re.findall(_QUOTED, inside)
            return as_cell([_literal(_parsed(item)) if "\\" in item else item[1:-1] for item in quoted])
        if unquoted != inside and not re.match(rf"{_LINK_START}", inside):
            return as_cell(_literal(_parsed(f"[{inside}]")))
        items = re.split(r",\s+", inside) if ", " in inside else inside.split("," if "," in inside else None)
        return [item.strip('"') for item in items]
    return None


def _parsed(text: str) -> ast.expr:
    with warnings.catch_warnings(action="ignore"):  # Python warns of unknown escapes
        return ast.parse(text, mode="eval").body


def _literal(node: ast.expr) -> object:
    """Nothing is run. A call such as Scrapy's `Link(url='/a', nofollow=False)` gives its keywords."""
    if isinstance(node, ast.List):
        return list(map(_literal, node.elts))
    if isinstance(node, ast.Call) and node.keywords:
        return {keyword.arg: ast.literal_eval(keyword.value) for keyword in node.keywords}
    return ast.literal_eval(node)
