"""Weights as spreadsheets write them: with decimal commas, and with marks between thousands."""

import re
from collections.abc import Sequence

import pyarrow.compute as pc

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.ingest.request import Decimal

_LEAD = r"[+-]?[1-9][0-9]{0,2}"
_SPACES = " '\xa0\u202f’"
_EITHER = rf"^{_LEAD}[.,][0-9]{{3}}$"
_MEND = "--decimal point or --decimal comma"


def _number(decimal: str, group: str) -> str:
    whole = rf"([+-]?[0-9]*|{_LEAD}([{group}{_SPACES}][0-9]{{3}})+)"
    return rf"^{whole}([{decimal}][0-9]*)?([eE][+-]?[0-9]+)?$"


_NUMBERS = {"point": _number(".", ","), "comma": _number(",", ".")}


def cell_text(value: object) -> str:
    """A typed cell as a spreadsheet shows it: a whole number has no decimals, and a missing value is empty."""
    return (
        "" if value is None else str(int(value) if isinstance(value, float) and value.is_integer() else value)
    )


def is_number(cell: str) -> bool:
    return bool(re.match(r"[+-]?[.,]?[0-9]", cell)) and any(re.match(n, cell) for n in _NUMBERS.values())


def decimal_mark(weights: Sequence[str], separator: str, file: str) -> Decimal:
    """The mark that a sample of a file's weights has. "auto" if they do not show it."""
    only_point, only_comma = (
        [cell for cell in weights if re.match(_NUMBERS[mark], cell) and not re.match(_NUMBERS[other], cell)]
        for mark, other in (("point", "comma"), ("comma", "point"))
    )
    if only_point or only_comma:
        return "point" if len(only_point) >= len(only_comma) else "comma"
    for cell in weights:
        # Semicolons are what spreadsheets write where the point is the mark of thousands.
        if re.match(_EITHER, cell) and ("," in cell or separator == ";"):
            raise InputError(
                f"{file}: the weight {cell} may be {cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}.\n"
                f"Say which with {_MEND}."
            )
    return "auto"


def with_plain_weights(rows: Rows, mark: Decimal) -> Rows:
    """Weights with a decimal point and no other mark. One that is no number is left for the graph to reject."""
    if "weight" not in rows.columns:
        return rows
    odd = f"[,{_SPACES}.]" if mark == "comma" else f"[,{_SPACES}]"
    if not pc.match_substring_regex(rows.columns["weight"], odd).true_count:
        return rows
    if mark == "auto":
        is_open = pc.match_substring_regex(rows.columns["weight"], _EITHER.replace("[.,]", ","))
        rows = rows.rejecting(is_open, f"the weight can be read in two ways (pass {_MEND})")
    cells = rows.columns["weight"]
    has_point, has_comma = (pc.match_substring_regex(cells, pattern) for pattern in _NUMBERS.values())
    as_point = pc.replace_substring_regex(cells, f"[,{_SPACES}]", "")
    as_comma = pc.replace_substring(pc.replace_substring_regex(cells, f"[.{_SPACES}]", ""), ",", ".")
    if mark == "comma":
        plain = pc.if_else(has_comma, as_comma, pc.if_else(has_point, as_point, cells))
    else:
        plain = pc.if_else(has_point, as_point, pc.if_else(has_comma, as_comma, cells))
    return rows.with_columns(weight=plain)
