"""Harmonic centrality and PageRank side by side, in the layout of Common Crawl's ranks files."""

from functools import partial
from pathlib import Path

from duckdb import DuckDBPyConnection

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.provenance import has_graph_digest
from webcomm_spark.report.database.sql import limit
from webcomm_spark.report.export_formats.tables import copy_to_file, without_formulas
from webcomm_spark.report.stored import StoredResult
from webcomm_spark.storage.files.paths import Location

_HEADER = ("#harmonicc_pos", "#harmonicc_val", "#pr_pos", "#pr_val", "#host_rev")
_IS_ADDRESS = r"regexp_full_match(name, '[0-9.]+|\[.*')"


def write_ranks_file(
    harmonic: StoredResult, pagerank: StoredResult, top: int | None, target: Location
) -> int:
    _check(harmonic, pagerank)
    both = f"""
        SELECT id, name, harmonic, pagerank
        FROM {harmonic.table()} JOIN (SELECT id, pagerank FROM {pagerank.table()}) USING (id)"""
    return harmonic.database.export(both, partial(_write_ranks, top), target)


def _write_ranks(top: int | None, connection: DuckDBPyConnection, both: str, file: Path) -> int:
    query = f"""
        SELECT row_number() OVER (ORDER BY harmonic DESC, id) AS "{_HEADER[0]}", harmonic AS "{_HEADER[1]}",
               row_number() OVER (ORDER BY pagerank DESC, id) AS "{_HEADER[2]}", pagerank AS "{_HEADER[3]}",
               if({_IS_ADDRESS}, name, array_to_string(list_reverse(string_split(name, '.')), '.')) AS "{_HEADER[4]}"
        FROM ({both}) ORDER BY 1 {limit(top)}"""
    query = without_formulas(connection, query)
    options = "FORMAT csv, HEADER, DELIMITER '\t', QUOTE '', ESCAPE ''"
    return copy_to_file(connection, query, file, options)


def _check(harmonic: StoredResult, pagerank: StoredResult) -> None:
    if harmonic.manifest["command"] != "harmonic":
        raise InputError(f"--pagerank joins a result of `webcomm harmonic`, and {harmonic.path} is none.")
    if pagerank.manifest["command"] != "pagerank" or pagerank.shape.topic:
        raise InputError(f"--pagerank {pagerank.path} is not a result of `webcomm pagerank` without topics.")
    ((strays, pages),) = harmonic.database.rows(f"""
        SELECT count(*) FILTER (WHERE ours.name IS DISTINCT FROM theirs.name),
               count(*) FILTER (WHERE ours.name IS DISTINCT FROM ours.host OR contains(ours.name, '/'))
        FROM {harmonic.table()} AS ours FULL JOIN {pagerank.table()} AS theirs USING (id)""")
    graphs = {
        result.manifest["graph_digest"]
        for result in (harmonic, pagerank)
        if has_graph_digest(result.manifest)
    }
    if strays or len(graphs) > 1:
        raise InputError(
            f"{harmonic.path} and {pagerank.path} come from different graphs. Rank one graph by both."
        )
    if pages:
        raise InputError(
            f"A ranks file lists hosts or domains, and {harmonic.path} does not. Ingest URLs with --level host."
        )
