"""The graph that every method takes, and its stored form."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Self

from pyspark.sql import DataFrame, SparkSession

from webcomm_spark.core import progress
from webcomm_spark.core.errors import DamagedError, InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.options import checked
from webcomm_spark.core.unused_options import used_only, when
from webcomm_spark.graph import schemas
from webcomm_spark.graph.building.build import (
    BuildOptions,
    GraphLevel,
    KeepNofollow,
    KeepSelfLinks,
    MaxRejected,
    Names,
    SiteDepth,
    build,
)
from webcomm_spark.graph.building.built import Built
from webcomm_spark.graph.building.repack import repack
from webcomm_spark.graph.csr_blocks import CsrTable
from webcomm_spark.graph.names.subsites import SiteDepths, parse_site_depths
from webcomm_spark.graph.names.urls import Level, NameKind
from webcomm_spark.graph.optional_columns import BYTES_A_LINK
from webcomm_spark.graph.page_files import add_page_columns, are_id_ranges
from webcomm_spark.graph.provenance import content_digest, has_graph_digest, may_be_from_graph
from webcomm_spark.graph.rows.link_columns import links_of_frame
from webcomm_spark.graph.rows.raw_rows import table_source
from webcomm_spark.graph.stored_csr import open_csr, write_csr
from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.storage.files import manifest
from webcomm_spark.storage.files.integrity import CACHE_TABLE, check_result, listed_files
from webcomm_spark.storage.files.on_driver import on_driver
from webcomm_spark.storage.files.paths import Location, PathLike
from webcomm_spark.storage.files.row_groups import RowGroup
from webcomm_spark.storage.results.publishing import ResultWriter
from webcomm_spark.storage.results.result import CachedTables
from webcomm_spark.storage.results.targets import refuse_if_unfinished
from webcomm_spark.storage.tables.recovery import with_recovery
from webcomm_spark.storage.tables.stored_tables import StoredTable
from webcomm_spark.storage.tables.table import Table
from webcomm_spark.storage.tables.table_writer import write_table

if TYPE_CHECKING:
    from graphframes import GraphFrame

_COMPRESSION_RATIO = 5  # of Parquet files, on the text of real sites


class WebGraph(CachedTables):
    """Pages numbered 0..n-1 in order of host and name, and the distinct links between them.

    Make one with `from_links`, `load` or `webcomm_spark.read_links`.
    """

    def __init__(self, spark: SparkSession, facts: Facts, content: Built | Location) -> None:
        super().__init__(spark, facts, list(content.tables.values()) if isinstance(content, Built) else [])
        self._content = content
        self._manifest: manifest.Manifest = {}
        """The manifest of a stored graph, as it was when the graph was loaded."""
        self._opened: dict[str, StoredTable] = {}

    @classmethod
    @checked
    @used_only(site_depth=[when("level", "subsite")])
    def from_links(
        cls,
        links: DataFrame,
        *,
        names: Names = "auto",
        level: GraphLevel = "page",
        site_depth: SiteDepth = None,
        keep_self_links: KeepSelfLinks = False,
        keep_nofollow: KeepNofollow = False,
        max_rejected: MaxRejected = 0.05,
    ) -> Self:
        """Build a graph from a table of source, target and perhaps weight.

        Parameters
        ----------
        links : DataFrame
            Columns with usual names (`source` and `target`, `src` and `dst`, `weight`, `anchor`) are found in
            any order. Otherwise the table must have just those two or three columns, in that order. As in a file, a
            column such as `rel` or `nofollow` marks links that do not count.

        Returns
        -------
        WebGraph

        Raises
        ------
        InputError
            If the columns cannot be told, or too many rows are rejected.

        Examples
        --------
        >>> WebGraph.from_links(spark.sql("SELECT 'a.example' AS source, 'b.example' AS target"))
        WebGraph(2 pages, 1 links)
        """
        source = links_of_frame(links, keep_nofollow)
        options = BuildOptions(
            names, level, keep_self_links, max_rejected, site_depths=parse_site_depths(site_depth)
        )
        built = with_recovery(links.sparkSession, partial(build, [source], options))
        return cls(links.sparkSession, built.facts, built)

    @classmethod
    def from_graphframe(cls, frame: "GraphFrame") -> Self:
        """Build a graph of all the vertices and edges, self-loops included.

        Parameters
        ----------
        frame : GraphFrame
            Its edges may have a column `weight`.

        Returns
        -------
        WebGraph
            A page's `name` is the vertex's id as text.

        Raises
        ------
        InputError
            If an edge names an id that is not among the vertices.
        """
        vertices = frame.vertices.select("id")
        edges = frame.edges.select("src", "dst", *{"weight"}.intersection(frame.edges.columns))
        roles = dict(zip(("source", "target", "weight"), range(len(edges.columns)), strict=False))
        sources = [table_source(edges, roles), table_source(vertices, {"page": 0})]
        options = BuildOptions("opaque", keep_self_links=True, max_rejected=0)
        built = with_recovery(vertices.sparkSession, partial(build, sources, options))
        graph = cls(vertices.sparkSession, built.facts, built)
        if strays := graph.page_count - vertices.distinct().count():
            graph.close()
            raise InputError(
                f"The edges name {strays:,} id(s) that are not among the vertices. Add or drop those."
            )
        return graph

    def to_graphframe(self) -> "GraphFrame":
        """Convert to GraphFrames, whose jars are attached if need be.

        Returns
        -------
        GraphFrame
            The pages as vertices, and the links as edges.

        Raises
        ------
        InputError
            If Spark cannot fetch the jars.
        """
        from graphframes import GraphFrame

        backend_of(self.spark).attach_graphframes()
        return GraphFrame(self.pages, self.links)

    @classmethod
    def load(cls, path: PathLike, spark: SparkSession | None = None) -> Self:
        """Open a stored graph.

        Parameters
        ----------
        path : path
            A folder that `save` or `webcomm ingest` has written.
        spark : SparkSession, optional
            By default, the active session.

        Returns
        -------
        WebGraph

        Raises
        ------
        InputError
            If the folder is not a graph, or is damaged.

        Examples
        --------
        >>> WebGraph.load("out/graph").page_count
        6
        """
        folder = Location(spark or SparkSession.active(), path)
        stored = graph_manifest(folder)
        check_result(folder, stored)
        graph = cls(folder.spark, manifest.facts_of(stored), folder)
        graph.facts.details["content_digest"], graph._manifest = content_digest(stored), stored
        return graph

    @cached_property
    def pages(self) -> DataFrame:
        """`id`, `name`, `host` (null for opaque names), `in_degree`, `out_degree` and `fetched`.

        If known: `title`, `text`, `status`, `fetched_at`, `media_type`, `redirect_to` and `canonical`.
        """
        pages = self._frame("pages")
        return pages if self._knows_fetched else pages.withColumn("fetched", pages["out_degree"] > 0)

    @cached_property
    def links(self) -> DataFrame:
        """`src`, `dst`, `weight`; `anchor`, `before`, `after`, `position`, `headings` and `region` if known."""
        return self._frame("links")

    @cached_property
    def rejected(self) -> DataFrame:
        """The input rows that could not be used: `row`, `file`, `reason`."""
        return self._frame("rejected")

    @cached_property
    def aliases(self) -> DataFrame | None:
        """The names that `merge` has removed: `alias`, the `id` that it stands for, and the `reason`."""
        return self._frame("aliases") if "aliases" in self.facts.counts else None

    @cached_property
    def holdings(self) -> DataFrame | None:
        """For a graph of archives: `host`, `media_type`, `status`, `captures`, `bytes`, `first` and `last`."""
        return self._frame("holdings") if "holdings" in self.facts.counts else None

    def _pages(self, *columns: str) -> DataFrame:
        """These columns of `pages`, or else all but the texts. On an object store, no others are then fetched."""
        return self._frame("pages", columns or list(schemas.page_types()))

    def _links(self, *columns: str) -> DataFrame:
        """These columns of `links`, or else `src`, `dst` and `weight`."""
        return self._frame("links", columns or list(schemas.link_types()))

    @property
    def page_count(self) -> int:
        return self.facts.counts["pages"]

    @property
    def link_count(self) -> int:
        return self.facts.counts["links"]

    @property
    def has_hosts(self) -> bool:
        return bool(self.facts["names"] == "url")

    @property
    def level(self) -> Level:
        """What a row of `pages` stands for: a page, a subsite, a host or a domain."""
        level: Level = self.facts.details.get("level", "page")
        return level

    @property
    def _site_depths(self) -> SiteDepths:
        return tuple(self.facts.details.get("site_depths", {}).items())

    @property
    def _name_kind(self) -> NameKind:
        return self.level if self.level != "page" else "url" if self.has_hosts else "text"

    @property
    def _optional_columns(self) -> list[str]:
        return schemas.optional_columns_of(self.facts.details)

    @property
    def _knows_fetched(self) -> bool:
        """False for a graph of an earlier release, which has none of the crawl's columns."""
        return "fetched" in self._optional_columns

    @property
    def _content_bytes(self) -> int:
        """About how much memory the names and the optional columns take."""
        if isinstance(self._content, Built):
            return self._content.content_bytes
        files = (
            size for table in ("pages", "links") for size in (self._content / table).file_sizes().values()
        )
        return _COMPRESSION_RATIO * sum(files)

    def __repr__(self) -> str:
        return f"WebGraph({self.page_count:,} pages, {self.link_count:,} links)"

    def _with_names(self, table: Table, columns: Sequence[str] = ("name", "host")) -> Table:
        """The table with these columns of `pages` after its column `id`.

        Tasks that make a table in Python look the stored pages up themselves, with no join. Each of their batches
        should then lie in a narrow range of ids, as those of a shard do.
        """
        table_fields = table.frame.dtypes
        place = [name for name, _ in table_fields].index("id") + 1
        known = self._types("pages")
        fields = [*table_fields[:place], *((name, known[name]) for name in columns), *table_fields[place:]]
        if table.is_in_python and self._page_groups:
            schema = ", ".join(f"`{name}` {kind}" for name, kind in fields)
            return table.map(partial(add_page_columns, self._page_groups, list(columns), place), schema)
        joined = self._pages("id", *columns).join(table.frame, "id")
        return table.derive(joined.select(*(f"`{name}`" for name, _ in fields)))

    def _provenance(self) -> dict[str, str]:
        """What a result records of its graph. Raises if the stored graph has been overwritten."""
        self._require_unchanged()
        place = {"graph": self._content.uri} if isinstance(self._content, Location) else {}
        return place | {"graph_digest": self.facts["content_digest"]}

    def _require_unchanged(self) -> None:
        if isinstance(self._content, Location) and manifest.read(self._content) != self._manifest:
            raise InputError(
                f"{self._content} was overwritten or removed after this graph was loaded. Load it again."
            )

    def _require_own_result(self, rows: DataFrame, result: manifest.Manifest | None, given_as: str) -> None:
        """Refuse the rows of a result of another graph, whose ids stand for other pages. `result` is their manifest."""
        if result and has_graph_digest(result):
            is_own = result["graph_digest"] == self.facts["content_digest"]
        else:
            keys = ["id", "name"] if "name" in rows.columns else ["id"]
            is_own = rows.select(keys).join(self._pages(*keys), keys, "left_anti").isEmpty()
            is_own &= not result or result["counts"].get("links", self.link_count) == self.link_count
            if result and self._manifest:  # the same pages may have other links
                is_own &= may_be_from_graph(result, self._manifest)
        if not is_own:
            raise InputError(f"{given_as} was made from another graph. Make it from this one.")

    @cached_property
    def _page_groups(self) -> list[RowGroup]:
        """The row groups of the stored pages, if tasks can look ids up in them."""
        groups = [] if isinstance(self._content, Built) else self._stored("pages").row_groups or []
        return groups if are_id_ranges(groups) else []

    def _types(self, table: str) -> dict[str, str]:
        if table == "pages":
            return schemas.page_types(self._optional_columns)
        return schemas.link_types(self._optional_columns) if table == "links" else schemas.OTHER_TABLES[table]

    def _frame(self, name: str, columns: Sequence[str] = ()) -> DataFrame:
        if isinstance(self._content, Built):
            return self._table(name, columns).frame
        return self._stored(name).frame(schemas.schema_of(self._types(name), columns))

    def _table(self, name: str, columns: Sequence[str] = ()) -> Table:
        """These columns, or else all, for Python tasks."""
        if not isinstance(self._content, Built):
            stored, types = self._stored(name), self._types(name)
            work = stored.rows
            if {"text", "before"}.intersection(columns or types):  # these make a row far larger than usual
                work += sum(group.size for group in stored.row_groups or ()) // BYTES_A_LINK
            return stored.read(schemas.schema_of(types, columns), work)
        built = self._content.tables[name]
        return built.select(*columns) if columns else built

    def _stored(self, name: str) -> StoredTable:
        assert isinstance(self._content, Location)
        if name not in self._opened:
            self._require_unchanged()
            folder = self._content / name
            if name == "rejected" and not folder.exists():  # `load` has checked the others
                raise DamagedError(f"{folder} is missing. Restore it, or ingest again into a new folder.")
            files = listed_files(self._content, self._manifest, name)
            self._opened[name] = StoredTable(folder, self.facts.counts.get(name), files)
        return self._opened[name]

    @cached_property
    def _csr(self) -> CsrTable:
        if isinstance(self._content, Built):
            return self._content.packed
        try:
            if stored := open_csr(self._content, self._manifest):
                return stored
            progress.note(
                "graph", "packing the links again, since the stored ones are missing or of another version"
            )
        except DamagedError as error:
            progress.log.warning(
                "graph: packing the links again, since %s\nTo store them anew, ingest again with --overwrite.",
                error,
            )
        packed = repack(self._pages(), self._links(), self.facts.counts, self._name_kind)
        self._retained.append(packed.table)
        return packed

    def _writer(self) -> ResultWriter:
        self._require_unchanged()
        names = ["pages", "links", *(name for name in schemas.OTHER_TABLES if name in self.facts.counts)]
        packed, public = self._csr, {name: self._table(name) for name in names}

        def write(folder: Location, write_id: str) -> manifest.Tables:
            written = {}
            for name, table in public.items():
                progress.step("graph", f"writing {name}")
                written[name] = write_table(table, folder / name, self.facts.counts[name], write_id=write_id)
            return written | {CACHE_TABLE: write_csr(packed, folder, write_id)}

        return write


@on_driver
def graph_manifest(folder: Location) -> manifest.Manifest:
    """The manifest of a stored graph, or an error that says what the folder is instead."""
    names = {entry.location.name for entry in folder.entries_if_any()}
    if not (names or folder.exists()):
        raise InputError(f"{folder} does not exist.")
    stored = manifest.read(folder)
    if stored is None:
        refuse_if_unfinished(folder)
    if stored is None or stored["command"] != "ingest":
        if (folder / "graph" / manifest.FILE_NAME).exists():
            raise InputError(
                f"{folder} is not a graph but the output of a run. Its graph is {folder / 'graph'}."
            )
        what = (
            f"it holds the result of `{stored['command']}`"
            if stored
            else f"it has no valid {manifest.FILE_NAME}"
        )
        raise InputError(
            f"{folder} is not a graph: {what}.\nMake a graph with `webcomm ingest INPUT -o GRAPH`."
        )
    for table in ("pages", "links"):
        if table not in names:
            raise InputError(f"{folder} is not a whole graph: `{table}` is missing. Ingest it again.")
    return stored
