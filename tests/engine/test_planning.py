import pytest

from webcomm_spark import InputError
from webcomm_spark.engine.planning import Footprint, GraphSize, Plan, plan, plan_tables
from webcomm_spark.spark.resources import TASK_MEMORY, Resources, resources_of
from webcomm_spark.spark.sql_settings import settings

GB = 10**9
MACHINE = Resources(slots=8, task_bytes=2 * GB, one_task_threads=8, one_task_bytes=16 * GB)
CLUSTER = Resources(slots=64, task_bytes=2 * GB, one_task_threads=1, one_task_bytes=2 * GB)
LARGE = GraphSize(pages=20_000_000, links=235_000_000)


def test_a_small_graph_is_one_shard_in_one_task():
    for resources in (MACHINE, CLUSTER):
        assert plan(GraphSize(10_000, 100_000), Footprint(), resources) == Plan(1, in_one_task=True)


def test_a_graph_that_fits_the_machine_is_one_task_with_a_thread_for_each_core():
    assert plan(LARGE, Footprint(), MACHINE) == Plan(96, in_one_task=True, threads=8)


def test_a_cluster_shares_out_a_graph_that_would_fit_one_task_but_take_long_there():
    assert plan(GraphSize(1_000_000, 39_000_000), Footprint(), CLUSTER).in_one_task
    assert plan(GraphSize(1_000_000, 60_000_000), Footprint(), CLUSTER) == Plan(64, combines=True)


def test_tables_stay_in_one_task_while_they_fit_its_memory_and_are_few_shards():
    assert plan_tables(10, 1000, MACHINE) == Plan(1, in_one_task=True)
    assert plan_tables(5000, 1000, MACHINE) == Plan(4, in_one_task=True, threads=4)
    assert plan_tables(9000, 1000, MACHINE) == Plan(16)
    assert plan_tables(1000, 1000, CLUSTER) == Plan(1, in_one_task=True)
    assert plan_tables(2000, 1000, CLUSTER) == Plan(64)
    assert plan_tables(10, 1000, MACHINE, 3) == Plan(3)


def test_a_number_of_shards_is_kept_unless_indices_would_overflow():
    assert plan(GraphSize(1, 2), Footprint(), MACHINE, 5) == Plan(5, combines=True)
    assert plan(GraphSize(1, 10**10), Footprint(), MACHINE, 1).shards > 10**10 / 2**32


def test_shards_that_have_a_checkpoint_are_kept_if_they_fit_a_task():
    assert plan(LARGE, Footprint(), CLUSTER, saved=[24]).shards == 24
    assert plan(LARGE, Footprint(), CLUSTER, saved=[2]).shards == 64
    assert plan(LARGE, Footprint(), CLUSTER, 8, saved=[24]).shards == 8
    assert plan_tables(9000, 1000, CLUSTER, saved=[8, 12]) == Plan(12)


def test_wide_vectors_on_ghosts_alone_make_shards_smaller():
    # With no locality a shard has a ghost for each link, and each ghost here takes 800 bytes.
    chosen = plan(LARGE, Footprint(per_page=0, per_ghost=100), MACHINE)
    assert not chosen.in_one_task
    assert not chosen.combines
    assert 800 * LARGE.links / chosen.shards <= MACHINE.task_bytes
    assert chosen.shards % MACHINE.slots == 0


def test_the_memory_of_a_task_can_be_set(spark):
    for text, size in (("512", 512 << 20), ("3g", 3 << 30), ("64kb", 64 << 10), ("100b", 100)):
        with settings(spark, {TASK_MEMORY: text}):
            assert resources_of(spark).task_bytes == size
    with settings(spark, {TASK_MEMORY: "lots"}), pytest.raises(InputError, match="must be a size"):
        resources_of(spark)
