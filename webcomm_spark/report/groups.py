"""The first few cores or communities of a result that differ from one another.

One community yields hundreds of cores that differ by a page or two. So a core is a candidate only if it is
the largest core of some center, and a candidate is passed over if it mostly repeats one that is shown.
`show` finds the candidates and their members by the SQL here, and the report by the same rules in `queries.py`.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from webcomm_spark.report.shapes import Shape, is_leiden, summary_order
from webcomm_spark.report.sql import order_by

_CANDIDATES_PER_CORE = 10
_LEAST_CANDIDATES = 200
MEMBERS = 50  # of each role: enough to tell whether two groups are alike


Summary = Mapping[str, Any]
"""A row of the summary of communities."""


class Page(NamedTuple):
    id: int
    name: str
    host: str | None


@dataclass
class Members:
    """The pages of one role in a group."""

    size: int = 0
    pages: list[Page] = field(default_factory=list)
    """The first of them: by score if there is one, else by id."""


@dataclass
class Group:
    number: int
    overlapping: int
    """For a core, the greatest number of other cores that share one of the centers which it leads."""
    sides: dict[str, Members] = field(default_factory=dict)
    """By role."""
    summary: Summary | None = None

    def ids(self, role: str) -> set[int]:
        return {page.id for page in self.sides[role].pages}

    def leading_hosts(self, count: int) -> list[str]:
        """The commonest hosts of its centers, to name it by."""
        side = self.sides.get("center") or max(self.sides.values(), key=lambda side: side.size)
        hosts = Counter((page.host or page.name).removeprefix("www.") for page in side.pages)
        return [host for host, _ in hosts.most_common(count)]


def candidate_count(cores: int) -> int:
    """How many candidates to fetch in order to show so many cores."""
    return max(_LEAST_CANDIDATES, _CANDIDATES_PER_CORE * cores)


def summaries_query(result: Mapping[str, Any], count: int) -> str:
    """The communities to list, in order, from the table `{summary}`. Leiden's lone pages are only counted."""
    order = order_by(summary_order(result))
    return f"SELECT * FROM {{summary}} WHERE size > {int(is_leiden(result))} {order} LIMIT {count}"


def members_query(shape: Shape, count: int, summaries: Sequence[Summary] | None = None) -> str:
    """The rows for `distinct_groups`, from the table `{members}`: those of the `summaries`, if there are such."""
    if shape.group == "core":
        leaders = f"""
            SELECT number, max(cores) - 1 AS overlapping
            FROM (SELECT min(core) AS number, count(*) AS cores FROM {{members}} WHERE role = 'center' GROUP BY id)
            GROUP BY number ORDER BY number LIMIT {candidate_count(count)}"""
    else:
        numbers = ", ".join(["NULL", *(str(summary["community"]) for summary in summaries or ())])
        is_listed = "true" if summaries is None else f"community IN ({numbers})"
        leaders = f"""
            SELECT community AS number, 0 AS overlapping FROM {{members}} WHERE {is_listed}
            GROUP BY community ORDER BY number LIMIT {count}"""
    best_first = "score DESC NULLS LAST, id" if shape.has_member_scores else "id"
    return f"""
        SELECT * FROM (
            SELECT number, coalesce(role, 'member') AS role,
                   row_number() OVER (PARTITION BY number, role ORDER BY {best_first}) AS place,
                   count(*) OVER (PARTITION BY number, role) AS size,
                   overlapping, id, name, host
            FROM {{members}} JOIN ({leaders}) AS leaders ON {shape.group} = number
        ) WHERE place <= {MEMBERS}"""


def distinct_groups(
    rows: Iterable[tuple[Any, ...]], shape: Shape, count: int, summaries: Sequence[Summary] | None = None
) -> list[Group]:
    by_number: dict[int, Group] = {}
    for number, role, _, size, overlapping, *page in sorted(rows, key=lambda row: row[:3]):
        group = by_number.setdefault(number, Group(number, overlapping))
        group.sides.setdefault(role, Members(size)).pages.append(Page(*page))
    if summaries is not None:
        return [replace(by_number[summary["community"]], summary=summary) for summary in summaries]
    if shape.group != "core":
        return list(by_number.values())
    shown: list[Group] = []
    seen = defaultdict[str, set[int]](set)
    for core in by_number.values():
        if len(shown) < count and not _repeats(core, seen):
            shown.append(core)
            for role in core.sides:
                seen[role] |= core.ids(role)
    return shown


def _repeats(core: Group, seen: dict[str, set[int]]) -> bool:
    """Whether half of its centers, or three quarters of its fans, have been shown."""
    centers, fans = core.ids("center"), core.ids("fan")
    return 2 * len(centers & seen["center"]) >= len(centers) or 4 * len(fans & seen["fan"]) >= 3 * len(fans)
