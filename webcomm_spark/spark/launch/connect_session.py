"""A command's session on a Spark Connect server."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.progress import log
from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.spark.connect.connect_backend import require_connect_client
from webcomm_spark.spark.failures import is_disconnection
from webcomm_spark.spark.launch.connect_retries import retry_for

_CONNECT_RETRY_SECONDS, _OUTAGE_RETRY_SECONDS = 3, 30  # the second is as long as a lease lasts


@contextmanager
def connected(url: str, wanted: Mapping[str, str]) -> Iterator[SparkSession]:
    require_connect_client()
    shown = url.partition(";")[0].rstrip("/")  # a token may follow
    if not url.startswith("sc://"):
        raise InputError(f"{shown} is not the URL of a Spark Connect server, such as sc://localhost:15002.")
    try:
        spark = SparkSession.builder.remote(url).create()
    except (PySparkException, ValueError) as error:
        raise InputError(f"{shown} is not a valid URL. Its form is sc://HOST:PORT/;KEY=VALUE.") from error
    try:
        _require_answer(spark, shown)
        retry_for(spark, _OUTAGE_RETRY_SECONDS)
        _configure(spark, wanted)
        yield spark
    except InputError as error:
        if "does not exist" not in str(error):
            raise
        raise InputError(
            f"{error}\nThrough Spark Connect, paths are the server's, not this machine's."
        ) from error
    finally:
        retry_for(spark, 0)
        spark.stop()


def _require_answer(spark: SparkSession, shown: str) -> None:
    retry_for(spark, _CONNECT_RETRY_SECONDS)
    try:
        version = spark.version
    except PySparkException as error:
        cause = "does not answer" if is_disconnection(error) else f"refuses: {str(error).splitlines()[0]}"
        raise InputError(
            f"The Spark Connect server at {shown} {cause}. Check --remote or SPARK_REMOTE."
        ) from error
    if version.startswith("3."):
        raise InputError(f"webcomm needs Spark 4.0 or later for Spark Connect, and {shown} has {version}.")


def _configure(spark: SparkSession, wanted: Mapping[str, str]) -> None:
    # A running session does not strip `spark.hadoop.` from a key, so that is done here.
    values = {key.removeprefix("spark.hadoop."): value for key, value in wanted.items()}
    # The server would accept a master, but not use it.
    refused = {"spark.master"} if values.pop("spark.master", None) else set()
    for key in sorted(refused | backend_of(spark).configure(values)):
        log.warning("the Connect server does not let a session set %s, so that setting is not used", key)
