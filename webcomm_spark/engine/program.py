"""`run_program`: the one way to run work that iterates.

A program is a function of a `Runner`, as `superstep.py` describes. It starts from the messages that its inputs send,
and leaves its output in channels:

    sharding = Sharding.by_site(graph, "degrees", Footprint(), shards)
    program = Program(count_degrees, [LinkBlocks(graph._csr)], set_up=partial(load_shards, view=LinkSelection()))
    degrees = run_program(program, sharding, scratch).rows(DEGREES, "id long, degree long")

If the work is small, one task runs the whole program on threads. Otherwise each superstep is a Spark job, and
checkpoints let a run that was killed resume. The program is the same either way.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

from webcomm_spark.core import progress
from webcomm_spark.engine.inputs import Input
from webcomm_spark.engine.outputs import ProgramOutput
from webcomm_spark.engine.replay import SuperstepLog
from webcomm_spark.engine.runners.spark_runner import SparkRunner
from webcomm_spark.engine.sharding import Sharding
from webcomm_spark.engine.superstep import Runner
from webcomm_spark.storage.tables.scratch import Scratch

T = TypeVar("T")


@dataclass(frozen=True)
class Program(Generic[T]):
    run: Callable[[Runner], T]
    """Runs the supersteps. It must depend only on the totals that it sees, since a resumed run replays those."""
    inputs: Sequence[Input]
    set_up: Callable[[Runner], None] | None = None
    """Supersteps that come first and write large, constant state, such as the shards' links.

    Checkpoints leave that state out, and a resumed run makes it again from the inputs.
    """
    checkpoint_key: object = None
    """Any choice that changes the supersteps. A run resumes only from a checkpoint with the same key."""
    has_repeatable_inputs: bool = True
    """False if another attempt may give it other inputs. A checkpoint would not fit those, so none is written."""


def run_program(program: Program[T], sharding: Sharding, scratch: Scratch) -> ProgramOutput[T]:
    """Return what the program returns, and the rows that it leaves in channels. They are freed with the scratch."""
    has_checkpoints = (
        program.has_repeatable_inputs and sharding.partitioner.shards > 1 and not sharding.plan.in_one_task
    )
    log = (
        SuperstepLog.of(sharding.stage, sharding.partitioner, program.checkpoint_key)
        if has_checkpoints
        else None
    )
    with SparkRunner(sharding, log) as runner:
        if program.set_up or not runner.will_resume:
            for source in program.inputs:
                source.load(runner)
        if sharding.plan.in_one_task:
            progress.detail("in one task")
            result = runner.run_in_one_task(
                partial(_set_up_and_run, program.set_up, program.run), *runner.unread
            )
        else:
            if program.set_up:
                progress.detail(f"loading {sharding.partitioner.shards} shards")
                program.set_up(runner)
            runner.begin_checkpoints()
            result = program.run(runner)
        return ProgramOutput(result, sharding, runner.hand_over_channels(scratch))


def _set_up_and_run(set_up: Callable[[Runner], None] | None, run: Callable[[Runner], T], runner: Runner) -> T:
    if set_up:
        set_up(runner)
    return run(runner)
