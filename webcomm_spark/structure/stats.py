"""The shape of a graph in numbers."""

import sys
from typing import Annotated

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.core import progress
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.options import Option, checked
from webcomm_spark.core.unused_options import used_only, when
from webcomm_spark.engine.planning import Shards
from webcomm_spark.engine.scores import solve
from webcomm_spark.engine.shards import LinkSelection
from webcomm_spark.graph.csr_blocks import read_blocks
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.results.result import Result
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.structure.components import Components


@checked
@used_only(shards=[when("components")])
def stats(
    graph: WebGraph,
    *,
    components: Annotated[bool, Option("also find weak and strong components, and the bow-tie")] = False,
    shards: Shards = None,
) -> Result:
    """Describe a graph.

    Parameters
    ----------
    graph : WebGraph
        The graph.

    Returns
    -------
    Result
        The degree distributions: `direction` (in or out), `degree`, `pages`. Its facts have the sizes in
        `counts`, the distributions by powers of two in `degrees`, and with `components` the `bow_tie`.

    Raises
    ------
    InputError
        If an option or an input is not valid.

    Examples
    --------
    >>> stats(graph, components=True).facts.counts["weak_components"]
    1
    """
    facts = Facts("stats", counts={name: graph.facts.counts[name] for name in ("pages", "links", "hosts")})
    facts.details["level"] = graph.level
    with facts.timed("solve"), Scratch() as scratch:
        progress.step("stats", "counting degrees")
        ends = graph._pages("in_degree", "out_degree").selectExpr(
            "stack(2, 'in', in_degree, 'out', out_degree) AS (direction, degree)"
        )
        degrees = scratch.cache(ends.groupBy("direction", "degree").agg(F.count("*").alias("pages")))
        facts.details["degrees"] = _by_powers_of_two(degrees)
        if graph.has_hosts and graph.level == "page":
            facts.counts["links_inside_hosts"] = _links_inside_hosts(graph)
        if components:
            progress.step("stats", "finding components")
            solver = Components(graph.page_count)
            solved = solve(
                graph, solver, LinkSelection(), Facts("stats"), shards=shards, max_rounds=sys.maxsize
            )
            solved.scores.release()
            facts.counts |= solved.details["counts"]
            facts.details["bow_tie"] = solved.details["bow_tie"]
        return Result(scratch.table(degrees), facts)


def _by_powers_of_two(degrees: DataFrame) -> dict[str, list[dict[str, int]]]:
    """For each direction, the bins that have pages: their least and greatest degree, and their pages."""
    bins = degrees.groupBy("direction", F.expr("if(degree = 0, 0, length(bin(degree)))").alias("bits"))
    rows = sorted(bins.agg(F.min("degree"), F.max("degree"), F.sum("pages")).collect())
    return {
        direction: [
            dict(zip(("from", "to", "pages"), row[2:], strict=True)) for row in rows if row[0] == direction
        ]
        for direction in ("in", "out")
    }


def _links_inside_hosts(graph: WebGraph) -> int:
    def count(batches: Batches) -> Batches:
        inside = sum(int(np.count_nonzero(block.is_internal())) for block in read_blocks(batches))
        yield pa.record_batch({"links": [inside]})

    return sum(row.links for row in graph._csr.blocks().map(count, "links long").collect())
