"""Rankings and communities from a web crawl, on Apache Spark.

>>> import webcomm_spark
>>> with webcomm_spark.read_links(spark, "links.tsv") as graph:
...     webcomm_spark.pagerank(graph).frame.columns
['id', 'name', 'host', 'pagerank']
"""

from typing import Any

from webcomm_spark.core.version import __version__
from webcomm_spark.registry import PUBLIC, load

__all__ = ["__version__", *sorted(PUBLIC)]


def __getattr__(name: str) -> Any:
    # Every worker imports this package, so a name's module is imported only when the name is used.
    if name not in PUBLIC:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return load(PUBLIC[name])


def __dir__() -> list[str]:
    return __all__
