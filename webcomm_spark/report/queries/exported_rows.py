"""The queries whose rows `export` writes."""

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.listings import listing_of
from webcomm_spark.report.database.sql import identifier, limit, order_by
from webcomm_spark.report.stored import StoredResult
from webcomm_spark.storage.files.integrity import MAIN_TABLE


def ranked_pages(results: list[StoredResult], by: str | None, top: int | None) -> str:
    """A ranking, or the pages of a graph with the scores of all its results side by side, best first."""
    first, *others = results
    if first.is_graph:
        rows, scores = _side_by_side(first, others)
    else:
        rows, scores = f"SELECT * FROM {first.table()}", list(first.shape.scores)
    if by is not None and by not in scores:
        raise InputError(f"--by must be one of {', '.join(scores)} for this result, not {by!r}.")
    order = f"{identifier(by or scores[0])} DESC, id"
    if not (topic := first.shape.topic):
        return f"{rows} ORDER BY {order} {limit(top)}"
    if top:
        columns = ", ".join(map(identifier, first.column_names()))
        place = f"row_number() OVER (PARTITION BY {topic} ORDER BY {order})"
        rows = f"SELECT {columns} FROM (SELECT *, {place} AS place FROM {first.table()}) WHERE place <= {top}"
    return f"{rows} ORDER BY {topic}, {order}"


def _side_by_side(graph: StoredResult, results: list[StoredResult]) -> tuple[str, list[str]]:
    columns, joins = {}, ""
    rankings = [result for result in results if result.shape.scores and not result.shape.topic]
    for place, result in enumerate(rankings):
        joins += f" LEFT JOIN {result.table()} AS r{place} USING (id)"
        for column in result.shape.scores:
            label = f"{result.path.name}.{column}" if column in columns else column
            columns[label] = f"r{place}.{identifier(column)}"
    columns |= {column: f"pages.{column}" for column in ("in_degree", "out_degree")}
    values = ", ".join(f"{value} AS {identifier(label)}" for label, value in columns.items())
    title = ", pages.title" if "title" in graph.manifest.get("page_content", []) else ""
    pages = f"{graph.table('pages')} AS pages{joins}"
    return f"SELECT * FROM (SELECT id, pages.name, pages.host, {values}{title} FROM {pages})", list(columns)


def members(result: StoredResult, top: int | None) -> str:
    """The rows of the first cores or communities."""
    kind, table = result.shape.group, result.table()
    first = (
        f"WHERE {kind} IN (SELECT DISTINCT {kind} FROM {table} ORDER BY {kind} {limit(top)})" if top else ""
    )
    best = "score DESC, " if result.shape.has_member_scores else ""
    return f"SELECT * FROM {table} {first} ORDER BY {kind}, role DESC, {best}id"


def named_links(graph: StoredResult, top: int | None) -> str:
    """The heaviest first, with the columns that `webcomm ingest` reads."""
    pages = graph.table("pages")
    anchor = ", anchor" if "anchor" in graph.manifest.get("link_content", []) else ""
    return f"""
        SELECT sources.name AS source, targets.name AS target, weight{anchor}
        FROM {graph.table("links")} JOIN {pages} AS sources ON src = sources.id
        JOIN {pages} AS targets ON dst = targets.id
        ORDER BY weight DESC, src, dst {limit(top)}"""


def as_stored(result: StoredResult, top: int | None, table: str = MAIN_TABLE) -> str:
    """In the order of the table's listing, if it has one."""
    if listing := listing_of(result.manifest, table):
        return f"SELECT * FROM {result.table(table)} {order_by(listing.order)} {limit(top)}"
    folder = result.path if table == MAIN_TABLE else result.path / table
    return f"SELECT * FROM {result.database.table(folder, in_stored_order=True)} {limit(top)}"


def side_table(result: StoredResult, name: str, top: int | None) -> str:
    folders = [child.name for child in result.path.children() if child.name[0] == "_" and child.is_folder()]
    if (folder := f"_{name.removeprefix('_')}") not in folders:
        others = ", ".join(sorted(other[1:] for other in folders))
        mend = f"It has {others}." if others else "It has no further tables, so leave --table out."
        raise InputError(f"{result.path} has no table {name!r}. {mend}")
    return as_stored(result, top, folder)
