"""Files of clicks and access logs to a table of visits, with every row accounted for."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from webcomm_spark.core import progress
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.graph.building.accounts import EXAMPLES, Tally, distinct_warnings
from webcomm_spark.graph.names.urls import standard_url
from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.graph.rows.source_reading import by_chunk, read_sources
from webcomm_spark.ingest.ingest import listed
from webcomm_spark.ingest.inputs.listing import find_inputs
from webcomm_spark.ingest.request import VISITS, ReadOptions
from webcomm_spark.ingest.sources import sources_of
from webcomm_spark.storage.files.paths import PathLike
from webcomm_spark.storage.tables.messages import DRIVER, Inbox, Message, Messages
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.usage.visits import SCHEMA, Naming, busiest_addresses, visits_of

_LEAST_VISITS_TO_WARN = 5
_MASKING = "with x for each letter and 9 for each digit"
_QUOTED = re.compile(r"""(?:(?<!\w)|(?<=\Wb))(?:'(?:\\.|[^'\\\n])*'|"[^"\n]*")""")


@dataclass(frozen=True)
class Logs:
    """The inputs, and the options that say how to read them."""

    inputs: PathLike | Sequence[PathLike]
    site: str | None
    keep_query_strings: bool
    columns: str | None
    encoding: str | None
    max_rejected: float


def read_visits(spark: SparkSession, logs: Logs, facts: Facts, scratch: Scratch) -> DataFrame:
    """`visits.SCHEMA`, and `chunk` and `line`, which keep the order of each file."""
    progress.step(facts.command, "reading visits")
    request = ReadOptions(VISITS, columns=listed(logs.columns), encoding=logs.encoding)
    naming = Naming(logs.site and str(standard_url(logs.site)), logs.keep_query_strings)
    inputs = find_inputs(spark, logs.inputs, facts.warn)
    with _masking_errors():
        sources, archives = sources_of(inputs, request)
        if archives:
            raise InputError(
                f"{archives[0].location} is a web archive, which records no visits.\n"
                "Give a table of user, time and url, or an access log."
            )
        send = by_chunk(partial(_send_visits, naming))
        cached, reports = read_sources([(source, send) for source in sources], scratch)
    _account(facts, reports.take("report"), logs)
    _warn_of_one_address(facts, reports.take("addresses"))
    return cached.named("visits").to_rows(_unpack, f"{SCHEMA}, chunk long, line long").frame


@contextmanager
def _masking_errors() -> Iterator[None]:
    """An error may quote a row. If that has a digit, an @, a path or JSON, it is a visit rather than a header."""
    try:
        yield
    except InputError as error:
        if not any(re.search(r"[\d@{]|://|^./|\w=\w", quoted) for quoted in _QUOTED.findall(str(error))):
            raise
        masked = _QUOTED.sub(lambda quoted: _masked(quoted[0]), str(error))
        raise InputError(f"{masked}\nThe log's text is shown {_MASKING}.") from None


def _send_visits(naming: Naming, address: int, chunk: list[Rows]) -> Messages:
    tally, batches = Tally(Counter(), []), []
    for raw in chunk:
        rows = visits_of(raw, naming) if len(raw) else raw
        tally.skipped += rows.skipped
        tally.warnings += rows.warnings
        tally.count_rejected([(row, rows.file, reason) for row, reason in rows.unreadable])
        if len(rows):
            tally.listed += len(rows)
            batches.append(pa.record_batch(rows.columns))
    yield Message(address, "visits", address, batches)
    yield Message(DRIVER, "report", address, tally)
    users = pa.chunked_array([batch["user"] for batch in batches], pa.string())
    yield Message(DRIVER, "addresses", address, busiest_addresses(users))


def _unpack(chunk: Inbox) -> Iterator[pa.RecordBatch]:
    line = 0
    for rows in chunk.one("visits"):
        lines = np.arange(line, line := line + len(rows))
        yield rows.append_column("chunk", np.full(len(rows), chunk.address)).append_column("line", lines)


def _warn_of_one_address(facts: Facts, chunk_counts: Sequence[dict[str, int]]) -> None:
    addresses = Counter[str]()
    for counts in chunk_counts:
        addresses.update(counts)
    most, visits = max(addresses.values(), default=0), facts.counts["visits"]
    if visits >= _LEAST_VISITS_TO_WARN and most >= 0.9 * visits:
        # The address is left out, since warnings are stored with the result and it may be a person's.
        facts.warn(
            f"{most / visits:.0%} of the visits come from one address. If that is a proxy or a load balancer, "
            "different people were taken for one. Have the server log the X-EarlierOutput-For header."
        )


def _account(facts: Facts, tallies: Sequence[Tally], logs: Logs) -> None:
    skipped = sum((tally.skipped for tally in tallies), Counter[str]())
    rejected = sum((tally.rejected for tally in tallies), Counter[str]())
    visits = sum(tally.listed for tally in tallies)
    rows = visits + skipped.total() + rejected.total()
    facts.counts = {"rows": rows, "visits": visits, "skipped": skipped.total(), "rejected": rejected.total()}
    facts.details |= {
        "skipped_by_reason": dict(sorted(skipped.items())),
        "rejected_by_reason": dict(sorted(rejected.items())),
    }
    for warning in distinct_warnings(warning for tally in tallies for warning in tally.warnings):
        facts.warn(warning)
    if not rejected:
        return
    share = f"{rejected.total():,} of {rows:,} rows ({rejected.total() / rows:.1%}) were rejected"
    if rejected.total() > logs.max_rejected * rows:
        examples = [example for tally in tallies for example in tally.examples][:EXAMPLES]
        # A row names its visitor, and any of its fields may hold a session id.
        shown = "".join(f"\n  {file}: {_masked(row[:160])!r}: {reason}" for row, file, reason in examples)
        raise InputError(
            f"{share}, more than --max-rejected {logs.max_rejected:g} allows. For example, {_MASKING}:{shown}\n"
            "Mend these rows, or raise --max-rejected to go on without them."
        )
    # Warnings are stored with the result, and a row names its user.
    facts.warn(f"{share}, most often because {rejected.most_common(1)[0][0]}. --max-rejected 0 shows some.")


def _masked(row: str) -> str:
    return re.sub(r"\d", "9", re.sub(r"[^\W\d_]", "x", row))
