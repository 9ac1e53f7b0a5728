"""From a method's name to its result."""

from importlib import import_module

from webcomm_spark.communities.describing import describe
from webcomm_spark.communities.job import CommunityJob
from webcomm_spark.communities.options import METHODS, CommunityOptions
from webcomm_spark.communities.result import Communities
from webcomm_spark.engine.block_cyclic import BlockCyclicRunner
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.runtime.facts import Facts
from webcomm_spark.runtime.spark.scratch import Scratch

_LOPSIDED = 0.9


def find(graph: WebGraph, options: CommunityOptions) -> Communities:
    method, pages, links = METHODS[options.method], graph.page_count, graph.link_count
    module = import_module(f"{__package__}.{method.module}")
    facts = Facts("communities", counts={"pages": pages, "links": links}, details={"complete": True})
    runner = (
        BlockCyclicRunner(graph.spark, "communities", pages, links + pages, method.shard_work, options.shards)
        if method.shard_work
        else module.runner_for(graph, options)
    )
    with Scratch() as scratch, runner:
        job = CommunityJob(graph, options, runner, facts, scratch)
        with facts.timed("solve"):
            runner.begin_checkpoints()
            extras = module.find(job)
        found = facts.counts["communities"]
        if not found and facts.counts.get("explained_by_chance"):
            facts.warn(
                "no community was found: chance explains all the groups of pages that share links.\n"
                "Try --method leiden."
            )
        elif not found:
            facts.warn(f"no community was found.\n{method.advice}")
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
