"""Trawling from end to end, on either runner."""

from collections.abc import Callable
from functools import partial

from webcomm_spark.core.facts import Facts
from webcomm_spark.core.progress import step
from webcomm_spark.engine.channels import Channel
from webcomm_spark.engine.partitioning import BlockCyclicPartitioner
from webcomm_spark.engine.superstep import Runner
from webcomm_spark.trawling.bicliques import enumerate_cores
from webcomm_spark.trawling.core_numbers import number_cores
from webcomm_spark.trawling.filters import INPUTS, apply_filters
from webcomm_spark.trawling.options import LINKS, TrawlOptions
from webcomm_spark.trawling.pruning import prune


def find_cores(runner: Runner, options: TrawlOptions, links: int, one_task_links: int = 0) -> Facts:
    """Turn what `send_links` and `send_pages` sent, `links` links in all, into MEMBERS.

    Once no more than `one_task_links` links are left, the rest is done in one task.
    """
    program = partial(_from_links, options, links, one_task_links)
    return _finish(runner, program, links, one_task_links, *INPUTS)


def _finish(
    runner: Runner, program: Callable[[Runner], Facts], links: int, one_task_links: int, *reads: Channel
) -> Facts:
    if not 0 < links <= one_task_links:
        return program(runner)
    step("trawl", f"trawling {links:,} links in one task")
    return runner.run_in_one_task(
        program, *reads, partitioner=BlockCyclicPartitioner(runner.partitioner.pages, 1)
    )


def _from_links(options: TrawlOptions, links: int, one_task_links: int, runner: Runner) -> Facts:
    facts = Facts("trawl")
    with facts.timed("filters"):
        facts.details["filters"] = apply_filters(runner, options, links)
    candidates = links - sum(removed["links"] for removed in facts["filters"])
    facts.counts = {"links": links, "candidate_links": candidates}
    return _finish(runner, partial(_from_candidates, options, facts), candidates, one_task_links, LINKS)


def _from_candidates(options: TrawlOptions, facts: Facts, runner: Runner) -> Facts:
    candidates = facts.counts["candidate_links"]
    with facts.timed("passes"):
        passes = prune(runner, options, candidates)
    facts.counts["enumerated_links"] = candidates - sum(removed["links"] for removed in passes)
    with facts.timed("enumeration"):
        crowded = enumerate_cores(runner, options, facts.counts["links"], facts.counts["enumerated_links"])
    with facts.timed("numbering"):
        facts.counts |= number_cores(runner)
    facts.counts |= {
        "crowded_centers": crowded.centers,
        "centers_over_budget": crowded.centers_over_budget,
        "crowded_groups": crowded.groups,
    }
    facts.details |= {"passes": passes, "complete": not crowded.centers, "crowded": list(crowded.largest)}
    return facts
