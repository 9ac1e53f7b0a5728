"""All that webcomm uses of PySpark beyond its public API.

Nothing here has a public alternative in every Spark that we support. Each function has a test of its own in
`test_internals.py`, so that a new version of Spark shows what it broke.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import pyarrow as pa
from pyspark import SparkConf, SparkContext, cloudpickle
from pyspark.find_spark_home import _find_spark_home
from pyspark.java_gateway import launch_gateway
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas import types as arrow_types
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import StructType

__all__ = ["cloudpickle", "from_arrow_schema"]  # re-exported


def to_arrow_schema(schema: StructType) -> pa.Schema:
    """Timestamps are in UTC. Later versions of Spark must be told so, and earlier ones cannot be."""
    takes_zone = "timezone" in inspect.signature(arrow_types.to_arrow_schema).parameters
    zone: dict[str, Any] = {"timezone": "UTC"} if takes_zone else {}
    return arrow_types.to_arrow_schema(schema, **zone)


# Starting and stopping the JVM


def spark_home() -> Path:
    """The folder of the Spark that PySpark would start."""
    return Path(_find_spark_home())


def start_jvm(conf: SparkConf | None, popen_arguments: Mapping[str, object]) -> Any:
    """The Py4J gateway to a new JVM. A session's builder cannot redirect the JVM's output, or wait for its end."""
    return launch_gateway(conf, dict(popen_arguments))  # type: ignore[no-untyped-call]


def attach_to_jvm(gateway: Any = None) -> None:
    """Have PySpark use this gateway, or else that of spark-submit. `SparkConf()` then has the JVM's settings."""
    SparkContext._ensure_initialized(gateway=gateway)


def detach_from_jvm() -> None:
    """PySpark keeps its gateway when a session stops, so it could not start another JVM."""
    SparkContext._gateway = SparkContext._jvm = None


def has_running_context() -> bool:
    return SparkContext._active_spark_context is not None


# A classic session


def jvm_of(spark: SparkSession) -> Any:
    """Py4J's view of the classes in the driver's JVM."""
    return spark._jvm


def application_conf(spark: SparkSession) -> Any:
    """The JVM's SparkConf that the scheduler reads. `SparkContext.getConf` gives only a copy."""
    return spark.sparkContext._jsc.sc().conf()


def running_tasks_by_executor(spark: SparkSession) -> list[int]:
    """The driver counts as an executor. Spark 3.5 has this only on the status tracker for Scala."""
    executors = spark.sparkContext._jsc.sc().statusTracker().getExecutorInfos()
    return [executor.numRunningTasks() for executor in executors]


def hadoop_configuration(spark: SparkSession) -> Any:
    """Hadoop's Configuration as the session's own readers see it."""
    return spark._jsparkSession.sessionState().newHadoopConf()


def default_hadoop_configuration(jvm: Any) -> Any:
    """Hadoop's Configuration from core-site.xml and spark-defaults.conf, in a JVM that needs no session."""
    spark = jvm.org.apache.spark
    return spark.deploy.SparkHadoopUtil.get().newConfiguration(spark.SparkConf())


def jar_class_loader(spark: SparkSession) -> Any:
    """The class loader that has the jars of `ADD JAR`."""
    return spark._jsparkSession.sharedState().jarClassLoader()


def checkpoint_rdd(checkpoint: DataFrame) -> Any:
    """The JVM's RDD that holds the rows of a local checkpoint. `DataFrame.unpersist` does not reach it."""
    return checkpoint._jdf.queryExecution().analyzed().rdd()


@contextmanager
def worker_python(spark: SparkSession, executable: str) -> Iterator[None]:
    """Python tasks that are defined in this block run on this Python."""
    context = spark.sparkContext
    configured, context.pythonExec = context.pythonExec, executable
    try:
        yield
    finally:
        context.pythonExec = configured


def jvm_stack_trace(error: BaseException) -> str:
    """The JVM's trace and causes, which the message of a PySpark error leaves out. Empty if it has none."""
    # In Spark 4, in Spark 3.5, and through Connect.
    traces = (getattr(error, name, None) for name in ("_stackTrace", "stackTrace", "_stacktrace"))
    return next(filter(None, traces), "")


# A Connect session. Its client takes a second to import, so that is done only where it is used.


def serialized_plan(frame: DataFrame) -> bytes:
    """The frame's serialized plan, which holds the id of each checkpoint that the frame reads."""
    client = frame.sparkSession.client
    return bytes(cast(Any, frame)._plan.plan(client).SerializeToString())


def remote_checkpoint_id(checkpoint: DataFrame) -> str:
    return str(cast(Any, checkpoint)._plan._relation_id)


def take_over_remote_checkpoint(checkpoint: DataFrame) -> object:
    """Keep PySpark from freeing a checkpoint. Returns an object that lives as long as any frame that reads it."""
    relation = cast(Any, checkpoint)._plan
    relation._spark_session = None  # without a session, PySpark's finalizer does nothing
    return relation


def free_remote_checkpoint(spark: SparkSession, checkpoint_id: str) -> None:
    from pyspark.sql.connect import proto

    command = proto.Command()
    command.remove_cached_remote_relation_command.relation.relation_id = checkpoint_id
    spark.client.execute_command(command)


def limit_retries(
    spark: SparkSession, max_retries: int, max_pause_seconds: int, may_retry: Callable[[], bool]
) -> None:
    """`may_retry` is asked after each failure that the client would retry."""
    from pyspark.sql.connect.client.retries import DefaultPolicy

    class LimitedPolicy(DefaultPolicy):
        def can_retry(self, exception: BaseException) -> bool:
            return super().can_retry(exception) and may_retry()

    policy = LimitedPolicy(max_retries=max_retries, max_backoff=1000 * max_pause_seconds)
    spark.client.set_retry_policies([policy])
