"""Words that say nothing about a page's topic."""

import zipfile

from webcomm_spark.spark.internals import spark_home

_LANGUAGES = ("english", "french", "german", "spanish", "italian", "portuguese", "dutch", "russian")
_ENGLISH_TOPICS = {"war", "sea", "era", "son", "man", "men", "hat", "hay", "door", "ben", "mia"}
"""English words that are stop words only in other languages, and so are kept."""

_OF_THE_WEB = """
    www http https ftp com org net edu gov mil info biz int example html htm shtml xhtml php asp aspx jsp cfm cgi bin
    pdf txt xml index default main home homepage page pages site sites website web webpage online internet url link
    links click next previous prev back top skip menu content contents untitled document title welcome official
    error found moved permanently forbidden redirect loading login read view see get also new one best information
    public pub users nbsp amp quot"""


def stop_words_by_language() -> dict[str, list[str]]:
    """The lists of Spark's MLlib."""
    # MLlib's own function takes half a second, and many Connect services lack it. So its jar is read if there is one.
    for jar in spark_home().glob("jars/spark-mllib_*.jar"):
        lists = zipfile.Path(jar, "org/apache/spark/ml/feature/stopwords/")
        return {
            language: (lists / f"{language}.txt").read_text("utf-8").splitlines() for language in _LANGUAGES
        }
    from pyspark.ml.feature import StopWordsRemover

    return {language: StopWordsRemover.loadDefaultStopWords(language) for language in _LANGUAGES}


def stop_words() -> list[str]:
    """The stop words of all the languages, and the words that titles and URLs have whatever their topic."""
    listed = {word for words in stop_words_by_language().values() for word in words}
    return [*(listed - _ENGLISH_TOPICS), *_OF_THE_WEB.split()]
