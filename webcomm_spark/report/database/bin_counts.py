"""A task's part of `SparkDatabase.histogram`. It has a module of its own, since a cluster need not have DuckDB."""

import numpy as np
import pyarrow as pa

from webcomm_spark.report.database.interface import BinCounter
from webcomm_spark.spark.workers import Batches


def counts_of_partition(count: BinCounter, batches: Batches) -> Batches:
    """The `size` of each `bin` that is not empty."""
    sizes = np.asarray(sum(map(count, batches), np.zeros(1, np.int64)))
    (bins,) = sizes.nonzero()
    yield pa.record_batch({"bin": bins, "size": sizes[bins]})
