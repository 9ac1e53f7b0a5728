"""Running the readers of several sources on the executors."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from itertools import islice
from typing import Any

from pyspark.sql import DataFrame

from webcomm_spark.graph.chunks import rows_by_chunk
from webcomm_spark.graph.raw import LinkSource, Rows
from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.spark import messages
from webcomm_spark.runtime.spark.failures import explained
from webcomm_spark.runtime.spark.messages import DRIVER, Message, Messages, collect_reports
from webcomm_spark.runtime.spark.scratch import Scratch, settings
from webcomm_spark.runtime.spark.workers import Batches

Send = Callable[[int, list[Rows]], Iterable[Message]]
"""Gives the messages for the rows of a chunk, which has an address that no other chunk has."""

_SETTINGS = {"spark.sql.execution.arrow.maxRecordsPerBatch": 10_000, "spark.sql.adaptive.enabled": "false"}


def read_sources(sources: Sequence[LinkSource], send: Send, scratch: Scratch) -> tuple[DataFrame, list[Any]]:
    """All messages, cached, and the values of those named "report". Sources with the same settings share a job."""
    spark = sources[0].frame.sparkSession
    jobs = defaultdict(list)
    for number, source in enumerate(sources):
        jobs[tuple(sorted(source.settings.items()))].append(number)
    cached, found = [], dict[int, Any]()
    for own_settings, numbers in jobs.items():
        with explained(), settings(spark, _SETTINGS | dict(own_settings)):
            frames = [_sent(sources[number], send, number, len(sources), scratch) for number in numbers]
            cached.append(scratch.cache(reduce(DataFrame.union, frames), eager=False))
            inbox = collect_reports(cached[-1])
        for refusal in inbox.all("refusal").values():
            raise InputError(refusal)
        found |= inbox.all("report")
    return reduce(DataFrame.union, cached), list(found.values())


def _sent(source: LinkSource, send: Send, number: int, sources: int, scratch: Scratch) -> DataFrame:
    read = source.read

    def task(batches: Batches) -> Messages:
        # Spark may run several sources in one task, so each takes its own share of the task's addresses.
        addresses = islice(messages.unique_addresses(), number, None, sources)
        try:
            for chunk_rows in rows_by_chunk(read(batches)):
                yield from send(next(addresses), chunk_rows)
        except InputError as error:  # as a failure, Spark would retry it and bury its message
            yield Message(DRIVER, "refusal", next(addresses), str(error))

    return messages.map_to_messages(
        source.prepare(source.frame, scratch) if source.prepare else source.frame, task
    )
