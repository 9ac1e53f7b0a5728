"""Programs that are stopped, and resume from a checkpoint."""

import random
import shutil

import numpy as np
import pytest
from chispa import assert_approx_df_equality, assert_df_equality
from pyspark.sql import functions as F

from tests.oracles import distance, igraph_pagerank, matrix_of, scores
from webcomm_spark import NotConvergedError, WebGraph, find_communities, hits, pagerank, related, trawl
from webcomm_spark.engine import sharding
from webcomm_spark.engine.planning import Plan
from webcomm_spark.engine.replay import SuperstepLog
from webcomm_spark.engine.runners import spark_runner
from webcomm_spark.spark.resources import Resources
from webcomm_spark.spark.sql_settings import settings
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.tables.recovery import resuming_from

pytestmark = pytest.mark.slow
BOTH_WAYS = pytest.mark.parametrize("cores", [(1, 3), (3, 1)], ids=["more cores", "fewer cores"])


@pytest.fixture(scope="module")
def graph(graph_of, tmp_path_factory):
    chance, folder = random.Random(1), tmp_path_factory.mktemp("resuming") / "graph"
    names = [f"http://{host}.org/{page}" for host in "abcdefghijkl" for page in range(4)]
    planted = [(f"http://{fan}.org/4", f"http://{center}.org/4") for fan in "abcdef" for center in "ghijkl"]
    graph_of([chance.sample(names, 2) for _ in range(464)] + planted).save(folder)
    return WebGraph.load(folder)


@pytest.fixture(autouse=True, params=[10**6, 0], ids=["backups", "no backups"])
def backups(request, monkeypatch):
    monkeypatch.setattr(spark_runner, "_MOST_PAGES_BACKED_UP", request.param)


@pytest.fixture
def interrupted(spark, tmp_path, monkeypatch):
    """Stop a method after three rounds on the first number of cores, and finish it on the second."""

    def set_cores(cores):
        monkeypatch.setattr(spark_runner, "parallelism", lambda _: cores)
        # This memory asks for two shards on one core, and three on three.
        monkeypatch.setattr(sharding, "resources_of", lambda _: Resources(cores, 17_000, 1, 0))

    def run(method, cores):
        with resuming_from(Location(spark, tmp_path)):
            set_cores(cores[0])
            with settings(spark, {"spark.webcomm.saveSeconds": "0"}), pytest.raises(NotConvergedError):
                method(max_rounds=3)
            set_cores(cores[1])
            return method()

    return run


@BOTH_WAYS
def test_the_same_shards_resume_in_other_tasks(graph, interrupted, cores):
    ranks = interrupted(lambda **more: pagerank(graph, shards=4, **more), cores)
    assert ranks.facts["resumed_after_round"] == 2
    assert distance(scores(ranks, "pagerank"), igraph_pagerank(matrix_of(graph))) <= 1e-8


@BOTH_WAYS
def test_a_krylov_basis_resumes_in_other_tasks(graph, interrupted, cores):
    found = interrupted(lambda **more: hits(graph, xi=1, shards=4, **more), cores)
    assert found.facts["resumed_after_round"] == 2
    left, _, right = np.linalg.svd(matrix_of(graph).toarray() > 0)
    for column, vector in (("hub", abs(left[:, 0])), ("authority", abs(right[0]))):
        assert distance(scores(found, column), vector / vector.sum()) <= 2e-8


@BOTH_WAYS
@pytest.mark.parametrize("reverse", [False, True])
def test_other_cores_keep_the_shards_that_have_a_checkpoint(graph, interrupted, cores, reverse):
    ranks = interrupted(lambda **more: pagerank(graph, reverse=reverse, **more), cores)
    assert ranks.facts.counts["shards"] == max(2, cores[0])
    assert ranks.facts["resumed_after_round"] == 2
    links = matrix_of(graph).T.tocsr() if reverse else matrix_of(graph)
    assert distance(scores(ranks, "pagerank"), igraph_pagerank(links)) <= 1e-8


def test_a_start_that_was_given_only_the_first_time(graph, interrupted):
    start = pagerank(graph, damping=0.5).frame
    ranks = interrupted(
        lambda **more: pagerank(graph, shards=4, start=start if more else None, **more), (2, 2)
    )
    assert distance(scores(ranks, "pagerank"), igraph_pagerank(matrix_of(graph))) <= 1e-8


class Stopped(Exception):
    pass


PROGRAMS = {
    "trawl": (lambda graph, **more: trawl(graph, min_fan_hosts=3, **more), 3),
    "related": (lambda graph, **more: related(graph, name="http://a.org/0", **more), 2),
    "dense": (lambda graph, **more: find_communities(graph, method="dense", fans=3, centers=3, **more), 2),
    "connectivity": (lambda graph, **more: find_communities(graph, method="connectivity", **more), 2),
    "lattice": (
        lambda graph, **more: find_communities(graph, method="lattice", links="all", fans=5, **more),
        2,
    ),
    "leiden": (lambda graph, **more: find_communities(graph, method="leiden", shards=2), 14),
    "leiden at its first checkpoint": (
        lambda graph, **more: find_communities(graph, method="leiden", shards=2),
        1,
    ),
}


@pytest.fixture
def stop(spark, monkeypatch):
    """Run a method until it has saved a checkpoint after so many supersteps."""
    save = SuperstepLog.save

    def run(method, supersteps):
        def save_and_stop(log, *saved):
            if len(log.totals_so_far) >= supersteps:
                save(log, *saved)
                raise Stopped

        with monkeypatch.context() as patch, settings(spark, {"spark.webcomm.saveSeconds": "0"}):
            patch.setattr(SuperstepLog, "save", save_and_stop)
            with pytest.raises(Stopped):
                method()

    return run


def test_a_trawl_that_takes_other_supersteps_on_the_same_shards_starts_again(
    spark, graph, tmp_path, monkeypatch, stop
):
    # Without `shards`, the passes move into one task once few links are left.
    monkeypatch.setattr(sharding, "plan_tables", lambda *given: Plan(given[3] or 2))
    with resuming_from(Location(spark, tmp_path)):
        stop(lambda: trawl(graph, min_fan_hosts=3, shards=2), 8)
        again = trawl(graph, min_fan_hosts=3)
    assert_df_equality(again.frame, trawl(graph, min_fan_hosts=3, shards=1).frame, ignore_row_order=True)


@pytest.mark.parametrize("program", PROGRAMS)
def test_every_kind_of_program_resumes(spark, graph, tmp_path, stop, caplog, program):
    method, supersteps = PROGRAMS[program]
    with resuming_from(Location(spark, tmp_path)):
        stop(lambda: method(graph, shards=2), supersteps)
        with caplog.at_level("INFO", "webcomm"):
            resumed = method(graph, shards=2)
    assert "resuming from a checkpoint" in caplog.text
    assert resumed.frame.count()
    assert_approx_df_equality(
        resumed.frame, method(graph).frame, 1e-9, ignore_row_order=True, ignore_nullable=True
    )


def test_summaries_are_never_resumed_for_other_communities(spark, graph, tmp_path):
    with settings(spark, {"spark.webcomm.saveSeconds": 0}), resuming_from(Location(spark, tmp_path)):
        find_communities(graph, method="eigen", k=1, shards=2).close()
    for folder in tmp_path.glob("communities-*"):
        shutil.rmtree(folder)
    with resuming_from(Location(spark, tmp_path)):
        again = find_communities(graph, method="eigen", k=2, shards=2)
    sizes = again.frame.groupBy("community").agg(F.count_distinct("id").alias("size"))
    assert_df_equality(
        again.summary.select("community", "size"), sizes, ignore_row_order=True, ignore_nullable=True
    )
