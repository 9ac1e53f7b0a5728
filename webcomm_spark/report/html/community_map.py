"""What the map of Leiden's communities shows: a disc for each of the largest, and what is in it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from webcomm_spark.communities.result import MAPPED_COMMUNITIES, PARTS_FOLDER, SUMMARY_FOLDER
from webcomm_spark.report.groups import Page
from webcomm_spark.report.html.layout import Disc, place_discs
from webcomm_spark.runtime.spark.scratch import Scratch
from webcomm_spark.runtime.storage.manifest import Manifest
from webcomm_spark.runtime.storage.parquet import read_table
from webcomm_spark.runtime.storage.paths import Location

_PARTS, _PAGES, _HOSTS, _CORES = 6, 6, 5, 3

_BEST_PAGES = f"""
    SELECT * FROM (
        SELECT community, id, name, host, row_number() OVER (PARTITION BY community ORDER BY score DESC, id) AS place
        FROM {{members}}
    ) WHERE place <= {_PAGES}"""
_LARGEST_HOSTS = f"""
    SELECT * FROM (
        SELECT community, host, count(*) AS pages, sum(sum(score)) OVER (PARTITION BY community) AS score,
               row_number() OVER (PARTITION BY community ORDER BY count(*) DESC, host) AS place
        FROM {{members}} GROUP BY community, host
    ) WHERE place <= {_HOSTS}"""
# A community of cores belongs to the one of Leiden's that has more of its centers than any other.
_STRONGEST_CORES = f"""
    SELECT * FROM (
        SELECT cluster_number AS community, community AS number, label, size, strength,
               row_number() OVER (PARTITION BY cluster_number ORDER BY strength DESC, community) AS place
        FROM (
            SELECT community, min_by(cluster_number, struct(-centers, cluster_number)) AS cluster_number FROM (
                SELECT cores.community, clusters.community AS cluster_number, count(*) AS centers
                FROM {{cores}} AS cores JOIN {{clusters}} AS clusters USING (id)
                WHERE cores.role = 'center' GROUP BY 1, 2
            ) GROUP BY community
        ) JOIN {{summary}} USING (community) WHERE cluster_number < {MAPPED_COMMUNITIES}
    ) WHERE place <= {_CORES}"""


@dataclass
class MappedCommunity:
    summary: dict[str, Any]
    pagerank: float | None = None
    """The sum over its pages."""
    parts: list[Row] = field(default_factory=list)
    part_count: int = 0
    pages: list[Page] = field(default_factory=list)
    hosts: list[Row] = field(default_factory=list)
    cores: list[Row] = field(default_factory=list)


@dataclass
class CommunityMap:
    communities: list[MappedCommunity]
    """Those numbered 0, 1 and so on."""
    links: list[list[int]]
    """Two communities, and the number of links between them."""
    has_cores: bool

    @cached_property
    def layouts(self) -> dict[str, list[Disc]]:
        """The discs, for each thing that their areas can stand for."""
        areas = {"Pages": [float(each.summary["size"]) for each in self.communities]}
        if self.communities[0].pagerank is not None:
            areas["PageRank"] = [each.pagerank or 0 for each in self.communities]
        return {name: place_discs(values, self.links) for name, values in areas.items()}


def community_map(
    folder: Location, found: Manifest, pagerank: DataFrame | None, cores: Location | None
) -> CommunityMap | None:
    """`cores` is a result of `communities` whose summary has `strength`. There is no map of lone pages."""
    count = min(MAPPED_COMMUNITIES, found["counts"]["communities"] - found["counts"]["lone_pages"])
    if not count:
        return None
    spark, is_mapped, clusters = folder.spark, f"community < {count}", read_table(folder)
    summaries = read_table(folder / SUMMARY_FOLDER).where(is_mapped).collect()
    mapped = [MappedCommunity(row.asDict()) for row in sorted(summaries, key=lambda row: row.community)]

    parts = read_table(folder / PARTS_FOLDER).where(is_mapped)
    first_parts = F.expr(f"collect_list(if(part < {_PARTS}, struct(part, label, size, keywords), NULL))")
    for community, part_count, first in parts.groupBy("community").agg(F.count("*"), first_parts).collect():
        mapped[community].parts, mapped[community].part_count = sorted(first), part_count

    members = clusters.where(is_mapped)
    if pagerank is not None:
        members = members.drop("score").join(pagerank.selectExpr("id", "pagerank AS score"), "id")
    with Scratch() as scratch:
        members = scratch.cache(members.selectExpr("community", "id", "name", "host", "score"))
        for row in _in_order(spark.sql(_BEST_PAGES, members=members)):
            mapped[row.community].pages.append(Page(row.id, row.name, row.host))
        for row in _in_order(spark.sql(_LARGEST_HOSTS, members=members)):
            mapped[row.community].hosts += [row] * (row.host is not None)
            mapped[row.community].pagerank = None if pagerank is None else row.score

    if cores is not None:
        tables = {
            "cores": read_table(cores),
            "summary": read_table(cores / SUMMARY_FOLDER),
            "clusters": clusters,
        }
        for row in _in_order(spark.sql(_STRONGEST_CORES, None, **tables).where(is_mapped)):
            mapped[row.community].cores.append(row)
    return CommunityMap(
        mapped, [link for link in found["links_between"] if link[1] < count], cores is not None
    )


def _in_order(rows: DataFrame) -> list[Row]:
    return sorted(rows.collect(), key=lambda row: row.place)
