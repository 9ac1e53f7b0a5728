"""The ghost exchange: values move between a shard's ghosts and the shards that own those pages.

Which pages a message is about is settled once, in a routing table, so that later messages hold only values. The shards
of a `ShardGroup` share their routes: they add up what they send to a page, and receive its value once.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Indices, Vectors
from webcomm_spark.engine.link_kernels import add_rows, rmatvec, take_rows
from webcomm_spark.engine.shards import SHARD, Shard
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import Runner, ShardContext

T = TypeVar("T")

_ROUTES, _GROUP_GHOSTS = State[Indices]("routes"), State[NDArray[np.integer]]("group ghosts")
STRUCTURE: tuple[State[Any], ...] = (SHARD, _ROUTES, _GROUP_GHOSTS)
"""What a superstep must read in order to use this module."""


def set_up_routes(context: ShardContext, shard: Shard) -> None:
    """Tell each owner which of its pages are ghosts in this shard's group."""
    members, ids = context.group.members, _real_ghosts(context, shard)
    if len(members) > 1:
        is_ghost = _shared(context, _ROUTES, (), bool)
        is_ghost[ids] = True
        if context.index != members[-1]:
            return
        ids = np.flatnonzero(is_ghost).astype(ids.dtype)
        for member in (members[0], members[-1]):
            context.send(member, _GROUP_GHOSTS, ids)
    for owner, run in _by_owner(context, ids):
        pages = (ids[run] - context.partitioner.cuts[owner]).astype(np.uint32)
        context.send(owner, _ROUTES, pages, sender=members[0])


def cache_routes(runner: Runner) -> None:
    """Each shard sends its routes to itself, so they lie in its task's cache and are not shuffled every round."""
    runner.run(_resend_routes, _ROUTES)


def _resend_routes(context: ShardContext) -> None:
    for group, pages in routes(context).items():
        context.send(context.index, _ROUTES, pages, sender=group)


def routes(context: ShardContext) -> dict[int, Indices]:
    """For each group, by its first shard, the pages here that are its ghosts."""
    return context.by_sender(_ROUTES)


def send_to_owners(
    context: ShardContext, name: State[Vectors], values: Vectors
) -> list[tuple[NDArray[np.integer], Vectors]]:
    """Send a row for each ghost to the shard that has the page. Return the ids and rows that leave the group now."""
    members, ids = context.group.members, _real_ghosts(context, context.shard)
    sent = [(context.shard.ghost_ids[len(ids) :], values[len(ids) :])]
    if len(values) > len(ids):  # the last ghosts stand for split rows, of which every shard has a part
        for shard in range(context.partitioner.shards):
            context.send(shard, name, values[len(ids) :], sender=context.partitioner.shards + context.index)
    if len(members) > 1:
        add_rows(_shared(context, name, values.shape[1:], float), ids, values)
        if context.index != members[-1]:
            return sent
        ids = context.read(_GROUP_GHOSTS)
        values = take_rows(context.group.shared.pop(name), ids)
    for owner, run in _by_owner(context, ids):
        context.send(owner, name, values[run], sender=members[0])
    return [*sent, (ids, values)]


def take_early(
    context: ShardContext, name: State[Vectors], pages: NDArray[np.integer], columns: int
) -> Vectors:
    """The rows of these pages that the group's earlier shards have sent in this superstep.

    `pages` must include every page here that has a route, since all of this shard's rows are cleared. What is taken
    does not arrive again in the next superstep.
    """
    sums = _shared(context, name, (columns,), float)[context.shard.first :][: context.shard.pages]
    rows = take_rows(sums, pages)
    sums[:] = 0
    return rows


def add_received(context: ShardContext, name: State[Vectors], sums: Vectors) -> Vectors:
    """Add to each page's row all that `send_to_owners` sent for it."""
    add_from_routes(context, name, sums)
    if split_rows := context.shard.split_rows:
        sums += rmatvec(split_rows, from_split_rows(context, name), len(sums))
    return sums


def add_from_routes(context: ShardContext, name: State[Vectors], sums: Vectors) -> Vectors:
    received = context.by_sender(name)
    for group, pages in routes(context).items():
        add_rows(sums, pages, received[group])
    return sums


def from_split_rows(context: ShardContext, name: State[Vectors]) -> Vectors:
    """What `send_to_owners` sent along each split row."""
    received = context.by_sender(name).items()
    return np.concatenate([values for sender, values in received if sender >= context.partitioner.shards])


def send_to_ghosts(context: ShardContext, name: State[Any], x: NDArray[Any]) -> None:
    """Send each page's row to the shards that have it as a ghost. A group's first shard receives for it."""
    for group, pages in routes(context).items():
        context.send(group, name, take_rows(x, pages))


def with_ghosts(context: ShardContext, name: State[Any], x: NDArray[Any]) -> NDArray[Any]:
    """x, followed by the ghosts' rows from `send_to_ghosts`."""
    assert context.shard.split_rows is None, "split rows can only be followed forwards"
    members, received = context.group.members, list(context.by_sender(name).values())
    if len(members) == 1:
        return np.concatenate([x, *received]) if received else x
    by_id, start = _shared(context, f"received {name}", x.shape[1:], x.dtype), 0
    for values in received:
        by_id[context.read(_GROUP_GHOSTS)[start : start + len(values)]] = values
        start += len(values)
    whole = np.empty((len(x) + len(context.shard.ghost_ids), *x.shape[1:]), x.dtype)
    whole[: len(x)] = x
    take_rows(by_id, context.shard.ghost_ids, whole[len(x) :])
    return whole


def send_to_pages(
    context: ShardContext, name: State[Any], ids: NDArray[np.integer], values: NDArray[Any]
) -> None:
    """Send rows to the shards of some pages, whose ids ascend. A superstep reads them as `sparse_names(name)`."""
    # A shard always sends to itself, so that an earlier superstep's messages are replaced even if nothing changed.
    for owner, run in ({context.index: slice(0)} | dict(_by_owner(context, ids))).items():
        pages = (ids[run] - context.partitioner.cuts[owner]).astype(np.uint32)
        for part, array in zip(sparse_names(name), (pages, values[run]), strict=True):
            context.send(owner, part, array)


def sparse_names(name: State[T]) -> tuple[State[Indices], State[T]]:
    """The two messages of `send_to_pages`: the pages, and their values."""
    return State(f"{name}.pages"), State(f"{name}.values")


def received_for_pages(
    context: ShardContext, name: State[Any]
) -> Iterator[tuple[int, Indices, NDArray[Any]]]:
    """The sender, the pages and the values of each message from `send_to_pages`."""
    pages, values = map(context.by_sender, sparse_names(name))
    return ((sender, pages[sender], values[sender]) for sender in pages)


def _real_ghosts(context: ShardContext, shard: Shard) -> NDArray[np.integer]:
    return shard.ghost_ids[: _places(shard.ghost_ids, [context.partitioner.pages])[0]]


def _by_owner(context: ShardContext, ids: NDArray[np.integer]) -> Iterator[tuple[int, slice]]:
    for owner, (start, stop) in enumerate(pairwise(_places(ids, context.partitioner.cuts))):
        if stop > start:
            yield owner, slice(start, stop)


def _places(ids: NDArray[np.integer], wanted: Sequence[int]) -> list[int]:
    # With two integer types, NumPy would convert all the ids first.
    return list(ids.searchsorted(np.array(wanted, ids.dtype)).tolist())


def _shared(context: ShardContext, name: str, row_shape: tuple[int, ...], kind: Any) -> NDArray[Any]:
    """An array with a row for every page of the graph, which the group's shards share in this superstep."""
    shared = context.group.shared
    if name not in shared:
        shared[name] = np.zeros((context.partitioner.pages, *row_shape), kind)
    return np.asarray(shared[name])
