"""The links that a host repeats on most of its pages, as its template does. Finding them takes three supersteps.

A shard counts its hosts' links to each target. Only a host that is split among shards needs the counts of others, so
only its counts are all sent on. Of the other hosts, just those that are over the limit are.
"""

import numpy as np

from webcomm_spark.core.arrays import Flags, Ints, among
from webcomm_spark.engine.arrow_tables import aggregated
from webcomm_spark.engine.channels import ID, Channel, columns
from webcomm_spark.engine.shard_pages import are_split
from webcomm_spark.engine.superstep import ShardContext
from webcomm_spark.graph.boilerplate_rule import is_boilerplate
from webcomm_spark.storage.tables.messages import Messages

COUNTS = Channel("links to a target", host=ID, target=ID, links=ID, fetched=ID, asker=ID)
"""A host is known by its first id. `fetched` is the number of its fetched pages, in all shards."""
REPEATED = Channel("repeated targets", host=ID, target=ID)


def send_counts(context: ShardContext, borders: Ints, fetched: Ints, sites: Ints, targets: Ints) -> Messages:
    """`borders` and `fetched` describe the shard's sites. `sites` and `targets` are the ends of its distinct links."""
    pairs, counts = np.unique(_pairs(context, sites, targets), return_counts=True)
    sites, targets = np.divmod(pairs, context.partitioner.pages)
    is_sent = is_boilerplate(counts, fetched[sites]) | are_split(context, borders)[sites]
    sites, targets = sites[is_sent], targets[is_sent]
    rows = COUNTS.table(
        host=borders[sites],
        target=targets,
        links=counts[is_sent],
        fetched=fetched[sites],
        asker=np.full(len(sites), context.index),
    )
    return COUNTS.scatter(rows, targets % context.partitioner.shards)


def judge_counts(context: ShardContext) -> Messages:
    """The superstep that reads COUNTS."""
    counts = context.receive(COUNTS)
    totals = aggregated(counts, ["host", "target"], links="sum", fetched="max")
    repeated = totals.select(["host", "target"]).filter(is_boilerplate(*columns(totals, "links", "fetched")))
    answers = counts.join(repeated, ["host", "target"], join_type="inner", use_threads=False)
    return REPEATED.scatter(answers, answers["asker"].to_numpy())


def are_repeated(context: ShardContext, borders: Ints, sites: Ints, targets: Ints) -> Flags:
    """For the links that `send_counts` was given. It reads REPEATED."""
    hosts, repeated_targets = columns(context.receive(REPEATED), "host", "target")
    repeated = np.sort(_pairs(context, borders.searchsorted(hosts), repeated_targets))
    return among(_pairs(context, sites, targets), repeated)


def _pairs(context: ShardContext, sites: Ints, targets: Ints) -> Ints:
    return sites * context.partitioner.pages + targets
