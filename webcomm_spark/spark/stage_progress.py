"""How far a long stage of a Spark job has come, and how long it will take."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from threading import Event, Thread

from pyspark.sql import SparkSession

from webcomm_spark.core import progress
from webcomm_spark.spark.backend import RunningStage
from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.spark.failures import SESSION_ERRORS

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
    with backend_of(spark).watching_stages() as running_stage:
        thread = Thread(target=_watch, args=(running_stage, interval, stopped), daemon=True)
        thread.start()
        try:
            yield
        finally:
            stopped.set()
            thread.join(_POLL_SECONDS)


def _watch(running_stage: Callable[[], RunningStage | None], interval: float, stopped: Event) -> None:
    current, clock, due = None, StageClock(0), 0.0
    with suppress(*SESSION_ERRORS):  # the main thread reports the end of the session
        while not stopped.wait(_POLL_SECONDS):
            if not (stage := running_stage()):
                continue
            now = time.monotonic()
            if stage.id != current:
                current, clock = stage.id, StageClock(now - _POLL_SECONDS / 2)
                due = now + progress.LONG_SECONDS
            text = clock.describe(now, stage.finished_tasks, stage.tasks)
            if now >= due and stage.tasks > 1:
                progress.detail(_place_in_job(stage) + text)
                due = now + interval


def _place_in_job(stage: RunningStage) -> str:
    stages = stage.stages_of_job
    return f"stage {stages.index(stage.id) + 1} of {len(stages)}: " if len(stages) > 1 else ""
