"""From each user's visits to sessions. One ends at an idle time, or where the user types a URL."""

from dataclasses import dataclass

from pyspark.sql import Column, DataFrame, Window, WindowSpec
from pyspark.sql import functions as F

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table

_SPREADSHEET_DAYS = (36_526, 54_789)  # the years 2000 to 2049
_COMPACT_DATES = (19_900_101, 20_991_231)


@dataclass
class Sessions:
    visits: DataFrame
    """A row for each visit: its `session`, as a hash, and the `name` of the page."""
    count: int
    has_only_urls: bool


def find_sessions(visits: DataFrame, idle_seconds: float, facts: Facts, scratch: Scratch) -> Sessions:
    number = F.count_if("is_start").over(in_order().rowsBetween(Window.unboundedPreceding, Window.currentRow))
    marked = with_session_starts(visits, idle_seconds).select(
        F.xxhash64("user", number).alias("session"), "name", "time", "is_first", "is_start"
    )
    marked = cache_visits(marked, scratch)
    (totals,) = (row.asDict() for row in marked.agg(*total_columns()).collect())
    record_totals(facts, totals)
    if totals["sessions"] == totals["visits"]:
        raise InputError(
            f"Each of the {totals['sessions']:,} session(s) has a single visit, so no pages are used together.\n"
            "Check the columns of the user and the time (see --columns), or raise --idle-minutes. "
            "A visit with no referrer, or one on another site than --site, also starts a session."
        )
    return Sessions(marked.select("session", "name"), totals["sessions"], not totals["not_urls"])


def in_order() -> WindowSpec:
    """Each user's visits, by time and then as the log has them."""
    return Window.partitionBy("user").orderBy("time", "chunk", "line")


def with_session_starts(visits: DataFrame, idle_seconds: float) -> DataFrame:
    """The visits of people, with whether each `is_first` of its user, and `is_start` of a session."""
    is_robot = F.max("asks_for_robots_file").over(Window.partitionBy("user"))
    people = visits.withColumn("is_robot", is_robot).where("NOT is_robot")
    since = F.col("time") - F.lag("time").over(in_order())
    is_start = since.isNull() | (since > idle_seconds) | F.col("is_typed")
    return people.withColumns({"is_first": since.isNull(), "is_start": is_start})


def cache_visits(table: DataFrame, scratch: Scratch) -> DataFrame:
    """Cache a table that is made from `read_visits`, whose rows reach Python as large messages."""
    return scratch.cache_table(
        Table(table, settings={"spark.sql.execution.arrow.maxRecordsPerBatch": 4})
    ).frame


def total_columns() -> list[Column]:
    """Aggregates of the rows of `with_session_starts`."""
    return [
        F.count("*").alias("visits"),
        F.count_if("is_start").alias("sessions"),
        F.count_if("is_first").alias("users"),
        F.count_if(~F.col("name").rlike("^https?://")).alias("not_urls"),
        F.count_if(F.col("time").between(*_SPREADSHEET_DAYS)).alias("day_numbers"),
        F.count_if(F.col("time").between(*_COMPACT_DATES)).alias("dates"),
    ]


def record_totals(facts: Facts, totals: dict[str, int]) -> None:
    """Add the sums of `total_columns` to the facts, and refuse a log that they show to be unusable."""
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
    if totals["dates"] == totals["visits"]:
        raise InputError(
            "Every time is a number such as 20240517, which is a date with no time of day.\n"
            "Give the column that has both (see --columns)."
        )
    if totals["day_numbers"] == totals["visits"]:
        raise InputError(
            "Every time is a number such as 45429.5, which may be a spreadsheet's count of days, not of seconds.\n"
            "Save the times like 2024-05-17T09:30:00, or as seconds since 1970."
        )
