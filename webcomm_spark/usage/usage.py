"""Communities of pages from a log of visits: what people come for, and what they use together."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Protocol

from pyspark.sql import SparkSession

from webcomm_spark.core import progress
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.method_options import make_method, takes_options_of
from webcomm_spark.core.options import Option, checked, requires
from webcomm_spark.graph.building.build import MaxRejected
from webcomm_spark.ingest.ingest import Encoding
from webcomm_spark.spark.failures import explained
from webcomm_spark.storage.files.paths import PathLike
from webcomm_spark.storage.results.result import Result
from webcomm_spark.storage.tables.recovery import with_recovery
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.usage.directories import Directories
from webcomm_spark.usage.log_reading import Logs, read_visits
from webcomm_spark.usage.options import IdleMinutes, KeepQueryStrings, LogColumns, LogSite, check_log_options
from webcomm_spark.usage.plsa.plsa import Plsa
from webcomm_spark.usage.sessions import Sessions, find_sessions


class UsageMethod(Protocol):
    """A dataclass whose fields are its options."""

    def find(self, sessions: Sessions, facts: Facts, scratch: Scratch) -> Result: ...


METHODS: Mapping[str, type[UsageMethod]] = {"plsa": Plsa, "directories": Directories}
_MethodName = Literal[*METHODS]  # type: ignore[valid-type]


@checked
@requires(check_log_options)
@takes_options_of(METHODS)
def find_usage(
    spark: SparkSession,
    inputs: PathLike | Sequence[PathLike],
    *,
    method: Annotated[
        _MethodName,
        Option("find what visitors come for, or the folders that they use together"),
    ] = "plsa",
    site: LogSite = None,
    keep_query_strings: KeepQueryStrings = False,
    idle_minutes: IdleMinutes = 30.0,
    columns: LogColumns = None,
    encoding: Encoding = None,
    max_rejected: MaxRejected = 0.05,
    **options: Any,
) -> Result:
    """Find the pages, or the folders, that visitors use together.

    Parameters
    ----------
    spark : SparkSession
        The session to run on.
    inputs : path or list of paths
        Logs of visits, as for `browserank`. docs/usage.md has their rules.

    Returns
    -------
    Result
        `community`, `role`, `id`, `name`, `host`, `score`. The score is P(page | factor) for `plsa`, and a
        folder's share of the sessions for `directories`. `side_tables["summary"]` has each community's
        `label`, `size` and `share`. Nothing in it comes from the log's column of users.

    Raises
    ------
    InputError
        If an option or an input is not valid, or no session has two visits.
    NotConvergedError
        If `max_rounds` comes before `tolerance`.

    References
    ----------
    Zhang, Yu and Hou, "Web Communities: Analysis and Construction" (2006), sections 7.9 and 7.1.

    Examples
    --------
    >>> find_usage(spark, "visits.csv", k=1).side_tables["summary"].first().label
    'go.example/, chess.example/'
    """
    logs = Logs(inputs, site, keep_query_strings, columns, encoding, max_rejected)

    def attempt() -> Result:
        facts = Facts("usage", details={"complete": True})
        with Scratch() as scratch:
            with Scratch() as naming_users:
                with facts.timed("read"):
                    visits = read_visits(spark, logs, facts, naming_users)
                with facts.timed("sessions"):
                    progress.step("usage", "finding sessions")
                    sessions = find_sessions(visits, 60 * idle_minutes, facts, scratch)
            return make_method(METHODS[method], options).find(sessions, facts, scratch)

    with explained():
        return with_recovery(spark, attempt)
