"""Neighbourhoods grown without Spark, on any number of shards. Pages are 0..n-1, in order of host."""

import numpy as np
import pyarrow as pa

from tests.without_spark import blocks_of, runner_of
from webcomm_spark.search.subgraphs import lookups
from webcomm_spark.search.subgraphs.growth import PartialNeighbourhood
from webcomm_spark.search.subgraphs.neighbourhood import Neighbourhood


def neighbourhoods(links, seed_sets, reach, shards=1, hosts=None, positions=None, on_answer=None):
    """`positions` is a matrix like `links`, of each link's place on its page."""
    pages = links.shape[0]
    hosts = np.arange(pages) if hosts is None else np.asarray(hosts)
    runner, (sources, targets) = (
        runner_of(blocks_of(links, np.flatnonzero(np.diff(hosts, prepend=-1))), shards),
        links.nonzero(),
    )
    partitioner = runner.partitioner
    in_degrees = lookups.IN_DEGREES.table(id=range(pages), in_degree=np.bincount(targets, minlength=pages))
    runner.add(lookups.IN_DEGREES.scatter(in_degrees, partitioner.shard_of(np.arange(pages))))
    if positions is not None:
        rows = lookups.POSITIONS.table(src=sources, dst=targets, position=positions[sources, targets])
        runner.add(lookups.POSITIONS.scatter(rows, partitioner.shard_of(sources)))
    lookups.load_links(runner)
    growths = [
        PartialNeighbourhood.of_seeds(key, np.array(seeds, np.int64)) for key, seeds in enumerate(seed_sets)
    ]
    runner.add([lookups.seeds_of_batch(0).to(0, lookups.as_table(growths))])
    if on_answer:
        add = runner.add
        runner.add = lambda sent: (on_answer(sent := list(sent)), add(sent))
    lookups.find_members(reach, reach.site in ("host", "domain"), 1, runner)
    members = pa.concat_tables(message.value for message in runner.messages(lookups.MEMBERS))
    found = []
    for key in range(len(seed_sets)):
        rows = members.filter(members["key"].to_numpy() == key)
        ids = rows["id"].to_pylist()
        rows = rows.append_column("name", [list(map(str, ids))])
        found.append(
            Neighbourhood.of_rows(rows.append_column("host", [[f"h{hosts[i]}.org" for i in ids]]), reach)
        )
    return found


def links_in(near):
    return set(zip(near.ids[near.sources].tolist(), near.ids[near.targets].tolist(), strict=True))
