"""From each user's visits to the browsing graph: transitions, resets and staying times."""

from dataclasses import dataclass

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.usage.sessions import (
    cache_visits,
    in_order,
    record_totals,
    total_columns,
    with_session_starts,
)

_QUANTILES = 1024


@dataclass
class BrowsingGraph:
    pages: DataFrame
    """`name`, `visits`, `starts` (the sessions that begin there), and `mean` and `variance` of its stays."""
    transitions: DataFrame
    """`name`, `next` and how many `times` the one followed the other within a session."""
    has_only_urls: bool


def browsing_graph(
    visits: DataFrame, idle_seconds: float, seed: int, facts: Facts, scratch: Scratch
) -> BrowsingGraph:
    steps = cache_visits(_steps(visits, idle_seconds, seed), scratch)
    # To a hundredth of a second, so there are no more rows than the idle time has hundredths.
    by_stay = steps.groupBy(F.round("stay", 2).alias("seconds")).agg(*total_columns())
    bins = by_stay.collect()
    totals = {name: sum(row[name] for row in bins) for name in by_stay.columns[1:]}
    record_totals(facts, totals)
    observed = sorted((row["seconds"], row["visits"]) for row in bins if row["seconds"] is not None)
    if not any(seconds for seconds, _ in observed):
        raise InputError(
            f"No staying time can be measured: none of the {totals['users']:,} user(s) has two visits at "
            f"different times within {idle_seconds / 60:g} minutes.\n"
            "Check the columns of the user and the time (see --columns), or raise --idle-minutes."
        )
    stay = F.coalesce("stay", F.expr(f"array({_quantiles(observed)})[draw]"))
    pages = steps.groupBy("name").agg(
        F.count("*").alias("visits"),
        F.count_if("is_start").alias("starts"),
        F.avg(stay).alias("mean"),
        F.coalesce(F.var_samp(stay), F.lit(0.0)).alias("variance"),
    )
    transitions = steps.where("next IS NOT NULL").groupBy("name", "next").agg(F.count("*").alias("times"))
    return BrowsingGraph(scratch.cache(pages), transitions, not totals["not_urls"])


def _steps(visits: DataFrame, idle_seconds: float, seed: int) -> DataFrame:
    """A row for each visit of a person, in which the user is no longer named.

    A session ends at an idle time, which leaves its last `stay` unknown, or at a typed URL, which does not.
    """
    until = F.lead("time").over(in_order()) - F.col("time")
    goes_on = (until <= idle_seconds) & ~F.lead("is_typed").over(in_order())
    return with_session_starts(visits, idle_seconds).select(
        "name",
        "time",
        "is_first",
        "is_start",
        F.when(goes_on, F.lead("name").over(in_order())).alias("next"),
        F.when(until <= idle_seconds, until).alias("stay"),
        F.pmod(F.xxhash64(F.lit(seed), "user", "time", "name"), F.lit(_QUANTILES)).cast("int").alias("draw"),
    )


def _quantiles(observed: list[tuple[float, int]]) -> str:
    """Evenly spaced quantiles of the stays as SQL, so that a draw among them is a draw from all."""
    seconds, visits = np.array(observed).T
    wanted = (np.arange(_QUANTILES) + 0.5) / _QUANTILES * visits.sum()
    return ",".join(f"{value}D" for value in seconds[np.searchsorted(np.cumsum(visits), wanted)])


def denoised_stay() -> Column:
    """The mean T of an exponential stay, seen with chi-square noise: mean = k + T and variance = 2k + T².

    So T = 1 + √(1 + variance − 2·mean). Where that has no root, or needs a k below 0, the noise is taken as none.
    """
    under_root = 1 + F.col("variance") - 2 * F.col("mean")
    return F.when(under_root >= 0, F.least(F.col("mean"), 1 + F.sqrt(under_root))).otherwise(F.col("mean"))
