"""Words that say nothing about a page's topic."""

from pyspark.sql import SparkSession

from webcomm_spark.runtime.spark.backend import backend_of

_LANGUAGES = ("english", "french", "german", "spanish", "italian", "portuguese", "dutch", "russian")
_ENGLISH_TOPICS = {"war", "sea", "era", "son", "man", "men", "hat", "hay", "door", "ben", "mia"}
"""These are stop words only in other languages."""

_OF_THE_WEB = """
    www http https ftp com org net edu gov mil info biz int example html htm shtml xhtml php asp aspx jsp cfm cgi bin
    pdf txt xml index default main home homepage page pages site sites website web webpage online internet url link
    links click next previous prev back top skip menu content contents untitled document title welcome official
    error found moved permanently forbidden redirect loading login read view see get also new one best information
    public pub users nbsp amp quot"""


def stop_words_by_language(spark: SparkSession) -> dict[str, list[str]]:
    """Spark's lists."""
    return {language: backend_of(spark).stop_words(language) for language in _LANGUAGES}


def stop_words(spark: SparkSession) -> list[str]:
    """Those of all the languages, and the words that titles and URLs have whatever their topic."""
    listed = {word for words in stop_words_by_language(spark).values() for word in words}
    return [*(listed - _ENGLISH_TOPICS), *_OF_THE_WEB.split()]
