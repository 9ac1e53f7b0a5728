"""The last guard against a result that holds NaN or infinity."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import functions as F

from webcomm_spark.core.errors import WebcommError, not_finite_error
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.tables.table import Table


def only_finite(table: Table) -> Table:
    """The same table, whose reading fails at a number that is not finite."""
    frame = table.frame
    floats = [name for name, kind in frame.dtypes if kind in ("double", "float")]
    if not floats:
        return table
    if table.is_in_python:
        return table.map(partial(_finite_batches, frame.columns, floats), table.schema)
    for name in floats:
        column = F.col(f"`{name}`")
        # `explained` knows the error by this beginning, as it does one that a Python task raises.
        error = F.raise_error(
            f"\n{WebcommError.__module__}.{WebcommError.__name__}: {not_finite_error(name)}\n"
        )
        # Spark orders NaN above infinity.
        frame = frame.withColumn(name, F.when(F.abs(column) >= float("inf"), error).otherwise(column))
    return replace(table, source=frame)


def _finite_batches(
    names: Sequence[str], floats: Sequence[str], batches: Batches
) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        for name in floats:
            if not pc.all(pc.is_finite(batch.column(names.index(name))), min_count=0).as_py():
                raise not_finite_error(name)
        yield batch
