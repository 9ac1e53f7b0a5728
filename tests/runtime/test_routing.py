import pickle

import numpy as np
import pytest
from pyspark.sql import functions as F

from webcomm_spark.runtime import parcels
from webcomm_spark.runtime.parcels import Parcel, mailboxes, pack
from webcomm_spark.runtime.routing import Routing
from webcomm_spark.runtime.scratch import Scratch, settings


@pytest.mark.parametrize(("addresses", "partitions"), [(16, 2), (7, 7), (5, 1), (40, 9)])
def test_visitors_meet_their_residents_and_only_visitors_move(spark, addresses, partitions):
    routing = Routing(addresses, partitions)
    rows = spark.range(addresses, numPartitions=2).selectExpr("id AS address")
    with (
        settings(spark, parcels.SETTINGS | {"spark.sql.shuffle.partitions": partitions}),
        Scratch() as scratch,
    ):
        residents = scratch.keep(routing.deliver(rows.withColumn("kind", F.lit("resident"))))
        merged = routing.deliver_to(residents, rows.union(rows).withColumn("kind", F.lit("visitor")))
        found = [tuple(row) for row in merged.select(F.spark_partition_id(), "address", "kind").collect()]
        plan = merged._jdf.queryExecution().executedPlan().toString()
    kinds = ("resident", "visitor", "visitor")
    assert found == sorted(
        (address % partitions, address, kind) for address in range(addresses) for kind in kinds
    )
    assert plan.count("Exchange") == 1


def test_a_large_parcel_arrives_whole_in_any_order_of_its_rows():
    values = np.arange(500_000.0)
    batches = list(pack([Parcel(3, "x", 1, values), Parcel(3, "x", 0, "small")]))
    (mailbox,) = mailboxes(reversed(batches))
    assert len(batches) > 2
    assert list(mailbox.all("x")) == [0, 1]
    np.testing.assert_array_equal(mailbox.all("x")[1], values)


def test_packed_rows_are_valid_arrow_with_wide_addresses_and_names_beyond_ascii():
    (batch,) = pack([Parcel(1 << 40, "größe", -1, "first"), Parcel(-1, "", 7, b"")])
    batch.validate(full=True)
    assert [list(row.values()) for row in batch.to_pylist()] == [
        [1 << 40, "größe", -1, 0, pickle.dumps("first", protocol=5)],
        [-1, "", 7, 0, pickle.dumps(b"", protocol=5)],
    ]
