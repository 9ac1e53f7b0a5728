"""Naming the members of communities, and putting the tables of the result together."""

from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import functions as F

from webcomm_spark.communities.community_result import IN_MANIFEST, Communities
from webcomm_spark.communities.describe.keywords import ANCHORS, commonest_anchors
from webcomm_spark.communities.describe.summaries import (
    PARTS,
    SUMMARY,
    SummaryOptions,
    send_members,
    summarise,
)
from webcomm_spark.communities.groups.measuring import MEMBERS, PAGES, PART_SIZES, SIZES
from webcomm_spark.communities.job import CommunityJob, Measured, numbered
from webcomm_spark.core.progress import step
from webcomm_spark.engine.arrow_tables import column_names
from webcomm_spark.engine.inputs import EarlierOutput, Input, TableInput, rows_by_page
from webcomm_spark.engine.outputs import ProgramOutput, in_order, materialized
from webcomm_spark.engine.program import Program, run_program
from webcomm_spark.engine.sharding import Sharding
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.tables.table import Table
from webcomm_spark.text.stop_words import stop_words

_PARTS_IN_MANIFEST = 20
_SHARD_MEMBERS = 1_000_000

_MEMBERS = "community long, role string, id long, score double, part int, is_first boolean, sample_weight int"
_NAMED = ("community", "role", "id", "name", "host", "score")
_SUMMARY = (
    "community long, label string, size long, links long, density double, conductance double, strength double, "
    "keywords array<string>"
)
_PARTS = "community long, part int, label string, size long, keywords array<string>"


def describe(job: CommunityJob, measured: Measured, labels_by_folder: bool) -> Communities:
    graph, facts, scratch, part_count = job.graph, job.facts, job.scratch, measured.part_count
    step("communities", f"naming the pages of {facts.counts['communities']:,} communities")
    count = facts.counts["members"]
    channel, work = MEMBERS if part_count is None else PAGES, count + graph.page_count
    members = measured.output.rows_in_page_order(channel, _MEMBERS, count).map(_with_common_columns, _MEMBERS)
    title = {"title"}.intersection(graph.facts.details.get("page_content", ()))
    named = graph._with_names(members, ["name", "host", *title, "in_degree", "out_degree"])
    named = materialized(named, scratch, work)

    described = _summarise(job, measured, labels_by_folder, members, named)
    summary = _with_further_columns(described.rows(SUMMARY, _SUMMARY), measured)
    summary = materialized(in_order(summary, ["community"], facts.counts["communities"]), scratch, count)
    facts.details["first"] = _first(summary)
    side_tables = {"summary": summary} | {
        name: scratch.table(side) for name, side in measured.side_tables.items()
    }
    if part_count is None:
        named = in_order(named.select(*_NAMED), ["community", "role", "-score", "id"], work)
        named = materialized(named, scratch, work)
    else:
        # The members of a partition are not sorted by community, which would cost as much as finding it.
        named = named.select(*_NAMED, "part")
        parts = in_order(described.rows(PARTS, _PARTS), ["community", "part"], part_count)
        side_tables["parts"] = materialized(parts, scratch, part_count)
    return Communities(named, facts, side_tables)


def _with_common_columns(batches: Batches) -> Batches:
    """Give rows of MEMBERS, or of Leiden's PAGES, the columns that only the other channel has."""
    for batch in batches:
        columns = dict(zip(batch.schema.names, batch.columns, strict=True))
        if "role" in columns:
            columns |= {
                "part": pa.nulls(len(batch), pa.int32()),
                "sample_weight": batch["is_first"].cast("int32"),
            }
        else:
            columns |= {"role": pa.repeat("member", len(batch)), "is_first": np.ones(len(batch), np.bool_)}
        yield pa.record_batch(columns).select(column_names(_MEMBERS))


def _summarise(
    job: CommunityJob, measured: Measured, labels_by_folder: bool, members: Table, named: Table
) -> ProgramOutput[None]:
    graph, counts = job.graph, job.facts.counts
    # Lone pages come last, and need no keywords.
    non_singletons = counts["communities"] - counts.get("lone_pages", 0)
    inputs: list[Input] = [TableInput(named, partial(send_members, non_singletons, labels_by_folder))]
    if "anchor" in graph.facts.details.get("link_content", ()):
        sample = members.frame.where(f"sample_weight > 0 AND community < {non_singletons}")
        inputs.append(rows_by_page(ANCHORS, commonest_anchors(graph, sample)))
    for channel in (SIZES, PART_SIZES):
        if channel.name in measured.output.channels:
            inputs.append(EarlierOutput(channel, measured.output.messages(channel)))
    with_folders = labels_by_folder and graph.has_hosts and graph.level == "page"
    options = SummaryOptions(graph.link_count, labels_by_folder, with_folders, stop_words())
    sharding = Sharding.block_cyclic(
        graph.spark, "summaries", graph.page_count, counts["members"], _SHARD_MEMBERS, job.shards
    )
    # On other cores, a method may find other communities.
    program = Program(partial(summarise, options), inputs, has_repeatable_inputs=False)
    return run_program(program, sharding, job.scratch)


def _with_further_columns(summary: Table, measured: Measured) -> Table:
    if measured.summary_columns is None:
        return summary
    about = numbered(measured.output, measured.summary_columns, "group").withColumnRenamed(
        "group", "community"
    )
    *figures, strength, keywords = column_names(_SUMMARY)
    more = measured.summary_columns.drop("group").columns
    return summary.derive(summary.frame.join(about, "community").select(*figures, *more, strength, keywords))


def _first(summary: Table) -> list[dict[str, object]]:
    if summary.is_in_python:
        return [row.asDict() for row in summary.map(_among_first, _SUMMARY).collect()]
    first = summary.frame.where(f"community < {IN_MANIFEST}")
    if "parts" in first.columns:
        first = first.withColumn("parts", F.slice("parts", 1, _PARTS_IN_MANIFEST))
    return [row.asDict() for row in first.collect()]


def _among_first(batches: Batches) -> Batches:
    return (batch.filter(pc.less(batch["community"], IN_MANIFEST)) for batch in batches)
