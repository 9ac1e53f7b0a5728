"""Rankings and communities from a web crawl, on Apache Spark.

>>> graph = webcomm_spark.read_links(spark, "links.tsv.gz")
>>> webcomm_spark.pagerank(graph).frame.show()
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from webcomm_spark.runtime.version import __version__

if TYPE_CHECKING:
    from webcomm_spark.communities.communities import find_communities as find_communities
    from webcomm_spark.communities.evolve import evolve as evolve
    from webcomm_spark.graph.webgraph import WebGraph as WebGraph
    from webcomm_spark.ingest.ingest import read_links as read_links
    from webcomm_spark.rank.harmonic import harmonic as harmonic
    from webcomm_spark.rank.hits.hits import hits as hits
    from webcomm_spark.rank.pagerank.host_ranks import host_ranks as host_ranks
    from webcomm_spark.rank.pagerank.host_ranks import local_ranks as local_ranks
    from webcomm_spark.rank.pagerank.pagerank import pagerank as pagerank
    from webcomm_spark.rank.trustrank import trustrank as trustrank
    from webcomm_spark.runtime.errors import InputError as InputError
    from webcomm_spark.runtime.errors import NotConvergedError as NotConvergedError
    from webcomm_spark.runtime.errors import WebcommError as WebcommError
    from webcomm_spark.runtime.result import Result as Result
    from webcomm_spark.search.blend import blend as blend
    from webcomm_spark.search.related import related as related
    from webcomm_spark.search.topic_search import topic_search as topic_search
    from webcomm_spark.structure.stats import stats as stats
    from webcomm_spark.synthetic.generate import generate as generate
    from webcomm_spark.trawling.trawl import trawl as trawl
    from webcomm_spark.usage.browserank import browserank as browserank

# Every worker imports this package, so a name's module is imported only when the name is used.
_MODULES = {
    "InputError": "runtime.errors",
    "NotConvergedError": "runtime.errors",
    "Result": "runtime.result",
    "WebGraph": "graph.webgraph",
    "WebcommError": "runtime.errors",
    "blend": "search.blend",
    "browserank": "usage.browserank",
    "evolve": "communities.evolve",
    "find_communities": "communities.communities",
    "generate": "synthetic.generate",
    "harmonic": "rank.harmonic",
    "hits": "rank.hits.hits",
    "host_ranks": "rank.pagerank.host_ranks",
    "local_ranks": "rank.pagerank.host_ranks",
    "pagerank": "rank.pagerank.pagerank",
    "read_links": "ingest.ingest",
    "related": "search.related",
    "stats": "structure.stats",
    "topic_search": "search.topic_search",
    "trawl": "trawling.trawl",
    "trustrank": "rank.trustrank",
}
__all__ = ["__version__", *_MODULES]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
