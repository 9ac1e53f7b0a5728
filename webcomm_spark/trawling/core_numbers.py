"""Dropping the bicliques that were found twice or in part, and numbering the rest.

Once a generation pass has taken a center out, the rest of its core can turn up again with the same fans; once
it has taken a fan out, with the same centers. So of the bicliques that share a side, the largest is the core.
Cores are numbered by falling fans × centers, and then by the ids of their centers.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.core.arrays import Flags, Ints
from webcomm_spark.core.progress import step
from webcomm_spark.engine.channels import ID, IDS, Channel
from webcomm_spark.engine.sets import Sets
from webcomm_spark.engine.size_order import FIRST_NUMBERS, assign_numbers, numbers_of, send_sizes
from webcomm_spark.engine.superstep import Runner, TableContext
from webcomm_spark.engine.totals import Total
from webcomm_spark.storage.tables.messages import Messages
from webcomm_spark.trawling.options import CORES

MARKED = Channel("marked", fans=IDS, centers=IDS, size=ID, dominated=pa.bool_())
SORTED = Channel("sorted", fans=IDS, centers=IDS, size=ID)
MEMBERS = Channel("members", core=ID, is_fan=pa.bool_(), id=ID)
_MEMBER_COUNT = Total[int]("members")


def number_cores(runner: Runner) -> dict[str, int]:
    """Turn CORES into MEMBERS, and count both."""
    step("trawl", "numbering cores")
    runner.run(_compare_fans, CORES)
    runner.run(_compare_centers, MARKED)
    cores = assign_numbers(runner)
    return {"cores": cores, "members": runner.run(_number, SORTED, FIRST_NUMBERS)[_MEMBER_COUNT]}


def _dominated(sets: Sets, size: Ints, dominated: Flags) -> Flags:
    """Mark all but the largest of the bicliques with each set. Among equals, one not yet marked stays."""
    order = np.lexsort((dominated, -size))
    marked = dominated.copy()
    marked[order] |= sets.take(order).repeats()
    return marked


def _compare_fans(context: TableContext) -> Messages:
    cores, partitioner = context.receive(CORES), context.partitioner
    fans, centers = Sets.from_arrow(cores["fans"]), Sets.from_arrow(cores["centers"])
    size = fans.sizes * centers.sizes
    # Forward dominated bicliques too: they may dominate others with the same centers.
    dominated = _dominated(fans, size, np.zeros(len(size), np.bool_))
    cores = cores.append_column("size", [size]).append_column("dominated", [dominated])
    # Ranges of first centers, so that the shards are in the order that breaks ties.
    return MARKED.scatter(cores, centers.firsts * partitioner.shards // partitioner.pages)


def _compare_centers(context: TableContext) -> Messages:
    cores = context.receive(MARKED)
    centers = Sets.from_arrow(cores["centers"])
    dominated = _dominated(centers, cores["size"].to_numpy(), cores["dominated"].to_numpy())
    cores = cores.append_column("key", centers.keys()).filter(~dominated)
    cores = cores.take(pc.sort_indices(cores, [("size", "descending"), ("key", "ascending")]))
    yield send_sizes(context, cores["size"].to_numpy())
    yield context.to_self(SORTED, cores)


def _number(context: TableContext) -> Messages:
    cores = context.receive(SORTED)
    numbers = numbers_of(context, cores["size"].to_numpy())
    for column in ("fans", "centers"):
        pages = Sets.from_arrow(cores[column])
        context.report(_MEMBER_COUNT, len(pages.items))
        is_fan = np.full(len(pages.items), column == "fans")
        yield context.to_self(
            MEMBERS, MEMBERS.table(core=numbers[pages.owners], is_fan=is_fan, id=pages.items)
        )
