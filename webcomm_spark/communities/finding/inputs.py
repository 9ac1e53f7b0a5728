"""Posting what the methods start from: the links, the cores of a trawl, or members that are already known."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from webcomm_spark.communities.finding.cores import post_cores
from webcomm_spark.communities.finding.frames import FOUND
from webcomm_spark.communities.finding.lists import post_both_ways
from webcomm_spark.communities.finding.measuring import post_all_links
from webcomm_spark.communities.loading import links_of, runs
from webcomm_spark.communities.post import Layout, Letters, scatter
from webcomm_spark.communities.spark_post import SparkPost
from webcomm_spark.graph.strips import read_strips
from webcomm_spark.graph.webgraph import WebGraph, graph_manifest
from webcomm_spark.runtime import manifest, parcels
from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.integrity import check_result
from webcomm_spark.runtime.parquet import read_table
from webcomm_spark.runtime.scratch import settings
from webcomm_spark.runtime.storage import Location
from webcomm_spark.runtime.workers import Batches


def load_links(post: SparkPost, graph: WebGraph, layout: Layout, to_follow: str | None = None) -> None:
    """Post ALL_LINKS, and `all` or the `external` ones as CHILDREN and PARENTS too if they are to be followed."""
    with settings(graph.spark, parcels.SETTINGS):
        post.load(graph._packed.strips.drop("weights"), partial(_send_links, layout, to_follow))


def _send_links(layout: Layout, to_follow: str | None, batches: Batches) -> Letters:
    for run in runs(read_strips(batches), lambda strip: len(strip.targets) + len(strip.degrees)):
        ids = np.concatenate([strip.first + np.arange(len(strip.degrees)) for strip in run])
        degrees = np.concatenate([strip.degrees for strip in run], dtype=np.int64)
        targets = np.concatenate([strip.targets for strip in run], dtype=np.int64)
        yield from post_all_links(layout, ids, degrees, targets)
        if to_follow:
            pieces = [links_of(strip, to_follow == "external") for strip in run]
            yield from post_both_ways(layout, *map(np.concatenate, zip(*pieces, strict=True)))


def load_cores(post: SparkPost, cores: DataFrame, layout: Layout) -> None:
    rows = cores.selectExpr("bigint(core) AS group", "role = 'fan' AS is_fan", "bigint(id) AS id")
    post.load(rows, partial(_send_tables, partial(post_cores, layout)))


def load_found(post: SparkPost, members: DataFrame, layout: Layout) -> None:
    post.load(members.select(FOUND.schema.names), partial(_send_tables, partial(_post_found, layout)))


def _send_tables(send: Callable[[pa.Table], Letters], batches: Batches) -> Letters:
    for run in runs(batches, len):
        yield from send(pa.Table.from_batches(run))


def _post_found(layout: Layout, members: pa.Table) -> Letters:
    return scatter(FOUND, members.cast(FOUND.schema), layout.shard_of(members["id"].to_numpy()))


def given_cores(graph: WebGraph, cores: str | DataFrame) -> tuple[DataFrame, manifest.Manifest]:
    """The rows of a trawl of this graph, and its manifest if it is stored."""
    if isinstance(cores, DataFrame):
        if not {"core", "role", "id"} <= set(cores.columns):
            raise InputError("`cores` must have the columns `core`, `role` and `id`, as `trawl` gives them.")
        return cores, {}
    folder = Location(graph.spark, cores)
    found = manifest.read(folder)
    if found is None or found["command"] != "trawl":
        fault = "is not a result of `webcomm trawl`" if folder.exists() else "does not exist"
        raise InputError(f"--cores {folder} {fault}.")
    stored = graph._content
    identity = graph_manifest(stored)["identity"] if isinstance(stored, Location) else None
    if found["counts"]["links"] != graph.link_count or identity not in (
        None,
        found.get("graph_identity", identity),
    ):
        raise InputError(
            f"--cores {folder} was made from another graph. Trawl this one, or leave --cores out."
        )
    check_result(folder, found)
    return read_table(folder, "core long, role string, id long"), found
