"""The top of a stored result, as lines for a terminal."""

from collections.abc import Iterable, Iterator, Mapping

from webcomm_spark.report.groups import Group, distinct_groups, members_query, summaries_query
from webcomm_spark.report.shapes import MOST_TOPICS, is_leiden, order_remark, title_of
from webcomm_spark.report.sql import identifier, literal, on_site, order_by
from webcomm_spark.report.stored import Stored
from webcomm_spark.report.table_text import listing_lines
from webcomm_spark.report.wording import (
    community_lines,
    counted,
    lone_pages_remark,
    one_line,
    reason,
    score,
    unit_of,
)
from webcomm_spark.runtime.listings import listings_of

_MEMBERS = 4


def graph_lines(graph: Stored) -> Iterator[str]:
    counts = graph.manifest["counts"]
    hosts = (
        f" on {counted(counts['hosts'], 'host')}"
        if counts["hosts"] and unit_of(graph.manifest) == "page"
        else ""
    )
    yield f"Graph: {counted(counts['pages'], unit_of(graph.manifest))}{hosts}, {counted(counts['links'], 'link')}"
    yield f"  {counted(counts['rows'], 'row')}: {counts['kept']:,} kept, {counts['merged']:,} merged as repeats"
    for fate in ("skipped", "rejected"):
        for key, count in graph.manifest[f"{fate}_by_reason"].items():
            if count:
                yield f"  {count:,} {fate}: {one_line(reason(key))}"


def topics_of(result: Stored, chosen: str | None, name: str | None = None) -> list[str]:
    """The chosen topic or query, or else the first ones, and one more than are shown. `name` must be in them."""
    wanted = {result.shape.topic: chosen, "name": name}
    conditions = ["true", *(f"{column} = {literal(x)}" for column, x in wanted.items() if x is not None)]
    found = result.rows(f"""
        SELECT DISTINCT {result.shape.topic} FROM {result.table()} WHERE {" AND ".join(conditions)}
        ORDER BY 1 LIMIT {MOST_TOPICS + 1}""")
    return [topic for (topic,) in found]


def score_columns(result: Stored, shown: list[str]) -> Iterator[tuple[str, str, str]]:
    """Each ranking in a result: its title, its column, and SQL for its rows. A graph is ranked by in-degree."""
    if result.is_graph:
        yield "In-degree", "in_degree", result.table("pages")
        return
    topics = {"": result.table()}
    if result.shape.topic:
        topics = {
            f", {one_line(topic)}": f"(SELECT * FROM {result.table()} WHERE {result.shape.topic} = {literal(topic)})"
            for topic in shown[:MOST_TOPICS]
        }
    folder = (
        "" if result.path.name in ("", result.manifest["command"]) else f" ({one_line(result.path.name)})"
    )
    for column in result.shape.scores:
        for topic, rows in topics.items():
            yield f"{title_of(column)}{topic}{folder}", column, rows


def ranking_lines(
    result: Stored, title: str, column: str, rows: str, top: int, host: str | None
) -> Iterator[str]:
    """Positions are those in the whole ranking, also on one host. Equal scores go by id."""
    value = identifier(column)
    on_host = f"WHERE {on_site(host)}" if host else ""
    best = f"SELECT id, name, {value} FROM {rows} {on_host} ORDER BY {value} DESC, id LIMIT {top}"
    position = "row_number() OVER (ORDER BY score DESC, id)"
    query = (
        f"SELECT {position} AS position, score, name FROM ({best}) AS best(id, name, score) ORDER BY position"
    )
    if host:
        ((pages, total),) = result.rows(f"SELECT count(*), sum({value}) FROM {rows} {on_host}")
        title += f" on {one_line(host)}: {counted(pages, 'page')}, {score(total or 0)} in all"
        query = f"""
            WITH best(id, name, score) AS MATERIALIZED ({best}),
            ahead AS (SELECT id, {value} AS score FROM {rows} WHERE {value} >= (SELECT min(score) FROM best))
            SELECT position, score, name FROM best JOIN (SELECT id, {position} AS position FROM ahead) USING (id)
            ORDER BY position"""
    yield title
    found = result.rows(query)
    width = len(f"{found[-1][0]:,}") if found else 0
    for place, points, name in found:
        yield f"  {place:>{width},}  {score(points):<9}  {one_line(name)}"


def groups_lines(result: Stored, top: int, holding: str | None = None, where: str = "") -> Iterator[str]:
    """`holding` is an SQL condition that some member of each group must meet, and `where` says it in words."""
    kind, members = str(result.shape.group), result.table()
    is_chosen = f"{kind} IN (SELECT {kind} FROM {members} WHERE {holding})" if holding else "true"
    members = f"(SELECT * FROM {members} WHERE {is_chosen})"
    ((total,),) = result.rows(f"SELECT count(DISTINCT {kind}) FROM {members}")
    remark, summaries = "", None
    if (result.path / "_summary").is_folder():
        summary = f"(SELECT * FROM {result.table('_summary')} WHERE {is_chosen})"
        listed = summaries_query(result.manifest, top).format(summary=summary)
        summaries = result.database.records(listed)
        remark = order_remark(result.manifest) * (total > 1)
        if is_leiden(result.manifest):
            ((lone_pages,),) = result.rows(f"SELECT count(*) FROM {summary} WHERE size = 1")
            is_one = total == lone_pages == 1
            remark = ", found by `leiden`" + (
                ": the page is alone in it" if is_one else lone_pages_remark(lone_pages)
            )
    rows = result.rows(members_query(result.shape, top, summaries).format(members=members))
    groups = distinct_groups(rows, result.shape, top, summaries)
    if kind == "core" and total > len(groups):
        remark = "; near-identical ones are shown once"
    if not result.manifest.get("complete", True):
        cap = "--max-cores" if kind == "core" else "the warnings in its manifest"
        remark += f"; the list is not complete (see {cap})"
    yield f"{counted(total, kind)}{where}{remark}"
    yield from group_lines(groups, kind)


def listings_lines(result: Stored, top: int, wanted: Mapping[str, str | None]) -> Iterator[Iterable[str]]:
    """The rows that have the `wanted` values. Asked for a name or a host, it leaves out tables that have none."""
    chosen = {column: value for column, value in wanted.items() if value is not None}
    of_pages = chosen.keys() & {"name", "host"}
    for listing in listings_of(result.manifest):
        table = result.table(listing.table)
        columns = {name for name, _ in result.database.columns(table)}
        if not of_pages <= columns or (listing.is_detail and not of_pages):
            continue
        conditions = (
            on_site(chosen[column]) if column == "host" else f"{column} = {literal(chosen[column])}"
            for column in chosen.keys() & columns
        )
        rows = f"FROM {table} WHERE {' AND '.join(['true', *conditions])}"
        ((total,),) = result.rows(f"SELECT count(*) {rows}")
        first = result.database.records(f"SELECT * {rows} {order_by(listing.order)} LIMIT {top}")
        yield listing_lines(listing, first, total)


def part_lines(result: Stored, name: str) -> Iterator[str]:
    """The part of its community that a page is in, if that is split."""
    found = result.rows(f"""
        SELECT part, size, label FROM {result.table("_parts")} AS parts
        JOIN {result.table()} AS pages USING (community, part)
        WHERE name = {literal(name)}""")
    for part, size, label in found:
        yield f"    This page is in part {part}, of {counted(size, 'page')}" + f": {one_line(label)}" * bool(
            label
        )


def group_lines(groups: Iterable[Group], kind: str) -> Iterator[str]:
    for group in groups:
        sides = {one_line(role): side for role, side in group.sides.items()}
        sizes = [counted(side.size, role) for role, side in sides.items()]
        if summary := group.summary:
            yield f"  Community {group.number}: {one_line(summary['label'])}"
            yield from (f"    {line}" for line in community_lines(summary))
        else:
            yield f"  {kind.capitalize()} {group.number}: " + (
                " that all link to ".join(reversed(sizes)) if kind == "core" else ", ".join(sizes)
            )
        for role, side in sides.items():
            names = [one_line(page.name) for page in side.pages[:_MEMBERS]]
            if side.size > len(names):
                names[-1] += f"  and {side.size - len(names):,} more"
            yield from (f"    {role + 's' if not place else '':8} {name}" for place, name in enumerate(names))
