from functools import partial

import numpy as np

from webcomm_spark.engine.rounds import Finish, Solver, Step
from webcomm_spark.engine.shards import View
from webcomm_spark.engine.solve import solve
from webcomm_spark.runtime.facts import Facts
from webcomm_spark.runtime.scratch import release

MESSAGE_BYTES = 20 << 20
STEPS = 4


class GrowingBasis(Solver):
    """Each step keeps a small vector for the end, and rewrites a large array."""

    tolerance = 1.0

    def __init__(self, after_steps):
        self.after_steps = after_steps

    def steps(self):
        def write(number, turn):
            turn.write(f"basis.{number}", np.full(turn.shard.pages, 10.0**number))
            turn.write("message", np.zeros(MESSAGE_BYTES, np.uint8))

        names = [f"basis.{number}" for number in range(STEPS)]
        for number in range(STEPS):
            yield Step(partial(write, number))
        self.after_steps()
        return Finish(lambda mailbox: ({"total": sum(map(mailbox.one, names))}, {}), names)


def test_a_kept_vector_does_not_keep_the_rewritten_arrays_of_its_step(spark, graph_of, held_tables):
    graph = graph_of([(f"http://{a}.example/", f"http://{b}.example/") for a, b in ("ab", "bc", "cd", "da")])
    before, sizes = held_tables(), []

    def measure():
        new = held_tables() - before
        spark.sparkContext._jsc.sc().listenerBus().waitUntilEmpty()
        tables = spark.sparkContext._jsc.sc().getRDDStorageInfo()
        sizes.extend(table.memSize() + table.diskSize() for table in tables if table.id() in new)

    solver, facts = GrowingBasis(measure), Facts("test")
    solution = solve(graph, solver, View(), ["total"], facts, shards=2, max_rounds=9, scaled=False)
    assert facts.counts["shards"] == 2
    assert [row.total for row in solution.scores.collect()] == [1111] * 4
    assert sum(size > MESSAGE_BYTES for size in sizes) == 1
    release(*solution.held)
    assert held_tables() <= before
