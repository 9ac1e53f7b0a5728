"""PageRank in its plain form: one join and one aggregation of rows a step, all inside the JVM."""

from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.core.errors import NotConvergedError
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.progress import RoundReporter
from webcomm_spark.engine.scores import ScoreTable, record_convergence
from webcomm_spark.rank.join_session import cached_by, joining
from webcomm_spark.rank.pagerank.power_steps import error_after
from webcomm_spark.rank.pagerank.surfers import Surfer


@dataclass
class JoinedSteps:
    surfer: Surfer
    tolerance: float
    iterations: int | None
    start: DataFrame | None
    """`id` and `start` for every page."""

    def are_done(self, history: list[float]) -> bool:
        if self.iterations:
            return len(history) == self.iterations
        return bool(history) and history[-1] <= self.tolerance


def pagerank_by_joins(
    steps: JoinedSteps, max_rounds: int, partitions: int | None, facts: Facts
) -> ScoreTable:
    surfer, history = steps.surfer, list[float]()
    show_round = RoundReporter(facts.command, steps.tolerance)
    graph, columns = surfer.graph, surfer.columns
    leaving = "out_weight" if surfer.has_chances else "sign(out_weight)"
    following = [f"sum({leaving} * {column})" for column in columns]
    with facts.timed("solve"), joining(graph, partitions) as scratch:
        link_columns = ["src", "dst", "weight"] if surfer.weighted else ["src", "dst"]
        links = cached_by(scratch, surfer.links.select(*link_columns), "src")
        ranks = scratch.cache(_first_ranks(links, steps), eager=False)
        (followed,) = ranks.selectExpr(*following).collect()
        while not steps.are_done(history):
            if len(history) == max_rounds:
                raise NotConvergedError(max_rounds, history[-1], steps.tolerance)
            old, ranks = ranks, scratch.cache(_stepped(ranks, links, surfer, followed), eager=False)
            changing = (f"sum(abs({column} - old_{column}))" for column in columns)
            (sums,) = ranks.selectExpr(*following, *changing).collect()
            followed, changes = sums[: len(columns)], sums[len(columns) :]
            scratch.drop(old)
            history.append(error_after(max(changes), surfer.damping))
            show_round(len(history), history[-1])
        solution = ScoreTable(scratch.table(ranks).select("id", *columns), {})
    record_convergence(facts, graph, history, steps.tolerance)
    return solution


def _stepped(ranks: DataFrame, links: DataFrame, surfer: Surfer, followed: tuple[float, ...]) -> DataFrame:
    columns, damping = surfer.columns, surfer.damping
    fixed = ["out_weight", *(f"v_{column}" for column in columns if surfer.jumps)]
    scaling = "" if surfer.has_chances else " / out_weight"
    shares = ranks.where("out_weight > 0").selectExpr(
        "id AS src", *(f"{column}{scaling} AS {column}" for column in columns)
    )
    arriving = links.join(shares.hint("shuffle_hash"), "src").selectExpr(
        "dst",
        *(f"{column} * weight" if surfer.weighted else column for column in columns),
        *["0D"] * (len(columns) + len(fixed)),
    )
    # Each page's own row joins the aggregation, which saves a second join.
    riding = [*(f"old_{column}" for column in columns), *fixed]
    page_rows = ranks.selectExpr("id", *["0D"] * len(columns), *columns, *fixed).toDF("id", *columns, *riding)
    sums = [F.sum(column).alias(column) for column in riding]
    for column, moved in zip(columns, followed, strict=True):
        teleport = F.sum(f"v_{column}") if surfer.jumps else F.lit(1 / surfer.graph.page_count)
        sums.append((damping * F.sum(column) + (1 - damping * moved) * teleport).alias(column))
    return page_rows.union(arriving).groupBy("id").agg(*sums)


def _first_ranks(links: DataFrame, steps: JoinedSteps) -> DataFrame:
    surfer, count = steps.surfer, steps.surfer.graph.page_count
    pages = surfer.graph._pages("id", "out_degree").selectExpr("id", "double(out_degree) AS out_weight")
    if surfer.weighted or surfer.other_links:
        total = F.sum("weight" if surfer.weighted else F.lit(1.0)).alias("out_weight")
        pages = pages.select("id").join(links.groupBy(F.col("src").alias("id")).agg(total), "id", "left")
    if surfer.jumps:
        vectors = (
            F.expr(f"sum(if(topic_index = {number}, teleport, 0)) / {count} AS v_{column}")
            for number, column in enumerate(surfer.columns)
        )
        pages = pages.join(surfer.jumps.rows.groupBy("id").agg(*vectors), "id", "left")
    pages = pages.fillna(0.0)
    if steps.start is not None:
        return pages.join(steps.start.toDF("id", "pagerank"), "id")
    return pages.withColumns(
        {column: F.col(f"v_{column}") if surfer.jumps else F.lit(1 / count) for column in surfer.columns}
    )
