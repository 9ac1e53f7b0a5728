"""The program that grows neighbourhoods: two supersteps for each hop. Nothing here needs Spark.

Every shard sees every neighbourhood, and answers from its own links. The shard that owns the neighbourhood's key
takes the answers in. A shard cuts a page's parents down to the cap before it answers, so a page with a million
parents costs one pass over them and no task ever gathers them.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Ints, among, grouped, offsets_of, ranges
from webcomm_spark.core.hashing import pair_hash
from webcomm_spark.engine.channels import ID, IDS, Channel, columns, in_chunks
from webcomm_spark.engine.sets import Sets
from webcomm_spark.engine.shard_loading import BLOCKS, receive_blocks
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import Runner, ShardContext
from webcomm_spark.search.subgraphs.growth import SEED, Expansion, Hop, Parents, PartialNeighbourhood
from webcomm_spark.storage.tables.messages import Messages

POSITIONS = Channel("positions", src=ID, dst=ID, position=pa.int32())
IN_DEGREES = Channel("in-degrees", id=ID, in_degree=ID)
MEMBERS = Channel("members", key=ID, id=ID, marks=pa.int32(), is_cut=pa.bool_(), targets=pa.list_(ID))

_LINKS = State["ShardLinks"]("links")
_GROWTH_COLUMNS = {"key": ID, "pages": IDS, "marks": IDS, "is_cut": pa.bool_()}
_GROWING = Channel("growing", **_GROWTH_COLUMNS)
"""The neighbourhoods of the present batch, as far as they have grown. Every shard has all of them."""
_OWNED = Channel("owned growths", **_GROWTH_COLUMNS)
_CHILDREN = Channel("children", key=ID, walk=ID, pages=IDS, is_cut=pa.bool_())
_PARENTS = Channel("parents", walk=ID, targets=ID, sources=ID, priorities=ID)
_UNPLACED = 1 << 30  # a redirect has no place on the page
_MOST_IN_DEGREE = (1 << 31) - 1


def load_links(runner: Runner) -> None:
    runner.run(lambda context: context.write(_LINKS, ShardLinks(context)), BLOCKS, POSITIONS, IN_DEGREES)


def seeds_of_batch(number: int) -> Channel:
    """The seed sets of one batch. Each waits in one shard until the batch has its turn."""
    return Channel(f"seeds of batch {number}", **_GROWTH_COLUMNS)


def find_members(reach: Expansion, between_sites: bool, batches: int, runner: Runner) -> None:
    """Turn each `seeds_of_batch` into MEMBERS. With `between_sites`, links within a site are left out."""
    for seeds in map(seeds_of_batch, range(batches)):
        runner.run(partial(_begin_batch, seeds), seeds)
        for depth in range(reach.depth):
            runner.run(partial(_look_up, reach, depth), _LINKS, _GROWING)
            runner.run(partial(_grow, reach, depth), _OWNED, _CHILDREN, _PARENTS)
        runner.run(partial(_list_members, between_sites), _LINKS, _GROWING)


def _begin_batch(seeds: Channel, context: ShardContext) -> Messages:
    return _to_every_shard(context, context.receive(seeds))


def _to_every_shard(context: ShardContext, growths: pa.Table) -> Messages:
    return (_GROWING.to(shard, growths) for shard in range(context.partitioner.shards) if len(growths))


def as_table(growths: list[PartialNeighbourhood]) -> pa.Table:
    return _GROWING.table(
        key=[growth.key for growth in growths],
        pages=_as_lists([growth.pages for growth in growths]),
        marks=_as_lists([growth.marks for growth in growths]),
        is_cut=[growth.is_cut for growth in growths],
    )


def _as_lists(arrays: Sequence[NDArray[np.integer]]) -> pa.Array:
    items = np.concatenate([np.empty(0, np.int64), *arrays])
    return Sets(offsets_of(np.array(list(map(len, arrays)), np.int64)), items).to_arrow()


def _growths(table: pa.Table) -> list[PartialNeighbourhood]:
    pages, marks = (Sets.from_arrow(table[name]) for name in ("pages", "marks"))
    rows = enumerate(zip(table["key"].to_pylist(), table["is_cut"].to_pylist(), strict=True))
    return [
        PartialNeighbourhood(key, pages[row], marks[row].astype(np.int32), is_cut)
        for row, (key, is_cut) in rows
    ]


def _look_up(reach: Expansion, depth: int, context: ShardContext) -> Messages:
    links, table = context.read(_LINKS), context.receive(_GROWING)
    growths, keys = _growths(table), table["key"].to_numpy()
    owners = keys % context.partitioner.shards
    yield context.to_self(_OWNED, table.filter(owners == context.index))
    for walk, hop in reach.hops_at(depth).items() if growths else ():
        frontiers = [growth.marked(reach.mark(walk, depth - 1)) for growth in growths]
        if hop.children:
            child_lists = [
                links.children(frontier, growth.marked(SEED), hop.children)
                for growth, frontier in zip(growths, frontiers, strict=True)
            ]
            is_cut = [
                hop.wants_all_children and links.most_children(frontier) > hop.children
                for frontier in frontiers
            ]
            yield from _CHILDREN.scatter(
                _CHILDREN.table(
                    key=keys, walk=[walk] * len(keys), pages=_as_lists(child_lists), is_cut=is_cut
                ),
                owners,
            )
        if hop.parents:
            parents = links.parents(np.concatenate(frontiers), hop)
            for owner, rows in grouped(owners):
                asked = parents.of(np.unique(np.concatenate([frontiers[row] for row in rows])))
                yield _PARENTS.to(
                    owner, _PARENTS.table(walk=np.full(len(asked.targets), walk), **asked._asdict())
                )


def _grow(reach: Expansion, depth: int, context: ShardContext) -> Messages:
    growths, children, offered = (
        _growths(context.receive(_OWNED)),
        context.receive(_CHILDREN),
        context.receive(_PARENTS),
    )
    reached, lists = defaultdict(list), Sets.from_arrow(children["pages"])
    for row, (key, walk) in enumerate(
        zip(children["key"].to_pylist(), children["walk"].to_pylist(), strict=True)
    ):
        reached[key, walk].append(lists[row])
    hops = reach.hops_at(depth)
    for walk, hop in hops.items():
        if hop.parents:
            rows = offered.filter(offered["walk"].to_numpy() == walk)
            parents = Parents(*columns(rows, *Parents._fields)).best(hop.parents)
            for growth in growths:
                reached[growth.key, walk].append(
                    parents.of(growth.marked(reach.mark(walk, depth - 1))).sources
                )
    grown, cut_keys = [], set(children["key"].filter(children["is_cut"]).to_pylist())
    for growth in growths:
        growth.is_cut |= growth.key in cut_keys
        arrivals = {
            reach.mark(walk, depth): np.concatenate(page_arrays)
            for walk in hops
            if (page_arrays := reached[growth.key, walk])
        }
        grown.append(growth.grown(arrivals, reach.max_pages))
    return _to_every_shard(context, as_table(grown))


def _list_members(between_sites: bool, context: ShardContext) -> Messages:
    links = context.read(_LINKS)
    members = (links.members(growth, between_sites) for growth in _growths(context.receive(_GROWING)))
    for chunk in in_chunks(members, len):
        yield context.to_self(MEMBERS, pa.Table.from_batches(chunk).combine_chunks())


class ShardLinks:
    """The out-links of a range of pages, with their positions and the pages' in-degrees if a hop chooses by those."""

    def __init__(self, context: ShardContext) -> None:
        self._block = receive_blocks(context)
        self._offsets = offsets_of(self._block.degrees)
        self._in_degrees = context.receive(IN_DEGREES).sort_by("id")["in_degree"].to_numpy()
        positions = context.receive(POSITIONS).sort_by([("src", "ascending"), ("dst", "ascending")])[
            "position"
        ]
        self._positions = np.asarray(positions.fill_null(_UNPLACED), np.int64)

    def _span_in_shard(self, ascending: Ints) -> slice:
        """Where this shard's pages lie among these ascending ids."""
        first = self._block.first
        return slice(*np.searchsorted(ascending, [first, first + len(self._block.degrees)]))

    def most_children(self, pages: Ints) -> int:
        starts, stops = self._spans_of(pages[self._span_in_shard(pages)])
        return int((stops - starts).max(initial=0))

    def children(self, pages: Ints, seeds: Ints, most: int) -> Ints:
        pages = pages[self._span_in_shard(pages)]
        starts, stops = self._spans_of(pages)
        is_long = stops - starts > most
        links = [ranges(starts[~is_long], (stops - starts)[~is_long])]
        for page, start, stop in zip(pages[is_long], starts[is_long], stops[is_long], strict=True):
            targets = self._block.targets[start:stop].astype(np.int64)
            is_seed, priorities = among(targets, seeds), pair_hash(targets, page)
            if len(self._positions):
                places = self._positions[start:stop]
                priorities |= np.abs(places - (places[is_seed].min() if is_seed.any() else 0)) << 31
            others = np.flatnonzero(~is_seed)
            links.append(start + others[np.argsort(priorities[others], kind="stable")[:most]])
        return self._block.targets[np.concatenate(links)].astype(np.int64)

    def parents(self, pages: Ints, hop: Hop) -> Parents:
        every = pa.array(self._block.targets)
        links = np.flatnonzero(pc.is_in(every, pa.array(pages).cast(every.type)))
        targets = self._block.targets[links].astype(np.int64)
        places = np.searchsorted(self._offsets, links, side="right") - 1
        sources = self._block.first + places
        is_internal = self._block.stays_in_site(sources, np.ones(len(sources), int), targets)
        priorities = pair_hash(targets, sources) | is_internal.astype(np.int64) << 62
        if hop.by_in_degree:
            priorities |= np.maximum(_MOST_IN_DEGREE - self._in_degrees[places], 0) << 31
        return Parents(targets, sources, priorities).best(hop.parents)

    def members(self, growth: PartialNeighbourhood, between_sites: bool) -> pa.RecordBatch:
        """A row for each page of the neighbourhood that is in this shard, with its links to the others."""
        in_shard = self._span_in_shard(growth.pages)
        pages = growth.pages[in_shard]
        starts, stops = self._spans_of(pages)
        sources = np.repeat(pages, stops - starts)
        targets = self._block.targets[ranges(starts, stops - starts)].astype(np.int64)
        if between_sites:
            leaves = ~self._block.stays_in_site(pages, stops - starts, targets)
            sources, targets = sources[leaves], targets[leaves]
        stays = among(targets, growth.pages)
        offsets = np.r_[np.searchsorted(sources[stays], pages), stays.sum()].astype(np.int32)
        return pa.record_batch(
            {
                "key": np.full(len(pages), growth.key, np.int64),
                "id": pages,
                "marks": growth.marks[in_shard],
                "is_cut": np.full(len(pages), growth.is_cut),
                "targets": pa.ListArray.from_arrays(offsets, targets[stays]),
            }
        )

    def _spans_of(self, pages: Ints) -> tuple[Ints, Ints]:
        return self._offsets[pages - self._block.first], self._offsets[pages - self._block.first + 1]
