import numpy as np
import pyarrow as pa
import pytest

from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.tables.checkpoint import Checkpoint
from webcomm_spark.storage.tables.message_table import MessageTable
from webcomm_spark.storage.tables.messages import Message
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table


def table_of(spark, values, partitions=1):
    sent = [Message(0, name, 0, value) for name, value in values.items()]
    return MessageTable.of(Table(spark.range(partitions, numPartitions=partitions)), lambda _: sent)


def names_in(checkpoint, table):
    with Scratch() as scratch:
        return sorted(row.name for row in checkpoint.load(table, scratch).collect())


@pytest.mark.parametrize("written", [0, 100])
def test_a_checkpoint_that_was_cut_off_gives_way_to_the_one_before(spark, tmp_path, written):
    tables = {"first": table_of(spark, {"x": np.ones(3)})}
    Checkpoint(Location(spark, tmp_path)).save(tables, {"round": 2}, {"error": 0.25})
    (whole,) = tmp_path.glob("*.npz")
    (tmp_path / "000000003.npz").write_bytes(whole.read_bytes()[:written])

    later = Checkpoint(Location(spark, tmp_path))
    assert (names_in(later, "first"), later.state, later.arrays) == (["x"], {"round": 2}, {"error": 0.25})


def test_a_checkpoint_that_has_lost_a_part_is_not_used(spark, tmp_path):
    Checkpoint(Location(spark, tmp_path)).save({"first": table_of(spark, {"x": np.ones(3)}, partitions=2)}, 1)
    next(tmp_path.glob("first/part-*")).unlink()
    later = Checkpoint(Location(spark, tmp_path))
    assert (later.tables, later.state) == ({}, None)


def test_a_later_save_writes_only_its_new_tables_and_no_pickle_is_read_back(spark, tmp_path):
    table = table_of(spark, {"array": np.ones(3), "table": pa.table({"id": [1]}), "pickle": {"a": 1}})
    checkpoint = Checkpoint(Location(spark, tmp_path))
    checkpoint.save({"dropped": table, "kept": table}, 1)
    checkpoint.save({"kept": None}, 2)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["000000002.npz", "kept"]
    assert names_in(Checkpoint(Location(spark, tmp_path)), "kept") == ["array", "table"]
