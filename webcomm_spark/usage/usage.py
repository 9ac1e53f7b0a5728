"""Communities of pages from a log of visits: what people come for, and what they use together."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pyspark.sql import SparkSession

from webcomm_spark.engine.planning import Shards
from webcomm_spark.engine.solver import MAX_ROUNDS, MaxRounds
from webcomm_spark.graph.build import MaxRejected
from webcomm_spark.ingest.ingest import Encoding
from webcomm_spark.runtime import progress
from webcomm_spark.runtime.facts import Facts
from webcomm_spark.runtime.options import Option, checked, requires
from webcomm_spark.runtime.result import Result
from webcomm_spark.runtime.spark.failures import explained
from webcomm_spark.runtime.spark.recovery import with_recovery
from webcomm_spark.runtime.spark.scratch import Scratch
from webcomm_spark.runtime.storage.paths import PathLike
from webcomm_spark.runtime.unused_options import used_only, when
from webcomm_spark.usage.directories import directories
from webcomm_spark.usage.options import IdleMinutes, KeepQueryStrings, LogColumns, LogSite, check_log_options
from webcomm_spark.usage.plsa.em import EmSettings
from webcomm_spark.usage.plsa.plsa import plsa
from webcomm_spark.usage.reading import Logs, read_visits
from webcomm_spark.usage.sessions import find_sessions

_PLSA, _DIRECTORIES = [when("method", "plsa")], [when("method", "directories")]


@checked
@requires(check_log_options)
@used_only(
    k=_PLSA,
    restarts=_PLSA,
    seed=_PLSA,
    tolerance=_PLSA,
    group_similarity=_PLSA,
    shards=_PLSA,
    max_rounds=_PLSA,
    min_share=_DIRECTORIES,
    max_cliques=_DIRECTORIES,
)
def find_usage(
    spark: SparkSession,
    inputs: PathLike | Sequence[PathLike],
    *,
    method: Annotated[
        Literal["plsa", "directories"],
        Option("find what visitors come for, or the folders that they use together"),
    ] = "plsa",
    k: Annotated[int, Option("number of factors", at_least=1, at_most=500)] = 10,
    restarts: Annotated[
        int, Option("random starts, of which the likeliest is kept", at_least=1, at_most=100)
    ] = 8,
    seed: Annotated[int, Option("for the random starts", at_least=0, below=2**31)] = 0,
    tolerance: Annotated[
        float, Option("stop once a step adds no more than this to a visit's log-likelihood", above=0, below=1)
    ] = 1e-5,
    group_similarity: Annotated[
        float | None,
        Option(
            "also group the pages whose factor profiles have a cosine above this",
            above=0,
            below=1,
            metavar="COSINE",
        ),
    ] = None,
    min_share: Annotated[
        float, Option("least share of the sessions that must use both of two folders", above=0, at_most=1)
    ] = 0.01,
    max_cliques: Annotated[int, Option("most communities to list", at_least=1, at_most=10_000)] = 1000,
    site: LogSite = None,
    keep_query_strings: KeepQueryStrings = False,
    idle_minutes: IdleMinutes = 30.0,
    columns: LogColumns = None,
    encoding: Encoding = None,
    max_rejected: MaxRejected = 0.05,
    shards: Shards = None,
    max_rounds: MaxRounds = MAX_ROUNDS,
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
            if method == "directories":
                return directories(sessions, min_share, max_cliques, facts, scratch)
            em = EmSettings(k, restarts, seed, tolerance, max_rounds)
            return plsa(sessions, em, group_similarity, shards, facts, scratch)

    with explained():
        return with_recovery(spark, attempt)
