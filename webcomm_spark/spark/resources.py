"""The cores and the memory that a session's Python tasks can count on."""

import re
from typing import NamedTuple

from pyspark.sql import SparkSession

from webcomm_spark.core.errors import InputError
from webcomm_spark.spark import machine
from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.spark.workers import parallelism

TASK_MEMORY = "spark.webcomm.taskMemory"

_LOCAL_SHARE = 0.55  # of the machine's memory; the JVM may take another 35%
_LEAST_TASK_BYTES = 1536 << 20


class Resources(NamedTuple):
    slots: int
    """How many tasks run at once."""
    task_bytes: int
    """The memory of each task."""
    one_task_threads: int
    """The threads that a task may use if it is the only one."""
    one_task_bytes: int


def is_local(spark: SparkSession) -> bool:
    return backend_of(spark).master().partition("[")[0] == "local"


def resources_of(spark: SparkSession) -> Resources:
    """A lone task has the whole machine in local mode. On a cluster it has only its own share of an executor."""
    backend, slots, configured = backend_of(spark), parallelism(spark), _size(spark, TASK_MEMORY)
    if is_local(spark):
        cores, memory = backend.on_driver(_cores_and_memory)
        threads = min(slots, cores)
        task_bytes = configured or int(_LOCAL_SHARE * memory) // threads
        return Resources(slots, task_bytes, threads, threads * task_bytes)
    cpus = float(backend.setting("spark.task.cpus") or 1)  # a fraction lets several tasks share a core
    tasks = max(int(int(backend.setting("spark.executor.cores") or slots) / cpus), 1)
    off_heap = _size(spark, "spark.executor.pyspark.memory") or _size(spark, "spark.executor.memoryOverhead")
    task_bytes = configured or max(off_heap // tasks, _LEAST_TASK_BYTES)
    return Resources(max(int(slots / cpus), 1), task_bytes, max(int(cpus), 1), task_bytes)


def _cores_and_memory() -> tuple[int, int]:
    return machine.task_slots(), machine.memory()


def _size(spark: SparkSession, key: str) -> int:
    """A setting in bytes, or 0 if it is not set. As in Spark's memory settings, a bare number is in MiB."""
    text = backend_of(spark).setting(key) or "0"
    size = re.fullmatch(r"(\d+)(?:([kmgtp])i?)?(b?)", text.strip().lower())
    if size is None:
        raise InputError(f"{key} must be a size, such as 512m or 4g, not {text!r}.")
    return int(size[1]) << 10 * "bkmgtp".index(size[2] or size[3] or "m")
