"""Hadoop's file systems on the Connect server.

A Python worker cannot call the server's JVM. So it starts a small one of its own, with the server's jars and
settings, which lasts as long as the worker.
"""

import subprocess
from collections.abc import Mapping
from functools import cache
from typing import Any

from pyspark import SparkConf
from pyspark.errors import PySparkException

from webcomm_spark.file_systems.this_process import hadoop_keys
from webcomm_spark.spark import internals
from webcomm_spark.spark.hadoop import HadoopFileSystem, site_settings

_CLASS_PATH_KEYS = ("spark.jars", "spark.driver.extraClassPath", "spark.driver.extraLibraryPath")
_Pairs = tuple[tuple[str, str], ...]


class ServerHadoop:
    """A `HadoopFileSystem` that can be pickled, and is opened where it is first used."""

    def __init__(self, root: str, settings: Mapping[str, str]) -> None:
        """`settings` are the session's. As in Spark, a Hadoop key wins over the same key with the prefix."""
        hadoop = hadoop_keys(settings) | {
            key: value for key, value in settings.items() if not key.startswith("spark.")
        }
        self.keys = tuple(sorted(hadoop.items()))
        self._root = root
        self._class_path = tuple((key, settings[key]) for key in _CLASS_PATH_KEYS if settings.get(key))

    def site_settings(self) -> dict[str, str]:
        """The session's settings alone would not do: core-site.xml may name the endpoint or the encryption."""
        jvm = _gateway(self._class_path).jvm
        return site_settings(jvm, _configuration(jvm, self.keys))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # pickle looks for its own methods
            raise AttributeError(name)
        return getattr(_opened(self._root, self.keys, self._class_path), name)


@cache
def _opened(root: str, hadoop: _Pairs, class_path: _Pairs) -> HadoopFileSystem:
    jvm = _gateway(class_path).jvm
    # Hadoop would otherwise keep a file system with the settings that it first had.
    uncached = (f"fs.{root.partition(':')[0]}.impl.disable.cache", "true")
    return HadoopFileSystem(jvm, _configuration(jvm, (*hadoop, uncached)), root)


def _configuration(jvm: Any, hadoop: _Pairs) -> Any:
    """As in any Spark program there, it has core-site.xml and spark-defaults.conf, and so the site's credentials."""
    configuration = internals.default_hadoop_configuration(jvm)
    for key, value in hadoop:
        configuration.set(key, value)
    return configuration


@cache
def _gateway(class_path: _Pairs) -> Any:
    conf = SparkConf(loadDefaults=False).setAll(
        [*class_path, ("spark.master", "local"), ("spark.driver.memory", "512m")]
    )
    try:
        return internals.start_jvm(conf, {"stdout": subprocess.DEVNULL})
    except (OSError, PySparkException, SystemExit) as error:
        raise OSError(
            None,
            "the Connect server's Python cannot start Spark's Java, which HDFS and the site's settings of an "
            "object store need. Set JAVA_HOME and SPARK_HOME there, or use a `file:` path that all its machines mount.",
        ) from error
