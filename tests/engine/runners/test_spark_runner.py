import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from webcomm_spark.core.facts import Facts
from webcomm_spark.engine.channels import ID, Channel
from webcomm_spark.engine.partitioning import RangePartitioner
from webcomm_spark.engine.planning import Plan
from webcomm_spark.engine.runners import spark_runner
from webcomm_spark.engine.runners.spark_runner import SparkRunner
from webcomm_spark.engine.scores import solve
from webcomm_spark.engine.sharding import Sharding
from webcomm_spark.engine.shards import LinkSelection
from webcomm_spark.engine.solver import FinalSuperstep, Solver, Superstep
from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.storage.tables.message_table import MessageTable
from webcomm_spark.storage.tables.messages import Message
from webcomm_spark.storage.tables.recovery import with_recovery
from webcomm_spark.storage.tables.table import Table

MESSAGE_BYTES = 20 << 20
STEPS = 4


class GrowingBasis(Solver):
    """Each step keeps a small vector for the end, and rewrites a large array."""

    tolerance = 1.0

    def __init__(self, after_steps):
        self.after_steps = after_steps

    def supersteps(self):
        def write(number, context):
            context.write(f"basis.{number}", np.full(context.shard.pages, 10.0**number))
            context.write("message", np.zeros(MESSAGE_BYTES, np.uint8))

        names = [f"basis.{number}" for number in range(STEPS)]
        for number in range(STEPS):
            yield Superstep(partial(write, number))
        self.after_steps()
        return FinalSuperstep(lambda context: {"total": sum(map(context.read, names))}, names)


def test_a_kept_vector_does_not_keep_the_rewritten_arrays_of_its_step(spark, graph_of, cached_tables):
    graph = graph_of([(f"http://{a}.example/", f"http://{b}.example/") for a, b in ("ab", "bc", "cd", "da")])
    before, sizes = cached_tables(), []

    def measure():
        new = cached_tables() - before
        spark.sparkContext._jsc.sc().listenerBus().waitUntilEmpty()
        tables = spark.sparkContext._jsc.sc().getRDDStorageInfo()
        sizes.extend(table.memSize() + table.diskSize() for table in tables if table.id() in new)

    solver, facts = GrowingBasis(measure), Facts("test")
    solution = solve(graph, solver, LinkSelection(), facts, shards=2, max_rounds=9, normalize=False)
    assert facts.counts["shards"] == 2
    assert [row.total for row in solution.scores.frame.collect()] == [1111] * 4
    assert sum(size > MESSAGE_BYTES for size in sizes) == 1
    solution.scores.release()
    assert cached_tables() <= before


def test_a_large_result_has_a_partition_for_each_shard(graph_of, monkeypatch):
    monkeypatch.setattr("webcomm_spark.engine.scores._MOST_RESULT_BYTES", 0)
    ring = graph_of([(f"http://{a}.example/", f"http://{b}.example/") for a, b in ("ab", "bc", "cd", "da")])
    solver = GrowingBasis(lambda: None)
    solution = solve(ring, solver, LinkSelection(), Facts("test"), shards=4, max_rounds=9, normalize=False)
    rows = solution.scores.frame.selectExpr("spark_partition_id()", "id", "total").collect()
    assert list(map(tuple, rows)) == [(page, page, 1111) for page in range(4)]
    solution.scores.release()


def runner_of(spark, shards):
    return SparkRunner(Sharding(spark, "test", RangePartitioner(tuple(range(shards + 1))), Plan(shards)))


def cache_folders(spark):
    return list(Path(spark.conf.get("spark.local.dir")).glob("**/webcomm-*-[0-9]"))


def test_without_backups_a_program_that_loses_a_cache_starts_again(spark, monkeypatch, pytestconfig):
    if pytestconfig.getoption("connect") == "refusing":
        pytest.skip("pinning a task takes settings, so such a session always backs up")
    monkeypatch.setattr(spark_runner, "_MOST_PAGES_BACKED_UP", 0)
    attempts = []

    def program():
        with runner_of(spark, 2) as runner:
            runner.load(
                Table(spark.range(1, numPartitions=1)), lambda _: [Message(s, "x", 0, s + 1) for s in (0, 1)]
            )
            runner.run(lambda context: context.write("y", 10 * context.inbox.one("x")), "x")
            attempts.append(runner)
            if len(attempts) == 1:
                shutil.rmtree(cache_folders(spark)[0])
            return runner.run(lambda context: context.report("y", context.read("y")), "y")["y"]

    assert with_recovery(spark, program) == 30
    assert len(attempts) == 2


def test_a_task_that_finds_no_cache_gets_its_state_from_spark(spark):
    counters = Channel("counters", value=ID)

    def start(context):
        context.write("x", context.receive(counters)["value"].to_numpy())

    def pass_on(context):
        x = context.read("x") + sum(context.inbox.all("from the left").values())
        context.write("x", x)
        context.send((context.index + 1) % 4, "from the left", x)
        context.report("x", np.eye(4)[context.index] * x)

    with runner_of(spark, 4) as runner:
        sent = [counters.to(shard, counters.table(value=[10**shard])) for shard in range(4)]
        runner.load(Table(spark.range(1, numPartitions=1)), lambda _: sent)
        runner.run(start, counters)
        runner.run(pass_on, "x")
        assert len(cache_folders(spark)) == 2
        shutil.rmtree(cache_folders(spark)[0])  # as if that task were run on another executor
        assert list(runner.run(pass_on, "x", "from the left")["x"]) == [1001, 11, 110, 1100]
        assert list(runner.run(pass_on, "x", "from the left")["x"]) == [2101, 1012, 121, 1210]
    assert cache_folders(spark) == []


@pytest.mark.parametrize("backed_up_pages", [0, 10])
def test_the_shards_move_with_all_their_state_when_executors_join(spark, monkeypatch, backed_up_pages):
    monkeypatch.setattr(spark_runner, "_MOST_PAGES_BACKED_UP", backed_up_pages)
    monkeypatch.setattr(spark_runner, "is_local", lambda _: False)
    executors = iter([1, 2, 1])  # the superstep after a move does not ask
    monkeypatch.setattr(backend_of(spark), "executor_count", lambda: next(executors))
    monkeypatch.setattr(spark_runner, "_free_executors", lambda _, registered: registered)

    def pass_on(context):
        x = context.read("x") + sum(context.inbox.all("from the left").values())
        context.send((context.index + 1) % 4, "from the left", x)
        context.report("x", np.eye(4)[context.index] * x)

    with runner_of(spark, 4) as runner:
        runner.load(
            Table(spark.range(1, numPartitions=1)), lambda _: [Message(s, "n", 0, s) for s in range(4)]
        )
        runner.run(lambda context: context.write("x", 10 ** context.read("n")), "n")
        runner.run(pass_on, "x")
        before = cache_folders(spark)
        assert list(runner.run(pass_on, "x", "from the left")["x"]) == [1001, 11, 110, 1100]
        after = cache_folders(spark)
        assert len(after) == 2
        assert not set(before) & set(after)
        assert list(runner.run(pass_on, "x", "from the left")["x"]) == [1101, 1011, 111, 1110]
        assert list(runner.run(pass_on, "x", "from the left")["x"]) == [1111] * 4
        assert cache_folders(spark) == after
    assert cache_folders(spark) == []


def test_tasks_are_pinned_only_within_the_block(spark):
    backend, key = backend_of(spark), "spark.locality.wait.process"
    if not backend.can_pin_tasks():
        pytest.skip("Spark Connect cannot pin tasks")
    with backend.pinning_tasks(45):
        with backend_of(spark.newSession()).pinning_tasks(30):  # the longer wait holds
            pass
        assert spark.sparkContext.getConf().get(key) == "45s"
    assert not spark.sparkContext.getConf().contains(key)


@pytest.mark.parametrize("reported", ["hit", "miss"])
def test_a_program_starts_again_if_another_attempt_was_cached_than_reported(spark, monkeypatch, reported):
    attempts, true_report = [], MessageTable.merged_report
    monkeypatch.setattr(spark_runner, "is_local", lambda _: False)

    def report_of_another_attempt(*arguments):
        monkeypatch.setattr(MessageTable, "merged_report", true_report)
        return replace(true_report(*arguments), missed=[] if reported == "hit" else [0])

    def program():
        with runner_of(spark, 2) as runner:
            attempts.append(runner)
            runner.load(
                Table(spark.range(1, numPartitions=1)), lambda _: [Message(s, "x", 0, s + 1) for s in (0, 1)]
            )
            runner.run(lambda context: context.write("y", 10 * context.inbox.one("x")), "x")
            if len(attempts) == 1:
                monkeypatch.setattr(MessageTable, "merged_report", report_of_another_attempt)
                if reported == "hit":
                    shutil.rmtree(cache_folders(spark)[0])
            runner.run(lambda context: context.send(1 - context.index, "z", context.read("y")), "y")
            return runner.run(lambda context: context.report("z", context.inbox.one("z")), "z")["z"]

    assert with_recovery(spark, program) == 30
    assert len(attempts) == 2
