"""Partition columns. Spark and Hive leave them out of the files, and write their values in folders: `rel=ugc/`."""

import re
from collections.abc import Mapping
from urllib.parse import unquote

import pyarrow as pa

from webcomm_spark.graph.rows.column_roles import plain
from webcomm_spark.graph.rows.link_exports import ANY_TABLE, places_of
from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.ingest.request import ReadOptions

_PARTITION = re.compile(r"(?:.*!)?([^=]+)=(.*)")  # in a zip file, the first folder follows a `!`
_NULL = "__HIVE_DEFAULT_PARTITION__"


def partition_values(file: str, request: ReadOptions) -> dict[str, str | None]:
    """Each partition column's value, from the folders directly above the file.

    As in Spark, they lie inside the input.
    """
    values: dict[str, str | None] = {}
    for folder in reversed(file.split("/")[:-1]):
        if folder in request.outer_folders or not (partition := _PARTITION.fullmatch(folder)):
            break
        values.setdefault(unquote(partition[1]), None if partition[2] == _NULL else unquote(partition[2]))
    return values


def without_partition_values(path: str) -> str:
    return re.sub(r"=[^/]*/", "=/", path)


def with_partition_columns(rows: Rows, keys: Mapping[str, str], request: ReadOptions) -> Rows:
    """`keys` names the partition column of each role that the file lacks."""
    values = partition_values(rows.file, request) if keys else {}
    columns = {
        role: pa.repeat(pa.scalar(values.get(key), pa.string()), len(rows)) for role, key in keys.items()
    }
    return rows.with_columns(**columns)


def with_optional_partition_columns(rows: Rows, request: ReadOptions) -> Rows:
    """The rows with each partition column that has the name of an optional role, such as `rel` or `weight`."""
    scheme = request.scheme
    if not (rows.columns and (keys := list(partition_values(rows.file, request)))):
        return rows
    if request.is_for_links:
        by_role = {role: keys[place] for role, place in places_of(ANY_TABLE, keys, ()).items()}
    else:
        by_role = {role: key for key in keys for role, names in scheme.usual.items() if plain(key) in names}
    settled = {*rows.columns, *scheme.positional[: None if request.columns else scheme.required]}
    unsettled = {role: key for role, key in by_role.items() if role not in settled}
    return with_partition_columns(rows, unsettled, request)


def needed_partition_keys(header: list[str], request: ReadOptions, file: str) -> list[str]:
    """The partition columns to count among a file's own, since it lacks a required column or a chosen one.

    Other partitions stay out: `source=crawler/` above a file with `src` and `dst` says where its rows came from.
    """
    keys = [key for key in partition_values(file, request) if key not in header]
    if request.columns:
        missing = {name.casefold() for name in request.columns} - {name.casefold() for name in header}
        return [key for key in keys if key.casefold() in missing]
    if request.recognises(header) or not request.recognises([*header, *keys]):
        return []
    return keys
