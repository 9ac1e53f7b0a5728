"""The queries whose rows `export` writes."""

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.listings import listing_of
from webcomm_spark.graph import schemas
from webcomm_spark.report.database.sql import identifier, limit, on_site
from webcomm_spark.report.queries.page_filter import PageFilter
from webcomm_spark.report.stored import StoredResult
from webcomm_spark.storage.files.integrity import MAIN_TABLE, table_folder


def ranked_pages(
    results: list[StoredResult],
    by: str | None,
    top: int | None,
    wanted: PageFilter,
    times_as_text: bool = False,
) -> str:
    """A ranking, or the pages of a graph with the scores of all its results side by side, best first."""
    first, *others = results
    if first.is_graph:
        scores, joins = _scores_side_by_side(others)
        values = (
            {name: f"pages.{name}" for name in ("name", "host")}
            | scores
            | _facts_of_pages(first, times_as_text)
        )
        selected = ", ".join(f"{value} AS {identifier(label)}" for label, value in values.items())
        rows = f"(SELECT id, {selected} FROM {first.table('pages')} AS pages{joins})"
        columns, score_names = ["id", *values], list(scores)
    else:
        rows, columns, score_names = first.table(), first.column_names(), list(first.shape.scores)
    if by is not None and by not in score_names:
        raise InputError(f"--by must be one of {', '.join(score_names)} for this result, not {by!r}.")
    topics = [first.shape.topic] if first.shape.topic else []
    return wanted.query(first, rows, columns, [f"-{by or score_names[0]}", "id"], top, topics)


def _scores_side_by_side(results: list[StoredResult]) -> tuple[dict[str, str], str]:
    """SQL for each score by its label, and the joins that bring them to `pages`."""
    scores, joins = {}, ""
    rankings = [result for result in results if result.shape.scores and not result.shape.topic]
    for place, result in enumerate(rankings):
        joins += f" LEFT JOIN {result.table()} AS r{place} USING (id)"
        for column in result.shape.scores:
            label = f"{result.path.name}.{column}" if column in scores else column
            scores[label] = f"r{place}.{identifier(column)}"
    return scores | {column: f"pages.{column}" for column in ("in_degree", "out_degree")}, joins


def _facts_of_pages(graph: StoredResult, times_as_text: bool) -> dict[str, str]:
    facts = {name: f"pages.{name}" for name in ("title", *schemas.PAGE_CRAWL) if graph.has_column(name)}
    if times_as_text and "fetched_at" in facts:
        facts["fetched_at"] = "substr(CAST(pages.fetched_at AS STRING), 1, 19)"
    return facts if "fetched" in facts else facts | {"fetched": graph.fetched_condition}


def members(result: StoredResult, top: int | None, wanted: PageFilter) -> str:
    """The rows of the first cores or communities."""
    kind, rows = str(result.shape.group), result.table()
    if top:
        first = f"SELECT DISTINCT {kind} FROM {rows} ORDER BY {kind} {limit(top)}"
        rows = f"(SELECT * FROM {rows} WHERE {kind} IN ({first}))"
    order = [kind, "-role", *(["-score"] if result.shape.has_member_scores else []), "id"]
    return wanted.query(result, rows, result.column_names(), order)


def named_links(graph: StoredResult, top: int | None, wanted: PageFilter, to_site: str | None) -> str:
    """The heaviest first, with the columns that `webcomm ingest` reads. `wanted` chooses among their sources."""
    sources = targets = graph.table("pages")
    if to_site is not None:
        sources = f"(SELECT * FROM {sources} WHERE NOT ({on_site(to_site)}))"
        targets = f"(SELECT * FROM {targets} WHERE {on_site(to_site)})"
    anchor = ["anchor"] if graph.has_column("anchor") else []
    rows = f"""(
        SELECT sources.name AS source, targets.name AS target, sources.name, sources.host, links.*
        FROM {graph.table("links")} AS links JOIN {sources} AS sources ON src = sources.id
        JOIN {targets} AS targets ON dst = targets.id)"""
    return wanted.query(graph, rows, ["source", "target", "weight", *anchor], ["-weight", "src", "dst"], top)


def as_stored(result: StoredResult, top: int | None, wanted: PageFilter, table: str = MAIN_TABLE) -> str:
    """In the order of the table's listing, if it has one."""
    listing = listing_of(result.manifest, table)
    if listing or wanted:
        columns = result.column_names(table)
        wanted.require_columns(columns, table_folder(result.path, table))
        return wanted.query(result, result.table(table), columns, listing.order if listing else columns, top)
    return f"SELECT * FROM {result.database.table(table_folder(result.path, table), in_stored_order=True)} {limit(top)}"


def side_table(results: list[StoredResult], name: str, top: int | None, wanted: PageFilter) -> str:
    """A further table of the first result. The others, those of its run, serve only to say where else it is."""
    result, *others = results
    folders, name = _side_tables(result), name.removeprefix("_")
    if name not in folders:
        mend = "It has no further tables, so leave --table out."
        if elsewhere := [str(other.path) for other in others if name in _side_tables(other)]:
            mend = f"Export it from {' or '.join(elsewhere)}."
        elif folders:
            mend = f"It has {', '.join(sorted(folders))}."
        raise InputError(f"{result.path} has no table {name!r}. {mend}")
    if result.is_graph and name == "aliases":
        rows = f"(SELECT * FROM {result.table(name)} JOIN {result.table('pages')} USING (id))"
        return wanted.query(result, rows, ["alias", "id", "reason", "name"], ["alias"], top)
    return as_stored(result, top, wanted, folders[name])


def _side_tables(result: StoredResult) -> dict[str, str]:
    """The folder of each by its name."""
    if result.is_graph:
        return {table: table for table in schemas.OTHER_TABLES if table in result.manifest["counts"]}
    children = (child for child in result.path.children() if child.name[0] == "_" and child.is_folder())
    return {child.name[1:]: child.name for child in children}
