"""A classic session: this process is Spark's driver, and calls its JVM through Py4J."""

import os
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import TypeVar

from pyspark.sql import DataFrame

from webcomm_spark.file_systems.base import FileSystem
from webcomm_spark.spark import internals
from webcomm_spark.spark.backend import Backend, RunningStage
from webcomm_spark.spark.failures import SESSION_ERRORS
from webcomm_spark.spark.hadoop import HadoopFileSystem, as_os_error, site_settings
from webcomm_spark.spark.jars import attach_graphframes
from webcomm_spark.spark.locality import LOCALITY_WAIT

T = TypeVar("T")


class ClassicBackend(Backend):
    def current_cores(self) -> int:
        return self.spark.sparkContext.defaultParallelism

    def executor_count(self) -> int:
        return len(internals.running_tasks_by_executor(self.spark)) - 1  # one is the driver

    def can_pin_tasks(self) -> bool:
        return True

    def pinning_tasks(self, seconds: int) -> AbstractContextManager[None]:
        return LOCALITY_WAIT.at_least(internals.application_conf(self.spark), seconds)

    def master(self) -> str:
        return str(self.spark.sparkContext.master)

    def setting(self, key: str) -> str | None:
        return self.spark.conf.get(key, None)

    def configure(self, values: Mapping[str, str | None]) -> set[str]:
        for key, value in values.items():
            if value is None:
                self.spark.conf.unset(key)
            else:
                self.spark.conf.set(key, value)
        return set()

    def allows_local_checkpoints(self) -> bool:
        return True

    def local_checkpoint(self, frame: DataFrame, eager: bool) -> DataFrame:
        table = frame.localCheckpoint(eager=False)
        if eager:
            try:
                internals.checkpoint_rdd(table).count()
            except BaseException:
                with suppress(*SESSION_ERRORS):
                    self.free(table)
                raise
        return table

    def free(self, checkpoint: DataFrame) -> None:
        internals.checkpoint_rdd(checkpoint).unpersist(False)

    def workers_with_webcomm(self) -> AbstractContextManager[None]:
        """In local mode that is this very Python. PySpark would take the first `python3` on PATH."""
        if self.master().partition("[")[0] == "local" and "PYSPARK_PYTHON" not in os.environ:
            return internals.worker_python(self.spark, sys.executable)
        return nullcontext()

    def on_driver(self, function: Callable[[], T]) -> T:
        return function()

    def working_directory(self) -> str:
        with as_os_error():
            hadoop = internals.jvm_of(self.spark).org.apache.hadoop
            default = hadoop.fs.FileSystem.get(internals.hadoop_configuration(self.spark))
            return str(default.getWorkingDirectory().toString())

    def hadoop_settings(self) -> dict[str, str]:
        return site_settings(internals.jvm_of(self.spark), internals.hadoop_configuration(self.spark))

    def hadoop_file_system(self, root: str) -> FileSystem:
        return HadoopFileSystem(
            internals.jvm_of(self.spark), internals.hadoop_configuration(self.spark), root
        )

    def watching_stages(self) -> AbstractContextManager[Callable[[], RunningStage | None]]:
        return nullcontext(self._running_stage)

    def cancel_jobs(self) -> None:
        self.spark.sparkContext.cancelAllJobs()
        while any(internals.running_tasks_by_executor(self.spark)):
            time.sleep(0.1)

    def attach_graphframes(self) -> None:
        attach_graphframes(self.spark)

    def _running_stage(self) -> RunningStage | None:
        tracker = self.spark.sparkContext.statusTracker()
        for job in filter(None, map(tracker.getJobInfo, tracker.getActiveJobsIds())):
            stages = sorted(job.stageIds)
            for stage in filter(None, map(tracker.getStageInfo, stages)):
                if stage.numActiveTasks:
                    return RunningStage(stage.stageId, stage.numCompletedTasks, stage.numTasks, stages)
        return None
