"""A stored result as one file for other programs."""

import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.options import Option, checked
from webcomm_spark.report.database.locations import local_or_remote
from webcomm_spark.report.database.opening import open_database
from webcomm_spark.report.database.whole_file import whole_file
from webcomm_spark.report.export_formats import networks, tables
from webcomm_spark.report.export_formats.ranks_file import write_ranks_file
from webcomm_spark.report.queries import exported_rows
from webcomm_spark.report.queries.exported_networks import network_of
from webcomm_spark.report.queries.page_filter import OnlyHost, PageFilter, PerHost, Unfetched
from webcomm_spark.report.queries.spelling import stored_spelling
from webcomm_spark.report.stored import StoredResult, open_results
from webcomm_spark.storage.files.paths import Location

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from webcomm_spark.storage.files.paths import PathLike


@checked
def export(
    result: "PathLike",
    output: "PathLike",
    *,
    spark: "SparkSession | None" = None,
    overwrite: bool = False,
    top: Annotated[
        int | None,
        Option("only the best N pages, or the first N cores or communities", at_least=1, below=2**62),
    ] = None,
    by: Annotated[str | None, Option("the score to order by (default: the first)", metavar="COLUMN")] = None,
    pagerank: Annotated[
        str | None,
        Option(
            "with a result of `harmonic`, write both as Common Crawl's ranks file",
            metavar="RESULT",
            is_input=True,
        ),
    ] = None,
    table: Annotated[
        str | None,
        Option("a further table of the result, such as summary, issues or holdings", metavar="NAME"),
    ] = None,
    host: OnlyHost = None,
    unfetched: Unfetched = False,
    per_host: PerHost = None,
    to: Annotated[
        str | None, Option("of a graph, the links into this host or domain from outside it", metavar="SITE")
    ] = None,
) -> int:
    """Write a stored result as one file, best first.

    Parameters
    ----------
    result : path
        A result, or the output of a run.
    output : path
        A file on this machine, or a URI such as s3a://bucket/ranks.csv. Its ending chooses the format: .csv, .tsv,
        .jsonl, .graphml or .gexf, each perhaps with .gz, or .parquet.
    spark : SparkSession, optional
        The session that reads the result. Without one it must be on this machine or an object store.
    overwrite : bool
        Replace the file if it exists.

    Returns
    -------
    int
        The number of rows, or of nodes.

    Raises
    ------
    InputError
        If an option or an input is not valid.

    Examples
    --------
    >>> export("out/graph", "links.csv", top=5)
    5
    """
    file = local_or_remote(output, spark)
    ending = Path(file.name.lower().removesuffix(".gz")).suffix
    if pagerank is not None and (by is not None or ending not in (".txt", ".tsv")):
        raise InputError(
            "A ranks file is in harmonic order and ends in .txt or .tsv. Check --by and the output's name."
        )
    if pagerank is not None and (host or unfetched or per_host or to):
        raise InputError(
            "A ranks file lists every host, so --pagerank goes with no option that chooses pages."
        )
    if pagerank is None and (
        ending not in (*tables.FORMATS, *networks.FORMATS) or file.name.lower().endswith(".parquet.gz")
    ):
        raise InputError(
            f"The ending of {file} names no format.\n"
            "Use .csv, .tsv, .jsonl, .graphml or .gexf, with or without .gz, or .parquet."
        )
    if table is not None and (by is not None or pagerank is not None or ending not in tables.FORMATS):
        raise InputError(
            "--table writes rows as .csv, .tsv, .jsonl or .parquet, and goes with neither --by nor --pagerank."
        )
    if to is not None and (by is not None or table is not None or unfetched or ending not in tables.FORMATS):
        raise InputError(
            "--to writes links as .csv, .tsv, .jsonl or .parquet, without --by, --table or --unfetched."
        )
    with open_database(spark) as database:
        results = open_results(database, result)
        first = results[0]
        if pagerank is not None:
            second = open_results(database, pagerank)[0]
            _check_target(file, [first, second], overwrite)
            return write_ranks_file(first, second, top, file)
        is_run = str(first.path) != str(database.path(result))
        lists_pages = is_run or unfetched or ending in networks.FORMATS
        is_ranking = bool(first.shape.scores) or (first.is_graph and lists_pages)
        if by is not None and not is_ranking:
            raise InputError(f"--by orders the pages of a ranking, and {first.path} is none. Leave it out.")
        _check_target(file, results, overwrite)
        wanted = PageFilter(None if host is None else _spelled_host(first, host, table), unfetched, per_host)
        if ending in networks.FORMATS:
            with whole_file(file) as draft:
                return networks.write_network(first, *network_of(results, by, top, wanted), draft, ending)
        if table is not None:
            query = exported_rows.side_table(results, table, top, wanted)
        elif to is not None:
            if not first.is_graph:
                raise InputError(
                    f"--to chooses among the links of a graph or a run, and {first.path} is neither."
                )
            query = exported_rows.named_links(first, top, wanted, stored_spelling(first, "host", to))
        elif is_ranking:
            query = exported_rows.ranked_pages(results, by, top, wanted)
        else:
            query = _other_rows(first, top, wanted)
        return database.export(query, partial(tables.write_rows, ending), file)


def _spelled_host(result: StoredResult, host: str, table: str | None) -> str:
    """Only the hosts of pages are checked. An archive's `holdings` have others too."""
    has_pages = result.is_graph or "host" in result.column_names()
    return stored_spelling(result, "host", host) if has_pages and table != "holdings" else host


def _other_rows(result: StoredResult, top: int | None, wanted: PageFilter) -> str:
    if result.is_graph:
        return exported_rows.named_links(result, top, wanted, None)
    return (exported_rows.members if result.shape.group else exported_rows.as_stored)(result, top, wanted)


def _check_target(file: Location, results: list[StoredResult], overwrite: bool) -> None:
    if file.exists() and not (os.path.isfile(file.disk_path) if file.disk_path else not file.is_folder()):
        raise InputError(f"{file} is not a plain file. Choose another output path.")
    if file.exists() and not overwrite:
        raise InputError(f"{file} exists. Pass --overwrite to replace it, or choose another output path.")
    for result in results:
        if result.path.holds(file):
            raise InputError(
                f"{file} would lie inside {result.path} and spoil it. Choose another output path."
            )
