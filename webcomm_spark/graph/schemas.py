"""The columns of a graph's public tables, with their types in Spark."""

from collections.abc import Mapping, Sequence

from webcomm_spark.graph import text_columns

REJECTED_TYPES = {"row": "string", "file": "string", "reason": "string"}


def page_types(known: Sequence[str]) -> dict[str, str]:
    fixed = {"id": "long", "name": "string", "host": "string", "in_degree": "long", "out_degree": "long"}
    return fixed | {column: text_columns.OF_PAGES[column] for column in known}


def link_types(known: Sequence[str]) -> dict[str, str]:
    fixed = {"src": "long", "dst": "long", "weight": "double"}
    return fixed | {column: text_columns.OF_LINKS[column] for column in known}


def schema_of(types: Mapping[str, str], columns: Sequence[str] = ()) -> str:
    """DDL for these columns, or else for all."""
    return ", ".join(f"`{column}` {types[column]}" for column in columns or types)
