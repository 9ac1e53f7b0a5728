import numpy as np
import pytest
from pyspark import TaskContext
from pyspark.sql import functions as F

from webcomm_spark.spark.sql_settings import settings
from webcomm_spark.storage.tables import message_table, messages
from webcomm_spark.storage.tables.message_table import MessageTable
from webcomm_spark.storage.tables.messages import DRIVER, Message, inboxes, pack
from webcomm_spark.storage.tables.routing import Routing
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table


@pytest.mark.parametrize(("addresses", "partitions"), [(16, 2), (7, 7), (5, 1), (40, 9)])
def test_messages_meet_their_placement_rows_and_only_the_messages_move(spark, addresses, partitions):
    routing = Routing(addresses, partitions)
    rows = spark.range(addresses, numPartitions=2).selectExpr("id AS address")
    with (
        settings(spark, messages.SETTINGS | {"spark.sql.shuffle.partitions": partitions}),
        Scratch() as scratch,
    ):
        placement_rows = scratch.cache(routing.placement_rows(spark))
        merged = routing.deliver_to(placement_rows, rows.union(rows).withColumn("kind", F.lit("message")))
        found = [tuple(row) for row in merged.select(F.spark_partition_id(), "address", "kind").collect()]
        plan = merged._jdf.queryExecution().executedPlan().toString()
    places = sorted((address * partitions // addresses, address) for address in range(addresses))
    assert found == [(*place, kind) for place in places for kind in (None, "message", "message")]
    assert plan.count("Exchange") == 1


def test_a_large_message_arrives_whole_in_any_order_of_its_rows():
    values = np.arange(500_000.0)
    batches = list(pack([Message(3, "x", 1, values), Message(3, "x", 0, "small")]))
    (inbox,) = inboxes(reversed(batches))
    assert len(batches) > 2
    assert list(inbox.all("x")) == [0, 1]
    np.testing.assert_array_equal(inbox.all("x")[1], values)


def test_packed_rows_are_valid_arrow_with_wide_addresses_and_names_beyond_ascii():
    sent = [Message(1 << 40, "größe", -1, "first"), Message(-1, "", 7, b"")]
    (batch,) = pack(sent)
    batch.validate(full=True)
    assert [list(row.values())[:4] for row in batch.to_pylist()] == [
        [1 << 40, "größe", -1, 0],
        [-1, "", 7, 0],
    ]
    assert [message for inbox in inboxes([batch]) for message in inbox] == sent


def test_a_message_of_over_2_gb_travels_in_small_batches():
    sizes = [
        batch["data"].buffers()[2].size for batch in pack([Message(0, "x", 0, np.zeros(2**31 + 1, np.uint8))])
    ]
    assert sum(sizes) > 2**31
    assert max(sizes) <= 2**20


def test_the_reports_of_many_tasks_are_reduced_before_they_reach_the_driver(spark, monkeypatch):
    def report(batches):
        numbers = (number for batch in batches for number in batch["id"].to_pylist())
        return (Message(DRIVER, "report", number, np.full(100_000, number)) for number in numbers)

    def add(reports):
        if TaskContext.get() is None:
            on_driver.append(len(reports))
        return sum(reports)

    on_driver = []
    monkeypatch.setattr(message_table, "MAX_REPORTS", 2)
    total = MessageTable.of(Table(spark.range(9, numPartitions=2)), report).merged_report(9, add)
    assert list(total) == [36] * 100_000
    assert on_driver == [2]
