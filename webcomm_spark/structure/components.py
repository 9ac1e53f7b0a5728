"""Weak and strong components, and the bow-tie of Broder and others (2000).

The core is the largest strong component. IN reaches it and OUT is reached from it. What else is in its
weak component are tendrils and tubes, and the rest is disconnected.

Strong components are found by flooding. Each page has a random priority, and learns the least priority among the
pages that reach it, and among those that it reaches. If the two are equal, it is in that page's component. The
pages of one component always agree on both, so the others start again using only links between pages that agree.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from webcomm_spark.core.arrays import Indices, Ints, Vectors
from webcomm_spark.core.compiled import kernel
from webcomm_spark.core.hashing import mixed
from webcomm_spark.engine.ghosts import (
    received_for_pages,
    send_to_ghosts,
    send_to_pages,
    sparse_names,
    with_ghosts,
)
from webcomm_spark.engine.planning import Footprint
from webcomm_spark.engine.solver import FinalSuperstep, Solver, Superstep, Supersteps
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.engine.totals import Maximum, Total
from webcomm_spark.structure.labels import (
    ANSWERS,
    COMPONENTS,
    answer,
    answers,
    find_labels,
    labels_of,
    send_by_label,
    summed,
)

_DONE = -1  # the part of a page whose strong component is known
_UNREACHED = np.iinfo(np.int64).max
_WEAK = State[Ints]("weak")
_STRONG = State[Ints]("strong")
"""The label of each page's weak and strong component."""
_PAGE_PARTS = State[Ints]("own parts")
_OWNERS_PARTS = State[Ints]("owners' parts")
_PARTS = State[Ints]("parts")
"""The part of each page, of each ghost, and of both in one array."""
_BACKWARD_LINKS = State[Indices]("backward links")
_FORWARD = State[Ints]("forward")
_BACKWARD = State[Ints]("backward")
_GHOSTS_FORWARD = State[Ints]("ghosts' forward")
_OWNERS_BACKWARD = State[Ints]("owners' backward")
_SIZES = State[Vectors]("sizes")
_FLOOD: tuple[State[Any], ...] = (
    _PARTS,
    _BACKWARD_LINKS,
    _FORWARD,
    _BACKWARD,
    _OWNERS_BACKWARD,
    *sparse_names(_GHOSTS_FORWARD),
)

_REACHED_FORWARD, _REACHED_BACKWARD = Total[int]("reached forward"), Total[int]("reached backward")
_COMPONENTS = Total[int]("components")
_LARGEST_SIZE = Maximum[int]("largest size")
_DISTANCE_TO_END = Maximum[int]("distance to the end")
"""The distance from the largest component's first page to the last id, since there is no total for a minimum."""
_GHOSTS = Total[int]("ghosts")
_CHANGED = Total[int]("changed")
_OPEN = Total[int]("open")
_PIVOT_LABEL = Total[int]("label")
_AROUND_CORE = Total[int]("around")


@dataclass
class Components(Solver):
    """The solver. Its error is the share of pages whose strong component is not yet known."""

    pages: int
    tolerance: float = 0

    @property
    def footprint(self) -> Footprint:
        return Footprint(per_page=16, per_ghost=12, per_link=2)

    def supersteps(self) -> Supersteps[FinalSuperstep]:
        self.error = 1
        yield from find_labels()
        yield Superstep(_prepare, COMPONENTS)
        weak, largest_weak, _ = yield from _census(_WEAK, self.pages)
        while self.error:
            yield from _flood(partial(_priorities, self.pages))
            self.error = (yield Superstep(partial(_refine, self.pages), [*_FLOOD, _STRONG]))[
                _OPEN
            ] / self.pages
        strong, core, pivot = yield from _census(_STRONG, self.pages)

        label = (yield Superstep(partial(_look_up_pivot, pivot), [_WEAK]))[_PIVOT_LABEL]
        yield from _flood(lambda ids: np.where(ids == pivot, 0, _UNREACHED))
        reach = yield Superstep(partial(_count_reach, label), [*_FLOOD, _WEAK])
        sides = {"core": core, "in": reach[_REACHED_BACKWARD] - core, "out": reach[_REACHED_FORWARD] - core}
        rest = {
            "tendrils": reach[_AROUND_CORE] - sum(sides.values()),
            "disconnected": self.pages - reach[_AROUND_CORE],
        }
        counts = {
            "weak_components": weak,
            "largest_weak_component": largest_weak,
            "strong_components": strong,
            "largest_strong_component": core,
        }
        return FinalSuperstep(lambda _: {}, details={"counts": counts, "bow_tie": sides | rest})


def _prepare(context: ShardContext) -> None:
    from scipy.sparse import csr_array  # which most workers never need

    shard, links = context.shard, context.shard.links
    matrix = csr_array(
        (np.ones(len(links.targets), bool), links.targets, links.offsets), (shard.pages, shard.width)
    ).tocsc()
    context.write(_BACKWARD_LINKS, np.concatenate([matrix.indptr, matrix.indices]).astype(np.uint32))
    context.write(_WEAK, labels_of(context))
    context.write(_STRONG, np.zeros(shard.pages, np.int64))
    _send_parts(context, np.zeros(shard.pages, np.int64))


def _send_parts(context: ShardContext, parts: Ints) -> None:
    """Tell other shards which part each page is in, since a flood follows only the links within a part."""
    context.write(_PAGE_PARTS, parts)
    send_to_ghosts(context, _OWNERS_PARTS, parts)


def _census(name: State[Ints], pages: int) -> Supersteps[tuple[int, int, int]]:
    """From component labels: how many components there are, and the size and the first page of the largest."""

    def count(context: ShardContext) -> None:
        send_by_label(context, _SIZES, context.read(name), np.ones((context.shard.pages, 1)), np.add)

    def measure(context: ShardContext) -> None:
        sizes = summed(context, _SIZES)[:, 0].astype(np.int64)
        context.report(_COMPONENTS, np.count_nonzero(sizes))
        context.report(_LARGEST_SIZE, sizes.max())
        answer(context, _SIZES, sizes)

    def find_first(largest: int, context: ShardContext) -> None:
        sizes = answers(context)[np.unique(context.read(name), return_inverse=True)[1]]
        ids = context.shard.first + np.flatnonzero(sizes == largest)
        context.report(_DISTANCE_TO_END, pages - ids.min(initial=pages))

    yield Superstep(count, [name])
    totals = yield Superstep(measure, sparse_names(_SIZES))
    first = yield Superstep(partial(find_first, totals[_LARGEST_SIZE]), [name, ANSWERS])
    return totals[_COMPONENTS], totals[_LARGEST_SIZE], pages - first[_DISTANCE_TO_END]


def _priorities(pages: int, ids: Ints) -> Ints:
    """Random high bits, and the id in the low ones."""
    return (mixed(ids) >> (pages.bit_length() + 1) << pages.bit_length()).astype(np.int64) | ids


def _flood(start: Callable[[Ints], Ints]) -> Supersteps[None]:
    """Spread the least of the start's values along the links as _FORWARD, and against them as _BACKWARD."""
    totals = yield Superstep(partial(_begin_flood, start), [_PAGE_PARTS, _OWNERS_PARTS, _BACKWARD_LINKS])
    while totals[_GHOSTS] and totals[_CHANGED]:
        totals = yield Superstep(_continue_flood, _FLOOD)


def _begin_flood(start: Callable[[Ints], Ints], context: ShardContext) -> None:
    shard = context.shard
    parts = with_ghosts(context, _OWNERS_PARTS, context.read(_PAGE_PARTS))
    values = start(np.r_[shard.first + np.arange(shard.pages), shard.ghost_ids])
    sources = np.flatnonzero((parts != _DONE) & (values != _UNREACHED))
    context.write(_PARTS, parts)
    _propagate(context, parts, values, values.copy(), sources[sources < shard.pages], sources)


def _continue_flood(context: ShardContext) -> None:
    pages, (forward, backward) = context.shard.pages, map(context.read, (_FORWARD, _BACKWARD))
    new_forward = forward.copy()
    for _, receivers, values in received_for_pages(context, _GHOSTS_FORWARD):
        np.minimum.at(new_forward, receivers, values)
    new_backward = with_ghosts(context, _OWNERS_BACKWARD, backward[:pages]).copy()
    changed = np.flatnonzero(new_forward < forward), np.flatnonzero(new_backward < backward)
    _propagate(context, context.read(_PARTS), new_forward, new_backward, *changed)


def _propagate(
    context: ShardContext, parts: Ints, forward: Ints, backward: Ints, from_pages: Ints, to_pages: Ints
) -> None:
    """Spread the values of these pages as far as the shard's links go, and tell the other shards."""
    shard, before = context.shard, forward[context.shard.pages :].copy()
    backward_links = np.split(context.read(_BACKWARD_LINKS), [shard.width + 1])
    for (offsets, targets), values, sources in (
        ((shard.links.offsets, shard.links.targets), forward, from_pages),
        (backward_links, backward, to_pages),
    ):
        _spread_least(offsets, targets, parts, values, sources[np.argsort(values[sources])])
    context.write(_FORWARD, forward)
    context.write(_BACKWARD, backward)
    ghosts = np.flatnonzero(forward[shard.pages :] < before)
    send_to_pages(context, _GHOSTS_FORWARD, shard.ghost_ids[ghosts], forward[shard.pages + ghosts])
    send_to_ghosts(context, _OWNERS_BACKWARD, backward[: shard.pages])
    context.report(_CHANGED, len(from_pages) + len(to_pages))
    context.report(_GHOSTS, len(shard.ghost_ids))


@kernel
def _spread_least(offsets: Indices, targets: Indices, parts: Ints, values: Ints, sources: Ints) -> None:
    """A depth-first search from each source. They come least value first, so no page changes twice."""
    stack = np.empty(len(values) + 1, np.int64)
    start_values = values[sources]
    for place, source in enumerate(sources):
        stack[0], size = source, int(values[source] == start_values[place])
        while size:
            size -= 1
            page = stack[size]
            if page < len(offsets) - 1:  # a ghost has no row
                for target in targets[offsets[page] : offsets[page + 1]]:
                    if values[page] < values[target] and parts[page] == parts[target]:
                        values[target], stack[size] = values[page], target
                        size += 1


def _refine(all_pages: int, context: ShardContext) -> None:
    parts, forward, backward = (
        context.read(name)[: context.shard.pages] for name in (_PARTS, _FORWARD, _BACKWARD)
    )
    is_found = (parts != _DONE) & (forward == backward)
    context.write(_STRONG, np.where(is_found, forward % (1 << all_pages.bit_length()), context.read(_STRONG)))
    # If two pairs hash alike, their parts are only told apart one flood later.
    new_parts = np.where(
        is_found | (parts == _DONE), _DONE, (mixed(forward) >> 1).astype(np.int64) ^ backward
    )
    context.report(_OPEN, np.count_nonzero(new_parts != _DONE))
    _send_parts(context, new_parts)


def _look_up_pivot(pivot: int, context: ShardContext) -> None:
    """Make the whole graph one part again, and report the weak component of the core."""
    shard = context.shard
    _send_parts(context, np.zeros(shard.pages, np.int64))
    if shard.first <= pivot < shard.first + shard.pages:
        context.report(_PIVOT_LABEL, context.read(_WEAK)[pivot - shard.first])


def _count_reach(label: int, context: ShardContext) -> None:
    for total, name in ((_REACHED_FORWARD, _FORWARD), (_REACHED_BACKWARD, _BACKWARD)):
        context.report(total, np.count_nonzero(context.read(name)[: context.shard.pages] == 0))
    context.report(_AROUND_CORE, np.count_nonzero(context.read(_WEAK) == label))
