"""The first few cores or communities of a result that differ from one another.

One community yields hundreds of cores that differ by a page or two. So a core is a candidate only if it is
the largest core of some center, and a candidate is passed over if it mostly repeats one that is shown.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from webcomm_spark.report.database.sql import is_among, literal, order_by, top_of_each_group
from webcomm_spark.report.queries.pages import Page
from webcomm_spark.report.shapes import is_leiden, summary_order
from webcomm_spark.report.stored import PARTS_TABLE, SUMMARY_TABLE, StoredResult

_CANDIDATES_PER_CORE = 10
_LEAST_CANDIDATES = 200
_MEMBERS = 50  # of each role: enough to tell whether two groups are alike


Summary = Mapping[str, Any]
"""A row of the summary of communities."""


class CommunityPart(NamedTuple):
    number: int
    size: int
    label: str


@dataclass
class Members:
    """The pages of one role in a group."""

    size: int = 0
    pages: list[Page] = field(default_factory=list)
    """The first members: by score if there is one, else by id."""


@dataclass
class Group:
    number: int
    overlapping: int
    """For a core: among the centers whose largest core it is, the most other cores that any one is in."""
    sides: dict[str, Members] = field(default_factory=dict)
    """The group's members, by role."""
    summary: Summary | None = None

    def ids(self, role: str) -> set[int]:
        return {page.id for page in self.sides[role].pages}

    def leading_hosts(self, count: int) -> list[str]:
        """The commonest hosts of its centers, to name it by."""
        side = self.sides.get("center") or max(self.sides.values(), key=lambda side: side.size)
        hosts = Counter((page.host or page.name).removeprefix("www.") for page in side.pages)
        return [host for host, _ in hosts.most_common(count)]


@dataclass
class Groups:
    """The cores or the communities of a result."""

    result: StoredResult
    member_condition: str | None = None
    """SQL. With it, only the groups count that have a member who meets it."""

    def count(self) -> int:
        query = f"SELECT count(DISTINCT {self.result.shape.group}) FROM {self._rows(self.result.table())}"
        return int(self.result.database.rows(query)[0][0])

    def lone_page_count(self) -> int:
        query = f"SELECT count(*) FROM {self._rows(self.result.table(SUMMARY_TABLE))} WHERE size = 1"
        return int(self.result.database.rows(query)[0][0])

    def first_summaries(self, count: int) -> list[Summary]:
        """In the order in which communities are listed. Leiden's lone pages are left out."""
        if not self.result.has_summary:
            return []
        least_size = 2 if is_leiden(self.result.manifest) else 1
        query = f"""
            SELECT * FROM {self._rows(self.result.table(SUMMARY_TABLE))} WHERE size >= {least_size}
            {order_by(summary_order(self.result.manifest))} LIMIT {count}"""
        return list(self.result.database.records(query))

    def first(self, count: int) -> list[Group]:
        """The groups to list, each with its first members."""
        if self.result.shape.group == "core":
            candidates = self._candidate_cores(max(_LEAST_CANDIDATES, _CANDIDATES_PER_CORE * count))
            return _distinct_cores(self._with_members(candidates).values(), count)
        if not self.result.has_summary:
            return list(self._with_members(dict.fromkeys(self._first_communities(count), 0)).values())
        summaries = {summary["community"]: summary for summary in self.first_summaries(count)}
        groups = self._with_members(dict.fromkeys(summaries, 0))
        return [replace(groups[number], summary=summary) for number, summary in summaries.items()]

    def _rows(self, table: str) -> str:
        """SQL for a table's rows about these groups."""
        if self.member_condition is None:
            return table
        kind = self.result.shape.group
        numbers = f"SELECT {kind} FROM {self.result.table()} WHERE {self.member_condition}"
        return f"(SELECT * FROM {table} WHERE {kind} IN ({numbers}))"

    def _candidate_cores(self, count: int) -> dict[int, int]:
        """The first cores that are the largest of some center, each with its `Group.overlapping`."""
        centers = f"""
            SELECT min(core) AS largest, count(*) AS cores
            FROM {self._rows(self.result.projection(["core", "role", "id"]))} WHERE role = 'center' GROUP BY id"""
        query = (
            f"SELECT largest, max(cores) - 1 FROM ({centers}) GROUP BY largest ORDER BY largest LIMIT {count}"
        )
        return dict(self.result.database.rows(query))

    def _first_communities(self, count: int) -> list[int]:
        members = self._rows(self.result.projection(["community"]))
        query = f"SELECT DISTINCT community FROM {members} ORDER BY community LIMIT {count}"
        return [number for (number,) in self.result.database.rows(query)]

    def _with_members(self, overlapping: Mapping[int, int]) -> dict[int, Group]:
        """The groups whose numbers are the keys, in ascending order."""
        if not overlapping:
            return {}
        kind, has_scores = str(self.result.shape.group), self.result.shape.has_member_scores
        order = ["-score", "id"] if has_scores else ["id"]
        members = f"""
            SELECT {kind} AS number, coalesce(role, 'member') AS role, id, name, host{", score" if has_scores else ""}
            FROM {self.result.table()} WHERE {is_among(kind, overlapping)}"""
        rows = self.result.database.rows(f"""
            WITH members AS MATERIALIZED ({members}),
            best AS ({top_of_each_group("members", ["number", "role"], order, _MEMBERS)}),
            sizes AS (SELECT number, role, count(*) AS size FROM members GROUP BY number, role)
            SELECT number, role, place, size, id, name, host FROM best JOIN sizes USING (number, role)""")
        groups: dict[int, Group] = {}
        for number, role, _, size, *page in sorted(rows, key=lambda row: row[:3]):
            group = groups.setdefault(number, Group(number, overlapping[number]))
            group.sides.setdefault(role, Members(size)).pages.append(Page(*page))
        return groups


def parts_with_page(clusters: StoredResult, name: str) -> list[CommunityPart]:
    """The part of its community that a page is in, if Leiden has split that community."""
    rows = clusters.database.rows(f"""
        SELECT part, size, label FROM {clusters.table(PARTS_TABLE)} AS parts
        JOIN {clusters.table()} AS pages USING (community, part)
        WHERE name = {literal(name)}""")
    return [CommunityPart(*row) for row in rows]


def _distinct_cores(candidates: Iterable[Group], count: int) -> list[Group]:
    shown: list[Group] = []
    seen = defaultdict[str, set[int]](set)
    for core in candidates:
        if len(shown) < count and not _repeats(core, seen):
            shown.append(core)
            for role in core.sides:
                seen[role] |= core.ids(role)
    return shown


def _repeats(core: Group, seen: dict[str, set[int]]) -> bool:
    """Whether half of its centers, or three quarters of its fans, have been shown."""
    centers, fans = core.ids("center"), core.ids("fan")
    return 2 * len(centers & seen["center"]) >= len(centers) or 4 * len(fans & seen["fan"]) >= 3 * len(fans)
