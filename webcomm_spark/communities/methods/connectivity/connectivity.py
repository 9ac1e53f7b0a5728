"""Nested communities by edge connectivity (Brinkmeier, 2002).

A set of pages has the connectivity k if it takes the removal of k of the links among them, in either direction, to
split it. A community is a set to which no pages can be added without lowering that. Two are disjoint or nested.
"""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np
import pandas as pd
import pyarrow as pa

from webcomm_spark.communities.groups.frames import GROUP_MEMBERS, chunks, read, to_self
from webcomm_spark.communities.job import CommunityJob, Measured, Method, numbered
from webcomm_spark.communities.methods.connectivity.gathering import COMPONENT_LINKS, gather_components
from webcomm_spark.communities.methods.connectivity.hierarchy import edge_levels, layers
from webcomm_spark.communities.methods.connectivity.multigraph import Multigraph
from webcomm_spark.core.facts import Counts
from webcomm_spark.core.options import Option
from webcomm_spark.core.progress import step
from webcomm_spark.engine.channels import ID, Channel
from webcomm_spark.engine.inputs import LinkBlocks
from webcomm_spark.engine.planning import Footprint
from webcomm_spark.engine.program import Program, run_program
from webcomm_spark.engine.sets import distinct_ids
from webcomm_spark.engine.shard_loading import load_shards
from webcomm_spark.engine.sharding import Sharding
from webcomm_spark.engine.superstep import Runner, ShardContext
from webcomm_spark.storage.tables.messages import Messages
from webcomm_spark.storage.tables.scratch import Scratch

TREE = Channel("tree", group=ID, parent=ID, connectivity=ID, innermost=pa.bool_())
"""`parent` is the group of the next community around this one, or `NO_PARENT`."""
NO_PARENT = -1

_FOOTPRINT = Footprint(per_page=16, per_ghost=8, per_link=24)
_SHARD_WORK = 2_000_000  # for measuring, in which a page is in many communities


@dataclass(frozen=True)
class Connectivity(Method):
    """The most tightly knit groups, with no parameter to choose."""

    max_links: Annotated[
        int,
        Option(
            "most links in a component; of a larger one only the stronger communities are found", at_least=1
        ),
    ] = 5_000_000

    default_links = "all"
    advice = "It needs links between different pages, in a component within --max-links. Try --links all."
    labels_by_folder = True

    def find(self, job: CommunityJob) -> Measured:
        program = Program(
            partial(find_tree, max_links=self.max_links),
            [LinkBlocks(job.graph._csr)],
            set_up=partial(load_shards, view=job.link_selection()),
        )
        step("communities", "searching for cuts")
        with Scratch() as temporary:
            cuts = run_program(
                program, Sharding.by_site(job.graph, "connectivity", _FOOTPRINT, job.shards), temporary
            )
            tree = cuts.rows(TREE, "group long, parent long, connectivity long, innermost boolean")
            about = job.scratch.cache_table(tree).frame
            output = job.measure(
                cuts.rows(GROUP_MEMBERS, "group long, role string, id long, score double"), _SHARD_WORK
            )
        capped = cuts.result
        job.facts.details["complete_from"] = capped.pop("complete_from")
        job.facts.counts |= capped
        if capped["capped_components"]:
            job.facts.warn_of_cap(
                f"{capped['capped_components']:,} component(s), with {capped['capped_links']:,} links in all, exceed "
                f"--max-links {self.max_links:,}. Their communities of a connectivity below "
                f"{job.facts['complete_from']:,} may be missing. All that are listed are exact.\n"
                "Raise --max-links to find the weaker ones too."
            )
        return Measured(output, numbered(output, about, "parent"))


def find_tree(runner: Runner, max_links: int) -> Counts:
    """Turn the shards' links into TREE, and into rows of GROUP_MEMBERS at any shard. Return what the cap touched."""
    capped = gather_components(runner, max_links)
    step("communities", "searching each component for cuts")
    runner.run(_solve_components, COMPONENT_LINKS)
    return capped


def _solve_components(context: ShardContext) -> Messages:
    links = read(context, COMPONENT_LINKS).sort_values(["component"], kind="stable")
    for floor in links["floor"].unique().tolist():
        peeled_alike = links[links["floor"] == floor]
        for chunk in chunks(peeled_alike, np.ones(len(peeled_alike), np.int64), by="component"):
            yield from _solve(context, chunk, floor)


def _solve(context: ShardContext, links: pd.DataFrame, floor: int) -> Messages:
    pages = context.partitioner.pages
    ids, ends = distinct_ids(np.r_[links["source"], links["target"]], pages)
    sources, targets = np.split(ends.astype(np.int64), 2)
    graph = Multigraph(len(ids), sources, targets, np.ones_like(sources)).contracted(np.arange(len(ids)))
    levels = edge_levels(graph)

    around, tree = np.full(len(ids), NO_PARENT), []  # `around` has the innermost group so far of each page
    for connectivity, nodes, least_nodes, degrees in layers(graph, np.where(levels < floor, 0, levels)):
        groups, is_least = connectivity * pages + ids[least_nodes], nodes == least_nodes
        tree.append(pd.DataFrame({"group": groups[is_least], "parent": around[nodes[is_least]]}))
        around[nodes] = groups
        scores = degrees / pd.Series(degrees).groupby(groups).transform("max").to_numpy()
        roles = pa.repeat(pa.scalar("member", pa.large_string()), len(nodes))
        yield context.to_self(
            GROUP_MEMBERS, GROUP_MEMBERS.table(group=groups, role=roles, id=ids[nodes], score=scores)
        )
    if tree:
        rows = pd.concat(tree)
        rows = rows.assign(connectivity=rows["group"] // pages, innermost=~rows["group"].isin(rows["parent"]))
        yield to_self(context, TREE, rows)
