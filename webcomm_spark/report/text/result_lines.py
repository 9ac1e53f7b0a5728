"""A graph, a ranking, a page's standing and groups, as lines for a terminal."""

from collections.abc import Iterable, Iterator

from webcomm_spark.report.queries.contributions import contributions, is_passed_along_links
from webcomm_spark.report.queries.groups import Group, Groups, parts_with_page
from webcomm_spark.report.queries.page_filter import PageFilter
from webcomm_spark.report.queries.rankings import (
    Scores,
    filtered_pages,
    site_totals,
    standing_of,
    top_pages_of_site,
    top_rankings,
)
from webcomm_spark.report.shapes import is_leiden, order_remark
from webcomm_spark.report.stored import StoredResult
from webcomm_spark.report.text.crawl_lines import crawl_lines
from webcomm_spark.report.wording import (
    community_lines,
    counted,
    lone_pages_remark,
    one_line,
    percent,
    reason,
    score,
    unit_of,
)

_MEMBERS = 4


def graph_lines(graph: StoredResult) -> Iterator[str]:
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
    yield from crawl_lines(graph)


def ranking_lines(title: str, scores: Scores, top: int, host: str | None) -> Iterator[str]:
    """Positions are those in the whole ranking, also on one host."""
    if host:
        page_count, total = site_totals(scores, host)
        yield f"{title} on {one_line(host)}: {counted(page_count, 'page')}, {score(total)} in all"
        rows = top_pages_of_site(scores, host, top)
    else:
        yield title
        best = (entry for ranking in top_rankings([scores], top) for entry in ranking.pages)
        rows = [(position, points, page.name) for position, (page, points) in enumerate(best, 1)]
    yield from _place_lines(rows)


def filtered_lines(title: str, scores: Scores, wanted: PageFilter, top: int) -> Iterator[str]:
    """Positions are those in this list."""
    remarks = [
        wanted.host and f"on {one_line(wanted.host)}",
        wanted.unfetched and "not fetched",
        wanted.per_host and f"at most {wanted.per_host:,} of each host",
    ]
    yield ", ".join([title, *map(str, filter(None, remarks))])
    pages = filtered_pages(scores, wanted, top)
    yield from (
        _place_lines([(position, *page) for position, page in enumerate(pages, 1)]) if pages else ["  none"]
    )


def _place_lines(rows: list[tuple[int, float, str]]) -> Iterator[str]:
    width = len(f"{rows[-1][0]:,}") if rows else 0
    for position, points, name in rows:
        yield f"  {position:>{width},}  {score(points):<9}  {one_line(name)}"


def standing_lines(title: str, scores: Scores, name: str, top: int) -> Iterator[str]:
    """A page's score and position, and the pages that contribute most to it."""
    result, standing = scores.result, standing_of(scores, name)
    if standing is None:
        yield f"{title}: no score"
        return
    ties = f", tied with {counted(standing.tied, 'other')}" if standing.tied else ""
    yield f"{title}: {score(standing.score)}, position {standing.position:,} of {standing.pages:,}{ties}"
    if not is_passed_along_links(result, scores.column):
        return
    if result.graph is None:
        yield f"  The pages that contribute to it cannot be listed: {one_line(result.lost_graph, 1000)}"
        return
    inflow = contributions(scores, result.graph, standing, top)
    neighbours = counted(inflow.neighbours, unit_of(result.graph.manifest))
    neighbours += " that it links to" if inflow.is_outward else " linking to it"
    if scores.column in ("pagerank", "trust"):
        yield f"  {percent(inflow.total)} from {neighbours}, {percent(max(1 - inflow.total, 0))} from random jumps"
    else:
        yield f"  From {neighbours}"
    yield from (f"    {percent(share):>6}  {one_line(source)}" for source, share in inflow.pages if share)


def groups_lines(groups: Groups, top: int, condition_in_words: str = "") -> Iterator[str]:
    """A heading that counts the groups, and then the first ones."""
    result, kind = groups.result, str(groups.result.shape.group)
    total, first = groups.count(), groups.first(top)
    remark = ""
    if kind == "core" and total > len(first):
        remark = "; near-identical ones are shown once"
    elif result.has_summary and is_leiden(result.manifest):
        lone_pages = groups.lone_page_count()
        remark = ", found by `leiden`"
        remark += ": the page is alone in it" if total == lone_pages == 1 else lone_pages_remark(lone_pages)
    elif result.has_summary and total > 1:
        remark = order_remark(result.manifest)
    if not result.manifest.get("complete", True):
        cap = "--max-cores" if kind == "core" else "the warnings in its manifest"
        remark += f"; the list is not complete (see {cap})"
    yield f"{counted(total, kind)}{condition_in_words}{remark}"
    yield from group_lines(first, kind)


def part_lines(clusters: StoredResult, name: str) -> Iterator[str]:
    for part in parts_with_page(clusters, name):
        label = f": {one_line(part.label)}" if part.label else ""
        yield f"    This page is in part {part.number}, of {counted(part.size, 'page')}{label}"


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
