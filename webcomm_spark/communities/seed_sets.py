"""The sets of pages in `--seeds`, for the methods that find a community around each."""

from pyspark.sql import DataFrame

from webcomm_spark.communities.job import CommunityJob
from webcomm_spark.ingest.side_files import listed_pages

_SET_COLUMNS = ("set", "community", "topic", "group", "label", "query")


def seed_sets(job: CommunityJob) -> DataFrame:
    """`id`, the name of its set as `origin`, and a number for that as `key`. Repeated rows stay."""
    assert job.options.seeds is not None
    listed = listed_pages(job.graph, job.options.seeds, "--seeds", job.facts, job.scratch, label=_SET_COLUMNS)
    seeds = listed.where("id IS NOT NULL").selectExpr("id", "coalesce(label, 'the seeds') AS origin")
    return seeds.selectExpr("*", "shiftrightunsigned(xxhash64(origin), 1) AS key")
