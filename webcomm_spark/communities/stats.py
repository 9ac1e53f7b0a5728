"""The shape of a graph in numbers."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.communities.components import components as find_components
from webcomm_spark.communities.locality import inside_block
from webcomm_spark.engine.shards import Shards
from webcomm_spark.graph.strips import read_strips
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.runtime import parcels, progress
from webcomm_spark.runtime.facts import Facts
from webcomm_spark.runtime.options import Option, checked
from webcomm_spark.runtime.parcels import DRIVER, Parcel
from webcomm_spark.runtime.result import Result
from webcomm_spark.runtime.scratch import Scratch, settings
from webcomm_spark.runtime.unused_options import used_only, when
from webcomm_spark.runtime.workers import Batches


@checked
@used_only(shards=[when("components")])
def stats(
    graph: WebGraph,
    *,
    components: Annotated[bool, Option("also find weak and strong components, and the bow-tie")] = False,
    shards: Shards = None,
) -> Result:
    """Describe a graph. The frame is the degree distributions: `direction` (in or out), `degree`, `pages`.

    The facts have the sizes in `counts`, the distributions by powers of two in `degrees`, and `bow_tie`.
    """
    facts = Facts("stats", counts={name: graph.facts.counts[name] for name in ("pages", "links", "hosts")})
    facts.details["level"] = graph.level
    with facts.timed("solve"), Scratch() as scratch:
        progress.step("stats", "counting degrees")
        ends = graph.pages.selectExpr("stack(2, 'in', in_degree, 'out', out_degree) AS (direction, degree)")
        degrees = scratch.keep(ends.groupBy("direction", "degree").agg(F.count("*").alias("pages")))
        facts.details["degrees"] = _by_powers_of_two(degrees)
        if graph.has_hosts and graph.level == "page":
            facts.counts["links_inside_hosts"] = _links_inside_hosts(graph)
        if components:
            found = find_components(graph, shards)
            facts.counts |= {"weak_components": found.weak, "largest_weak_component": found.largest_weak}
            facts.counts |= {
                "strong_components": found.strong,
                "largest_strong_component": found.largest_strong,
            }
            facts.details["bow_tie"] = found.bow_tie(graph.page_count)
        return Result(degrees, facts, [scratch.hand_over(degrees)])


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
    def count(batches: Batches) -> Iterator[Parcel]:
        inside = sum(int(np.count_nonzero(inside_block(strip))) for strip in read_strips(batches))
        yield Parcel(DRIVER, "inside", next(parcels.fresh_addresses()), inside)

    strips = graph._packed.strips.drop("weights")
    with settings(graph.spark, parcels.SETTINGS):
        return sum(parcels.reports(parcels.sent(strips, count)).all("inside").values())
