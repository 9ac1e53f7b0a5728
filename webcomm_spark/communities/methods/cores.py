"""Communities from the cores of trawling.

One community yields many cores that differ by a page or two. So cores that overlap are merged, each is grown by
HITS on its neighbourhood, and those that chance explains or that have become alike are dropped.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame

from webcomm_spark.communities.groups.chance import drop_chance_groups
from webcomm_spark.communities.groups.frames import GROUPS, groups_to_members
from webcomm_spark.communities.groups.growing import grow
from webcomm_spark.communities.groups.link_lookup import warn_of_cuts
from webcomm_spark.communities.groups.merging import drop_repeats, merge_groups
from webcomm_spark.communities.job import CommunityJob, Measured, Method
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Counts
from webcomm_spark.core.options import Option
from webcomm_spark.core.progress import step
from webcomm_spark.core.unused_options import used_only, without
from webcomm_spark.engine.channels import in_chunks
from webcomm_spark.engine.inputs import TableInput
from webcomm_spark.engine.partitioning import Partitioner
from webcomm_spark.engine.superstep import Runner
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.files import manifest
from webcomm_spark.storage.files.integrity import check_result
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.tables.messages import Messages
from webcomm_spark.storage.tables.stored_tables import StoredTable
from webcomm_spark.storage.tables.table import Table
from webcomm_spark.trawling.options import TrawlOptions
from webcomm_spark.trawling.trawl import trawl

Fans = Annotated[int, Option("minimum number of fans of a center", at_least=1)]
Centers = Annotated[int, Option("minimum number of centers of a fan", at_least=1)]
MaxInDegree = Annotated[int, Option("drop centers that have more fans; 0 for no limit", at_least=0)]

TRAWL_CONDITIONS = {name: [without("cores")] for name in ("fans", "centers", "max_in_degree")}


@used_only(**TRAWL_CONDITIONS)
@dataclass(frozen=True)
class FromCores(Method):
    """A method that starts from the cores of a trawl."""

    cores: Annotated[
        str | DataFrame | None,
        Option("a result of `webcomm trawl` (default: trawl now)", metavar="CORES", is_input=True),
    ] = None
    fans: Fans = TrawlOptions.fans
    centers: Centers = TrawlOptions.centers
    max_in_degree: MaxInDegree = TrawlOptions.max_in_degree

    @contextmanager
    def trawled_cores(self, job: CommunityJob) -> Iterator[tuple[Table, manifest.Manifest]]:
        """The rows of `--cores`, or else of a new trawl, and the trawl's manifest, which is empty for a table."""
        with ExitStack() as cached:
            if self.cores is None:
                trawled = trawl(
                    job.graph,
                    fans=self.fans,
                    centers=self.centers,
                    max_in_degree=self.max_in_degree,
                    site=job.trawling_site,
                    no_filters=job.links == "all",
                    shards=job.shards,
                )
                rows, trawl_manifest = cached.enter_context(trawled)._table, trawled.facts.as_dict()
                job.facts.seconds["trawl"] = trawled.facts.seconds["solve"]
            else:
                rows, trawl_manifest = _given_cores(job.graph, self.cores)
            if trawl_manifest:
                job.facts.counts["cores"] = trawl_manifest["counts"]["cores"]
            if not trawl_manifest.get("complete", True):
                job.facts.warn_of_cap(
                    "the list of cores is not complete, so communities may be missing.\n"
                    "Run `webcomm trawl` with a larger --max-cores, and give its result as --cores."
                )
            yield rows, trawl_manifest


@dataclass(frozen=True)
class Cores(FromCores):
    """Topics that many sites list together."""

    advice = "The graph has no cores. Try other filters in `webcomm trawl`, or --method leiden."

    def find(self, job: CommunityJob) -> Measured:
        with self.trawled_cores(job) as (rows, trawl_manifest):
            is_unfiltered = trawl_manifest and trawl_manifest["parameters"]["no_filters"]
            links = "all" if is_unfiltered and not job.has_chosen_links else job.links
            inputs = [TableInput(rows, send_cores), job.links_input(links), job.degrees_input()]
            output = job.run_and_measure(grow_cores, [] if job.facts.counts.get("cores") == 0 else inputs)
        warn_of_cuts(job.facts)
        return Measured(output)


def _given_cores(graph: WebGraph, cores: str | DataFrame) -> tuple[Table, manifest.Manifest]:
    """The rows of a trawl of this graph, and its manifest if it is stored."""
    if isinstance(cores, DataFrame):
        if not {"core", "role", "id"} <= set(cores.columns):
            raise InputError("`cores` must have the columns `core`, `role` and `id`, as `trawl` gives them.")
        graph._require_own_result(cores, None, "`cores`")
        return Table(cores.selectExpr("bigint(core) AS core", "string(role) AS role", "bigint(id) AS id")), {}
    folder = Location(graph.spark, cores)
    stored = manifest.read(folder)
    if stored is None or stored["command"] != "trawl":
        fault = "is not a result of `webcomm trawl`" if folder.exists() else "does not exist"
        raise InputError(f"--cores {folder} {fault}.")
    check_result(folder, stored)
    graph._require_own_result(StoredTable(folder).frame("id long, name string"), stored, f"--cores {folder}")
    return StoredTable.of(folder, stored).read("core long, role string, id long"), stored


def send_cores(partitioner: Partitioner, batches: Batches) -> Messages:
    """Send rows of `core`, `role` and `id`."""
    for members in map(pa.Table.from_batches, in_chunks(batches, len)):
        is_fan, scores = pc.equal(members["role"], "fan"), np.zeros(len(members))
        table = GROUPS.table(group=members["core"], is_fan=is_fan, id=members["id"], score=scores)
        yield from GROUPS.scatter(table, table["group"].to_numpy() % partitioner.shards)


def grow_cores(runner: Runner) -> Counts:
    """Turn GROUPS, CHILDREN, PARENTS and DEGREES into GROUP_MEMBERS. ALL_LINKS stay."""
    step("communities", "merging cores")
    merge_groups(runner)
    step("communities", "growing them by HITS")
    totals = grow(runner) | drop_chance_groups(runner)
    drop_repeats(runner)
    runner.run(groups_to_members, GROUPS)
    return totals
