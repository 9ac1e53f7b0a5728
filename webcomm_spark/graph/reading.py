"""Running the readers of several sources on the executors."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from itertools import islice
from typing import Any

from pyspark.sql import DataFrame

from webcomm_spark.graph.chunks import in_lots
from webcomm_spark.graph.raw import LinkSource, Rows
from webcomm_spark.runtime import parcels
from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.failures import explained
from webcomm_spark.runtime.parcels import DRIVER, Parcel, reports
from webcomm_spark.runtime.scratch import Scratch, settings
from webcomm_spark.runtime.workers import Batches

Send = Callable[[int, list[Rows]], Iterable[Parcel]]
"""Gives the parcels for a lot of rows, which has an address that no other lot has."""

_SETTINGS = {"spark.sql.execution.arrow.maxRecordsPerBatch": 10_000, "spark.sql.adaptive.enabled": "false"}


def read_sources(sources: Sequence[LinkSource], send: Send, scratch: Scratch) -> tuple[DataFrame, list[Any]]:
    """All parcels, held, and the values of those named "report". Sources with the same settings share a job."""
    spark = sources[0].frame.sparkSession
    jobs = defaultdict(list)
    for number, source in enumerate(sources):
        jobs[tuple(sorted(source.settings.items()))].append(number)
    held, found = [], dict[int, Any]()
    for own_settings, numbers in jobs.items():
        with explained(), settings(spark, _SETTINGS | dict(own_settings)):
            frames = [_sent(sources[number], send, number, len(sources), scratch) for number in numbers]
            held.append(scratch.keep(reduce(DataFrame.union, frames), eager=False))
            mailbox = reports(held[-1])
        for refusal in mailbox.all("refusal").values():
            raise InputError(refusal)
        found |= mailbox.all("report")
    return reduce(DataFrame.union, held), list(found.values())


def _sent(source: LinkSource, send: Send, number: int, sources: int, scratch: Scratch) -> DataFrame:
    read = source.read

    def task(batches: Batches) -> Iterator[Parcel]:
        # Spark may run several sources in one task, so each takes its own share of the task's addresses.
        addresses = islice(parcels.fresh_addresses(), number, None, sources)
        try:
            for lot in in_lots(read(batches)):
                yield from send(next(addresses), lot)
        except InputError as error:  # as a failure, Spark would retry it and bury its message
            yield Parcel(DRIVER, "refusal", next(addresses), str(error))

    return parcels.sent(source.prepare(source.frame, scratch) if source.prepare else source.frame, task)
