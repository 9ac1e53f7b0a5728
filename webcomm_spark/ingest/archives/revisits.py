"""Giving each revisit record the content of its original, which may lie in any file and under any URL.

Originals and revisits both get a row for each lookup key. Sorted by key, a revisit's original is the nearest one
before it. Unlike a join, that never pairs all the originals of a common key with all its revisits.
"""

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

_BY_URL_ALONE = 4
_KEYS = f"""stack(4,
    1, payload_record_id,
    2, payload_digest,
    3, concat(payload_url, ' ', left(payload_date, 14)),
    {_BY_URL_ALONE}, payload_url
) AS (rule, key)"""
"""The rules for finding an original, surest first. Dates count to the second. A URL alone means its last capture."""

# A URL may have had other content at another time. Digests prove that only if they are of one algorithm.
_IS_OTHER_CONTENT = f"""rule = {_BY_URL_ALONE} AND coalesce(
    payload_digest != original.digest
    AND substring_index(payload_digest, ':', 1) = substring_index(original.digest, ':', 1), false)"""


def with_originals(captures: DataFrame) -> DataFrame:
    """The captures with a column `original`: for a revisit, its original's `content`.

    `captures` is cached and has a unique `number`. A revisit takes its original's `kind`, or becomes `outdated`
    if a newer one makes it needless. It stays a `revisit` only if its original is absent.
    """
    is_revisit = F.col("kind") == "revisit"
    others = captures.where(~is_revisit)
    # A merge join, since Spark would broadcast a table whose size it has guessed too low.
    revisits = captures.where(is_revisit).join(_matches(captures).hint("merge"), "number", "left")
    newest_first = Window.partitionBy("url", "original.kind").orderBy(
        F.desc("date"), F.desc("original.tie_breaker")
    )
    is_outdated = F.col("original").isNotNull() & (F.row_number().over(newest_first) > 1)
    revisits = revisits.select(
        *("url", "date", "file", "content", "status", "media_type", "number"),
        F.coalesce("original.tie_breaker", "tie_breaker").alias("tie_breaker"),
        F.when(is_outdated, "outdated").otherwise(F.coalesce("original.kind", "kind")).alias("kind"),
        F.col("original.number").alias("original_number"),
    )
    # Rows that need no content join on their own number, which matches nothing and avoids skew.
    original_number = F.when(F.col("kind").isin("page", "truncated"), F.col("original_number")).otherwise(
        F.col("number")
    )
    contents = others.where("kind IN ('page', 'truncated')").selectExpr(
        "number AS original_number", "content AS original"
    )
    revisits = revisits.withColumn("original_number", original_number).join(
        contents.hint("merge"), "original_number", "left"
    )
    return others.unionByName(revisits, allowMissingColumns=True)


def _matches(captures: DataFrame) -> DataFrame:
    """The `number` of each revisit that has an original, and a struct `original` that describes it."""
    keyed = captures.selectExpr(
        *("number", "kind", "date", "tie_breaker", "payload_digest", "kind = 'revisit' AS is_revisit", _KEYS),
        "left(coalesce(payload_date, date), 14) AS `time`",
    ).where("key IS NOT NULL")
    best_last = (
        Window.partitionBy("rule", "key")
        .orderBy(
            F.expr(f"if(rule = {_BY_URL_ALONE}, `time`, '')"),
            "is_revisit",
            F.expr("kind = 'page'"),
            "date",
            "tie_breaker",
        )
        .rowsBetween(Window.unboundedPreceding, Window.currentRow)
    )
    candidate = F.expr("if(is_revisit, NULL, struct(number, kind, tie_breaker, payload_digest AS digest))")
    paired = keyed.withColumn("original", F.last(candidate, ignorenulls=True).over(best_last))
    paired = paired.where(f"is_revisit AND original IS NOT NULL AND NOT ({_IS_OTHER_CONTENT})")
    return paired.groupBy("number").agg(F.min_by("original", "rule").alias("original"))
