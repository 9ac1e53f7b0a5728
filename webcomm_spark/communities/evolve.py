"""How communities change from one crawl to the next (Toyoda and Kitsuregawa, 2003)."""

import os
from collections.abc import Sequence
from typing import Annotated

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from webcomm_spark.communities.community_result import SUMMARY_FOLDER, Communities
from webcomm_spark.core import progress
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.options import Option, checked
from webcomm_spark.storage.files import manifest
from webcomm_spark.storage.files.integrity import check_result
from webcomm_spark.storage.files.paths import Location, PathLike
from webcomm_spark.storage.results.earlier_results import earlier_result
from webcomm_spark.storage.results.result import Result
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.stored_tables import StoredTable

CHANGES = ("emerged", "dissolved", "grown", "shrunk", "split", "merged", "unchanged")
_IN_MANIFEST = 10

# Of the pairs that share enough pages, each community picks the one that shares most. Ties go to the most similar.
_MATCHES = """
    SELECT *, count(*) OVER (PARTITION BY old) > 1 AS has_split, count(*) OVER (PARTITION BY new) > 1 AS has_merged
    FROM (
        SELECT old, new, shared,
               row_number() OVER (PARTITION BY old ORDER BY shared DESC, new_size, abs(new - old), new) = 1 AS goes_on,
               row_number() OVER (PARTITION BY new ORDER BY shared DESC, old_size, abs(new - old), old) = 1 AS came_from
        FROM (SELECT old, new, count(*) AS shared FROM {old_pages} JOIN {new_pages} USING (name) GROUP BY old, new)
        JOIN {olds} USING (old) JOIN {news} USING (new)
        WHERE shared >= {min_shared} * least(old_size, new_size)
    ) WHERE goes_on OR came_from"""
_CHANGE = """CASE
    WHEN old IS NULL THEN 'emerged'
    WHEN new IS NULL THEN 'dissolved'
    WHEN NOT came_from THEN 'merged'
    WHEN NOT goes_on THEN 'split'
    WHEN has_merged AND (NOT has_split OR merged_in >= split_off) THEN 'merged'
    WHEN has_split THEN 'split'
    WHEN new_size > old_size THEN 'grown'
    WHEN new_size < old_size THEN 'shrunk'
    ELSE 'unchanged' END"""
_DISTINCT = "count(DISTINCT if(change IN ('split', 'dissolved'), old, new))"
_RATES = {
    "growth": "new_size - old_size",
    "stability": "old_size + new_size - 2 * shared",
    "novelty": "new_alone",
    "disappearance": "old_alone",
    "merge": "merged_in",
    "split": "split_off",
}


@checked
def evolve(
    spark: SparkSession,
    old: Result | DataFrame | PathLike,
    new: Result | DataFrame | PathLike,
    *,
    interval: Annotated[
        float, Option("time between the crawls, in the unit that rates are for", above=0)
    ] = 1,
    min_shared: Annotated[
        float,
        Option("two communities match only if they share this part of the smaller", at_least=0, at_most=1),
    ] = 0.25,
) -> Result:
    """Match two results of `find_communities` by the names of their pages, and say what became of each community.

    Parameters
    ----------
    spark : SparkSession
        The session to run on.
    old, new : path or result
        The earlier communities, and the later ones.

    Returns
    -------
    Result
        A row for each match, or community without one: `change`, `old`, `new`, `label`, `old_size`, `new_size`,
        `shared`, and the rates `growth`, `stability`, `novelty`, `disappearance`, `merge` and `split`.

    Raises
    ------
    InputError
        If an option or an input is not valid.

    References
    ----------
    Toyoda and Kitsuregawa, "Extracting evolution of web communities from a series of web archives" (2003).

    Examples
    --------
    >>> evolve(spark, "out/communities", "out/communities").frame.select("shared", "growth").collect()
    [Row(shared=6, growth=0.0)]
    """
    facts = Facts("evolve")
    with facts.timed("solve"), Scratch() as scratch:
        progress.step("evolve", "matching communities by their pages")
        new_side = _side(spark, new, facts)
        earlier = old if isinstance(old, Result | DataFrame) else earlier_communities(spark, old, new)
        if earlier is None:
            progress.note("evolve", f"no earlier result matches {old}, so every community has emerged")
        old_side = [table.limit(0) for table in new_side] if earlier is None else _side(spark, earlier, facts)
        changes = scratch.cache(_changes(old_side, new_side, interval, min_shared, scratch))
        count_by_change = {
            row[0]: row[1] for row in changes.groupBy("change").agg(F.expr(_DISTINCT)).collect()
        }
        facts.counts = {change: count_by_change.get(change, 0) for change in CHANGES}
        greatest = (
            changes.where("stability > 0").orderBy(F.desc("stability"), "old", "new").take(_IN_MANIFEST)
        )
        facts.details["greatest"] = [row.asDict() for row in greatest]
        return Result(scratch.table(changes), facts)


def earlier_communities(spark: SparkSession, old: PathLike, new: object) -> Location | None:
    """The folder `old`. If that is a glob, it is the last match that sorts before `new`, or None."""
    return earlier_result(
        Location(spark, old), Location(spark, new) if isinstance(new, str | os.PathLike) else None
    )


def stored_result(folder: Location) -> tuple[Location, manifest.Manifest]:
    """A result of `communities` with its manifest. The output of a run stands for the first one in it."""
    if not folder.exists():
        raise InputError(f"{folder} does not exist.")
    for place in (folder, folder / "communities", folder / "clusters") if folder.is_folder() else ():
        if (result_manifest := manifest.read(place)) and result_manifest["command"] == "communities":
            check_result(place, result_manifest)
            return place, result_manifest
    raise InputError(f"{folder} holds no communities. Find them with `webcomm communities GRAPH -o OUT`.")


def _side(
    spark: SparkSession, source: Result | DataFrame | PathLike | Location, facts: Facts
) -> list[DataFrame]:
    """Two tables of one crawl's communities: (`community`, `name`) and (`community`, `label`)."""
    if not isinstance(source, Result | DataFrame):
        folder, result_manifest = stored_result(
            source if isinstance(source, Location) else Location(spark, source)
        )
        _compare_methods(result_manifest["parameters"], facts)
        return [
            StoredTable(place).frame(f"community long, {column} string")
            for column, place in (("name", folder), ("label", folder / SUMMARY_FOLDER))
        ]
    members = source.frame if isinstance(source, Result) else source
    if not {"community", "name"} <= set(members.columns):
        raise InputError("`old` and `new` must have the columns `community` and `name`.")
    members = members.selectExpr("bigint(community) AS community", "name")
    if isinstance(source, Communities):
        _compare_methods(source.facts.parameters, facts)
        return [members, source.summary.select("community", "label")]
    return [members, members.groupBy("community").agg(F.min("name").alias("label"))]


def _compare_methods(parameters: dict[str, object], facts: Facts) -> None:
    method = facts.details.setdefault("method", parameters["method"])
    if method != parameters["method"]:
        facts.warn(f"these communities come from two methods, {parameters['method']} and {method}.")


def _changes(
    old: Sequence[DataFrame], new: Sequence[DataFrame], interval: float, min_shared: float, scratch: Scratch
) -> DataFrame:
    # A page that is a fan and a center has two rows.
    old_pages, new_pages = (
        scratch.cache(side[0].toDF(name, "name").distinct()) for name, side in (("old", old), ("new", new))
    )
    olds = scratch.cache(_sizes("old", old_pages, new_pages, old[1]))
    news = scratch.cache(_sizes("new", new_pages, old_pages, new[1]))
    tables = {"old_pages": old_pages, "new_pages": new_pages, "olds": olds, "news": news}
    query = _MATCHES.replace("{min_shared}", f"{min_shared!r}D")
    matches = old_pages.sparkSession.sql(query, None, **tables)
    rows = matches.join(olds, "old", "full").join(news, "new", "full")
    rows = rows.fillna(0, ["shared", "old_size", "new_size", "old_alone", "new_alone"])
    rows = rows.selectExpr(
        "*", "new_size - shared - new_alone AS merged_in", "old_size - shared - old_alone AS split_off"
    )
    return rows.selectExpr(
        f"{_CHANGE} AS change",
        *("old", "new", "coalesce(new_label, old_label) AS label", "old_size", "new_size", "shared"),
        *(f"({pages}) / {interval!r}D AS `{rate}`" for rate, pages in _RATES.items()),
    ).orderBy(F.asc_nulls_last("new"), "old")


def _sizes(side: str, pages: DataFrame, others: DataFrame, labels: DataFrame) -> DataFrame:
    """Each community's size, how many of its pages are in no community of the other side, and its label."""
    marked = pages.join(others.selectExpr("name", "1 AS is_in_both").distinct(), "name", "left")
    sizes = marked.groupBy(side).agg(
        F.expr(f"count(*) AS {side}_size"), F.expr(f"count_if(is_in_both IS NULL) AS {side}_alone")
    )
    return sizes.join(labels.toDF(side, f"{side}_label"), side)
