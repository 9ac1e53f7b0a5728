"""The columns of a graph's public tables, with their types in Spark."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

PAGE_TEXT = {"title": "string", "text": "string"}
LINK_TEXT = {
    "anchor": "string",
    "before": "string",
    "after": "string",
    "position": "int",
    "headings": "string",
}
"""What pages say, and what surrounds links. A manifest lists those that its graph has as `page_content` and
`link_content`."""

PAGE_CRAWL = {
    "fetched": "boolean",
    "status": "int",
    "fetched_at": "timestamp",
    "media_type": "string",
    "redirect_to": "long",
    "canonical": "long",
}
LINK_CRAWL = {"region": "string"}
"""What the crawl knew. A manifest lists those that its graph has as `crawl_columns`."""

REFERENCES = ("redirect_to", "canonical")
"""The columns of `pages` that hold the id of another page."""
CONTENT, NAVIGATION = "content", "navigation"
"""The values of `region`."""
HTML, UNKNOWN_MEDIA_TYPE = "text/html", "application/octet-stream"
"""The `media_type` of whatever was parsed for links, and of any other file whose type is not stated."""

OTHER_TABLES = {
    "rejected": {"row": "string", "file": "string", "reason": "string"},
    "aliases": {"alias": "string", "id": "long", "reason": "string"},
    "holdings": {
        "host": "string",
        "media_type": "string",
        "status": "int",
        "captures": "long",
        "bytes": "long",
        "first": "timestamp",
        "last": "timestamp",
    },
}
"""A graph has one of these tables if its manifest's `counts` has the number of its rows."""


def optional_columns_of(graph: Mapping[str, Any]) -> list[str]:
    """The text and crawl columns of both `pages` and `links`, from a graph's manifest."""
    return [name for key in ("page_content", "link_content", "crawl_columns") for name in graph.get(key, ())]


def manifest_keys(columns: Collection[str]) -> dict[str, list[str]]:
    """The inverse of `optional_columns_of`."""
    kinds = {"page_content": PAGE_TEXT, "link_content": LINK_TEXT, "crawl_columns": PAGE_CRAWL | LINK_CRAWL}
    return {key: [name for name in names if name in columns] for key, names in kinds.items()}


def page_types(optional: Collection[str] = ()) -> dict[str, str]:
    fixed = {"id": "long", "name": "string", "host": "string", "in_degree": "long", "out_degree": "long"}
    return fixed | {name: kind for name, kind in (PAGE_TEXT | PAGE_CRAWL).items() if name in optional}


def link_types(optional: Collection[str] = ()) -> dict[str, str]:
    fixed = {"src": "long", "dst": "long", "weight": "double"}
    return fixed | {name: kind for name, kind in (LINK_TEXT | LINK_CRAWL).items() if name in optional}


def schema_of(types: Mapping[str, str], columns: Sequence[str] = ()) -> str:
    """DDL for these columns, or else for all."""
    return ", ".join(f"`{column}` {types[column]}" for column in columns or types)
