import random

import pyarrow as pa
import pytest

from webcomm_spark.runtime.spark.scratch import settings
from webcomm_spark.runtime.spark.workers import map_batches, parallelism
from webcomm_spark.runtime.storage import streams
from webcomm_spark.runtime.storage.paths import Location


@pytest.mark.parametrize("separator", [b"\n", b"\r\n"])
def test_a_stream_has_exactly_the_bytes_of_its_file(spark, tmp_path, separator):
    # So many separators and halves of one that some lie across the edge of any buffer.
    body = bytes(random.Random(1).choices(b"\r\r\nx", k=3 << 20)).replace(b"x", b"\xff" * 3)
    contents = [start + end for start in (b"\r\n", body) for end in (b"x", b"\r", b"\n", b"\r\n", b"\r\n\r")]
    for number, content in enumerate(contents):
        (tmp_path / f"{number}.gz").write_bytes(content)

    def task(batches):
        for stream in streams.streams(batches, separator, "unknown"):
            yield pa.record_batch({"content": [b"".join(stream.blocks)]})

    runs, needed = streams.whole_files(Location(spark, tmp_path).entries(), separator)
    with settings(spark, needed):
        found = [bytes(row.content) for row in map_batches(runs, task, "content binary").collect()]
    assert sorted(found) == sorted(contents)


def test_equal_files_give_every_core_the_same_work(spark, tmp_path):
    for number in range(4 * parallelism(spark)):
        with (tmp_path / f"{number}.gz").open("wb") as file:
            file.truncate(40 << 20)  # three would fit in a task
    runs, needed = streams.whole_files(Location(spark, tmp_path).entries(), b"\r\n")
    with settings(spark, needed):
        assert runs.rdd.getNumPartitions() == 2 * parallelism(spark)
