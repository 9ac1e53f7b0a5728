"""The sets of pages in `--seeds`, for the methods that find a community around each."""

from typing import Annotated

from pyspark.sql import DataFrame

from webcomm_spark.communities.job import CommunityJob
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.options import Option
from webcomm_spark.ingest.side_files import listed_pages

SeedSets = Annotated[
    str | DataFrame | None,
    Option("pages to start from, which a column `set` may group", metavar="FILE", is_input=True),
]

_SET_COLUMNS = ("set", "community", "topic", "group", "label", "query")


def require_seeds(method: str, seeds: str | DataFrame | None) -> None:
    if seeds is None:
        raise InputError(f"--method {method} needs --seeds FILE: names of pages, and perhaps a column `set`.")


def seed_sets(job: CommunityJob, page_list: str | DataFrame | None) -> DataFrame:
    """`id`, the name of its set as `origin`, and a number for that as `key`. Repeated rows stay."""
    assert page_list is not None
    listed = listed_pages(job.graph, page_list, "--seeds", job.facts, job.scratch, label=_SET_COLUMNS)
    seeds = listed.where("id IS NOT NULL").selectExpr("id", "coalesce(label, 'the seeds') AS origin")
    return seeds.selectExpr("*", "shiftrightunsigned(xxhash64(origin), 1) AS key")
