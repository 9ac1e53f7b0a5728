"""Every command, and every other public name. A new method needs one line here, and then `make entry-points`.

A command takes its options from its function's signature. What it prints, and how `show`, `export` and the report
treat its result, follow from the result's columns.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any, Literal, NamedTuple


class Command(NamedTuple):
    name: str
    origin: str
    """Its module and function. They are imported on use, so that `show` does not wait for the compiler."""
    title: str
    """The heading of its result."""
    summary: str
    takes: Literal["files", "graph", "run", "result", "old and new", "nothing"] = "graph"
    output: str | None = "OUT"
    """What the usage line calls the output, in brackets if it may be left out."""

    @property
    def function(self) -> Callable[..., Any]:
        function: Callable[..., Any] = load(self.origin)
        return function

    @property
    def has_job(self) -> bool:
        """Whether it has a script for spark-submit. `show` and `export` answer on the user's own machine."""
        return self.takes != "result"


RUN = Command(
    "run", "", "", "ingest, then PageRank, HITS, cores, communities, clusters and the report", "files"
)
GOALS = {
    "start here": (
        RUN,
        Command("ingest", "ingest.ingest:read_links", "Graph", "read links into a graph", "files", "GRAPH"),
        Command(
            "stats",
            "structure.stats:stats",
            "Graph",
            "describe a graph's degrees and components",
            output="[OUT]",
        ),
        Command(
            "generate",
            "synthetic.generate:generate",
            "Links",
            "make a web-like graph to try things on",
            "nothing",
            "LINKS",
        ),
    ),
    "rank pages": (
        Command("pagerank", "rank.pagerank.pagerank:pagerank", "PageRank", "rank pages by PageRank"),
        Command("hits", "rank.hits.hits:hits", "HITS", "score pages as authorities and hubs"),
        Command("trustrank", "rank.trustrank:trustrank", "TrustRank", "spread trust, and estimate spam mass"),
        Command(
            "harmonic", "rank.harmonic:harmonic", "Harmonic centrality", "rank pages by harmonic centrality"
        ),
    ),
    "find communities": (
        Command(
            "communities",
            "communities.communities:find_communities",
            "Communities",
            "find distinct communities",
        ),
        Command("trawl", "trawling.trawl:trawl", "Cores", "find the cores of communities"),
        Command(
            "evolve",
            "communities.evolve:evolve",
            "Changes",
            "say how communities have changed",
            "old and new",
        ),
    ),
    "answer a query": (
        Command(
            "search",
            "search.topics.topic_search:topic_search",
            "Search",
            "find the authorities on queries, and their different meanings",
        ),
        Command(
            "related",
            "search.related.related:related",
            "Related pages",
            "find the pages most like given ones",
        ),
        Command(
            "blend", "search.blend:blend", "Blended PageRank", "blend the PageRanks of topics for a query"
        ),
    ),
    "study sites": (
        Command(
            "audit",
            "sites.audit.audit:audit",
            "Audit",
            "find broken links, redirects, orphans and duplicates",
        ),
        Command(
            "suggest",
            "sites.suggest.suggest:suggest",
            "Links to add",
            "find the links that would lift a page most",
        ),
        Command("scope", "sites.scope:scope", "Scope", "say whether each site's audience is local or global"),
        Command("gaps", "sites.gaps.gaps:gaps", "Gaps", "find what their site covers and ours does not"),
    ),
    "learn from a log of visits": (
        Command(
            "browserank",
            "usage.browserank:browserank",
            "BrowseRank",
            "rank pages from a log of visits",
            "files",
        ),
        Command(
            "usage",
            "usage.usage:find_usage",
            "Usage",
            "find what visitors come for, and what they use together",
            "files",
        ),
    ),
    "read results": (
        Command("show", "report.show:show", "", "print from a result", "result", None),
        Command(
            "export",
            "report.export:export",
            "",
            "write a result as CSV, JSON Lines, Parquet or a graph",
            "result",
            "FILE",
        ),
        Command(
            "report",
            "report.report:report",
            "Report",
            "write OUT/report.html from the results in OUT",
            "run",
            None,
        ),
    ),
}
"""The commands by what a person wants to do, as `--help` lists them."""
COMMANDS = {command.name: command for group in GOALS.values() for command in group if command is not RUN}

RUN_STAGES = {
    "graph": "ingest",
    "pagerank": "pagerank",
    "hits": "hits",
    "cores": "trawl",
    "communities": "communities",
    "clusters": "clusters",
}
"""The folders that `run` fills, each with its stage."""
STAGE_COMMANDS = COMMANDS | {"clusters": COMMANDS["communities"]}
"""A stage has the name of its command, but for `clusters`, which is `communities --method leiden`."""

_PUBLIC = (
    *(command.origin for command in COMMANDS.values() if command.takes not in ("run", "result")),
    "graph.webgraph:WebGraph",
    "rank.pagerank.host_ranks:host_ranks",
    "rank.pagerank.host_ranks:local_ranks",
    "core.errors:InputError",
    "core.errors:NotConvergedError",
    "core.errors:WebcommError",
    "storage.results.result:Result",
)
PUBLIC = {origin.partition(":")[2]: origin for origin in _PUBLIC}
"""What `webcomm_spark` exports, by name."""


def load(origin: str) -> Any:
    module, _, name = origin.partition(":")
    return getattr(import_module(f"webcomm_spark.{module}"), name)
