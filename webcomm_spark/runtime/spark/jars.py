"""The GraphFrames jars, which its Python package does not hold. They are attached when first needed."""

from importlib.metadata import version
from typing import Any, cast

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from webcomm_spark.runtime import progress
from webcomm_spark.runtime.errors import InputError

_ENTRY_CLASS = "org.graphframes.GraphFramePythonAPI"


def attach_graphframes(spark: SparkSession) -> None:
    """Have Spark fetch the jars for its own version, unless GraphFrames is on its class path."""
    if _is_attached(spark):
        return
    scala = ".".join(cast(Any, spark._jvm).scala.util.Properties.versionNumberString().split(".")[:2])
    suffix = f"spark{spark.version.partition('.')[0]}_{scala}"
    release = version("graphframes-py")
    artifacts = [f"graphframes-{suffix}", f"graphframes-graphx-{suffix}"]
    progress.step("graphframes", f"attaching {artifacts[0]} {release}")
    try:
        for artifact in artifacts:  # Spark holds all else that they depend on
            spark.sql(f"ADD JAR 'ivy://io.graphframes:{artifact}:{release}?transitive=false'")
    except (Py4JJavaError, PySparkException) as error:
        raise InputError(
            "This needs GraphFrames, and Spark could not fetch it. Give spark-submit one of:\n"
            f"  --packages io.graphframes:{artifacts[0]}:{release} (with --repositories for a mirror)\n"
            f"  --jars {','.join(f'{artifact}-{release}.jar' for artifact in artifacts)}"
        ) from error


def _is_attached(spark: SparkSession) -> bool:
    # GraphFrames looks in the calling thread's class loader, which knows of added jars only once told.
    loader = spark._jsparkSession.sharedState().jarClassLoader()
    try:
        loader.loadClass(_ENTRY_CLASS)
    except Py4JJavaError:
        return False
    cast(Any, spark._jvm).Thread.currentThread().setContextClassLoader(loader)
    return True
