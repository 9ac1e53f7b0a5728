"""Where pages are: from a table that the user brings, or from their country domains.

A place is a path down a tree, such as `/Europe/France`. The root, which holds all places, is the empty path.
"""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.ingest.side_files import listed_pages
from webcomm_spark.storage.tables.scratch import Scratch

SELF_AND_ANCESTORS = (
    "transform(sequence(1, size(split(place, '/'))), depth -> substring_index(place, '/', depth))"
)
PARENT = "regexp_replace(place, '/[^/]*$', '')"

_HOST_NAME = "regexp_replace(host, '[.]?(/.*)?$', '')"
"""In a graph of subsites, the column `host` has the subsite's folder too."""
_SITES = (
    f"concat(array({_HOST_NAME}, concat('www.', {_HOST_NAME})), "
    f"transform(sequence(size(split({_HOST_NAME}, '[.]')), 1), "
    f"labels -> substring_index({_HOST_NAME}, '.', -labels)))"
)
"""The names of the sites that hold a page, closest first: its host, that with `www.`, and the domains above it."""

_COLUMNS = ("place", "location", "region", "country", "city")
_GIVE_PLACES = "Give --places FILE, a table of name and place, such as `example.org, Europe/France`."


def by_country_domain(graph: WebGraph, scratch: Scratch) -> DataFrame:
    """`id` and `place` of the pages whose top-level domain has two letters."""
    if not graph.has_hosts:
        raise InputError(
            "The graph's names are not URLs, so it has no country domains.\n"
            "Ingest links between URLs, or give --places FILE, a table of name and place."
        )
    country = F.regexp_extract(F.expr(_HOST_NAME), r"\.([a-z]{2})$", 1)
    located = scratch.cache(
        graph._pages().where(country != "").select("id", F.concat(F.lit("/"), country).alias("place"))
    )
    if located.isEmpty():
        raise InputError(f"No host of the graph has a country domain, such as .fr.\n{_GIVE_PLACES}")
    return located


def from_table(graph: WebGraph, source: str | DataFrame, facts: Facts, scratch: Scratch) -> DataFrame:
    """`id` and `place`. A row for a bare host or domain places all of its pages that have no more specific row."""
    domains = (
        graph._pages().where("host IS NOT NULL").selectExpr("id", f"posexplode({_SITES}) AS (distance, site)")
    )
    sites = domains.select("site").distinct()
    rows = listed_pages(graph, source, "--places", facts, scratch, label=_COLUMNS, sites=sites)
    if graph.level != "page" and not rows.where("id IS NOT NULL AND NOT contains(name, '/')").isEmpty():
        facts.warn(
            f"--places has URLs, and this is a graph of {graph.level}s. Each URL places its whole {graph.level}."
        )
    steps = "filter(transform(split(label, '/'), step -> trim(step)), step -> step != '')"
    rows = rows.selectExpr("id", "name", "site", f"concat('/', array_join({steps}, '/')) AS place").distinct()
    rows = scratch.cache(rows)
    _check(rows)
    by_name = rows.where("id IS NOT NULL").withColumn("distance", F.lit(-1))
    matches = by_name.unionByName(domains.join(rows.drop("id"), "site"))
    closest = F.expr("min_by(place, distance) AS place")
    return scratch.cache(matches.groupBy("id").agg(closest))


def _check(rows: DataFrame) -> None:
    for (name,) in rows.where("place IS NULL OR place = '/'").select("name").take(1):
        raise InputError(f"--places gives no place for {name[:200]!r}.\n{_GIVE_PLACES}")
    for name, *_ in rows.groupBy("name", "site").count().where("count > 1").take(1):
        raise InputError(f"--places gives several places for {name[:200]!r}. Keep one.")
    leaves = rows.select("place").distinct()
    above = leaves.selectExpr(f"explode(array_remove({SELF_AND_ANCESTORS}, place)) AS place")
    for (place,) in leaves.join(above, "place", "left_semi").take(1):
        raise InputError(
            f"--places puts some pages in {place[1:201]!r} and others in places inside it.\n"
            f"Give the first a place inside it too, such as '{place[1:201]}/other'."
        )
