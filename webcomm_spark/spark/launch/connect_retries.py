"""How long a command waits for a Connect server that does not answer. PySpark would wait ten minutes a request."""

import time

from pyspark.sql import SparkSession

from webcomm_spark.spark import internals

_LONGEST_PAUSE_SECONDS = 3


def retry_for(spark: SparkSession, seconds: int) -> None:
    """All requests in one outage share the time limit, so that the clean-up's requests do not each wait again."""
    first_failure = latest_failure = -float("inf")

    def has_time_left() -> bool:
        nonlocal first_failure, latest_failure
        now = time.monotonic()
        if now - latest_failure > 2 * _LONGEST_PAUSE_SECONDS:  # a new outage
            first_failure = now
        latest_failure = now
        return now - first_failure < seconds

    # An attempt may take so long that its failure counts as a new outage, so their number is limited too.
    max_retries = 4 + seconds // _LONGEST_PAUSE_SECONDS
    internals.limit_retries(spark, max_retries, _LONGEST_PAUSE_SECONDS, has_time_left)
