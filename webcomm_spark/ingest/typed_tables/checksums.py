"""Noticing that a table of the catalog has changed.

Views and most tables have no version, so a table's fingerprint is a checksum: the sum of a hash of each row.
A command computes it first, to see whether its result is done. The read then adds up the same hashes, so a result
never has the fingerprint of rows that it was not made from.
"""

import uuid
import zlib
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import TypeVar

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import NumericType, StructField

from webcomm_spark.core import progress

T = TypeVar("T")

_MODULUS = 1 << 64
_fingerprints = ContextVar[dict[str, int | str]]("fingerprints")
"""Each table's checksum by its name, or else random text if the table has changed during the command."""


class _TableChangedError(Exception):
    """A table changed while it was being read. The argument is the table's name."""


def with_fingerprints(work: Callable[[], T]) -> T:
    """Do work that calls `fingerprint`. If a table changes meanwhile, start again with a random fingerprint for it.

    That matches no stored result. So a table that changes all the time can be read, but its result is never reused.
    """
    fingerprints: dict[str, int | str] = {}
    token = _fingerprints.set(fingerprints)
    try:
        while True:
            try:
                return work()
            except _TableChangedError as error:
                (name,) = error.args
                fingerprints[name] = uuid.uuid4().hex
                progress.log.warning(
                    "%s changed while it was in use, so it is read again as it is now. A later run will not "
                    "find this result done.",
                    name,
                )
    finally:
        _fingerprints.reset(token)


def fingerprint(name: str, table: DataFrame) -> int | str:
    fingerprints = _fingerprints.get()
    if name not in fingerprints:
        progress.step("input", f"taking the checksum of {name}")
        ((total,),) = table.select(F.sum(row_hash(table).cast("decimal(20, 0)"))).collect()
        fingerprints[name] = int(total or 0) % _MODULUS
    return fingerprints[name]


def checksum_verifier(name: str) -> Callable[[int], None] | None:
    """What to call with the sum of `row_hash` over the rows that were read, if a fingerprint depends on them."""
    expected = _fingerprints.get({}).get(name)
    return partial(_verify, name, expected) if isinstance(expected, int) else None


def _verify(name: str, expected: int, total: int) -> None:
    if total % _MODULUS != expected:
        raise _TableChangedError(name)


def row_hash(table: DataFrame) -> Column:
    """A hash of each row. It covers the columns' names and types too, since those decide how a row is understood."""
    schema = F.lit(zlib.crc32(table.schema.simpleString().encode()))
    return F.xxhash64(schema, *(part for field in table.schema for part in _hashable(field)))


def _hashable(field: StructField) -> list[Column]:
    """Spark's hash skips nulls, also in arrays, so it could not tell where they stand. It refuses maps."""
    column = F.col("`" + field.name.replace("`", "``") + "`")
    if field.dataType.typeName() in ("array", "map", "struct", "variant"):
        return [F.to_json(F.struct(column))]
    return [column.isNull(), column if isinstance(field.dataType, NumericType) else column.cast("string")]
