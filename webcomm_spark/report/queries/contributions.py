"""Which pages a page owes its score to."""

from dataclasses import replace
from typing import NamedTuple

from webcomm_spark.report.database.sql import literal
from webcomm_spark.report.queries.rankings import Scores, Standing
from webcomm_spark.report.stored import StoredResult


class Contributions(NamedTuple):
    is_outward: bool
    """Whether the score comes from the pages that it links to, and not from those that link to it."""
    pages: list[tuple[str, float]]
    """The names of the greatest contributors, each with its share."""
    neighbours: int
    total: float
    """The share of all the neighbours together."""


def is_passed_along_links(result: StoredResult, column: str) -> bool:
    """Whether `contributions` can tell who gives a page this score."""
    options = result.manifest["parameters"]
    if any(options.get(option) for option in ("relevance", "back", "stay", "voting")):
        return False
    if result.manifest["command"] == "hits":
        return bool(options.get("variant", "standard") == "standard")
    return result.manifest["command"] in ("pagerank", "trustrank") and column != "spam_mass"


def contributions(scores: Scores, graph: StoredResult, standing: Standing, top: int) -> Contributions:
    """`scores` must be of one topic at most.

    A page passes on damping × its PageRank × the link's share of its out-links, so those shares are exact.
    An authority is split by the hub scores of the pages that link to it, and a hub by the authorities that it
    links to, as in Kleinberg's equations.
    """
    result, column, (number, _, host) = scores.result, scores.column, standing.page
    options = result.manifest["parameters"]
    is_hits = column in ("authority", "hub")
    is_outward = column == "hub" if is_hits else bool(options.get("reverse"))
    this_end, other_end = ("src", "dst") if is_outward else ("dst", "src")
    near = f"SELECT * FROM {_neighbours(graph, number)} WHERE {this_end} = {number}"
    if options.get("links") == "external" and host is not None:
        near += f" AND host <> {literal(host)}"
    if is_hits:
        basis, part = "authority" if is_outward else "hub", "weight" if options.get("weighted") else "1"
    elif options.get("weighted"):
        total = f"SELECT sum(weight) FROM {graph.table('links')} AS links WHERE links.{other_end} = near.id"
        basis, part = column, f"coalesce(weight / nullif(({total}), 0), 0)"
    else:
        basis, part = column, "1 / in_degree" if is_outward else "1 / out_degree"
    rows = result.database.rows(f"""
        SELECT name, amount, count(*) OVER (), sum(amount) OVER () FROM (
            SELECT id, near.name, coalesce(scores.score, 0) * {part} AS amount
            FROM ({near}) AS near JOIN {replace(scores, column=basis).rows()} AS scores USING (id)
        ) ORDER BY amount DESC, id LIMIT {top}""")
    neighbours, contributed = rows[0][2:] if rows else (0, 0.0)
    whole = standing.score / options["damping"] if not is_hits and options.get("damping") else contributed
    scale = 1 / whole if whole else 0
    shares = [(name, amount * scale) for name, amount, *_ in rows]
    return Contributions(is_outward, shares, neighbours, contributed * scale)


def _neighbours(graph: StoredResult, number: int) -> str:
    """A table of a page's links, each with the page at its other end. One scan serves every ranking."""
    query = f"""
        WITH touching AS MATERIALIZED (
            SELECT src + dst - {number} AS id, src, dst, weight FROM {graph.table("links")}
            WHERE src = {number} OR dst = {number}
        )
        SELECT touching.*, name, host, in_degree, out_degree FROM {graph.table("pages")} JOIN touching USING (id)"""
    return graph.database.cached(f"neighbours_of_{number}", query)
