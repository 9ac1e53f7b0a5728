"""Starting PageRank from an earlier result, whose pages are matched to this graph's by name."""

from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.core import progress
from webcomm_spark.core.arrays import Vectors
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.engine.shards import Shard
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.rank.pagerank.teleport import Personalization, RandomWalk
from webcomm_spark.storage.files import manifest
from webcomm_spark.storage.files.integrity import check_result
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.results.earlier_results import current_output, earlier_result
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.stored_tables import StoredTable


@dataclass
class WarmStart:
    scores: DataFrame
    """`id` and `start` for every page. They sum to 1."""
    dangling: float
    """The sum of `start` over the dangling pages."""


def warm_start(graph: WebGraph, earlier: str | DataFrame, facts: Facts, scratch: Scratch) -> WarmStart | None:
    """A new page starts at the least of the earlier scores, and a page that has vanished is forgotten."""
    earlier_scores = _scores(graph, earlier)
    if earlier_scores is None:
        progress.note(facts.command, f"no earlier result matches {earlier}, so the start is cold")
        return None
    before = earlier_scores.where("pagerank >= 0 AND pagerank <= 1e300")
    before = before.groupBy("name").agg(F.max("pagerank").alias("score"))
    matched = scratch.cache(
        graph._pages("id", "name", "out_degree").join(before, "name", "full").drop("name"), eager=False
    )
    ((kept, vanished, total, least, dangling, new_dangling),) = matched.selectExpr(
        "count_if(id IS NOT NULL AND score IS NOT NULL)",
        "count_if(id IS NULL)",
        "sum(if(id IS NULL, 0, score))",
        "min(score)",
        "coalesce(sum(if(out_degree = 0, score, 0)), 0)",
        "count_if(out_degree = 0 AND score IS NULL)",
    ).collect()
    if not kept or not total:
        if isinstance(earlier, str) and Location(graph.spark, earlier).is_glob:  # a scheduled run must go on
            facts.warn(f"the previous result in {earlier} has no page of this graph, so the start is cold")
            return None
        raise InputError(
            "--start has no page in common with this graph. Leave it out, or name a result of this crawl."
        )
    new = graph.page_count - kept
    facts.counts |= {"start_matched": kept, "start_new": new, "start_vanished": vanished}
    progress.note(
        facts.command,
        f"starting from {kept:,} earlier scores; {new:,} pages are new and {vanished:,} are gone",
    )
    total += new * least
    scores = matched.where("id IS NOT NULL").select(
        "id", (F.coalesce("score", F.lit(least)) / total).alias("start")
    )
    return WarmStart(scores, (dangling + new_dangling * least) / total)


def _scores(graph: WebGraph, earlier: str | DataFrame) -> DataFrame | None:
    if isinstance(earlier, DataFrame):
        if not {"name", "pagerank"} <= set(earlier.columns):
            raise InputError("`start` must have the columns `name` and `pagerank`.")
        return earlier
    stored_graph = graph._content if isinstance(graph._content, Location) else None
    folder = earlier_result(Location(graph.spark, earlier), current_output(), stored_graph)
    if folder is None:
        return None
    result_manifest = manifest.read(folder)
    if result_manifest is None or result_manifest["command"] != "pagerank":
        raise InputError(
            f"--start {folder} {'is not a result of `webcomm pagerank`' if folder.exists() else 'does not exist'}."
        )
    check_result(folder, result_manifest)
    return StoredTable(folder).frame("name string, pagerank double")


def scaled_start(scale: float, shard: Shard, walk: RandomWalk) -> Vectors:
    """The `start` column of the solve's inputs."""
    return scale * Personalization("start")(shard)
