"""Probabilistic latent semantic analysis of sessions: each factor is something that visitors come for."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from webcomm_spark.core import progress
from webcomm_spark.core.arrays import Ints
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.core.options import Option
from webcomm_spark.engine.channels import ID, Channel
from webcomm_spark.engine.inputs import rows_by_page
from webcomm_spark.engine.planning import Shards
from webcomm_spark.engine.program import Program, run_program
from webcomm_spark.engine.sharding import Sharding
from webcomm_spark.engine.solver import MAX_ROUNDS, MaxRounds
from webcomm_spark.engine.superstep import Runner, TableContext
from webcomm_spark.engine.totals import Total
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.storage.results.result import Result
from webcomm_spark.storage.tables.messages import Messages
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table
from webcomm_spark.usage.community_labels import SUMMARY_SCHEMA, labels_of
from webcomm_spark.usage.plsa.em import OWN_PAGES, VISITS, EmSettings, Fit, StartNames, fit_from_random_starts
from webcomm_spark.usage.plsa.page_groups import page_groups
from webcomm_spark.usage.sessions import Sessions

MEMBERS = Channel("members", community=ID, id=ID, score=pa.float64(), posterior=pa.float64(), visits=ID)
"""`score` is P(p|z), `posterior` is P(z|p), and `visits` are all those of the page."""
_MEMBERS_SCHEMA = "community long, id long, score double, posterior double, visits long"

_LEAST_MEMBER_VISITS = 0.001
_LABEL_PAGES, _LEAST_LABEL_WEIGHT = 3, 0.05  # relative to the first page
_SHARD_NUMBERS = 96_000_000  # of 8 bytes: half of a task's memory
_NUMBERS_PER_ENTRY, _COPIES_PER_SESSION, _COPIES_PER_PAGE = 8, 2, 4
_COMMUNITY_SIZES = Total[Ints]("sizes")


@dataclass(frozen=True)
class Plsa:
    """What visitors come for."""

    k: Annotated[int, Option("number of factors", at_least=1, at_most=500)] = 10
    restarts: Annotated[
        int, Option("random starts, of which the likeliest is kept", at_least=1, at_most=100)
    ] = 8
    seed: Annotated[int, Option("for the random starts", at_least=0, below=2**31)] = 0
    tolerance: Annotated[
        float, Option("stop once a step adds no more than this to a visit's log-likelihood", above=0, below=1)
    ] = 1e-5
    group_similarity: Annotated[
        float | None,
        Option(
            "also group the pages whose factor profiles have a cosine above this",
            above=0,
            below=1,
            metavar="COSINE",
        ),
    ] = None
    shards: Shards = None
    max_rounds: MaxRounds = MAX_ROUNDS

    def find(self, sessions: Sessions, facts: Facts, scratch: Scratch) -> Result:
        spark = sessions.visits.sparkSession
        with facts.timed("sessions"):
            pages, page_count = _numbered_pages(sessions, scratch)
            entries = (
                sessions.visits.join(pages, "name").groupBy("session", "id").agg(F.count("*").alias("visits"))
            )
            entries = scratch.cache(entries, eager=False)
            entry_count = entries.count()
        if entry_count == sessions.count:
            raise InputError(
                "No session has two different pages, so no pages are used together.\n"
                "Check the columns (see --columns). If pages differ only after `?`, pass --keep-query-strings."
            )
        factors = min(self.k, page_count, sessions.count)
        work = _numbers_held(entry_count, sessions.count, page_count, factors * self.restarts)
        sharding = Sharding.block_cyclic(spark, "usage", page_count, work, _SHARD_NUMBERS, self.shards)
        with facts.timed("solve"), Scratch() as temporary:
            progress.step("usage", f"fitting {factors} factors to {sessions.count:,} sessions")
            program = Program(
                partial(
                    find_factors,
                    EmSettings(factors, self.restarts, self.seed, self.tolerance, self.max_rounds),
                ),
                [rows_by_page(VISITS, entries)],
            )
            output = run_program(program, sharding, temporary)
            fits, best, sizes = output.result
            unnamed = scratch.cache_table(output.rows(MEMBERS, _MEMBERS_SCHEMA)).frame
        facts.counts |= {"pages": page_count, "communities": len(sizes), "members": int(sizes.sum())}
        facts.counts["shards"] = sharding.plan.shards
        facts.details |= {
            "rounds": len(best.likelihoods),
            "converged": True,
            "log_likelihood": best.likelihoods[-1],
            "log_likelihood_by_step": best.likelihoods,
            "log_likelihood_by_start": [fit.likelihoods[-1] for fit in fits],
        }
        if len(sizes) < self.k:
            facts.warn(
                f"There are only {len(sizes)} of the --k {self.k} factors, since the log has "
                f"{page_count:,} pages in {sessions.count:,} session(s)."
            )
        with facts.timed("naming"):
            members = scratch.cache(unnamed.join(pages, "id").orderBy("community", F.desc("score"), "id"))
            side_tables = {"summary": Table(_summary(members, best, sizes))}
            if self.group_similarity is not None:
                side_tables["groups"] = scratch.table(
                    page_groups(members, self.group_similarity, facts, scratch)
                )
        frame = members.select("community", F.lit("member").alias("role"), "id", "name", "host", "score")
        return Result(scratch.table(frame, members), facts, side_tables)


def _numbered_pages(sessions: Sessions, scratch: Scratch) -> tuple[DataFrame, int]:
    """`id`, `name` and `host` as any graph of these pages has them, and how many there are."""
    self_links = sessions.visits.select("name").distinct().selectExpr("name AS source", "name AS target")
    with WebGraph.from_links(
        scratch.cache(self_links), names="url" if sessions.has_only_urls else "opaque", keep_self_links=True
    ) as graph:
        return scratch.cache(graph.pages.select("id", "name", "host")), graph.page_count


def _numbers_held(entries: int, sessions: int, pages: int, columns: int) -> int:
    """How many numbers all shards hold together. At worst, each entry needs its own copy of a page's row."""
    per_page = _COPIES_PER_PAGE * columns
    copied_pages = pages if per_page * pages <= _SHARD_NUMBERS / 2 else entries
    return _NUMBERS_PER_ENTRY * entries + _COPIES_PER_SESSION * columns * sessions + per_page * copied_pages


def find_factors(em: EmSettings, runner: Runner) -> tuple[list[Fit], Fit, Ints]:
    """Leave the MEMBERS of the likeliest fit. Return all fits, that one, and the size of each community."""
    fits = fit_from_random_starts(runner, em)
    best = max(fits, key=lambda fit: fit.likelihoods[-1])
    return (
        fits,
        best,
        runner.run(partial(_send_members, best), OWN_PAGES, StartNames(best.start).page_sums)[
            _COMMUNITY_SIZES
        ],
    )


def _largest_first(fit: Fit) -> Ints:
    """The factors that account for any visits."""
    return np.argsort(-fit.factor_sums, kind="stable")[: np.count_nonzero(fit.factor_sums)]


def _send_members(fit: Fit, context: TableContext) -> Messages:
    order = _largest_first(fit)
    sums, of_factors = context.read(StartNames(fit.start).page_sums)[:, order], fit.factor_sums[order]
    # A tiny factor gets a lower limit, its mean over the pages, so that it keeps at least one member.
    least = np.minimum(
        _LEAST_MEMBER_VISITS / fit.unit, np.maximum(of_factors // context.partitioner.pages, 1)
    )
    rows, communities = np.nonzero(sums >= least)
    of_members, of_pages = sums[rows, communities], sums.sum(axis=1)[rows]
    context.report(_COMMUNITY_SIZES, np.bincount(communities, minlength=len(order)))
    members = MEMBERS.table(
        community=communities,
        id=context.read(OWN_PAGES)[rows],
        score=of_members / of_factors[communities],
        posterior=of_members / of_pages,
        visits=np.rint(of_pages * fit.unit).astype(np.int64),
    )
    yield context.to_self(MEMBERS, members)


def _summary(members: DataFrame, fit: Fit, sizes: Ints) -> DataFrame:
    # By P(p|z) alone, a page that everybody passes through would be in every label.
    weighted = members.selectExpr("community", "id", "name", "score * posterior AS weight")
    place = F.row_number().over(Window.partitionBy("community").orderBy(F.desc("weight"), "id"))
    typical = weighted.withColumn("place", place).where(f"place <= {_LABEL_PAGES}")
    names: list[list[str]] = [[] for _ in sizes]
    greatest: dict[int, float] = {}
    for community, _, name, weight in sorted(
        typical.select("community", "place", "name", "weight").collect()
    ):
        if weight >= _LEAST_LABEL_WEIGHT * greatest.setdefault(community, weight):
            names[community].append(name)
    shares = fit.factor_sums[_largest_first(fit)] / fit.factor_sums.sum()
    rows = zip(range(len(sizes)), labels_of(names), sizes.tolist(), shares.tolist(), strict=True)
    return members.sparkSession.createDataFrame(list(rows), SUMMARY_SCHEMA).coalesce(1)
