"""A stored result, as tables that a database can query."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.progress import log
from webcomm_spark.graph import schemas
from webcomm_spark.graph.provenance import has_graph_digest, may_be_from_graph
from webcomm_spark.report.database.interface import Database
from webcomm_spark.report.database.locations import is_remote_uri
from webcomm_spark.report.shapes import Shape, is_from_a_graph, reading_order, warn_if_unfinished
from webcomm_spark.storage.files import manifest
from webcomm_spark.storage.files.integrity import MAIN_TABLE, check_result, table_folder
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.results.targets import refuse_if_unfinished

# The side tables of communities. Importing their names from `communities` would make `show` wait for PySpark.
SUMMARY_TABLE, PARTS_TABLE = "_summary", "_parts"

# Every column of a table is verified before it is used, so a graph's long texts are left out.
_GRAPH_COLUMNS = {
    "pages": ("id", "name", "host", "in_degree", "out_degree"),
    "links": ("src", "dst", "weight"),
}
_SHORT_OPTIONAL_COLUMNS = {"pages": ("title", *schemas.PAGE_CRAWL), "links": ("anchor", *schemas.LINK_CRAWL)}


@dataclass
class StoredResult:
    """The folder of one result, or of a graph."""

    database: Database
    path: Location
    manifest: manifest.Manifest

    @classmethod
    def at(cls, database: Database, path: Location) -> Self | None:
        contents = manifest.read(path)
        return None if contents is None else cls(database, path, contents)

    def checked(self) -> Self:
        check_result(self.path, self.manifest)
        return self

    @property
    def is_graph(self) -> bool:
        return bool(self.manifest["command"] == "ingest")

    def table(self, part: str = MAIN_TABLE) -> str:
        """SQL for the result's rows, or for another of its tables, such as a graph's `links`."""
        columns = None
        if self.is_graph and part in _GRAPH_COLUMNS:
            columns = [*_GRAPH_COLUMNS[part], *filter(self.has_column, _SHORT_OPTIONAL_COLUMNS[part])]
        return self.database.table(table_folder(self.path, part), columns=columns)

    def has_column(self, name: str) -> bool:
        """Whether a graph has this optional column of `pages` or `links`."""
        return name in schemas.optional_columns_of(self.manifest)

    @property
    def fetched_condition(self) -> str:
        """SQL for whether a row of a graph's `pages` was fetched. An earlier release stored no such column."""
        return "fetched" if self.has_column("fetched") else "out_degree > 0"

    def projection(self, columns: Sequence[str], part: str = MAIN_TABLE) -> str:
        """As `table`, for a query that needs only these columns of a large table."""
        return self.database.projection(self.table(part), columns)

    def column_names(self, part: str = MAIN_TABLE) -> list[str]:
        return [name for name, _ in self.database.columns(self.table(part))]

    @cached_property
    def has_summary(self) -> bool:
        """Whether it has the table that describes each community."""
        return (self.path / SUMMARY_TABLE).is_folder()

    def is_made_from(self, graph: "StoredResult") -> bool:
        if not may_be_from_graph(self.manifest, graph.manifest):
            return False
        if has_graph_digest(self.manifest):
            return True
        self.checked()
        if not {"id", "name"} <= set(self.column_names()):
            return True
        pages = graph.checked().table("pages")
        return not self.database.rows(f"""
            SELECT 1 FROM {self.table()} AS result ANTI JOIN {pages} AS pages
            ON result.id = pages.id AND result.name = pages.name LIMIT 1""")

    @cached_property
    def shape(self) -> Shape:
        return Shape() if self.is_graph else Shape.of(self.database.columns(self.table()), self.manifest)

    @cached_property
    def graph(self) -> Self | None:
        """The graph that it was made from: the one beside it, so that a moved run works, or the one it names."""
        if self.is_graph:
            return self
        if not is_from_a_graph(self.manifest):
            return None
        fitting = (graph for graph in self._graphs() if graph and graph.is_graph and self.is_made_from(graph))
        return next((graph.checked() for graph in fitting), None)

    def _graphs(self) -> Iterator[Self | None]:
        for folder in (self.path.parent, self.path.resolved().parent):
            yield self.at(self.database, folder / "graph")
        uri = self.manifest.get("graph")
        # A result that was copied from a store does not make this machine fetch its graph from there.
        if uri and not (self.database.is_in_this_process and self.path.disk_path and is_remote_uri(uri)):
            # A result may have been copied from a file system that is out of reach.
            with suppress(InputError):
                yield self.at(self.database, self.database.path(uri))

    @property
    def lost_graph(self) -> str:
        """Where the graph was looked for, and how to help."""
        if not is_from_a_graph(self.manifest):
            return "it was made from a log of visits, and has no graph. Export it as .csv, .tsv or .jsonl."
        here = " on this machine" if self.database.is_in_this_process else ""
        named = f"is not at {self.manifest['graph']}{here}, nor" if "graph" in self.manifest else "is not"
        return f"its graph {named} beside it. Put that graph at {self.path.resolved().parent / 'graph'}."


def open_results(database: Database, result: str | os.PathLike[str]) -> list[StoredResult]:
    """The one result in a folder, or else the graph of a run and then the results made from it."""
    path = database.path(result)
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    single = StoredResult.at(database, path)
    if single and single.manifest["command"] != "run":
        return [single.checked()]
    graph = StoredResult.at(database, path / "graph")
    if graph is None:
        refuse_if_unfinished(path / "graph" if (path / "graph").exists() else path)
    if graph is None or not graph.is_graph:
        raise InputError(
            f"{path} is not a result: it has no valid {manifest.FILE_NAME}, and no graph inside it.\n"
            "Name a folder that was given to a webcomm command as -o."
        )
    results = [graph.checked()]
    for child in sorted(path.children(), key=lambda child: reading_order(child.name)):
        if child.name == "graph" or child.name.startswith((".", "_")):
            continue
        stored = StoredResult.at(database, child)
        if stored is None:
            warn_if_unfinished(child.name, child)
        if stored is None or not is_from_a_graph(stored.manifest):
            continue
        if stored.is_made_from(graph):
            results.append(stored.checked())
        else:
            log.warning("%s is left out, since it was not made from %s.", child, graph.path)
    return results
