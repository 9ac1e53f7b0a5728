"""From a method's name to its result."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from webcomm_spark.communities.describing import describe
from webcomm_spark.communities.job import CommunityJob
from webcomm_spark.communities.leiden import leiden
from webcomm_spark.communities.options import CommunityMethod, CommunityOptions
from webcomm_spark.communities.result import Communities, Extras
from webcomm_spark.engine.block_cyclic import BlockCyclicRunner
from webcomm_spark.engine.spark_runner import SparkRunner
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.registry import load
from webcomm_spark.runtime.facts import Facts
from webcomm_spark.runtime.spark.scratch import Scratch


def _block_cyclic_runner(shard_work: int, graph: WebGraph, options: CommunityOptions) -> SparkRunner:
    work = graph.link_count + graph.page_count
    return BlockCyclicRunner(graph.spark, "communities", graph.page_count, work, shard_work, options.shards)


class _Finder(NamedTuple):
    origin: str
    """Its module and function. They are imported on use, since some take half a second to import SciPy."""
    advice: str = ""
    """What to try if it finds nothing."""
    runner_for: Callable[[WebGraph, CommunityOptions], SparkRunner] = partial(_block_cyclic_runner, 6_000_000)


_FINDERS: dict[CommunityMethod, _Finder] = {
    "cores": _Finder(
        "communities.cores:find",
        "The graph has no cores. Try other filters in `webcomm trawl`, or --method leiden.",
    ),
    "leiden": _Finder("communities.leiden.leiden:find", runner_for=leiden.runner_for),
    # A shard fetches many times its own links.
    "dense": _Finder(
        "communities.dense:find",
        "Try smaller --fans or --centers, --links all, or a larger --max-in-degree.",
        partial(_block_cyclic_runner, 2_000_000),
    ),
    "spectral": _Finder("communities.spectral:find"),
    "eigen": _Finder("communities.eigen:find", "All links stay within a host: try --links all."),
    "flow": _Finder("communities.flow:find"),
    "chart": _Finder(
        "communities.chart:find", "No two seeds derive each other. Give more seeds, or a larger --top."
    ),
}
_LOPSIDED = 0.9


def find(graph: WebGraph, options: CommunityOptions) -> Communities:
    finder, facts = (
        _FINDERS[options.method],
        Facts("communities", counts={"pages": graph.page_count, "links": graph.link_count}),
    )
    find_members: Callable[[CommunityJob], Extras] = load(finder.origin)
    with Scratch() as scratch, finder.runner_for(graph, options) as runner:
        job = CommunityJob(graph, options, runner, facts, scratch)
        with facts.timed("solve"):
            runner.begin_checkpoints()
            extras = find_members(job)
        found = facts.counts["communities"]
        if not found:
            facts.warn(f"no community was found.\n{finder.advice}")
        elif options.method == "spectral" and found != options.k:
            facts.warn(f"the links tell only {found:,} clusters apart, not {options.k:,}.")
        with facts.timed("naming"):
            result = describe(job, extras)
    if options.method == "spectral" and found > 1:
        share = facts["first"][0]["size"] / graph.page_count
        if share > _LOPSIDED:
            facts.warn(
                f"one cluster holds {share:.0%} of the pages: the clearest cuts split off small, tight groups.\n"
                "Try --links external, or a graph ingested with --level host."
            )
    return result
