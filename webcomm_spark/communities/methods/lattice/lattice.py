"""Communities as merged concepts, with the links that they lack (Rome and Haralick, 2005).

The cores of trawling are the concepts of formal concept analysis, and form a lattice. Cores that are connected in it
would be one core if a few more links were there. `parts.py` finds them, and `coalescing.py` merges them.
Many small cores are connected to no other and yet repeat a larger community, so repeats are dropped as for `cores`.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import Annotated, Any

import pandas as pd
from pyspark.sql import DataFrame

from webcomm_spark.communities.groups.chance import drop_chance_groups
from webcomm_spark.communities.groups.frames import GROUPS, read, send_group_members, to_groups, to_self
from webcomm_spark.communities.groups.link_lookup import LISTS, WANTED, ask
from webcomm_spark.communities.groups.measuring import ALL_LINKS
from webcomm_spark.communities.groups.merging import drop_repeats
from webcomm_spark.communities.job import CommunityJob, Measured, numbered
from webcomm_spark.communities.methods.cores import TRAWL_CONDITIONS, FromCores, send_cores
from webcomm_spark.communities.methods.lattice.coalescing import Concept, LatticePart
from webcomm_spark.communities.methods.lattice.parts import CONCEPTS, build_cover_graph, find_parts
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Counts
from webcomm_spark.core.listings import Listing
from webcomm_spark.core.options import Option
from webcomm_spark.core.progress import step
from webcomm_spark.core.unused_options import used_only, without
from webcomm_spark.engine.channels import ID, Channel, columns
from webcomm_spark.engine.inputs import Input, TableInput, rows_by_key
from webcomm_spark.engine.outputs import ProgramOutput, materialized
from webcomm_spark.engine.partitioning import RangePartitioner
from webcomm_spark.engine.program import Program, run_program
from webcomm_spark.engine.sets import Sets
from webcomm_spark.engine.sharding import Sharding
from webcomm_spark.engine.superstep import Runner, TableContext
from webcomm_spark.engine.totals import Total
from webcomm_spark.storage.tables.messages import Messages
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table

MERGED = Channel("merged", group=ID, cores=ID, suggested=ID)
SUGGESTED = Channel("suggested", group=ID, source=ID, target=ID)

_SUGGESTED_LINKS = Total[int]("suggested links")
_BATCH_ROWS = 1 << 14
_SHARD_MEMBERS = 2_000_000  # of cores; a core is copied to the shard of each of its centers
_LISTING = Listing(
    "_suggested",
    "Suggested links",
    ["community", "source", "target"],
    ["community", "source", "target"],
    "The source is a fan of the community and the target one of its centers, but the link is missing.",
)
_COMMUNITIES = Total[int]("communities")


@used_only(
    links=[without("cores")._replace(text="runs without --cores, if the method is lattice")],
    **TRAWL_CONDITIONS,
)
@dataclass(frozen=True)
class Lattice(FromCores):
    """Cores merged into communities, and the links that those lack."""

    min_density: Annotated[
        float,
        Option("least share of a community's fan-center pairs that are links", at_least=0.01, at_most=1),
    ] = 0.7
    max_concepts: Annotated[
        int,
        Option(
            "most cores in a connected part of the lattice; if there are more, only the largest are merged",
            at_least=1,
        ),
    ] = 100_000

    advice = (
        "The graph has no cores. Try smaller --fans or --centers, --links all, or a larger --max-in-degree."
    )

    def find(self, job: CommunityJob) -> Measured:
        facts, inputs = job.facts, list[Input]()
        with Scratch() as temporary:
            with self.trawled_cores(job) as (rows, trawling):
                counts = trawling["counts"] if trawling else _counted(job, rows.frame)
                if counts["cores"]:
                    concepts = self._concepts(job, rows, counts["cores"], counts["members"], temporary)
                    inputs = [rows_by_key(CONCEPTS, concepts, "part"), job.links_input(), job.degrees_input()]
            output = job.run_and_measure(partial(merge_parts, self.min_density), inputs)
        if left_out := facts.counts.get("cores_left_out"):
            facts.warn_of_cap(
                f"{left_out:,} cores were left out: only the largest {self.max_concepts:,} in a connected part of the "
                "lattice are merged.\nRaise --max-concepts to merge them all."
            )
        facts.add_listing(_LISTING)
        about = output.rows(MERGED, "group long, cores long, suggested long").frame
        return Measured(output, about, {"suggested": _named_suggestions(job, output)})

    def _concepts(self, job: CommunityJob, rows: Table, cores: int, members: int, scratch: Scratch) -> Table:
        """The rows of CONCEPTS: each core with the connected part of the lattice that it is in."""
        sharding = Sharding.block_cyclic(
            job.graph.spark, "lattice", cores, members + cores, _SHARD_MEMBERS, job.shards
        )
        sharding = replace(sharding, partitioner=even_ranges(cores, sharding.plan.shards))
        program = Program(
            partial(find_parts, self.max_concepts), [TableInput(rows, send_cores)], build_cover_graph
        )
        output = run_program(program, sharding, scratch)
        job.facts.counts |= output.result
        schema = "part long, core long, fans array<long>, centers array<long>, covered array<long>"
        return output.rows(CONCEPTS, schema)


def _counted(job: CommunityJob, rows: DataFrame) -> dict[str, int]:
    """Count the cores and members of a table, which may hold only some of a trawl's. `cores` is its highest + 1."""
    is_page = f"id >= 0 AND id < {job.graph.page_count}"
    is_valid = f"{is_page} AND role IN ('fan', 'center') AND core >= 0 AND core < {2**31}"
    ((members, valid, last),) = rows.selectExpr("count(*)", f"count_if({is_valid})", "max(core)").collect()
    if valid < members:
        raise InputError(
            f"{members - valid:,} row(s) of `cores` are not as `trawl` gives them for this graph: "
            "`core` counts from 0, `role` is fan or center, and `id` is that of a page."
        )
    return {"cores": last + 1 if members else 0, "members": members}


def even_ranges(count: int, shards: int) -> RangePartitioner:
    return RangePartitioner(tuple(sorted({count * shard // shards for shard in range(shards + 1)})))


def _named_suggestions(job: CommunityJob, output: ProgramOutput[Any]) -> DataFrame:
    links = output.rows(SUGGESTED, "group long, source long, target long").frame
    named = numbered(output, links, "group").withColumnRenamed("group", "community")
    for end in ("source", "target"):
        names = job.graph._pages("id", "name").selectExpr(f"id AS {end}", "name")
        named = named.join(names, end).drop(end).withColumnRenamed("name", end)
    ordered = named.select("community", "source", "target").orderBy("community", "source", "target")
    work = job.facts.counts["suggested_links"] + job.graph.page_count
    return materialized(Table(ordered), job.scratch, work).frame


def merge_parts(min_density: float, runner: Runner) -> Counts:
    """Turn CONCEPTS and DEGREES into GROUP_MEMBERS, MERGED and SUGGESTED. ALL_LINKS stay."""
    step("communities", "merging the cores of each part of the lattice")
    runner.run(_ask_for_links, CONCEPTS)
    runner.run(_answer, WANTED, ALL_LINKS)
    merged = runner.run(partial(_merge, min_density), CONCEPTS, LISTS)[_COMMUNITIES]
    by_chance = drop_chance_groups(runner)
    drop_repeats(runner)
    kept = runner.run(_publish, GROUPS, MERGED, SUGGESTED)
    repeats = merged - by_chance["explained_by_chance"] - kept[_COMMUNITIES]
    return by_chance | {"repeats": repeats, "suggested_links": kept[_SUGGESTED_LINKS]}


def _ask_for_links(context: TableContext) -> Messages:
    concepts = context.receive(CONCEPTS)
    yield context.to_self(CONCEPTS, concepts)
    yield from ask(context, Sets.from_arrow(concepts["fans"]).items)


def _answer(context: TableContext) -> Messages:
    """Send all of a fan's links, even those that trawling left out, so that no existing link is suggested."""
    links, (wanted, askers) = context.receive(ALL_LINKS), columns(context.receive(WANTED), "page", "asker")
    yield context.to_self(ALL_LINKS, links)
    targets = links["targets"].take(pd.Index(links["id"].to_numpy()).get_indexer(wanted))
    yield from LISTS.scatter(LISTS.table(page=wanted, others=targets), askers)


def _merge(min_density: float, context: TableContext) -> Messages:
    table, lists = context.receive(CONCEPTS).sort_by("part"), context.receive(LISTS)
    pages, targets = lists["page"].to_pylist(), Sets.from_arrow(lists["others"])
    links = {page: targets[row] for row, page in enumerate(pages)}
    members, merged, suggested = (list[tuple[Any, ...]]() for _ in range(3))
    rows = (row for batch in table.to_batches(_BATCH_ROWS) for row in batch.to_pylist())
    for _, part_rows in groupby(rows, itemgetter("part")):
        concepts = {
            row["core"]: Concept(set(row["fans"]), set(row["centers"]), row["covered"]) for row in part_rows
        }
        part = LatticePart(concepts, links, min_density)
        for community in part.communities():
            group, missing = community.cores[0], list(part.missing_links(community))
            members += [(group, *member) for member in part.members(community)]
            merged.append((group, len(community.cores), len(missing)))
            suggested += [(group, *link) for link in missing]
    context.report(_COMMUNITIES, len(merged))
    for channel, channel_rows in ((GROUPS, members), (MERGED, merged), (SUGGESTED, suggested)):
        if channel_rows:
            yield from to_groups(
                context.partitioner, channel, pd.DataFrame(channel_rows, columns=channel.schema.names)
            )


def _publish(context: TableContext) -> Messages:
    """Output the groups that are left in GROUPS, and only their rows of MERGED and SUGGESTED."""
    members = read(context, GROUPS)
    yield from send_group_members(context.partitioner, members)
    for channel, total in ((MERGED, _COMMUNITIES), (SUGGESTED, _SUGGESTED_LINKS)):
        rows = read(context, channel)
        rows = rows[rows["group"].isin(members["group"])]
        context.report(total, len(rows))
        yield to_self(context, channel, rows)
