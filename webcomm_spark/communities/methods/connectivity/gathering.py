"""Bringing the links of each connected component to one shard, which can then search it for cuts.

A component with too many links is peeled instead: pages with fewer than k links are removed, for a rising k, and the
rest is split into components again. A subgraph of connectivity k has no degree below k, so it survives that whole.
"""

from functools import partial

import numpy as np

from webcomm_spark.communities.methods.connectivity.multigraph import Multigraph
from webcomm_spark.core.arrays import Flags, Ints, Vectors
from webcomm_spark.core.facts import Counts
from webcomm_spark.core.hashing import mixed
from webcomm_spark.core.progress import step
from webcomm_spark.engine.channels import ID, Channel
from webcomm_spark.engine.ghosts import (
    STRUCTURE,
    add_received,
    send_to_ghosts,
    send_to_owners,
    sparse_names,
    with_ghosts,
)
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import Runner, ShardContext
from webcomm_spark.engine.totals import Total, Totals
from webcomm_spark.storage.tables.messages import Messages
from webcomm_spark.structure.labels import (
    ANSWERS,
    COMPONENTS,
    answer,
    answers,
    label_components,
    labels_of,
    send_by_label,
    summed,
)

COMPONENT_LINKS = Channel("component links", component=ID, floor=ID, source=ID, target=ID)
"""`floor` is the degree that the component was peeled to. Communities of lower connectivity are incomplete."""

_UNSENT, _SIZES = State[Flags]("unsent links"), State[Ints]("component sizes")
_SURVIVES, _GHOST_SURVIVES = State[Flags]("survives"), State[Flags]("ghost survives")
_GHOST_DEGREES = State[Vectors]("ghosts' degrees")
_LARGE_COMPONENTS, _UNSENT_LINKS = Total[int]("large components"), Total[int]("unsent links")
_PEELED = Total[int]("peeled")


def gather_components(runner: Runner, max_links: int) -> Counts:
    """Turn the shards' links into COMPONENT_LINKS.

    Return the `capped_components`, their `capped_links`, and `complete_from`: the greatest degree peeled to.
    """
    runner.run(_mark_all_unsent, *STRUCTURE)
    floor, capped = 1, _send_small_components(runner, max_links, 1)
    left = capped[_UNSENT_LINKS]
    while left:
        floor += 1 + floor // 4
        step("communities", f"peeling {left:,} links to a degree of {floor}")
        reads = (*STRUCTURE, _UNSENT, _SURVIVES, _GHOST_SURVIVES, _GHOST_DEGREES)
        while runner.run(partial(_peel, floor), *reads)[_PEELED]:
            pass
        left = _send_small_components(runner, max_links, floor)[_UNSENT_LINKS]
    return {
        "capped_components": capped[_LARGE_COMPONENTS],
        "capped_links": capped[_UNSENT_LINKS],
        "complete_from": floor,
    }


def _send_small_components(runner: Runner, max_links: int, floor: int) -> Totals:
    """The totals count the components and the links that are not sent."""
    label_components(runner, _UNSENT)
    runner.run(_send_sizes, *STRUCTURE, *COMPONENTS, _UNSENT)
    totals = runner.run(partial(_answer_sizes, max_links), *sparse_names(_SIZES))
    runner.run(partial(_send_links, floor), *STRUCTURE, *COMPONENTS, _UNSENT, ANSWERS)
    return totals


def _links(context: ShardContext) -> Multigraph:
    """The shard's links as a multigraph, whose nodes are its pages and then its ghosts."""
    shard = context.shard
    sources = np.repeat(np.arange(shard.pages), np.diff(shard.links.offsets))
    return Multigraph(shard.width, sources, shard.links.targets.astype(np.int64), np.ones_like(sources))


def _mark_all_unsent(context: ShardContext) -> None:
    links = _links(context)
    context.write(_UNSENT, links.sources != links.targets)


def _send_sizes(context: ShardContext) -> None:
    out_degrees = np.bincount(_links(context).sources[context.read(_UNSENT)], minlength=context.shard.pages)
    send_by_label(context, _SIZES, labels_of(context), out_degrees[:, None], np.add)


def _answer_sizes(max_links: int, context: ShardContext) -> None:
    sizes = summed(context, _SIZES)[:, 0].astype(np.int64)
    is_large = sizes > max_links
    context.report(_LARGE_COMPONENTS, is_large.sum())
    context.report(_UNSENT_LINKS, sizes[is_large].sum())
    answer(context, _SIZES, is_large)


def _send_links(floor: int, context: ShardContext) -> Messages:
    shard, links, labels, is_unsent = (
        context.shard,
        _links(context),
        labels_of(context),
        context.read(_UNSENT),
    )
    is_large = answers(context)[np.unique(labels, return_inverse=True)[1]]
    small = links.only(is_unsent & ~is_large[links.sources])
    ids, components = np.r_[shard.first + np.arange(shard.pages), shard.ghost_ids], labels[small.sources]
    table = COMPONENT_LINKS.table(
        component=components,
        floor=np.full(small.edges, floor),
        source=ids[small.sources],
        target=ids[small.targets],
    )
    yield from COMPONENT_LINKS.scatter(
        table, (mixed(components) % context.partitioner.shards).astype(np.int64)
    )
    _share(context, links, is_unsent & is_large[links.sources], is_large)


def _peel(k: int, context: ShardContext) -> None:
    """Peel as far as this shard can tell. What it knows of the others may be a round old, which only delays a page."""
    pages, links, survived = context.shard.pages, _links(context), context.read(_SURVIVES)
    is_unsent = context.read(_UNSENT) & links.among(with_ghosts(context, _GHOST_SURVIVES, survived))
    needed = np.zeros(links.nodes, np.int64)  # a ghost goes only when its own shard says so
    needed[:pages] = k - add_received(context, _GHOST_DEGREES, np.zeros((pages, 1)))[:, 0]
    survives = links.only(is_unsent).core_nodes(needed)
    survives[:pages] &= survived
    context.report(_PEELED, int(np.count_nonzero(survived & ~survives[:pages])))
    _share(context, links, is_unsent & links.among(survives), survives[:pages])


def _share(context: ShardContext, links: Multigraph, is_unsent: Flags, survives: Flags) -> None:
    context.write(_UNSENT, is_unsent)
    context.write(_SURVIVES, survives)
    send_to_ghosts(context, _GHOST_SURVIVES, survives)
    in_degrees = np.bincount(links.targets[is_unsent], minlength=links.nodes).astype(float)
    send_to_owners(context, _GHOST_DEGREES, in_degrees[context.shard.pages :, None])
