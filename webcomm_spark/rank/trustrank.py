"""TrustRank and spam mass: trust t is PageRank that jumps to trusted pages, and spam mass is (x − t) / x.

x is plain PageRank, solved in the same rounds. A spam mass near 1 says that a page owes next to none of its
PageRank to the trusted part of the web.
"""

from typing import Annotated

import numpy as np
from pyspark.sql import DataFrame

from webcomm_spark.core.arrays import Vectors
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.options import Option, checked
from webcomm_spark.engine.planning import Shards
from webcomm_spark.engine.scores import solve
from webcomm_spark.engine.shards import LinkSelection, Shard
from webcomm_spark.engine.solver import MAX_ROUNDS, MaxRounds
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.rank.options import Damping, Tolerance, Weighted
from webcomm_spark.rank.pagerank.jumps import listed_jumps
from webcomm_spark.rank.pagerank.pagerank import PageRank
from webcomm_spark.rank.pagerank.teleport import Personalization, RandomWalk
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.results.result import Result
from webcomm_spark.storage.tables.scratch import Scratch


@checked
def trustrank(
    graph: WebGraph,
    *,
    trusted: Annotated[
        str | DataFrame,
        Option("a list of trusted names, with weights if wanted", metavar="FILE", is_input=True),
    ],
    damping: Damping = 0.85,
    tolerance: Tolerance = 1e-8,
    weighted: Weighted = False,
    shards: Shards = None,
    max_rounds: MaxRounds = MAX_ROUNDS,
) -> Result:
    """Spread trust from good pages, and estimate spam mass.

    Parameters
    ----------
    graph : WebGraph
        The graph.

    Returns
    -------
    Result
        `id`, `name`, `host`, `trust`, `spam_mass`, `pagerank`.

    Raises
    ------
    InputError
        If an option or an input is not valid.
    NotConvergedError
        If `max_rounds` comes before `tolerance`.

    References
    ----------
    Gyöngyi, Garcia-Molina and Pedersen, "Combating web spam with TrustRank" (2004), and with Berkhin, "Link
    spam detection based on mass estimation" (2006).

    Examples
    --------
    >>> good = graph.pages.where("host = 'go.example'").select("name")
    >>> trustrank(graph, trusted=good).frame.orderBy("trust", ascending=False).first().host
    'go.example'
    """
    facts = Facts("trustrank")
    walk = RandomWalk(damping, _trusted_and_uniform, ["trust", "pagerank"])
    with Scratch() as scratch:
        with facts.timed("solve"):
            jumps = listed_jumps(graph, trusted, "--trusted", facts, scratch, with_topics=False)
        solution = solve(
            graph, PageRank(walk, tolerance), LinkSelection(weighted=weighted, stochastic=True), facts,
            shards=shards, max_rounds=max_rounds, inputs=jumps.rows,
        )  # fmt: skip
    solution.scores = solution.scores.map(
        _with_spam_mass, "id long, trust double, spam_mass double, pagerank double"
    )
    return solution.with_names(graph, facts)


def _with_spam_mass(batches: Batches) -> Batches:
    for batch in batches:
        trust, rank = batch["trust"].to_numpy(), batch["pagerank"].to_numpy()
        yield batch.add_column(
            2, "spam_mass", 1 - np.divide(trust, rank, out=np.ones(len(rank)), where=rank > 0)
        )


def _trusted_and_uniform(shard: Shard) -> Vectors:
    teleport = Personalization(width=2)(shard)
    teleport[:, 1] = 1
    return teleport
