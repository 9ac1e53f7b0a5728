"""How a program resumes from a checkpoint.

A program depends only on the totals that it has seen. So its checkpoint is the messages that are waiting and the
totals of every superstep so far. A resumed run starts the program again and gives it those totals, one superstep
after another, without doing any work. That restores the program's own variables.
"""

import re
from collections.abc import Iterable
from typing import Self

from webcomm_spark.core.digests import digest
from webcomm_spark.core.version import code_digest
from webcomm_spark.engine.partitioning import Partitioner
from webcomm_spark.engine.totals import Totals
from webcomm_spark.storage.tables.checkpoint import Checkpoint
from webcomm_spark.storage.tables.message_table import MessageTable
from webcomm_spark.storage.tables.recovery import checkpoint_folder
from webcomm_spark.storage.tables.scratch import Scratch


def checkpointed_shard_counts(stage: str) -> list[int]:
    """The numbers of shards for which the stage has checkpoints. A plan that keeps one of them can resume."""
    folder = checkpoint_folder()
    names = [child.name for child in folder.children()] if folder and folder.exists() else []
    return [int(match[1]) for name in names if (match := re.fullmatch(rf"{_prefix(stage)}-(\d+)-\w+", name))]


def _prefix(stage: str) -> str:
    return f"{stage}-{code_digest()}"


class SuperstepLog:
    """The totals of the supersteps that this run has taken, and of those that an earlier run saved."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self.checkpoint = checkpoint
        self.totals_so_far: list[Totals] = []
        state = checkpoint.state or {"supersteps": 0, "names": [], "groups": 0}
        self.saved_totals = [Totals() for _ in range(state["supersteps"])]
        self.message_names: list[str] = state["names"]
        """The names of the saved messages."""
        self.group_count: int = state["groups"]
        """How many shard groups the earlier run had, or 0 if there was none."""
        for key, array in checkpoint.arrays.items():
            superstep, _, name = key.partition("/")
            is_count = array.dtype.kind == "i" and not array.ndim
            self.saved_totals[int(superstep)][name] = array.item() if is_count else array[()]

    @classmethod
    def of(cls, stage: str, partitioner: Partitioner, key: object) -> Self | None:
        """The log of one program on these shards, or None if there is no folder for checkpoints."""
        folder = checkpoint_folder()
        name = f"{_prefix(stage)}-{partitioner.shards}-{digest(repr((partitioner, key)))}"
        return cls(Checkpoint(folder / name)) if folder else None

    @property
    def is_replaying(self) -> bool:
        return len(self.totals_so_far) < len(self.saved_totals)

    def is_save_due(self) -> bool:
        return len(self.totals_so_far) > len(self.saved_totals) and self.checkpoint.is_due()

    def save(self, waiting: MessageTable, names: Iterable[str], groups: int) -> None:
        state = {"supersteps": len(self.totals_so_far), "names": sorted(names), "groups": groups}
        arrays = {
            f"{superstep}/{name}": value
            for superstep, totals in enumerate(self.totals_so_far)
            for name, value in totals.items()
        }
        self.checkpoint.save({f"messages-{len(self.totals_so_far)}": waiting}, state, arrays)

    def saved_messages(self, scratch: Scratch) -> MessageTable:
        (name,) = self.checkpoint.tables
        return self.checkpoint.load(name, scratch)
