"""The methods that post tables, run without Spark on any number of shards. Pages are 0..n-1."""

from collections import defaultdict
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa

from webcomm_spark.communities.adjacency import send_both_ways
from webcomm_spark.communities.cores import from_cores, send_cores
from webcomm_spark.communities.dense import MOST_LEVELS, PARTS, Density, find_dense
from webcomm_spark.communities.frames import FOUND
from webcomm_spark.engine.local_runner import LocalRunner
from webcomm_spark.engine.partitioning import BlockCyclicPartitioner
from webcomm_spark.trawling.options import LINKS


def collected(runner, channel):
    tables = [message.value for message in runner.messages(channel)]
    return pa.concat_tables([channel.schema.empty_table(), *tables]).to_pandas()


def sides_of(rows, group="group"):
    """The fans and the centers of each group."""
    sides = defaultdict(lambda: (set(), set()))
    for number, role, page in zip(rows[group], rows["role"], rows["id"], strict=True):
        assert page not in sides[number][role == "center"]
        sides[number][role == "center"].add(page)
    return dict(sides)


def grown_cores(links, cores, shards=1):
    """The rows of FOUND, from (fans, centers) pairs."""
    partitioner = BlockCyclicPartitioner(int(np.max(links)) + 1, shards)
    rows = [
        (number, role, page)
        for number, sides in enumerate(cores)
        for role, pages in zip(("fan", "center"), sides, strict=True)
        for page in pages
    ]
    members = pa.table(dict(pd.DataFrame(rows, columns=["core", "role", "id"])))
    runner = LocalRunner(
        partitioner,
        chain(send_cores(partitioner, members.to_batches()), send_both_ways(partitioner, *np.array(links).T)),
    )
    from_cores(runner)
    return collected(runner, FOUND).sort_values(["group", "role", "id"], ignore_index=True)


def dense_graphs(links, shards=1, **options):
    """For each level the sides of its groups, and the parts of each group above the first level."""
    partitioner, (fans, centers) = BlockCyclicPartitioner(int(np.max(links)) + 1, shards), np.array(links).T
    runner = LocalRunner(
        partitioner,
        LINKS.scatter(LINKS.table(fan=fans, center=centers, site=fans), partitioner.shard_of(centers)),
    )
    find_dense(Density(**options), runner)
    levels = defaultdict(dict)
    for group, sides in sides_of(collected(runner, FOUND)).items():
        levels[group % MOST_LEVELS + 1][group] = sides
    return levels, collected(runner, PARTS).groupby("group")["part"].agg(set).to_dict()
