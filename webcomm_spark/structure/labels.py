"""Connected components as labels: each page ends with the least id in its component.

A shard first merges the pages and ghosts that its own links connect. Those local components then take the least
label among their neighbours in other shards. They also pass it to the page that their old label names, and take
that page's label in return. This hooking and shortcutting (Shiloach and Vishkin, 1982) keeps the rounds few
even on a long path. A shard sends a label once however many of its pages have it, so a giant component causes no skew.
"""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Flags, Ints, Vectors, run_starts
from webcomm_spark.engine.ghosts import (
    STRUCTURE,
    received_for_pages,
    send_to_ghosts,
    send_to_pages,
    sparse_names,
    with_ghosts,
)
from webcomm_spark.engine.link_kernels import add_rows
from webcomm_spark.engine.solver import Superstep, Supersteps
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import Runner, ShardContext
from webcomm_spark.engine.totals import Total

ANSWERS = State[NDArray[Any]]("answers")
_LOCAL_COMPONENTS, _LABELS = State[Ints]("local components"), State[Ints]("labels")
"""The local component of each page and ghost, and the label of each of those."""
COMPONENTS = (_LOCAL_COMPONENTS, _LABELS)
"""What a superstep must read in order to call `labels_of`."""
_OWNERS_LABELS = State[Ints]("owners' labels")
_GHOSTS_LABELS = State[Ints]("ghosts' labels")
_HOOKS = State[Ints]("hooks")
_ANSWER_PLACES = State[Ints]("hooked")
_GHOSTS = Total[int]("ghosts")
_CHANGED = Total[int]("changed")


def find_labels(bipartite: bool = False, link_flags: State[Flags] | None = None) -> Supersteps[None]:
    """With `bipartite`, a page as the source of links and the same page as a target are two nodes.

    `link_flags` says which of each shard's links count.
    """
    totals = yield Superstep(
        partial(_merge_locally, bipartite, link_flags), [link_flags] if link_flags else []
    )
    exchanged: list[State[Any]] = [*COMPONENTS, _OWNERS_LABELS, *sparse_names(_GHOSTS_LABELS)]
    while totals[_GHOSTS] and (yield Superstep(_hook, exchanged))[_CHANGED]:
        yield Superstep(_answer_hooks, [*COMPONENTS, *sparse_names(_HOOKS)])
        yield Superstep(_shortcut, [*COMPONENTS, _ANSWER_PLACES, ANSWERS])


def label_components(runner: Runner, link_flags: State[Flags] | None = None) -> None:
    """`find_labels`, for a program that is not a solver."""
    supersteps = find_labels(link_flags=link_flags)
    superstep = next(supersteps)
    with suppress(StopIteration):
        while True:
            superstep = supersteps.send(runner.run(superstep.compute, *STRUCTURE, *superstep.reads))


def labels_of(context: ShardContext, as_sources: bool = False) -> Ints:
    """The label of each of the shard's pages."""
    local, labels = map(context.read, COMPONENTS)
    pages, width = context.shard.pages, context.shard.width
    return np.asarray(labels[local[width:] if as_sources and len(local) > width else local[:pages]])


def _merge_locally(bipartite: bool, link_flags: State[Flags] | None, context: ShardContext) -> None:
    from scipy.sparse import csgraph, csr_array  # which most workers never need

    shard, links = context.shard, context.shard.links
    ids = np.r_[shard.first + np.arange(shard.pages), shard.ghost_ids]
    # The nodes are the pages, the ghosts, and for a bipartite graph the pages again, as sources.
    offsets = np.pad(
        links.offsets.astype(np.int64), (shard.width, 0) if bipartite else (0, len(shard.ghost_ids)), "edge"
    )
    is_link = np.ones(len(links.targets), bool) if links.weights is None else links.weights > 0
    if link_flags:
        is_link &= context.read(link_flags)
    matrix = csr_array((is_link, links.targets.astype(np.int64), offsets), shape=(len(offsets) - 1,) * 2)
    matrix.eliminate_zeros()
    count, local = csgraph.connected_components(matrix, directed=False)
    labels = np.full(
        count, context.partitioner.pages - 1
    )  # a source with no links keeps this, and weighs nothing
    np.minimum.at(labels, local[: shard.width], ids)
    context.write(_LOCAL_COMPONENTS, local)
    context.report(_GHOSTS, len(shard.ghost_ids))
    _send_labels(context, local, labels)


def _send_labels(context: ShardContext, local: NDArray[np.integer], labels: Ints) -> None:
    shard = context.shard
    context.write(_LABELS, labels)
    send_to_ghosts(context, _OWNERS_LABELS, labels[local[: shard.pages]])
    send_to_pages(context, _GHOSTS_LABELS, shard.ghost_ids, labels[local[shard.pages : shard.width]])


def _hook(context: ShardContext) -> None:
    local, old = map(context.read, COMPONENTS)
    new = old.copy()
    np.minimum.at(new, local[: context.shard.width], with_ghosts(context, _OWNERS_LABELS, labels_of(context)))
    for _, pages, labels in received_for_pages(context, _GHOSTS_LABELS):
        np.minimum.at(new, local[pages], labels)
    context.report(_CHANGED, np.count_nonzero(new < old))
    context.write(_LABELS, new)
    context.write(_ANSWER_PLACES, send_by_label(context, _HOOKS, old, new, np.minimum))


def _answer_hooks(context: ShardContext) -> None:
    local, labels = context.read(_LOCAL_COMPONENTS), context.read(_LABELS).copy()
    for _, pages, offered in received_for_pages(context, _HOOKS):
        np.minimum.at(labels, local[pages], offered)
    context.write(_LABELS, labels)
    answer(context, _HOOKS, labels[local[: context.shard.pages]])


def _shortcut(context: ShardContext) -> None:
    local, labels = map(context.read, COMPONENTS)
    _send_labels(context, local, np.minimum(labels, answers(context)[context.read(_ANSWER_PLACES)]))


def send_by_label(
    context: ShardContext, name: State[Any], labels: Ints, values: NDArray[Any], reduce: np.ufunc
) -> Ints:
    """Reduce the values of each label, and send them to the page that it names.

    Return where each label's answer will be in `answers`.
    """
    order = np.argsort(labels, kind="stable")
    starts = run_starts(labels[order])
    distinct = labels[order[starts]]
    send_to_pages(context, name, distinct, reduce.reduceat(values[order], starts))
    return np.searchsorted(distinct, labels)


def answer(context: ShardContext, name: State[Any], values: NDArray[Any]) -> None:
    """Send the values of this shard's pages back to those who sent to them, as ANSWERS."""
    for sender, pages, _ in received_for_pages(context, name):
        context.send(sender, ANSWERS, values[pages])


def answers(context: ShardContext) -> NDArray[Any]:
    return np.concatenate(list(context.by_sender(ANSWERS).values()))


def summed(context: ShardContext, name: State[Any]) -> Vectors:
    """For each of the shard's pages, the sum of the rows that were sent to it."""
    first, stop = context.partitioner.cuts[context.index : context.index + 2]
    received = list(received_for_pages(context, name))
    sums = np.zeros((stop - first, received[0][2].shape[1]))
    for _, pages, values in received:
        add_rows(sums, pages, values.astype(float, copy=False))
    return sums
