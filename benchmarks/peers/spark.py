"""A Spark session for the peers, set up as an expert would for one machine."""

from contextlib import AbstractContextManager

from pyspark.sql import SparkSession

from webcomm_spark.spark.launch.session import session
from webcomm_spark.spark.machine import memory

_JAVA_OPTIONS = "-XX:+UseParallelGC -XX:+UseTransparentHugePages -XX:InitialRAMPercentage=40"


def peer_session(**settings: str) -> AbstractContextManager[SparkSession]:
    """With half the machine's memory, which is more than webcomm takes for its own JVM."""
    conf = {
        "spark.driver.memory": f"{memory() >> 21}m",
        "spark.driver.defaultJavaOptions": _JAVA_OPTIONS,
        "spark.serializer": "org.apache.spark.serializer.KryoSerializer",
        "spark.cleaner.periodicGC.interval": "30min",
    }
    return session("peer", conf=conf | {key.replace("_", "."): value for key, value in settings.items()})
