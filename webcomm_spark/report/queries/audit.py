"""The faults that an audit has found: for each kind its main pages, and the pages that link to those."""

from collections import defaultdict
from dataclasses import dataclass, field

from webcomm_spark.report.database.sql import literal, top_of_each_group
from webcomm_spark.report.stored import StoredResult
from webcomm_spark.report.wording import counted

_ISSUES_TABLE = "_issues"
_OF_LINKS = ("broken_link", "link_to_redirect")


@dataclass
class FaultyPage:
    name: str
    detail: str | None
    links: int
    """How many pages link to it. It is 0 for a fault that lies in no link, until `add_linking_pages`."""
    linking_pages: list[str] = field(default_factory=list)


@dataclass
class Fault:
    issue: str
    meaning: str
    rows: int
    page_count: int = 0
    pages: list[FaultyPage] = field(default_factory=list)
    """Those with most faulty links come first."""

    @property
    def in_words(self) -> str:
        pages = counted(self.page_count, "page")
        return f"{counted(self.rows, 'link')} to {pages}" if self.issue in _OF_LINKS else pages


def faults_of(audit: StoredResult, count: int) -> list[Fault]:
    """Every kind of fault that was looked for, the gravest first."""
    faults = {entry["issue"]: Fault(**entry) for entry in audit.manifest["issues"]}
    pages = f"""(
        SELECT issue, name, min(detail) AS detail, count(source) AS links FROM {audit.table(_ISSUES_TABLE)}
        GROUP BY issue, name)"""
    of_links = f"{audit.table(_ISSUES_TABLE)} WHERE source IS NOT NULL"
    page_counts = dict(
        audit.database.rows(f"SELECT issue, count(DISTINCT name) FROM {of_links} GROUP BY issue")
    )
    first = top_of_each_group(pages, ["issue"], ["-links", "name"], count)
    for issue, *page in audit.database.rows(
        f"SELECT issue, name, detail, links FROM ({first}) ORDER BY place"
    ):
        faults[issue].pages.append(FaultyPage(*page))
    for issue, fault in faults.items():
        fault.page_count = page_counts.get(issue, fault.rows)
    return list(faults.values())


def add_linking_pages(faults: list[Fault], graph: StoredResult, count: int) -> None:
    """Give each page its number of in-links, and the first of the pages that they come from."""
    faulty = [page for fault in faults for page in fault.pages]
    if not faulty:
        return
    names, pages = ", ".join(map(literal, {page.name for page in faulty})), graph.table("pages")
    links = f"""(
        SELECT name, in_degree, src FROM {graph.projection(["src", "dst"], "links")}
        JOIN (SELECT id, name, in_degree FROM {pages} WHERE name IN ({names})) ON dst = id)"""
    rows = graph.database.rows(f"""
        SELECT links.name, links.in_degree, sources.name
        FROM ({top_of_each_group(links, ["name"], ["src"], count)}) AS links
        JOIN {pages} AS sources ON src = sources.id ORDER BY place""")
    by_name = defaultdict(list)
    for page in faulty:
        by_name[page.name].append(page)
    for name, in_degree, source in rows:
        for page in by_name[name]:
            page.links = in_degree
            page.linking_pages.append(source)


def depth_counts(audit: StoredResult, deepest: int) -> list[tuple[int | None, int]]:
    """The pages at each depth, with all from `deepest` on as one, and last those that have none."""
    return audit.database.rows(f"""
        SELECT CASE WHEN depth > {deepest} THEN {deepest} ELSE depth END AS level, count(*)
        FROM {audit.projection(["depth"])} GROUP BY 1 ORDER BY level NULLS LAST""")
