"""The queries for the nodes and the edges that `export` writes."""

from webcomm_spark.core.errors import InputError
from webcomm_spark.report.queries import exported_rows
from webcomm_spark.report.queries.page_filter import PageFilter
from webcomm_spark.report.shapes import is_leiden
from webcomm_spark.report.stored import SUMMARY_TABLE, StoredResult


def network_of(
    results: list[StoredResult], by: str | None, top: int | None, wanted: PageFilter
) -> tuple[str, str]:
    """SQL for the nodes, which have `id` and `name`, and for the edges, which have `src` and `dst`."""
    first = results[0]
    if first.shape.group:
        return _of_groups(first, f"({exported_rows.members(first, top, wanted)})")
    if first.shape.topic or not (first.is_graph or first.shape.scores):
        raise InputError(
            f"{first.path} does not have one row for each page. Export it as .csv, .tsv or .jsonl."
        )
    pages = exported_rows.ranked_pages(results, by, top, wanted, times_as_text=True)
    return pages, _links_among(first, f"({pages})")


def _of_groups(result: StoredResult, members: str) -> tuple[str, str]:
    """A page in several groups is one node. It takes the number of the first, which is the largest."""
    kind = result.shape.group
    more = ""
    if result.shape.has_member_scores:
        more += f", min_by(score, {kind}) FILTER (WHERE score IS NOT NULL) AS score"
    if is_leiden(result.manifest):
        keywords = f"SELECT community, keywords FROM {result.table(SUMMARY_TABLE)}"
        members = f"(SELECT * FROM {members} JOIN ({keywords}) USING (community))"
        more += ", min(part) AS part, min(keywords) AS keywords"
    nodes = f"""
        SELECT id, name, host, array_sort(array_agg(DISTINCT role)) AS role,
               min({kind}) AS {kind}, count(DISTINCT {kind}) AS memberships{more}
        FROM {members} GROUP BY id, name, host ORDER BY {kind}, id"""
    if kind != "core":
        return nodes, _links_among(result, members)
    return (
        nodes,
        f"""
        SELECT fans.id AS src, centers.id AS dst, min(core) AS core
        FROM {members} AS fans JOIN {members} AS centers USING (core)
        WHERE fans.role = 'fan' AND centers.role = 'center' GROUP BY src, dst ORDER BY src, dst""",
    )


def _links_among(result: StoredResult, pages: str) -> str:
    if result.graph is None:
        raise InputError(f"The links of {result.path} cannot be written: {result.lost_graph}")
    return f"""
        WITH chosen AS MATERIALIZED (SELECT id FROM {pages})
        SELECT src, dst, weight FROM {result.graph.table("links")}
        WHERE src IN (SELECT id FROM chosen) AND dst IN (SELECT id FROM chosen) ORDER BY src, dst"""
