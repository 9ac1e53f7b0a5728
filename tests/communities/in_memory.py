"""The methods that post tables, run without Spark on any number of shards. Pages are 0..n-1."""

from collections import defaultdict
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa

from tests.oracles import matrix
from webcomm_spark.communities.groups.chance import send_degrees
from webcomm_spark.communities.groups.frames import GROUP_MEMBERS
from webcomm_spark.communities.groups.link_lookup import send_both_ways
from webcomm_spark.communities.groups.measuring import send_all_links
from webcomm_spark.communities.methods.cores import grow_cores, send_cores
from webcomm_spark.communities.methods.dense import MOST_LEVELS, PARTS, Dense, find_dense
from webcomm_spark.engine.partitioning import BlockCyclicPartitioner
from webcomm_spark.engine.runners.local_runner import LocalRunner
from webcomm_spark.trawling.options import LINKS

TABLE_7_1 = {1: [2, 6, 9], 2: [10, 11], 3: [2, 6, 9], 4: [6, 9], 5: [2, 6], 6: [10, 12], 7: [2, 6, 9]}
TABLE_7_1 |= {8: [10, 12], 9: [10, 11, 12], 10: [1, 3], 11: [1, 3], 12: [1, 3]}
BOOK_LINKS = [(fan, center) for fan, centers in TABLE_7_1.items() for center in centers]
"""Table 7.1 of Zhang, Yu and Hou, Web Communities."""
TABLE_7_2 = {
    "A": ({1, 3, 7}, {2, 6, 9}),
    "B": ({2, 9}, {10, 11}),
    "C": ({1, 3, 4, 7}, {6, 9}),
    "D": ({1, 3, 5, 7}, {2, 6}),
    "E": ({6, 8, 9}, {10, 12}),
    "F": ({9}, {10, 11, 12}),
    "G": ({10, 11, 12}, {1, 3}),
    "H": ({2, 6, 8, 9}, {10}),
    "I": ({1, 3, 4, 5, 7}, {6}),
}
"""Its concepts, as fans and centers."""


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


def core_rows(cores):
    """As batches of a trawl's result, from (fans, centers) pairs."""
    rows = [
        (number, role, page)
        for number, sides in enumerate(cores)
        for role, pages in zip(("fan", "center"), sides, strict=True)
        for page in pages
    ]
    return pa.table(dict(pd.DataFrame(rows, columns=["core", "role", "id"]))).to_batches()


def links_and_degrees(partitioner, links):
    """ALL_LINKS and DEGREES."""
    csr, ids = matrix(partitioner.pages, sorted(links)), np.arange(partitioner.pages)
    in_degrees, out_degrees = np.bincount(csr.indices, minlength=len(ids)), np.diff(csr.indptr)
    yield from send_all_links(partitioner, ids, out_degrees, csr.indices.astype(np.int64))
    degrees = pa.record_batch({"id": ids, "in_degree": in_degrees, "out_degree": out_degrees})
    yield from send_degrees(partitioner, [degrees])


def grown_cores(links, cores, shards=1):
    """The rows of GROUP_MEMBERS, from (fans, centers) pairs, and the method's counts."""
    partitioner = BlockCyclicPartitioner(int(np.max(links)) + 1, shards)
    sent = chain(
        send_cores(partitioner, core_rows(cores)),
        send_both_ways(partitioner, *np.array(links).T),
        links_and_degrees(partitioner, links),
    )
    runner = LocalRunner(partitioner, sent)
    counts = grow_cores(runner)
    return collected(runner, GROUP_MEMBERS).sort_values(["group", "role", "id"], ignore_index=True), counts


def dense_graphs(links, shards=1, **options):
    """For each level the sides of its groups, the parts of each group above the first level, and the counts."""
    partitioner, (fans, centers) = BlockCyclicPartitioner(int(np.max(links)) + 1, shards), np.array(links).T
    runner = LocalRunner(
        partitioner,
        LINKS.scatter(LINKS.table(fan=fans, center=centers, site=fans), partitioner.shard_of(centers)),
    )
    counts = find_dense(Dense(**options), runner)
    levels = defaultdict(dict)
    for group, sides in sides_of(collected(runner, GROUP_MEMBERS)).items():
        levels[group % MOST_LEVELS + 1][group] = sides
    return levels, collected(runner, PARTS).groupby("group")["part"].agg(set).to_dict(), counts
