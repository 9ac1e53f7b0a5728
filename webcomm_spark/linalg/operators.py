"""Linear operators on vectors that are spread over the shards. The solvers are written against these.

Applying an operator takes at least one exchange. One superstep begins it, and a later one computes the result.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from webcomm_spark.core.arrays import Vectors
from webcomm_spark.engine.ghosts import add_received, send_to_ghosts, send_to_owners, with_ghosts
from webcomm_spark.engine.link_kernels import add_scaled, matvec, rmatvec
from webcomm_spark.engine.solver import Superstep, Supersteps
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.engine.totals import Totals

Combination = dict[State[Vectors], float]
"""A vector, as the weights of vectors that the shards keep by name."""


class Deferred(NamedTuple):
    """Vectors that a superstep can compute a shard's rows of, if it reads these names."""

    compute: Callable[[ShardContext], Vectors]
    reads: Sequence[State[Any]] = ()


def combined(combination: Combination) -> Deferred:
    def compute(context: ShardContext) -> Vectors:
        (name, weight), *rest = combination.items()
        vector = weight * context.read(name)
        for name, weight in rest:
            add_scaled(vector, weight, context.read(name))
        return vector

    return Deferred(compute, list(combination))


class Operator(Protocol):
    def begin(self, context: ShardContext, x: Vectors) -> object:
        """Start on a block of vectors, as the last part of a superstep."""

    def complete(self, totals: Totals, accuracy: float) -> Supersteps[Deferred]:
        """Take any further supersteps. `totals` are those of the one that began, and `accuracy` is relative."""


@dataclass(frozen=True)
class LinkProduct:
    """The product with the link matrix M or with its transpose. It takes one exchange."""

    name: str
    along_links: bool
    """True for Mᵀx, in which values move along the links. False for Mx."""
    stored_as: State[Vectors] | None = None
    """The name under which the caller has written x, if it has. That spares Mx a copy of it."""

    @property
    def reads(self) -> list[State[Any]]:
        """What the superstep that calls `compute` must read: the shard's own part, and the other shards'."""
        stored = None if self.along_links else self.stored_as
        return [stored or State(f"{self.name}.local"), State(f"{self.name}.ghosts")]

    @property
    def transposed(self) -> "LinkProduct":
        return LinkProduct(self.name, not self.along_links)

    def begin(self, context: ShardContext, x: Vectors) -> Vectors:
        """Start the product, and return what is being sent: x itself, or this shard's terms of Mᵀx."""
        shard, (local, ghosts) = context.shard, self.reads
        if self.along_links:
            x = rmatvec(shard.links, x, shard.width)
            send_to_owners(context, ghosts, x[shard.pages :])
        else:
            send_to_ghosts(context, ghosts, x)
        if local != self.stored_as:
            context.write(local, x[: shard.pages])
        return x

    def complete(self, totals: Totals, accuracy: float) -> Supersteps[Deferred]:
        yield from ()
        return Deferred(self.compute, self.reads)

    def compute(self, context: ShardContext) -> Vectors:
        local, ghosts = self.reads
        if self.along_links:
            return add_received(context, ghosts, context.read(local).copy())
        return matvec(context.shard.links, with_ghosts(context, ghosts, context.read(local)))


TO_CHILDREN = LinkProduct("to children", along_links=True)
FROM_CHILDREN = LinkProduct("from children", along_links=False)
BOTH_WAYS = [*TO_CHILDREN.reads, *FROM_CHILDREN.reads]


@dataclass(frozen=True)
class Chain:
    """One operator and then another."""

    first: Operator
    second: Operator

    def begin(self, context: ShardContext, x: Vectors) -> None:
        self.first.begin(context, x)

    def complete(self, totals: Totals, accuracy: float) -> Supersteps[Deferred]:
        half = yield from self.first.complete(totals, accuracy)

        def begin_second(context: ShardContext) -> None:
            self.second.begin(context, half.compute(context))

        return (yield from self.second.complete((yield Superstep(begin_second, half.reads)), accuracy))
