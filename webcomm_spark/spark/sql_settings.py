"""Temporary settings on the caller's session."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

from pyspark.sql import SparkSession

from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.spark.failures import SESSION_ERRORS

INTERPRETED = {"spark.sql.codegen.wholeStage": "false", "spark.sql.codegen.factoryMode": "NO_CODEGEN"}
"""Settings for queries of few rows, for which generating code would only cost time."""


@contextmanager
def settings(spark: SparkSession, values: Mapping[str, object]) -> Iterator[set[str]]:
    """Change SQL settings for a block, then put back what was there. Yields the keys that the session refuses."""
    backend = backend_of(spark)
    before = {key: backend.setting(key) for key in values}
    changed = {key: str(value) for key, value in values.items() if str(value) != before[key]}
    try:
        yield backend.configure(changed)
    finally:
        with suppress(*SESSION_ERRORS):
            backend.configure({key: before[key] for key in changed})
