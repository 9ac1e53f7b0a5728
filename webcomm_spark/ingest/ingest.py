"""Files of links to a graph."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

from pyspark.sql import DataFrame, SparkSession

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.options import Option, checked, requires
from webcomm_spark.core.unused_options import used_only, when
from webcomm_spark.graph.building.build import (
    BuildOptions,
    GraphLevel,
    KeepNofollow,
    KeepSelfLinks,
    MaxRejected,
    Names,
    SiteDepth,
)
from webcomm_spark.graph.names.site_names import site_host
from webcomm_spark.graph.names.subsites import parse_site_depths
from webcomm_spark.graph.names.urls import standard_url
from webcomm_spark.graph.rows.raw_rows import LinkSource
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.ingest.editing.edit import Edits
from webcomm_spark.ingest.editing.merging import KINDS
from webcomm_spark.ingest.html_folders.folders import html_folders
from webcomm_spark.ingest.inputs.listing import Inputs, find_inputs, paths_among
from webcomm_spark.ingest.numbered import numbered_graph
from webcomm_spark.ingest.request import PAGES, VERTICES, Decimal, Format, Quotes, ReadOptions
from webcomm_spark.ingest.sources import sources_of
from webcomm_spark.ingest.steps import GraphInputs, make_graph
from webcomm_spark.ingest.stored_graphs import split_inputs
from webcomm_spark.spark.failures import explained
from webcomm_spark.spark.sql_settings import settings
from webcomm_spark.spark.workers import parallelism
from webcomm_spark.storage.files.paths import PathLike
from webcomm_spark.storage.tables.recovery import with_recovery

Vertices = Annotated[
    str | None, Option("the ids and names of a numbered graph's pages", is_input=True, metavar="FILE")
]
Pages = Annotated[str | None, Option("a table of url, title and text", is_input=True, metavar="FILE")]
LinkTypes = Annotated[
    str | None,
    Option("the types of a crawler's export that count (default: hyperlinks and redirects)", metavar="A,B"),
]
ColumnChoice = Annotated[
    str | None, Option("a table's columns, by name or by number from 1", metavar="SOURCE,TARGET[,WEIGHT]")
]
Merge = Annotated[
    str | None,
    Option(
        "merge these into the page that they stand for", metavar="redirects,canonicals,twins", is_list=True
    ),
]
Encoding = Annotated[
    str | None, Option("encoding of text that has no byte-order mark (default: UTF-8)", metavar="NAME")
]


def _check(options: dict[str, Any]) -> None:
    columns = options["columns"]
    if columns is not None and not 2 <= len(set(listed(columns))) == len(columns.split(",")) <= 3:
        raise InputError(
            f"--columns must be two or three different columns, SOURCE,TARGET[,WEIGHT], not {columns!r}."
        )
    if options["link_types"] is not None and not listed(options["link_types"]):
        raise InputError("--link-types must name at least one type, such as Hyperlink.")
    check_encoding(options["encoding"])
    if options["within"] is not None:
        sites_in(options["within"])
    parse_site_depths(options["site_depth"])
    if options["merge"] is not None and not {*KINDS} >= {*listed(options["merge"])} > set():
        raise InputError(f"--merge must list some of {', '.join(KINDS)}, not {options['merge']!r}.")
    base_url, separators = options["base_url"], options["separators"]
    if base_url is not None and not _is_folder_url(base_url):
        raise InputError(
            f"--base-url must be a folder's address such as https://example.org/docs/, not {base_url!r}."
        )
    if separators is not None and not re.fullmatch(r"(\\t|[\t -/:-@[-`{-~])+", separators):
        raise InputError(f"--separators must be punctuation, a space or \\t for a tab, not {separators!r}.")


def _is_folder_url(text: str) -> bool:
    url = standard_url(text)
    return isinstance(url, str) and "?" not in url and ("://" in text or "." in text.partition("/")[0])


def sites_in(text: str) -> tuple[str, ...]:
    """The hosts that `--within` names, in their standard spelling."""
    hosts = list(map(site_host, listed(text)))
    if not hosts or not all(hosts):
        raise InputError(
            f"--within must name hosts or domains such as example.org, with no path, not {text!r}."
        )
    return tuple(filter(None, hosts))


def check_encoding(encoding: str | None) -> None:
    try:
        "".encode("utf-8" if encoding is None else encoding)
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding must be a name such as utf-8, cp1250 or shift_jis, not {encoding!r}."
        ) from None


@checked
@requires(_check)
@used_only(site_depth=[when("level", "subsite")])
def read_links(
    spark: SparkSession,
    inputs: PathLike | Sequence[PathLike],
    *,
    vertices: Vertices = None,
    pages: Pages = None,
    names: Names = "auto",
    level: GraphLevel = "page",
    site_depth: SiteDepth = None,
    keep_self_links: KeepSelfLinks = False,
    keep_nofollow: KeepNofollow = False,
    no_text: Annotated[
        bool, Option("of an archived page's words, keep only the title and the anchors")
    ] = False,
    link_types: LinkTypes = None,
    max_rejected: MaxRejected = 0.05,
    format: Annotated[
        Format, Option("format of the inputs; warc covers ARC, WAT and WACZ, and jsonl all JSON")
    ] = "auto",
    columns: ColumnChoice = None,
    encoding: Encoding = None,
    decimal: Annotated[Decimal, Option("decimal mark of the weights")] = "auto",
    quotes: Annotated[
        Quotes, Option("whether quotes enclose a table's fields, or are part of the names")
    ] = "auto",
    separators: Annotated[
        str | None,
        Option("the characters between a table's fields, if it mixes several; \\t is a tab", metavar="CHARS"),
    ] = None,
    undirected: Annotated[bool, Option("count each link backwards too")] = False,
    within: Annotated[
        str | None, Option("keep only links with both ends in these hosts or domains", metavar="SITE[,SITE]")
    ] = None,
    base_url: Annotated[
        str | None,
        Option("the address of a folder of HTML files; without it, its subfolders are hosts", metavar="URL"),
    ] = None,
    merge: Merge = None,
    drop_boilerplate: Annotated[
        bool, Option("skip links in navigation, and those that a host has on most of its pages")
    ] = False,
    without: Annotated[
        str | DataFrame | None, Option("skip the links that this table lists", is_input=True, metavar="FILE")
    ] = None,
) -> WebGraph:
    """Read tables of links, graph files, web archives, folders of HTML and stored graphs into a graph.

    Parameters
    ----------
    spark : SparkSession
        The session to run on.
    inputs : path or list of paths
        Files, folders or globs. Each file's format is found from its content; docs/inputs.md lists them.
        The text `table:NAME` is a table or a view of the session's catalog.

    Returns
    -------
    WebGraph
        Cached on the executors until it is closed.

    Raises
    ------
    InputError
        If an option is not valid, a file cannot be read, or too many rows are rejected.

    Examples
    --------
    >>> read_links(spark, "links.tsv")
    WebGraph(6 pages, 11 links)
    """
    request = ReadOptions(
        format=format,
        columns=listed(columns),
        encoding=encoding,
        decimal=decimal,
        link_types=listed(link_types),
        keep_nofollow=keep_nofollow,
        quotes=quotes,
        separators=(separators or "").replace("\\t", "\t"),
    )
    # Spark would look up each of many paths in a task of its own.
    listing = {"spark.sql.sources.parallelPartitionDiscovery.parallelism": 4 * parallelism(spark)}
    warnings: list[str] = []
    numbered = None
    with explained(), settings(spark, listing):
        of_vertices = Inputs() if vertices is None else find_inputs(spark, vertices, warnings.append)
        of_pages = Inputs() if pages is None else find_inputs(spark, pages, warnings.append)
        graph_folders, inputs = split_inputs(spark, inputs)
        stored = [WebGraph.load(folder.uri, spark) for folder in graph_folders]
        of_links = Inputs()
        if inputs or not stored:
            of_links = _without(find_inputs(spark, inputs, warnings.append), of_vertices, of_pages)
        folders, files = html_folders(spark, paths_among(inputs), list(of_links.files), base_url, format)
        of_links = replace(of_links, files=files)
        sources, archives = sources_of(of_links, request)
        inputs_by_reader = {
            "tables": sources or of_pages,
            "archives": archives,
            "html": folders,
            "graphs": stored,
        }
        readers = [reader for reader, read in inputs_by_reader.items() if read]
        if no_text and not (archives or folders):
            warnings.append("--no-text has no effect here. It is for web archives and folders of HTML.")
        if keep_nofollow and not (of_links or folders):
            warnings.append("--keep-nofollow has no effect on stored graphs, which have no such marks.")
        if base_url and not folders:
            warnings.append("--base-url has no effect here. It is for a folder of HTML files.")
        if not sources:
            ignored = ["columns", "decimal", "link_types", "quotes", "separators"]
            if not (of_vertices or of_pages):
                ignored.append("encoding")
            warnings += request.warnings_for(
                "web archives" if of_links or folders else "stored graphs", *ignored
            )
        if of_vertices:
            named = _tables(of_vertices, ReadOptions(VERTICES, encoding=encoding), "--vertices")
            size = _stored_bytes(of_links) + _stored_bytes(of_vertices)
            numbered, sources = numbered_graph(sources, named, size), []
        # These are imported only here, since the HTML parser would add to the start of every command.
        if archives:
            from webcomm_spark.ingest.archives import archive_source as of_archives

            sources.append(of_archives.source(archives, keep_nofollow, keep_text=not no_text))
        if folders:
            from webcomm_spark.ingest.html_folders import folder_source as of_folders

            sources.append(of_folders.source(folders, keep_nofollow, keep_text=not no_text))
            warnings += folders.warnings
        if of_pages:
            sources += _tables(of_pages, ReadOptions(PAGES, encoding=encoding), "--pages")
    sites = () if within is None else sites_in(within)
    options = BuildOptions(
        names, level, keep_self_links, max_rejected, undirected, sites, parse_site_depths(site_depth)
    )
    edits = Edits(frozenset(listed(merge)), drop_boilerplate, without)
    graph = with_recovery(
        spark, partial(make_graph, spark, GraphInputs(sources, numbered, stored), options, edits)
    )
    for warning in warnings:
        graph.facts.warn(warning)
    graph.facts.details["readers"] = readers
    return graph


def listed(text: str | None) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, (text or "").split(","))))


def _without(links: Inputs, *others: Inputs) -> Inputs:
    """A folder of links may hold the vertices and the pages too."""
    taken = {str(file.location) for other in others for file in other.files}
    if left := replace(links, files=[file for file in links.files if str(file.location) not in taken]):
        return left
    raise InputError(
        f"{links.files[0].location} is given as the links and as --vertices or --pages. Give each its own file."
    )


def _stored_bytes(inputs: Inputs) -> int:
    return sum(file.size for file in inputs.files) + sum(table.estimated_bytes() for table in inputs.tables)


def _tables(inputs: Inputs, request: ReadOptions, flag: str) -> list[LinkSource]:
    sources, archives = sources_of(inputs, request)
    if archives:
        raise InputError(
            f"{flag} takes a table, and {archives[0].location} is a web archive. Give it as an input."
        )
    return sources
