"""Bringing rows to their address: a shuffle that spreads addresses evenly over partitions."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyspark.sql import DataFrame, SparkSession

from webcomm_spark.spark.workers import parallelism, task_numbers


class EvenSplit(NamedTuple):
    """The addresses from 0 up, cut into parts of consecutive ones whose sizes differ by at most 1."""

    addresses: int
    parts: int

    def part_of(self, address: int) -> int:
        return address * self.parts // self.addresses

    def members(self, part: int) -> range:
        return range(-(-part * self.addresses // self.parts), -(-(part + 1) * self.addresses // self.parts))


class Routing:
    """Gives each partition its part of an `EvenSplit`, in order, with the rows of an address next to each other.

    Spark places a row by the hash of its key, which would put several large addresses in one partition
    and leave others empty. So each address gets keys that are known to hash to its own partition.
    """

    def __init__(self, addresses: int, partitions: int) -> None:
        self.partitions = min(addresses, partitions)
        keys = _keys_by_partition(self.partitions, 2 * -(-addresses // self.partitions))
        parts = map(EvenSplit(addresses, self.partitions).members, range(self.partitions))
        sizes = [len(members) for members in parts]
        partition = np.repeat(np.arange(self.partitions), sizes)
        slot = np.concatenate([np.arange(size) for size in sizes])
        self._placement_keys, self._keys = keys[partition, 2 * slot], keys[partition, 2 * slot + 1]

    def deliver(self, rows: DataFrame, address: str = "address") -> DataFrame:
        """Shuffle rows by an expression for their address, from 0 up."""
        return self._shuffle(rows.selectExpr("*", _key(address, self._keys))).drop("key")

    def placement_rows(self, spark: SparkSession) -> DataFrame:
        """A row for each address. Once this table is cached, Spark runs a task where its partition is.

        Spark fills a partition on the machine that wrote its rows. So one task on each core writes them.
        """
        count, writers = len(self._keys), min(self.partitions, parallelism(spark))
        addresses = task_numbers(spark, writers).selectExpr(
            f"explode(filter(sequence(0L, {count - 1}), a -> a * {self.partitions} div {count} % {writers} = id))"
            " AS address"
        )
        return self._shuffle(addresses.selectExpr("address", _key("address", self._placement_keys)))

    def deliver_to(self, placement_rows: DataFrame, rows: DataFrame) -> DataFrame:
        """Shuffle `rows` in among the cached `placement_rows`, which do not move and have nulls in the other columns.

        A full outer join in which no keys match is a merge of the two sorted tables, partition by partition.
        `spark.sql.shuffle.partitions` must equal `partitions`.
        """
        others = [column for column in rows.columns if column != "address"]
        keyed = rows.selectExpr("address AS recipient", *others, _key("address", self._keys))
        merged = placement_rows.join(
            keyed.hint("merge"), "key", "full"
        )  # a hash join would not keep the order
        return merged.selectExpr("coalesce(address, recipient) AS address", *others)

    def _shuffle(self, keyed: DataFrame) -> DataFrame:
        return keyed.repartition(self.partitions, "key").sortWithinPartitions("key")


def with_positions(table: DataFrame) -> DataFrame:
    """The table with a column `position`, which holds each row's partition and its place in it."""
    return table.selectExpr("*", "monotonically_increasing_id() AS position")


def restore_positions(rows: DataFrame, partitions: int) -> DataFrame:
    """Shuffle the rows of `with_positions` into the partitions and the order that they had."""
    partition = (
        f"shiftright(position, 33) % {partitions}"  # Spark puts the partition above the lowest 33 bits
    )
    delivered = Routing(partitions, partitions).deliver(rows, partition)
    return delivered.sortWithinPartitions("position").drop("position")


def _key(address: str, keys: NDArray[np.int64]) -> str:
    return f"array({','.join(map(str, keys))})[int({address})] AS key"


def _keys_by_partition(partitions: int, count: int) -> NDArray[np.int64]:
    """The smallest `count` integers that Spark sends to each partition, a row a partition."""
    candidates = partitions * count
    while True:
        candidates *= 2
        places = spark_hash(np.arange(candidates, dtype=np.uint32)) % partitions
        counts = np.bincount(places, minlength=partitions)
        if counts.min() >= count:
            starts = np.cumsum(counts) - counts
            return np.argsort(places, kind="stable")[starts[:, None] + np.arange(count)]


def spark_hash(values: NDArray[np.uint32]) -> NDArray[np.int32]:
    """Spark's `hash` of 32-bit integers: MurmurHash3 with seed 42, fixed since bucketed tables rely on it."""

    def rotated(bits: NDArray[np.uint32], by: int) -> NDArray[np.uint32]:
        return (bits << np.uint32(by)) | (bits >> np.uint32(32 - by))

    bits = rotated(values * np.uint32(0xCC9E2D51), 15) * np.uint32(0x1B873593)
    bits = (rotated(bits ^ np.uint32(42), 13) * np.uint32(5) + np.uint32(0xE6546B64)) ^ np.uint32(4)
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
        bits = (bits ^ (bits >> np.uint32(shift))) * np.uint32(factor)
    return bits.view(np.int32)
