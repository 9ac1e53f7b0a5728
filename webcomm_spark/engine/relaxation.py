"""Solving y = b + d·Mᵀy in few rounds.

In a round each shard takes what flows in from the others as given, and sweeps over its own links.
That inflow is the fixed point of a linear map, which Anderson mixing finds in few rounds. The residual
is computed afresh from y in every round, so nothing in the mixing can spoil the error that is reported.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from webcomm_spark.engine.kernels import Vectors, l1, relax, sketch, spread
from webcomm_spark.engine.mixing import Mixing
from webcomm_spark.engine.operators import Ending
from webcomm_spark.engine.rounds import UNKNOWN_ERROR, Step, Totals, Turn
from webcomm_spark.engine.shards import Shard


class Aim(NamedTuple):
    """The error is ‖residual − excess·b‖₁ / scale, in the worst lane."""

    excess: Vectors
    scale: Vectors


class Relaxation(ABC):
    tolerance: float
    error: float = UNKNOWN_ERROR
    reduction: float = 0.01
    """How far a round shrinks a shard's own residual. Going further saves almost no rounds."""
    depth: int = 6
    """How many earlier rounds are mixed."""
    _right_reads: ClassVar[tuple[str, ...]] = ()

    @property
    @abstractmethod
    def _factor(self) -> float:
        """d."""

    @abstractmethod
    def _right(self, turn: Turn) -> Vectors:
        """b."""

    @abstractmethod
    def _aim(self, totals: Totals) -> Aim: ...

    def _first_growth(self, totals: Totals) -> Vectors | None:
        """By what share the first inflow is expected to grow, if that is known."""
        return None

    def _begin(self, turn: Turn, y: Vectors, right: Vectors, allows_for_inflow: bool = False) -> None:
        shard = turn.shard
        residual = self._residual(shard, y, right)
        inflow = (
            -residual[shard.boundary] if allows_for_inflow else np.zeros((len(shard.boundary), y.shape[1]))
        )
        turn.write("inflow", inflow)
        self._sweep(turn, "y1", y, residual, right, inflow, 0)

    def _rounds(self, totals: Totals) -> Generator[Step, Totals, str]:
        """The steps after `_begin`. It returns the name of y."""
        mixing = Mixing(self.depth)
        number = 0
        while True:
            number += 1
            weights = mixing.next_weights(totals["outflow"] - totals["inflow"], self.error)
            if number == 1 and (growth := self._first_growth(totals)) is not None:
                weights = {mixing.slot: -growth}
            reads = [f"y{number % 2}", "flow", "inflow", *self._right_reads]
            reads += [f"change{slot}" for slot in weights if slot != mixing.slot]
            excess, scale = self._aim(totals)
            # What sweeps may leave undone. It must be under half, since the bound can be twice the residual,
            # and between shards most of the tolerance is needed for the inflow.
            share = 0.05 if totals["leaving"].any() else 0.45
            enough = share * self.tolerance * scale.min() / totals["pages"]
            totals = yield Step(partial(self._round, number, mixing.slot, weights, excess, enough), reads)
            self.error = min(float((totals["bound"] / scale).max()), UNKNOWN_ERROR)
            if self.error <= self.tolerance:
                return f"y{number % 2}"

    def _round(
        self, number: int, slot: int, weights: dict[int, Vectors], excess: Vectors, enough: float, turn: Turn
    ) -> None:
        shard, right, y = turn.shard, self._right(turn), turn.read(f"y{number % 2}")
        inflow = turn.add_received("flow", np.zeros_like(y))
        residual = self._residual(shard, y, right)
        turn.report("bound", l1(residual[: shard.pages] + inflow - excess * right))

        inflow = inflow[shard.boundary]
        # Only their first digits matter, since the bound does not rest on them.
        change = (inflow - turn.read("inflow")).astype(np.float32)
        turn.write("inflow", inflow)
        turn.write(f"change{slot}", change)
        for earlier, weight in weights.items():
            inflow = inflow - weight * (change if earlier == slot else turn.read(f"change{earlier}"))
        self._sweep(turn, f"y{(number + 1) % 2}", y.copy(), residual, right, inflow, enough * shard.pages)

    def _residual(self, shard: Shard, y: Vectors, right: Vectors) -> Vectors:
        """Without inflow. The ghosts' rows hold what flows out."""
        residual = spread(shard.links, y, shard.width, self._factor)
        residual[: shard.pages] += right - y
        return residual

    def _sweep(
        self,
        turn: Turn,
        name: str,
        y: Vectors,
        residual: Vectors,
        right: Vectors,
        inflow: Vectors,
        enough: float,
    ) -> None:
        shard = turn.shard
        residual[shard.boundary] += inflow
        # A shard on its own has no inflow to wait for, so it stops less often to measure the error.
        # But the first step has no `enough` yet, and might sweep far past a loose tolerance.
        is_alone = not shard.ghost_runs and not shard.routes
        reduction = self.reduction**2 if is_alone and enough else self.reduction
        relax(shard.links, self._factor, y, residual, reduction, enough)
        turn.write(name, y)
        turn.send_to_owners("flow", residual[shard.pages :])
        turn.report("outflow", sketch(shard.ghost_ids, residual[shard.pages :]))
        turn.report("inflow", sketch((shard.first + shard.boundary).astype(shard.ghost_ids.dtype), inflow))
        turn.report("residual", residual.sum(axis=0) - inflow.sum(axis=0))
        turn.report("leaving", residual[shard.pages :].sum(axis=0))
        turn.report("mass", y.sum(axis=0))
        turn.report("size", l1(y))
        turn.report("right", right.sum(axis=0))
        turn.report("pages", shard.pages)


@dataclass
class Paths(Relaxation):
    """The operator Σ (d·Mᵀ)ᵐ over m ≥ 1: what arrives along paths of every length."""

    damping: float
    tolerance: float = 0
    _right_reads = ("right",)

    @property
    def _factor(self) -> float:
        return self.damping

    def begin(self, turn: Turn, x: Vectors) -> None:
        turn.write("right", x)
        self._begin(turn, np.zeros_like(x), x)

    def carry_on(self, totals: Totals, accuracy: float) -> Generator[Step, Totals, Ending]:
        name = yield from replace(self, tolerance=accuracy)._rounds(totals)
        return Ending(lambda turn: turn.read(name) - turn.read("right"), [name, "right"])

    def _right(self, turn: Turn) -> Vectors:
        right: Vectors = turn.read("right")
        return right

    def _aim(self, totals: Totals) -> Aim:
        return Aim(np.zeros_like(totals["size"]), np.maximum(totals["size"], np.finfo(float).tiny))
