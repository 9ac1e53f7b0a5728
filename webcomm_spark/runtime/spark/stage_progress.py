"""How far a long stage of a Spark job has come, and how long it will take."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from threading import Event, Thread

from py4j.protocol import Py4JError
from pyspark import StatusTracker
from pyspark.sql import SparkSession

from webcomm_spark.runtime import progress

_POLL_SECONDS = 2.0


@dataclass
class StageClock:
    """Times the tasks of one stage."""

    start: float
    done: int = 0
    seconds_per_task: float = 0

    def describe(self, now: float, done: int, tasks: int) -> str:
        if done > self.done:
            self.done, self.seconds_per_task = done, (now - self.start) / done
        left = self.start + tasks * self.seconds_per_task - now
        return f"{done:,} of {tasks:,} tasks" + (f", {progress.time_left(left)}" if left > 0 else "")


@contextmanager
def reporting_stages(spark: SparkSession, interval: float) -> Iterator[None]:
    """Within the block, report on a long stage every `interval` seconds."""
    stopped = Event()
    thread = Thread(target=_watch, args=(spark.sparkContext.statusTracker(), interval, stopped), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join(_POLL_SECONDS)


def _watch(tracker: StatusTracker, interval: float, stopped: Event) -> None:
    current, clock, due = None, StageClock(0), 0.0
    with suppress(Py4JError, ConnectionError):  # the main thread reports the end of the JVM
        while not stopped.wait(_POLL_SECONDS):
            stages = filter(None, map(tracker.getStageInfo, tracker.getActiveStageIds()))
            if not (stage := next((stage for stage in stages if stage.numActiveTasks), None)):
                continue
            now = time.monotonic()
            if stage.stageId != current:
                current, clock = stage.stageId, StageClock(now - _POLL_SECONDS / 2)
                due = now + progress.LONG_SECONDS
            text = clock.describe(now, stage.numCompletedTasks, stage.numTasks)
            if now >= due and stage.numTasks > 1:
                progress.detail(_place_in_job(tracker, stage.stageId) + text)
                due = now + interval


def _place_in_job(tracker: StatusTracker, stage: int) -> str:
    for job in filter(None, map(tracker.getJobInfo, tracker.getActiveJobsIds())):
        if stage in (stages := sorted(job.stageIds)) and len(stages) > 1:
            return f"stage {stages.index(stage) + 1} of {len(stages)}: "
    return ""
