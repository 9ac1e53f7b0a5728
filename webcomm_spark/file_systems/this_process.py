"""Reaching files with no Spark session: in a task, and in a command that need not start a JVM."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.util import find_spec
from typing import TypeVar

from webcomm_spark.file_systems import uris
from webcomm_spark.file_systems.base import DirectFileSystem, FileSystem

T = TypeVar("T")

HADOOP_PREFIX = "spark.hadoop."

# Each of these may lead Spark to settings that only its JVM can read.
_SITE_VARIABLES = ("HADOOP_CONF_DIR", "YARN_CONF_DIR", "SPARK_CONF_DIR", "SPARK_DIST_CLASSPATH")
_SUBMIT_VARIABLES = ("PYSPARK_GATEWAY_PORT", "PYSPARK_SUBMIT_ARGS")
_spark_settings = ContextVar[Mapping[str, str] | None]("spark_settings", default=None)


class ThisProcess:
    """Stands in for a session's backend. A `Location` that is sent to a task has one, and can be used there."""

    is_remote = False

    def on_driver(self, function: Callable[[], T]) -> T:
        return function()

    def working_directory(self) -> str:
        return f"file:{os.getcwd()}"

    def direct_file_system(self, uri: str) -> DirectFileSystem | None:
        """None unless the settings that this process can see are all that Spark would have."""
        from webcomm_spark.file_systems.object_stores.settings import NeedsHadoopError, object_store

        if _has_site_settings():
            return None
        try:
            return object_store(uris.split(uri)[0], hadoop_keys(_spark_settings.get() or {}))
        except NeedsHadoopError:
            return None

    def hadoop_file_system(self, root: str) -> FileSystem:
        raise OSError(None, "only Spark can reach it. Pass `spark`, a session that does.")


@contextmanager
def with_spark_settings(settings: Mapping[str, str]) -> Iterator[None]:
    """In this block, object stores are reached with the `spark.hadoop.` keys among these settings."""
    token = _spark_settings.set(settings)
    try:
        yield
    finally:
        _spark_settings.reset(token)


def hadoop_keys(spark_settings: Mapping[str, str]) -> dict[str, str]:
    prefixed = (key for key in spark_settings if key.startswith(HADOOP_PREFIX))
    return {key.removeprefix(HADOOP_PREFIX): spark_settings[key] for key in prefixed}


def _has_site_settings() -> bool:
    pyspark = find_spec("pyspark")
    home = os.environ.get("SPARK_HOME") or os.path.dirname((pyspark and pyspark.origin) or "")
    settings = (_spark_settings.get() or {}).items()
    refers_to_others = any("extraClassPath" in key or "${" in value for key, value in settings)
    has_variable = any(map(os.environ.get, _SITE_VARIABLES + _SUBMIT_VARIABLES))
    return has_variable or refers_to_others or os.path.isdir(os.path.join(home, "conf"))
