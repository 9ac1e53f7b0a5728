"""The connected parts of the lattice of cores. In this program the partitioner's ids are the numbers of cores."""

from functools import partial

import numpy as np

from webcomm_spark.communities.groups.frames import GROUPS, read
from webcomm_spark.communities.methods.lattice.covers import covering_pairs
from webcomm_spark.core.arrays import Ints, offsets_of, ranges, run_starts
from webcomm_spark.core.facts import Counts
from webcomm_spark.core.progress import step
from webcomm_spark.engine.arrow_tables import with_columns
from webcomm_spark.engine.channels import ID, IDS, Channel, columns
from webcomm_spark.engine.ghosts import STRUCTURE, received_for_pages, set_up_routes, sparse_names
from webcomm_spark.engine.sets import Sets
from webcomm_spark.engine.shards import SHARD, LinkSelection, assemble
from webcomm_spark.engine.state import State
from webcomm_spark.engine.superstep import Runner, ShardContext
from webcomm_spark.engine.totals import Total
from webcomm_spark.graph.csr_blocks import CsrBlock
from webcomm_spark.storage.tables.messages import Messages
from webcomm_spark.structure.labels import (
    ANSWERS,
    COMPONENTS,
    answers,
    label_components,
    labels_of,
    send_by_label,
)

CONCEPTS = Channel("concepts", part=ID, core=ID, fans=IDS, centers=IDS, covered=IDS)
"""`part` is the least core in its part of the lattice, and `covered` has the cores just below it."""

_OWN = Channel("own cores", core=ID, fans=IDS, centers=IDS)
_BY_CENTER = Channel("cores by center", core=ID, fans=IDS, centers=IDS)
_LINKED = Channel("linked cores", core=ID, fans=IDS, centers=IDS, covered=IDS)
_COVERS = Channel("covers", upper=ID, lower=ID)
_SIZES = State[Ints]("part sizes")
_COVER_COUNT = Total[int]("covers")
_LEFT_OUT = Total[int]("left_out")


def build_cover_graph(runner: Runner) -> None:
    """Turn GROUPS into the shards of a graph in which each core links to those that it covers."""
    step("communities", "ordering the cores")
    runner.run(_list_cores, GROUPS)
    runner.run(_find_covers, _BY_CENTER)
    runner.run(_load_covers, _OWN, _COVERS)


def find_parts(max_concepts: int, runner: Runner) -> Counts:
    """Turn what `build_cover_graph` left into CONCEPTS at any shard, with the first cores of each part."""
    label_components(runner)
    covers = runner.run(_send_sizes, *STRUCTURE, *COMPONENTS, _LINKED)[_COVER_COUNT]
    runner.run(_count_earlier, *sparse_names(_SIZES))
    totals = runner.run(partial(_keep_first, max_concepts), CONCEPTS, ANSWERS)
    return {"covers": covers, "cores_left_out": totals[_LEFT_OUT]}


def _list_cores(context: ShardContext) -> Messages:
    """Send each core to its own shard, and once to each shard that has some of its centers."""
    rows = read(context, GROUPS).drop_duplicates(["group", "is_fan", "id"]).sort_values(["group", "id"])
    cores, places = np.unique(rows["group"].to_numpy(), return_inverse=True)
    fans, centers = (
        Sets(offsets_of(np.bincount(places[side], minlength=len(cores))), rows["id"].to_numpy()[side])
        for side in (rows["is_fan"].to_numpy(), ~rows["is_fan"].to_numpy())
    )
    table, shards = (
        _OWN.table(core=cores, fans=fans.to_arrow(), centers=centers.to_arrow()),
        context.partitioner.shards,
    )
    has_both_sides = (fans.sizes > 0) & (centers.sizes > 0)
    yield from context.to_pages(_OWN, table.filter(has_both_sides), "core")
    copies = np.unique((centers.owners * shards + centers.items % shards)[has_both_sides[centers.owners]])
    yield from _BY_CENTER.scatter(table.take(copies // shards), copies % shards)


def _find_covers(context: ShardContext) -> Messages:
    table = context.receive(_BY_CENTER)
    cores, (fans, centers) = (
        table["core"].to_numpy(),
        (Sets.from_arrow(table[side]) for side in ("fans", "centers")),
    )
    uppers = np.flatnonzero(centers.firsts % context.partitioner.shards == context.index)
    above, below = covering_pairs(fans, centers, uppers)
    return context.to_pages(_COVERS, _COVERS.table(upper=cores[above], lower=cores[below]), "upper")


def _load_covers(context: ShardContext) -> Messages:
    first, stop = context.partitioner.cuts[context.index : context.index + 2]
    uppers, lowers = columns(context.receive(_COVERS), "upper", "lower")
    links = Sets.of_pairs(uppers - first, lowers, stop - first)
    degrees, one_site = links.sizes.astype(np.int32), np.zeros(1, np.int32)
    block = CsrBlock(
        first, first, stop, degrees, one_site, np.zeros(len(links), np.uint16), links.items, None
    )
    shard = assemble(block, LinkSelection(), context.partitioner.pages)
    context.write(SHARD, shard)
    set_up_routes(context, shard)
    shard_cores = context.receive(_OWN).sort_by("core")
    covered = links.take(shard_cores["core"].to_numpy() - first).to_arrow()
    yield context.to_self(_LINKED, with_columns(shard_cores, covered=covered))


def _send_sizes(context: ShardContext) -> Messages:
    table = context.receive(_LINKED)
    context.report(_COVER_COUNT, len(context.shard.links.targets))
    parts = labels_of(context)[table["core"].to_numpy() - context.shard.first]
    send_by_label(context, _SIZES, parts, np.ones(len(parts), np.int64), np.add)
    yield context.to_self(CONCEPTS, with_columns(table, part=parts))


def _count_earlier(context: ShardContext) -> None:
    """Tell each shard how many cores its parts have in the shards before it."""
    first, stop = context.partitioner.cuts[context.index : context.index + 2]
    counts = np.zeros(stop - first, np.int64)
    for sender, parts, sizes in received_for_pages(context, _SIZES):
        context.send(sender, ANSWERS, counts[parts])
        counts[parts] += sizes


def _keep_first(most: int, context: ShardContext) -> Messages:
    table = context.receive(CONCEPTS).sort_by([("part", "ascending"), ("core", "ascending")])
    sizes = np.diff(run_starts(table["part"].to_numpy()), append=len(table))
    is_kept = ranges(answers(context), sizes) < most
    context.report(_LEFT_OUT, int(np.count_nonzero(~is_kept)))
    yield context.to_self(CONCEPTS, table.filter(is_kept))
