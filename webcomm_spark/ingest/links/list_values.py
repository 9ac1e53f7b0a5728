"""Decoded JSON or Python values, which may be lists of links, as Arrow columns."""

import json
from collections.abc import Sequence

import pyarrow as pa

from webcomm_spark.graph.rows.column_roles import plain
from webcomm_spark.graph.rows.link_exports import role_of_item_field


def is_list(cells: pa.Array) -> bool:
    kind = cells.type
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind))


def as_cell(value: object) -> object:
    """Text, None, or a list of those and of objects by role. Raises ValueError for any other value."""
    return list(map(_as_item, value)) if isinstance(value, list) else as_text(value)


def _as_item(item: object) -> object:
    if (
        isinstance(item, list | tuple)
        and len(item) == 2
        and isinstance(item[1], str)
        and not item[1].isdecimal()
    ):
        item = {"url": item[0], "text": item[1]}
    if not isinstance(item, dict):
        return "" if item is None else as_text(item)
    fields = {role: value for key, value in item.items() if (role := role_of_item_field(plain(str(key))))}
    return {"target": as_text(fields.pop("target", None))} | {
        role: as_words(value) for role, value in fields.items()
    }


def as_text(value: object) -> str | None:
    """Raises ValueError for a list, an object, or half of a surrogate pair."""
    if isinstance(value, bool | int | float):
        return json.dumps(value)
    if isinstance(value, str):
        value.encode()
    elif value is not None:
        raise ValueError("the value is nested")
    return value


def as_words(value: object) -> str | None:
    """For a value that a link can do without. Parsers of HTML give `rel` as a list of words."""
    if isinstance(value, list):
        return " ".join(as_text(word) or "" for word in value if not isinstance(word, list | dict))
    return None if isinstance(value, dict) else as_text(value)


def as_column(cells: Sequence[object]) -> pa.Array:
    """Text; or, if any cell is a list, lists of text or of objects."""
    if not any(isinstance(cell, list) for cell in cells):
        return pa.array(cells, pa.string())
    lists = [cell if isinstance(cell, list) or cell is None else [cell] for cell in cells]
    roles = {role for items in lists for item in items or () if isinstance(item, dict) for role in item}
    if not roles:
        return pa.array(lists, pa.list_(pa.string()))
    objects = [
        [item if isinstance(item, dict) else {"target": item} for item in items or ()] for items in lists
    ]
    return pa.array(objects, pa.list_(pa.struct(dict.fromkeys(sorted(roles), pa.string()))))
