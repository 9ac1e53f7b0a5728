"""HITS in its plain form: power iteration by joins and aggregations of rows, all inside the JVM."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.core.errors import InputError, NotConvergedError
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.progress import RoundReporter
from webcomm_spark.engine.scores import ScoreTable, record_convergence
from webcomm_spark.engine.solver import UNKNOWN_ERROR
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.linalg.power import geometric_error
from webcomm_spark.rank.hits.hits_solver import NO_LINKS
from webcomm_spark.rank.join_session import cached_by, joining


def hits_by_joins(
    graph: WebGraph,
    table: DataFrame,
    xi: float,
    tolerance: float,
    max_rounds: int,
    partitions: int | None,
    facts: Facts,
) -> ScoreTable:
    """A step applies L and then Lᵀ, or the reverse, and so counts as two rounds."""
    hubs = ["hub", "probe"] if xi == 1 else ["hub"]
    names = ["authority", *hubs]
    changes: dict[str, list[float]] = {name: [] for name in names}
    history, show_round = list[float](), RoundReporter(facts.command, tolerance)
    with facts.timed("solve"), joining(graph, partitions) as scratch:
        by_source = cached_by(
            scratch, table.where("weight > 0") if "weight" in table.columns else table, "src"
        )
        if by_source.isEmpty():
            raise InputError(NO_LINKS)
        links = {"src": by_source, "dst": cached_by(scratch, by_source, "dst")}
        scores = (
            graph._pages("id")
            .selectExpr("id", "1D AS hub", "abs(hash(id) / 2147483648D) AS probe")
            .select("id", *hubs)
        )
        if xi == 1:
            in_degrees = _passed(links, scores, ["hub"], "src").toDF("id", "authority")
            scores = scores.join(in_degrees, "id", "left").fillna(0.0)
        else:
            scores = scores.withColumn("authority", F.lit(1.0))
        scores = scratch.cache(scores, eager=False)
        totals = _sums(scores, {name: name for name in names})
        while not history or history[-1] > tolerance:
            if len(history) + 2 > max_rounds:
                raise NotConvergedError(len(history), history[-1] if history else UNKNOWN_ERROR, tolerance)
            before = scores.select("id", *((F.col(name) / totals[name]).alias(name) for name in names))
            step = (
                before.toDF("id", *(f"old_{name}" for name in names))
                .unionByName(
                    _passed(links, _passed(links, before, ["authority"], "dst"), ["authority"], "src"), True
                )
                .unionByName(_passed(links, _passed(links, before, hubs, "src"), hubs, "dst"), True)
                .fillna(0.0)
                .groupBy("id")
                .agg(
                    *((xi * F.sum(name) + (1 - xi) / graph.page_count).alias(name) for name in names),
                    *(F.sum(f"old_{name}").alias(f"old_{name}") for name in names),
                )
            )
            old, scores = scores, scratch.cache(step, eager=False)
            totals = _sums(scores, {name: name for name in names})
            moved = _sums(scores, {name: f"abs({name} / {totals[name]!r}D - old_{name})" for name in names})
            scratch.drop(old)
            for name in names:
                changes[name].append(moved[name])
            history += [
                history[-1] if history else UNKNOWN_ERROR,
                max(map(geometric_error, changes.values())),
            ]
            show_round(len(history), history[-1])
        final = scores.select("id", *((F.col(name) / totals[name]).alias(name) for name in names))
        reported = _sums(final, {"probe_distance": "abs(probe - hub)"}) if xi == 1 else {}
        solution = ScoreTable(scratch.table(final.select("id", "authority", "hub"), scores), reported)
    record_convergence(facts, graph, history, tolerance)
    return solution


def _passed(links: dict[str, DataFrame], scores: DataFrame, names: list[str], start: str) -> DataFrame:
    """The sums that pages get when each link carries the scores at its `start` end to its other end."""
    values = scores.select(F.col("id").alias(start), *names).hint("shuffle_hash")
    arriving = links[start].join(values, start).groupBy(F.col("dst" if start == "src" else "src").alias("id"))
    weight = " * weight" if "weight" in links[start].columns else ""
    return arriving.agg(*(F.expr(f"sum({name}{weight}) AS {name}") for name in names))


def _sums(table: DataFrame, expressions: dict[str, str]) -> dict[str, float]:
    (row,) = table.selectExpr(*(f"sum({sql}) AS {name}" for name, sql in expressions.items())).collect()
    return row.asDict()
