"""A shard's state: the values that it keeps between supersteps, each under a typed name."""

from typing import Generic, TypeVar

T = TypeVar("T")


class State(str, Generic[T]):
    """The name of a value of type T, declared once, as in `SCORES = State[Vectors]("scores")`.

    A shard writes its own value, or sends one to another shard. Values stay until a later superstep sends the same
    name again, which drops the old values of all shards.

    Checkpoints hold only arrays and Arrow tables, so any other value must come from a program's `set_up`.
    """

    __slots__ = ()
