"""Communities for every page, by the Leiden algorithm, which maximises modularity. Large ones are split into parts."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, NamedTuple

import numpy as np

from webcomm_spark.communities.job import CommunityJob, Measured, Method, Seed
from webcomm_spark.communities.methods.leiden.distributed import ShardedLeiden
from webcomm_spark.communities.methods.leiden.members import SPLIT_ABOVE, number_members
from webcomm_spark.communities.methods.leiden.undirected import inside_large_communities, load_pages
from webcomm_spark.core.arrays import Ints
from webcomm_spark.core.options import Option
from webcomm_spark.core.progress import step
from webcomm_spark.engine.inputs import LinkBlocks
from webcomm_spark.engine.planning import Footprint
from webcomm_spark.engine.program import Program, run_program
from webcomm_spark.engine.sharding import Sharding
from webcomm_spark.engine.shards import LinkSelection
from webcomm_spark.engine.superstep import Runner
from webcomm_spark.spark.resources import resources_of

_FOOTPRINT = Footprint(per_page=10, per_ghost=2, per_link=3.5)
# A contracted graph below this size is finished by one thread. On Spark supersteps cost more, so the limit is higher.
_GATHER_BELOW_IN_ONE_TASK, _GATHER_BELOW = 2_000_000, 16_000_000
_BYTES_PER_GATHERED_LINK = 64
_MAX_ITERATIONS, _MAX_ITERATIONS_FOR_PARTS = 8, 2
_NEIGHBOURS_KEPT = 5


class LeidenOptions(NamedTuple):
    view: LinkSelection
    resolution: float
    seed: int
    gather_below: int


@dataclass(frozen=True)
class Leiden(Method):
    """A community for every page, and the parts of large ones."""

    resolution: Annotated[float, Option("higher gives more, smaller communities", above=0)] = 1
    weighted: Annotated[bool, Option("count links by their weights")] = False
    seed: Seed = 0

    default_links = "all"
    labels_by_folder = True

    def find(self, job: CommunityJob) -> Measured:
        graph, facts, view = job.graph, job.facts, job.link_selection(self.weighted)
        has_weights = self.weighted or job.links != "all"
        sharding = Sharding.by_site(graph, "communities", _FOOTPRINT, job.shards, has_weights)
        gather_below = _GATHER_BELOW_IN_ONE_TASK if sharding.plan.in_one_task else _GATHER_BELOW
        if not job.shards:  # with --shards, the result must be the same on any machine
            gather_below = min(gather_below, resources_of(graph.spark).task_bytes // _BYTES_PER_GATHERED_LINK)
        run = partial(find_members, LeidenOptions(view, self.resolution, self.seed, gather_below))
        step("communities", "running Leiden")
        output = run_program(
            Program(run, [LinkBlocks(graph._csr, view.weighted)], checkpoint_key=gather_below),
            sharding,
            job.scratch,
        )
        figures = output.result
        facts.counts |= {name: int(figures[name]) for name in ("communities", "lone_pages")}
        facts.counts |= dict.fromkeys(("members", "covered_pages"), graph.page_count)
        facts.counts["shards"] = sharding.partitioner.shards
        facts.details |= {
            "modularity": float(figures["modularity"]),
            "links_between": _heaviest(figures["between"]),
        }
        if not figures["weight"]:
            where = "" if view.links == "all" else " between hosts"
            which = " with a weight above 0" if self.weighted else ""
            facts.warn(f"the graph has no links{where}{which}, so each page is a community of its own.")
        return Measured(output, part_count=int(figures["parts"]))


def find_members(options: LeidenOptions, runner: Runner) -> dict[str, Any]:
    """Turn BLOCKS into PAGES, SIZES and PART_SIZES."""
    random = np.random.default_rng(options.seed)
    every, counted, weight = load_pages(runner, options.view, options.resolution)
    search = ShardedLeiden(runner, counted, weight, options.gather_below, random)
    modularity = search.run("communities", _MAX_ITERATIONS)
    inside, weight_inside = inside_large_communities(runner, counted, SPLIT_ABOVE, options.resolution)
    search._replace(pages=inside, weight=weight_inside).run("their parts", _MAX_ITERATIONS_FOR_PARTS)
    return number_members(runner, every) | {"modularity": modularity, "weight": weight}


def _heaviest(between: Ints) -> list[list[int]]:
    """Two communities and the links between them, for each community's most linked neighbours."""
    neighbours = np.argsort(-between, axis=1, kind="stable")[:, :_NEIGHBOURS_KEPT].tolist()
    pairs = {
        (min(community, neighbour), max(community, neighbour))
        for community, others in enumerate(neighbours)
        for neighbour in others
    }
    return [[*pair, int(between[pair])] for pair in sorted(pairs) if between[pair]]
