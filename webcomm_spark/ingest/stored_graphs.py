"""Stored graphs as inputs. Each is a numbered graph, so its links never carry names."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession

from webcomm_spark.graph import schemas
from webcomm_spark.graph.building.vertices import NumberedGraph
from webcomm_spark.graph.optional_columns import OF_PAGES, Origin, page_facts
from webcomm_spark.graph.rows.raw_rows import LinkSource, Rows
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.ingest.inputs.listing import as_list, paths_among
from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.files import manifest
from webcomm_spark.storage.files.paths import Location, PathLike
from webcomm_spark.storage.tables.table import Table

_BUCKET_PAGES = 500_000
_FILE = "a stored graph"


def split_inputs(
    spark: SparkSession, inputs: PathLike | Sequence[PathLike]
) -> tuple[list[Location], list[PathLike]]:
    """The stored graphs among the inputs, each once, and the other inputs. A run stands for its graph."""
    paths = {str(path): Location(spark, path) for path in paths_among(inputs)}
    by_path = backend_of(spark).on_driver(partial(_graphs_by_path, paths)) if paths else {}
    graphs = {graph.uri: graph for of_path in by_path.values() for graph in of_path}
    return [graphs[uri] for uri in sorted(graphs)], [
        path for path in as_list(inputs) if not by_path.get(str(path))
    ]


def _graphs_by_path(paths: dict[str, Location]) -> dict[str, list[Location]]:
    return {text: _graphs_at(path) for text, path in paths.items()}


def _graphs_at(path: Location) -> list[Location]:
    """Empty unless the path, or all that it matches as a glob, are graphs or runs."""
    graphs = []
    for match in [path.status()] if path.exists() else path.matches():
        folders = [match.location, match.location / "graph"] if match.is_folder else []
        graph = next(
            (folder for folder in folders if (manifest.read(folder) or {}).get("command") == "ingest"), None
        )
        if graph is None:
            return []
        graphs.append(graph)
    return graphs


def sources_of_graphs(graphs: Sequence[WebGraph]) -> tuple[list[LinkSource], NumberedGraph]:
    """The sources that describe the graphs' pages, and all their links as one numbered graph."""
    described, links, vertices, first_id = [], [], [], 0
    for graph in graphs:
        links.append(_source(graph, graph._table("links"), partial(_links, first_id)))
        vertices.append(_source(graph, graph._table("pages", ["id", "name"]), partial(_vertices, first_id)))
        described.append(_source(graph, graph._table("pages"), _facts_of_pages))
        for column in set(schemas.REFERENCES).intersection(graph._optional_columns):
            joined = _source(graph, Table(_with_names_in(graph, column)), _references)
            described.append(replace(joined, is_deterministic=False))
        if graph.holdings is not None:
            described.append(_source(graph, graph._table("holdings"), _holdings))
        first_id += graph.page_count
    return described, NumberedGraph(links, vertices, False, 1 + first_id // _BUCKET_PAGES, are_fetched=False)


def aliases_by_name(graphs: Sequence[WebGraph]) -> DataFrame | None:
    """The `alias` and `reason` of all their aliases, with the `name` that each stands for."""
    tables = [
        graph.aliases.join(graph._pages("id", "name"), "id").select("alias", "name", "reason")
        for graph in graphs
        if graph.aliases is not None
    ]
    return reduce(DataFrame.union, tables) if tables else None


def _source(graph: WebGraph, table: Table, rows_of: Callable[[pa.RecordBatch], Rows]) -> LinkSource:
    task = table.task

    def read(batches: Batches) -> Iterator[Rows]:
        return map(rows_of, task(batches) if task else batches)

    return LinkSource(table.source, read, list, table.settings, graph.level if graph.has_hosts else None)


def _links(first_id: int, batch: pa.RecordBatch) -> Rows:
    ends = {"source": pc.add(batch["src"], first_id), "target": pc.add(batch["dst"], first_id)}
    return Rows(_FILE, ends | {name: batch[name] for name in batch.schema.names[2:]})


def _vertices(first_id: int, batch: pa.RecordBatch) -> Rows:
    return Rows(_FILE, {"id": pc.add(batch["id"], first_id), "name": batch["name"]})


def _facts_of_pages(batch: pa.RecordBatch) -> Rows:
    known = {
        name: batch[name]
        for name in OF_PAGES
        if name in batch.schema.names and name not in schemas.REFERENCES
    }
    is_fetched = known.get("fetched", pc.greater(batch["out_degree"], 0))  # an earlier release stored none
    known["fetched"] = pc.if_else(is_fetched, True, None)
    has_facts = reduce(pc.or_, (cells.is_valid() for cells in known.values()))
    return Rows(_FILE, page_facts=[page_facts(batch["name"], Origin.PAGE_ITSELF, **known).filter(has_facts)])


def _with_names_in(graph: WebGraph, column: str) -> DataFrame:
    """The `name` and any `fetched_at` of each page that refers to another, with the other's name in the column."""
    time = ["fetched_at"] if "fetched_at" in graph._optional_columns else []
    referring = (
        graph._pages("name", *time, column).where(f"{column} IS NOT NULL").withColumnRenamed(column, "id")
    )
    rows = referring.join(graph._pages("id", "name").toDF("id", column), "id").drop("id")
    # A row of nulls makes the new graph have the column even if no page refers to another.
    nulls = graph.spark.range(1, numPartitions=1).selectExpr("string(NULL) AS name")
    return rows.unionByName(nulls, allowMissingColumns=True)


def _references(batch: pa.RecordBatch) -> Rows:
    columns = {name: batch[name] for name in batch.schema.names if name != "name"}
    return Rows(_FILE, page_facts=[page_facts(batch["name"], Origin.PAGE_ITSELF, **columns)])


def _holdings(batch: pa.RecordBatch) -> Rows:
    return Rows(_FILE, holdings=[pa.table(batch)])
