import logging

import pytest
from pyspark.sql.utils import is_remote

from webcomm_spark.core import progress
from webcomm_spark.spark import stage_progress


@pytest.fixture
def lines(monkeypatch):
    found = []
    monkeypatch.setattr(progress, "log", logging.Logger("progress"))
    progress.log.addHandler(handler := logging.Handler())
    handler.emit = lambda record: found.append(record.getMessage())
    return found


def test_a_stage_is_timed_by_its_finished_tasks():
    clock = stage_progress.StageClock(start=100)
    assert clock.describe(110, 0, 40) == "0 of 40 tasks"
    assert clock.describe(160, 10, 40) == "10 of 40 tasks, about 3 min left"
    assert clock.describe(300, 10, 40) == "10 of 40 tasks, about 40 s left"


def test_a_solve_is_timed_by_the_fall_of_its_error(lines, monkeypatch):
    report, times = progress.RoundReporter("hits", 1e-8), iter([0, 60, 120, 180])
    with monkeypatch.context() as patch:
        patch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: next(times)}))
        for number, error in enumerate([1e-1, 1e-2, 1, 1e-9], 1):
            report(number, error)
    assert lines == [
        "hits: round 1, error 1.0e-01",
        "hits: round 2, error 1.0e-02, about 6 min left",
        "hits: round 3, error 1.0e+00",
        "hits: round 4, error 1.0e-09",
    ]


def test_a_long_stage_is_reported_under_its_step(spark, lines, monkeypatch):
    monkeypatch.setattr(progress, "LONG_SECONDS", 0)
    monkeypatch.setattr(stage_progress, "_POLL_SECONDS", 0.05)
    with stage_progress.reporting_stages(spark, 0):
        progress.step("ingest", "waiting")
        milliseconds = 1500 if is_remote() else 300  # a Connect server reports every two seconds
        slow = spark.range(6, numPartitions=6).selectExpr(
            f"reflect('java.lang.Thread', 'sleep', {milliseconds}L)"
        )
        slow.repartition(1).collect()
    assert any(line.startswith("ingest: waiting (") and " of 6 tasks, about" in line for line in lines)
