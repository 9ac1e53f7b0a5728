"""The neighbourhoods of many sets of seed pages, built together and then solved one by one inside tasks.

All the sets share one pass over the packed links for each hop, one more for the links among their pages,
and one join for the pages' names.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.engine.inputs import Input, LinkBlocks, TableInput, rows_by_page
from webcomm_spark.engine.partitioning import Partitioner, RangePartitioner
from webcomm_spark.engine.planning import Footprint, Plan
from webcomm_spark.engine.program import Program, run_program
from webcomm_spark.engine.sharding import Sharding
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.search.subgraphs import lookups
from webcomm_spark.search.subgraphs.growth import Expansion, PartialNeighbourhood
from webcomm_spark.search.subgraphs.neighbourhood import Neighbourhood
from webcomm_spark.spark.workers import Batches, parallelism
from webcomm_spark.storage.tables.messages import Messages
from webcomm_spark.storage.tables.recovery import with_recovery
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table

_BATCH_SETS = 4096  # every shard holds the page ids of a whole batch of seed sets
_FEW_SETS = 128
_FOOTPRINT = Footprint(per_page=2, per_ghost=0)
_MEMBERS = "key long, id long, marks int, is_cut boolean, targets array<long>"
_FEW_ROWS = 100_000
_TASK_MEMBERS = 2_000_000


class NeighbourhoodResults(NamedTuple):
    rows: DataFrame
    """`key` and the columns that `solve` gives. Each action solves again, so cache it before the scratch ends."""
    cut: int
    """How many neighbourhoods a cap kept pages out of."""


def solve_neighbourhoods(
    graph: WebGraph,
    seeds: DataFrame,
    reach: Expansion,
    solve: Callable[[Neighbourhood], pa.Table],
    schema: str,
    scratch: Scratch,
    shards: int | None = None,
) -> NeighbourhoodResults:
    """Call `solve`, whose tables have `schema`, for each `key` (long) of `seeds` with the pages `id` as its seeds."""
    sets = scratch.cache(seeds.groupBy("key").agg(F.collect_list("id").alias("seeds")), eager=False)
    count = sets.count()
    members = with_recovery(graph.spark, lambda: _members(graph, sets, count, reach, scratch, shards))
    ((size, cut),) = members.selectExpr("count(*)", "count(DISTINCT if(is_cut, key, NULL))").collect()
    # Spark cannot estimate what Python made. Few members are broadcast, which spares a shuffle of the pages.
    strategy = "broadcast" if size <= _FEW_ROWS else "merge"
    rows = graph._pages("id", "name", "host", *reach.page_columns).join(members.hint(strategy), "id")
    if reach.seed_columns:
        rows = rows.join(seeds.select("key", "id", *reach.seed_columns), ["key", "id"], "left")
    if reach.link_columns:
        links = members.select("key", "id", F.explode("targets").alias("dst"))
        described = graph._links("src", "dst", *reach.link_columns).withColumnRenamed("src", "id")
        rows = rows.unionByName(described.join(links.hint("merge"), ["id", "dst"]), allowMissingColumns=True)
    tasks = max(
        1, min(count, parallelism(graph.spark) * (1 + size // (_TASK_MEMBERS * parallelism(graph.spark))))
    )
    by_key = rows.repartition(tasks, "key").sortWithinPartitions("key")
    return NeighbourhoodResults(
        Table(by_key).map(partial(_solve_each, reach, solve), f"key long, {schema}").frame, cut
    )


def _members(
    graph: WebGraph, sets: DataFrame, count: int, reach: Expansion, scratch: Scratch, shards: int | None
) -> DataFrame:
    """The cached rows of `lookups.MEMBERS`."""
    sharding = Sharding.by_site(graph, "neighbourhoods", _FOOTPRINT, shards)
    if (plan := sharding.plan).in_one_task:
        # The sets are handled in a Python loop, which holds the interpreter's lock, so threads would not help.
        in_one_task = count <= (_BATCH_SETS if plan.threads == 1 else _FEW_SETS)
        partitioner = RangePartitioner.balanced(graph._csr.borders, graph.page_count, plan.threads)
        sharding = replace(
            sharding, partitioner=partitioner, plan=Plan(partitioner.shards, in_one_task, plan.threads)
        )
    # A graph's own sites are hosts, or domains in a graph of hosts.
    between_sites = reach.site == "domain" or (reach.site == "host" and graph.level == "page")
    batch_count = max(1, -(-count // _BATCH_SETS))
    seeds = TableInput(Table(sets.selectExpr("*", f"pmod(hash(key), {batch_count}) AS batch")), _send_seeds)
    run = partial(lookups.find_members, reach, between_sites, batch_count)
    program = Program(run, [seeds, *_link_inputs(graph, reach)], set_up=lookups.load_links)
    with Scratch() as temporary:
        return scratch.cache_table(
            run_program(program, sharding, temporary).rows(lookups.MEMBERS, _MEMBERS)
        ).frame


def _link_inputs(graph: WebGraph, reach: Expansion) -> list[Input]:
    """The links, and what else the hops choose by."""
    hops = [hop for walk in reach.walks for hop in walk]
    inputs: list[Input] = [LinkBlocks(graph._csr)]
    if any(hop.children for hop in hops) and "position" in graph.links.columns:
        inputs.append(rows_by_page(lookups.POSITIONS, graph._links("src", "dst", "position")))
    if any(hop.by_in_degree for hop in hops):
        inputs.append(rows_by_page(lookups.IN_DEGREES, graph._pages("id", "in_degree")))
    return inputs


def _send_seeds(partitioner: Partitioner, batches: Batches) -> Messages:
    by_batch = defaultdict(list)
    for row in (row for batch in batches for row in batch.to_pylist()):
        by_batch[row["batch"]].append(
            PartialNeighbourhood.of_seeds(row["key"], np.array(row["seeds"], np.int64))
        )
    for batch_number, growths in by_batch.items():
        table = lookups.as_table(growths)
        yield from lookups.seeds_of_batch(batch_number).scatter(
            table, table["key"].to_numpy() % partitioner.shards
        )


def _solve_each(
    reach: Expansion, solve: Callable[[Neighbourhood], pa.Table], batches: Batches
) -> Iterator[pa.RecordBatch]:
    for key, pieces in groupby(_cut_at_keys(batches), key=lambda piece: piece["key"][0].as_py()):
        table = solve(Neighbourhood.of_rows(pa.Table.from_batches(pieces), reach))
        keyed = table.add_column(0, "key", [np.full(len(table), key, np.int64)])
        yield from filter(len, keyed.combine_chunks().to_batches())


def _cut_at_keys(batches: Batches) -> Iterator[pa.RecordBatch]:
    for batch in filter(len, batches):
        changes = np.flatnonzero(np.diff(batch["key"].to_numpy())) + 1
        yield from (batch[start:stop] for start, stop in pairwise([0, *changes.tolist(), len(batch)]))
