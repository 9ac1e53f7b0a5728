"""A web-like graph of any size, for trying things out and for benchmarks."""

from collections.abc import Iterator
from typing import Annotated

import pyarrow as pa
from pyspark.sql import SparkSession

from webcomm_spark.runtime.facts import Facts
from webcomm_spark.runtime.options import Option, checked
from webcomm_spark.runtime.result import Result
from webcomm_spark.runtime.spark.workers import Batches, map_batches, parallelism
from webcomm_spark.synthetic.web import SyntheticWeb

_PAGES_A_BATCH = 4096
_PAGES_A_TASK = 250_000


@checked
def generate(
    spark: SparkSession,
    *,
    pages: Annotated[int, Option("number of pages; there are about 11 links to a page", at_least=100)],
    seed: Annotated[int, Option("the same seed gives the same graph", at_least=0, below=2**56)] = 0,
) -> Result:
    """Make links between URLs by the copying model, with planted communities.

    Parameters
    ----------
    spark : SparkSession
        The session to run on.

    Returns
    -------
    Result
        `source`, `target`.

    Raises
    ------
    InputError
        If an option or an input is not valid.

    References
    ----------
    Kumar, Raghavan, Rajagopalan and Tomkins, "Extracting large-scale knowledge bases from the web" (1999).

    Examples
    --------
    >>> generate(spark, pages=1000).frame.columns
    ['source', 'target']
    """
    web = SyntheticWeb(pages, seed)
    batch_count = -(-web.background_pages // _PAGES_A_BATCH)

    def make(numbers: Batches) -> Iterator[pa.RecordBatch]:
        for number in (number for batch in numbers for number in batch["id"].to_pylist()):
            start = number * _PAGES_A_BATCH
            yield web.links(start, min(start + _PAGES_A_BATCH, web.background_pages))
            yield from map(web.community_links, range(number, web.community_count, batch_count))

    tasks = min(batch_count, max(parallelism(spark), pages // _PAGES_A_TASK))
    links = map_batches(spark.range(batch_count, numPartitions=tasks), make, "source string, target string")
    return Result(links, Facts("generate", counts={"pages": pages, "communities": web.community_count}))
