"""Data that Spark's MLlib ships."""

from typing import Any, cast

from pyspark.sql import SparkSession


def mllib_stop_words(spark: SparkSession, language: str) -> list[str]:
    # PySpark's own function would fetch each word from the JVM by itself, which takes half a second.
    apache = cast(Any, spark._jvm).org.apache
    words = apache.spark.ml.feature.StopWordsRemover.loadDefaultStopWords(language)
    return str(apache.hadoop.util.StringUtils.join("\n", words)).split("\n")
