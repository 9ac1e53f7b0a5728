"""From each user's visits to the browsing graph: sessions, transitions, resets and staying times."""

from dataclasses import dataclass

import numpy as np
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.facts import Facts
from webcomm_spark.runtime.spark.scratch import Scratch, settings

_QUANTILES = 1024
_SPREADSHEET_DAYS = (36_526, 54_789)  # the years 2000 to 2049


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
    with settings(visits.sparkSession, {"spark.sql.execution.arrow.maxRecordsPerBatch": 4}):  # of messages
        steps = scratch.cache(_steps(visits, idle_seconds, seed))
    # To a hundredth of a second, so there are no more rows than the idle time has hundredths.
    by_stay = steps.groupBy(F.round("stay", 2).alias("seconds")).agg(
        F.count("*").alias("visits"),
        F.count_if("is_start").alias("sessions"),
        F.count_if("is_first").alias("users"),
        F.count_if(~F.col("name").rlike("^https?://")).alias("not_urls"),
        F.count_if(F.col("time").between(*_SPREADSHEET_DAYS)).alias("day_numbers"),
    )
    bins = by_stay.collect()
    totals = {name: sum(row[name] for row in bins) for name in by_stay.columns[1:]}
    _record(facts, totals)
    if totals["day_numbers"] == totals["visits"]:
        raise InputError(
            "Every time is a number such as 45429.5, which may be a spreadsheet's count of days, not of seconds.\n"
            "Save the times like 2024-05-17T09:30:00, or as seconds since 1970."
        )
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
    user = Window.partitionBy("user")
    in_order = user.orderBy("time", "chunk", "line")
    people = visits.withColumn("is_robot", F.max("asks_for_robots_file").over(user)).where("NOT is_robot")
    since = F.col("time") - F.lag("time").over(in_order)
    until = F.lead("time").over(in_order) - F.col("time")
    goes_on = (until <= idle_seconds) & ~F.lead("is_typed").over(in_order)
    return people.select(
        "name",
        "time",
        since.isNull().alias("is_first"),
        (since.isNull() | (since > idle_seconds) | F.col("is_typed")).alias("is_start"),
        F.when(goes_on, F.lead("name").over(in_order)).alias("next"),
        F.when(until <= idle_seconds, until).alias("stay"),
        F.pmod(F.xxhash64(F.lit(seed), "user", "time", "name"), F.lit(_QUANTILES)).cast("int").alias("draw"),
    )


def _record(facts: Facts, totals: dict[str, int]) -> None:
    counts, skipped = facts.counts, facts["skipped_by_reason"]
    if robots := counts["visits"] - totals["visits"]:
        counts["skipped"] += robots
        skipped["robot"] = skipped.get("robot", 0) + robots
    counts |= {name: totals[name] for name in ("visits", "sessions", "users")}
    if not counts["visits"]:
        left_out = ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in skipped.items())
        raise InputError(
            f"The log has no visit: of {counts['rows']:,} row(s), {counts['rejected']:,} rejected and "
            f"{counts['skipped']:,} skipped{f' ({left_out})' if left_out else ''}.\n"
            "Only a person's successful GET of a page counts. Give a log that has some."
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
