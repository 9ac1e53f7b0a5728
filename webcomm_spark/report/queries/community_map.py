"""What the map of Leiden's communities shows of each of the largest."""

from dataclasses import dataclass, field

from webcomm_spark.communities.community_result import MAPPED_COMMUNITIES
from webcomm_spark.report.database.interface import NamedRow
from webcomm_spark.report.database.sql import top_of_each_group
from webcomm_spark.report.queries.pages import Page, pages_by_id
from webcomm_spark.report.stored import PARTS_TABLE, SUMMARY_TABLE, StoredResult

_PARTS, _PAGES, _HOSTS, _CORES = 6, 6, 5, 3


@dataclass
class MappedCommunity:
    summary: NamedRow
    pagerank: float | None = None
    """The sum of its pages' PageRank."""
    parts: list[NamedRow] = field(default_factory=list)
    part_count: int = 0
    pages: list[Page] = field(default_factory=list)
    hosts: list[NamedRow] = field(default_factory=list)
    cores: list[NamedRow] = field(default_factory=list)


@dataclass
class CommunityMap:
    communities: list[MappedCommunity]
    """Communities 0, 1 and so on, which are the largest."""
    links: list[list[int]]
    """Two communities, and the number of links between them."""
    has_cores: bool


def community_map(
    clusters: StoredResult, pagerank: StoredResult | None, cores: StoredResult | None
) -> CommunityMap | None:
    """`cores` is a result of `communities` whose summary has `strength`. There is no map of lone pages."""
    counts = clusters.manifest["counts"]
    count = min(MAPPED_COMMUNITIES, counts["communities"] - counts["lone_pages"])
    if not count or not clusters.has_summary:
        return None
    summaries = clusters.database.records(
        f"SELECT * FROM {clusters.table(SUMMARY_TABLE)} WHERE community < {count} ORDER BY community"
    )
    communities = [MappedCommunity(summary) for summary in summaries]
    for part in _first_parts(clusters, count):
        communities[part["community"]].parts.append(part)
        communities[part["community"]].part_count = part["part_count"]
    for host in _largest_hosts(clusters, count):
        communities[host["community"]].hosts.append(host)
    if cores and cores.has_summary:
        for core in _strongest_cores(clusters, cores, count):
            communities[core["community"]].cores.append(core)
    best_members = _best_members(clusters, pagerank, count)
    # Names are looked up afterwards, so that they are not shuffled.
    pages = pages_by_id(clusters, [member["id"] for member in best_members])
    for member in best_members:
        communities[member["community"]].pages.append(pages[member["id"]])
        if pagerank:
            communities[member["community"]].pagerank = member["total"]
    links = [link for link in clusters.manifest["links_between"] if link[1] < count]
    return CommunityMap(communities, links, cores is not None)


def _first_parts(clusters: StoredResult, count: int) -> list[NamedRow]:
    parts = f"""(
        SELECT *, count(*) OVER (PARTITION BY community) AS part_count
        FROM {clusters.table(PARTS_TABLE)} WHERE community < {count})"""
    return _in_order(clusters, top_of_each_group(parts, ["community"], ["part"], _PARTS))


def _largest_hosts(clusters: StoredResult, count: int) -> list[NamedRow]:
    hosts = f"""(
        SELECT community, host, count(*) AS pages FROM {clusters.projection(["community", "host"])}
        WHERE community < {count} AND host IS NOT NULL GROUP BY community, host)"""
    return _in_order(clusters, top_of_each_group(hosts, ["community"], ["-pages", "host"], _HOSTS))


def _best_members(clusters: StoredResult, pagerank: StoredResult | None, count: int) -> list[NamedRow]:
    """The top members by PageRank, or else by member score. Each row has that score's `total` in its community."""
    if pagerank:
        scores = f"""
            SELECT community, id, pagerank AS score
            FROM {clusters.projection(["community", "id"])} JOIN {pagerank.projection(["id", "pagerank"])} USING (id)"""
    else:
        scores = f"SELECT community, id, score FROM {clusters.projection(['community', 'id', 'score'])}"
    return _in_order(
        clusters,
        f"""
        WITH scores AS MATERIALIZED ({scores} WHERE community < {count}),
        best AS ({top_of_each_group("scores", ["community"], ["-score", "id"], _PAGES)}),
        totals AS (SELECT community, sum(score) AS total FROM scores GROUP BY community)
        SELECT community, place, id, total FROM best JOIN totals USING (community)""",
    )


def _strongest_cores(clusters: StoredResult, cores: StoredResult, count: int) -> list[NamedRow]:
    """Each community of `cores` is listed under the community of Leiden that holds most of its centers."""
    overlaps = f"""(
        SELECT cores.community AS number, clusters.community, count(*) AS centers
        FROM {cores.projection(["community", "role", "id"])} AS cores
        JOIN {clusters.projection(["community", "id"])} AS clusters USING (id)
        WHERE cores.role = 'center' GROUP BY cores.community, clusters.community)"""
    homes = top_of_each_group(overlaps, ["number"], ["-centers", "community"], 1)
    described = f"""(
        SELECT homes.community, number, label, strength
        FROM ({homes}) AS homes JOIN {cores.table(SUMMARY_TABLE)} AS summaries ON number = summaries.community
        WHERE homes.community < {count})"""
    return _in_order(clusters, top_of_each_group(described, ["community"], ["-strength", "number"], _CORES))


def _in_order(clusters: StoredResult, query: str) -> list[NamedRow]:
    """Python sorts these few rows, since ORDER BY would cost Spark a further shuffle."""
    return sorted(clusters.database.records(query), key=lambda row: row["place"])
