"""The GraphFrames jars, which its Python package does not hold. They are attached when first needed."""

from importlib.metadata import version

from py4j.protocol import Py4JJavaError
from pyspark.sql import SparkSession

from webcomm_spark.core import progress
from webcomm_spark.core.errors import InputError
from webcomm_spark.spark import internals
from webcomm_spark.spark.failures import JOB_ERRORS

_ENTRY_CLASS = "org.graphframes.GraphFramePythonAPI"


def attach_graphframes(spark: SparkSession) -> None:
    """Have Spark fetch the jars for its own version, unless GraphFrames is on its class path. For classic Spark."""
    if _is_attached(spark):
        return
    scala = ".".join(internals.jvm_of(spark).scala.util.Properties.versionNumberString().split(".")[:2])
    artifacts = [
        graphframes_artifact(name, spark.version, scala) for name in ("graphframes", "graphframes-graphx")
    ]
    progress.step("graphframes", f"attaching {artifacts[0]}")
    try:
        for artifact in artifacts:  # Spark holds all else that they depend on
            spark.sql(f"ADD JAR 'ivy://{artifact}?transitive=false'")
    except JOB_ERRORS as error:
        jars = ("-".join(artifact.split(":")[1:]) + ".jar" for artifact in artifacts)
        raise InputError(
            "This needs GraphFrames, and Spark could not fetch it. Give spark-submit one of:\n"
            f"  --packages {artifacts[0]} (with --repositories for a mirror)\n"
            f"  --jars {','.join(jars)}"
        ) from error


def graphframes_artifact(name: str, spark_version: str, scala_version: str) -> str:
    """The Maven coordinates of a GraphFrames jar, in the release of the Python package."""
    suffix = f"spark{spark_version.partition('.')[0]}_{scala_version}"
    return f"io.graphframes:{name}-{suffix}:{version('graphframes-py')}"


def _is_attached(spark: SparkSession) -> bool:
    # GraphFrames looks in the calling thread's class loader, which knows of added jars only once told.
    loader = internals.jar_class_loader(spark)
    try:
        loader.loadClass(_ENTRY_CLASS)
    except Py4JJavaError:
        return False
    internals.jvm_of(spark).Thread.currentThread().setContextClassLoader(loader)
    return True
