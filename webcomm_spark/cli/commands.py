"""The commands. Each is a public function, and takes its options from that function's arguments."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal


@dataclass(frozen=True)
class Command:
    name: str
    origin: str
    """Its module and function. They are imported on use, so that `show` does not wait for the compiler."""
    takes: Literal["files", "graph", "run", "result", "old and new", "nothing"]
    output: str | None
    """What the usage line calls the output, in brackets if it may be left out."""
    summary: str

    @property
    def function(self) -> Callable[..., Any]:
        module, _, name = self.origin.partition(":")
        function: Callable[..., Any] = getattr(import_module(f"webcomm_spark.{module}"), name)
        return function

    @property
    def uses_spark(self) -> bool:
        return self.takes != "result"


COMMANDS = {
    command.name: command
    for command in (
        Command("ingest", "ingest.ingest:read_links", "files", "GRAPH", "read links into a graph"),
        Command("pagerank", "rank.pagerank.pagerank:pagerank", "graph", "OUT", "rank pages by PageRank"),
        Command("hits", "rank.hits.hits:hits", "graph", "OUT", "score pages as authorities and hubs"),
        Command(
            "trustrank", "rank.trustrank:trustrank", "graph", "OUT", "spread trust, and estimate spam mass"
        ),
        Command("harmonic", "rank.harmonic:harmonic", "graph", "OUT", "rank pages by harmonic centrality"),
        Command(
            "browserank", "usage.browserank:browserank", "files", "OUT", "rank pages from a log of visits"
        ),
        Command("blend", "search.blend:blend", "graph", "OUT", "blend the PageRanks of topics for a query"),
        Command("trawl", "trawling.trawl:trawl", "graph", "OUT", "find the cores of communities"),
        Command(
            "communities",
            "communities.communities:find_communities",
            "graph",
            "OUT",
            "find distinct communities",
        ),
        Command(
            "evolve", "communities.evolve:evolve", "old and new", "OUT", "say how communities have changed"
        ),
        Command("search", "search.topic_search:topic_search", "graph", "OUT", "find authorities on queries"),
        Command("related", "search.related:related", "graph", "OUT", "find the pages most like given ones"),
        Command(
            "stats", "structure.stats:stats", "graph", "[OUT]", "describe a graph's degrees and components"
        ),
        Command(
            "report", "report.report:report", "run", None, "write OUT/report.html from the results in OUT"
        ),
        Command("show", "report.show:show", "result", None, "print from a result, without Spark"),
        Command(
            "export", "report.export:export", "result", "FILE", "write a result as CSV, JSON Lines or a graph"
        ),
        Command(
            "generate",
            "synthetic.generate:generate",
            "nothing",
            "LINKS",
            "make a web-like graph to try things on",
        ),
    )
}

RUN = Command("run", "", "files", "OUT", "ingest, then PageRank, HITS, trawling, communities and the report")
RUN_STAGES = {
    "graph": "ingest",
    "pagerank": "pagerank",
    "hits": "hits",
    "cores": "trawl",
    "communities": "communities",
}
"""The folders that `run` fills, each with its command."""
