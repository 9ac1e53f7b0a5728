"""Whether redirects, copies or menus have shaped the top of a run's PageRank."""

from webcomm_spark.graph.boilerplate_rule import LEAST_FETCHED_PAGES
from webcomm_spark.graph.schemas import NAVIGATION
from webcomm_spark.report.database.sql import is_among
from webcomm_spark.report.stored import StoredResult


def distortions(graph: StoredResult, pagerank: StoredResult, top: int) -> dict[str, int]:
    """How many of the top pages `redirects`, `canonicals` and `boilerplate` each account for, if any."""
    options = graph.manifest["parameters"]
    if (
        graph.manifest["names"] != "url"
        or graph.manifest.get("level", "page") != "page"
        or pagerank.shape.topic
    ):
        return {}
    scores = pagerank.projection(["id", "pagerank"])
    ids = {
        row[0]
        for row in graph.database.rows(f"SELECT id FROM {scores} ORDER BY pagerank DESC, id LIMIT {top}")
    }
    counts, merged = {}, options.get("merge") or ""
    if graph.has_column("redirect_to") and "redirects" not in merged:
        counts["redirects"] = _count(
            graph,
            f"SELECT id FROM {graph.table('pages')} WHERE {is_among('id', ids)} AND redirect_to IS NOT NULL",
        )
    if graph.has_column("canonical") and "canonicals" not in merged:
        with_copies = graph.database.rows(f"""
            SELECT coalesce(canonical, id) AS original FROM {scores} JOIN {graph.table("pages")} USING (id)
            GROUP BY 1 ORDER BY sum(pagerank) DESC, original LIMIT {top}""")
        counts["canonicals"] = len(ids - {page for (page,) in with_copies})
    if not options.get("drop_boilerplate"):
        counts["boilerplate"] = _count(graph, _linked_mostly_by_boilerplate(graph, ids))
    return {cause: count for cause, count in counts.items() if count}


def _linked_mostly_by_boilerplate(graph: StoredResult, ids: set[int]) -> str:
    pages = graph.table("pages")
    in_navigation = f"region = '{NAVIGATION}'" if graph.has_column("region") else "false"
    from_hosts = f"""
        SELECT dst, host, count(*) AS links, count(*) FILTER (WHERE {in_navigation}) AS in_navigation
        FROM {graph.table("links")} JOIN {pages} ON src = id WHERE {is_among("dst", ids)} GROUP BY dst, host"""
    hosts = f"SELECT host, count(*) AS fetched_pages FROM {pages} WHERE {graph.is_fetched} GROUP BY host"
    is_repeated = f"fetched_pages >= {LEAST_FETCHED_PAGES} AND 2 * links > fetched_pages"
    return f"""
        SELECT dst FROM ({from_hosts}) JOIN ({hosts}) USING (host) GROUP BY dst
        HAVING 2 * sum(CASE WHEN {is_repeated} THEN links ELSE in_navigation END) > sum(links)"""


def _count(graph: StoredResult, query: str) -> int:
    return len(graph.database.rows(query))
