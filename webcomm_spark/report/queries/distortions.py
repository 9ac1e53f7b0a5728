"""Whether redirects, copies or menus have shaped the top of a run's PageRank."""

from webcomm_spark.graph.boilerplate_rule import LEAST_FETCHED_PAGES
from webcomm_spark.graph.schemas import NAVIGATION
from webcomm_spark.report.database.sql import is_among
from webcomm_spark.report.stored import StoredResult

_MOST_HOPS = 5


def distortions(graph: StoredResult, pagerank: StoredResult, top: int) -> dict[str, int]:
    """How many of the top pages `redirects`, `canonicals` and `boilerplate` each account for, if any."""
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
    counts, edits = {}, graph.manifest.get("edits", ())
    if graph.has_column("redirect_to") and "redirects" not in edits:
        counts["redirects"] = _redirects_that_end(graph, ids)
    if graph.has_column("canonical") and "canonicals" not in edits:
        with_copies = graph.database.rows(f"""
            SELECT coalesce(canonical, id) AS original FROM {scores} JOIN {graph.table("pages")} USING (id)
            GROUP BY 1 ORDER BY sum(pagerank) DESC, original LIMIT {top}""")
        counts["canonicals"] = len(ids - {page for (page,) in with_copies})
    if "boilerplate" not in edits:
        counts["boilerplate"] = len(graph.database.rows(_linked_mostly_by_boilerplate(graph, ids)))
    return {cause: count for cause, count in counts.items() if count}


def _redirects_that_end(graph: StoredResult, ids: set[int]) -> int:
    """Redirects in a loop gather much PageRank, but cannot be merged. A long chain is taken for one."""

    def follow(pages: list[int]) -> list[int]:
        query = f"SELECT id, redirect_to FROM {graph.table('pages')} WHERE {is_among('id', set(pages))}"
        targets = dict(graph.database.rows(query)) if pages else {}
        return [targets[page] for page in pages if targets[page] is not None]

    redirects = unfinished = follow(list(ids))
    for _ in range(_MOST_HOPS):
        unfinished = follow(unfinished)
    return len(redirects) - len(unfinished)


def _linked_mostly_by_boilerplate(graph: StoredResult, ids: set[int]) -> str:
    pages = graph.table("pages")
    in_navigation = f"region = '{NAVIGATION}'" if graph.has_column("region") else "false"
    from_hosts = f"""
        SELECT dst, host, count(*) AS links, count(*) FILTER (WHERE {in_navigation}) AS in_navigation
        FROM {graph.table("links")} JOIN {pages} ON src = id WHERE {is_among("dst", ids)} GROUP BY dst, host"""
    hosts = (
        f"SELECT host, count(*) AS fetched_pages FROM {pages} WHERE {graph.fetched_condition} GROUP BY host"
    )
    is_repeated = f"fetched_pages >= {LEAST_FETCHED_PAGES} AND 2 * links > fetched_pages"
    return f"""
        SELECT dst FROM ({from_hosts}) JOIN ({hosts}) USING (host) GROUP BY dst
        HAVING 2 * sum(CASE WHEN {is_repeated} THEN links ELSE in_navigation END) > sum(links)"""
