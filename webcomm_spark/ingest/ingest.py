"""Files of links to a graph."""

from collections.abc import Sequence
from typing import Annotated, Any

from pyspark.sql import SparkSession

from webcomm_spark.graph.build import GraphLevel, KeepSelfLinks, MaxRejected, Names, build
from webcomm_spark.graph.raw import LinkSource
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.ingest.listing import input_files
from webcomm_spark.ingest.numbered import numbered_graph
from webcomm_spark.ingest.request import PAGES, VERTICES, Decimal, Format, ReadOptions
from webcomm_spark.ingest.sources import sources_of
from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.options import Option, checked, requires
from webcomm_spark.runtime.spark.failures import explained
from webcomm_spark.runtime.spark.recovery import checkpoint_folder, with_recovery
from webcomm_spark.runtime.spark.scratch import settings
from webcomm_spark.runtime.spark.workers import parallelism
from webcomm_spark.runtime.storage.paths import File, PathLike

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
Encoding = Annotated[str | None, Option("encoding of tables that have no byte-order mark", metavar="NAME")]


def _check(options: dict[str, Any]) -> None:
    columns = options["columns"]
    if columns is not None and not 2 <= len(set(listed(columns))) == len(columns.split(",")) <= 3:
        raise InputError(
            f"--columns must be two or three different columns, SOURCE,TARGET[,WEIGHT], not {columns!r}."
        )
    if options["link_types"] is not None and not listed(options["link_types"]):
        raise InputError("--link-types must name at least one type, such as Hyperlink.")
    check_encoding(options["encoding"])


def check_encoding(encoding: str | None) -> None:
    try:
        "".encode("utf-8" if encoding is None else encoding)
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding must be a name such as utf-8, cp1250 or shift_jis, not {encoding!r}."
        ) from None


@checked
@requires(_check)
def read_links(
    spark: SparkSession,
    inputs: PathLike | Sequence[PathLike],
    *,
    vertices: Vertices = None,
    pages: Pages = None,
    names: Names = "auto",
    level: GraphLevel = "page",
    keep_self_links: KeepSelfLinks = False,
    keep_nofollow: Annotated[bool, Option("keep links that are marked nofollow, ugc or sponsored")] = False,
    no_text: Annotated[
        bool, Option("of an archived page's words, keep only the title and the anchors")
    ] = False,
    link_types: LinkTypes = None,
    max_rejected: MaxRejected = 0.05,
    format: Annotated[Format, Option("format of the inputs; warc covers ARC and WAT")] = "auto",
    columns: ColumnChoice = None,
    encoding: Encoding = None,
    decimal: Annotated[Decimal, Option("decimal mark of the weights")] = "auto",
) -> WebGraph:
    """Read tables of links and web archives into a graph.

    Parameters
    ----------
    spark : SparkSession
        The session to run on.
    inputs : path or list of paths
        Files, folders or globs. Each file's format is found from its content; docs/inputs.md lists them.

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
    )
    # Spark would look up each of many paths in a task of its own.
    listing = {"spark.sql.sources.parallelPartitionDiscovery.parallelism": 4 * parallelism(spark)}
    warnings: list[str] = []
    numbered = None
    with explained(), settings(spark, listing):
        vertex_files = [] if vertices is None else input_files(spark, vertices, warnings.append)
        page_files = [] if pages is None else input_files(spark, pages, warnings.append)
        files = _without(input_files(spark, inputs, warnings.append), vertex_files + page_files)
        sources, archives = sources_of(files, request)
        if no_text and not archives:
            warnings.append("--no-text has no effect here. It is for web archives.")
        if not sources:
            ignored = ["columns", "decimal", "link_types"]
            if not (vertex_files or page_files):
                ignored.append("encoding")
            warnings += request.warnings_for("web archives", *ignored)
        if vertex_files:
            named = _tables(vertex_files, ReadOptions(VERTICES, encoding=encoding), "--vertices")
            numbered, sources = numbered_graph(sources, named, sum(f.size for f in files + vertex_files)), []
        if archives:
            # Imported here, since the HTML parser would add to the start of every command.
            from webcomm_spark.ingest.archives.source import source

            sources.append(source(archives, keep_nofollow, keep_text=not no_text))
        if page_files:
            sources += _tables(page_files, ReadOptions(PAGES, encoding=encoding), "--pages")
    built = with_recovery(
        spark,
        lambda: build(sources, names, level, keep_self_links, max_rejected, numbered, checkpoint_folder()),
    )
    for warning in warnings:
        built.facts.warn(warning)
    return WebGraph(spark, built.facts, built)


def listed(text: str | None) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, (text or "").split(","))))


def _without(files: list[File], others: list[File]) -> list[File]:
    """A folder of links may hold the vertices and the pages too."""
    taken = {str(file.location) for file in others}
    if left := [file for file in files if str(file.location) not in taken]:
        return left
    raise InputError(
        f"{files[0].location} is given as the links and as --vertices or --pages. Give each its own file."
    )


def _tables(files: list[File], request: ReadOptions, flag: str) -> list[LinkSource]:
    sources, archives = sources_of(files, request)
    if archives:
        raise InputError(
            f"{flag} takes a table, and {archives[0].location} is a web archive. Give it as an input."
        )
    return sources
