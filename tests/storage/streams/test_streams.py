import random

import pyarrow as pa
import pytest

from webcomm_spark import InputError
from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.spark.failures import explained
from webcomm_spark.spark.sql_settings import settings
from webcomm_spark.spark.workers import parallelism
from webcomm_spark.storage.files.paths import File, Location
from webcomm_spark.storage.streams import spark_streams, streams
from webcomm_spark.storage.streams.splits import Split, blocks_of
from webcomm_spark.storage.tables.table import Table


def contents_of(scan):
    streams_in = scan.streams

    def task(batches):
        for stream in streams_in(batches):
            yield pa.record_batch({"content": [b"".join(stream.blocks)], "is_start": [stream.is_start]})

    with settings(scan.frame.sparkSession, scan.settings):
        rows = Table(scan.frame).map(task, "content binary, is_start boolean").collect()
    return [(bytes(row.content), row.is_start) for row in rows]


@pytest.fixture(params=["local", "remote"])
def file_system(request, monkeypatch):
    monkeypatch.setattr(Location, "is_direct", request.param == "local")


@pytest.mark.parametrize("separator", [b"\n", b"\r\n"])
def test_a_stream_has_exactly_the_bytes_of_its_file(spark, tmp_path, separator, file_system):
    # So many separators and halves of one that some lie across the edge of any buffer.
    body = bytes(random.Random(1).choices(b"\r\r\nx", k=3 << 20)).replace(b"x", b"\xff" * 3)
    contents = [start + end for start in (b"\r\n", body) for end in (b"x", b"\r", b"\n", b"\r\n", b"\r\n\r")]
    for number, content in enumerate(contents):
        (tmp_path / f"{number}.gz").write_bytes(content)

    found = contents_of(streams.whole_files(Location(spark, tmp_path).entries(), separator))
    assert sorted(content for content, _ in found) == sorted(contents)


def test_a_split_file_has_each_line_once(spark, tmp_path, monkeypatch, file_system, pytestconfig):
    if pytestconfig.getoption("connect") == "refusing":
        pytest.skip("the size of a split is a setting")
    chance = random.Random(2)
    lines = [str(line) * chance.choice([1, 1, 1, 400]) for line in range(300)]
    (tmp_path / "a").write_bytes(
        "".join(line + chance.choice(["\n", "\r", "\r\n"]) for line in lines).encode()
    )
    monkeypatch.setattr(streams, "_task_count", lambda *_: 7)
    monkeypatch.setattr(spark_streams, "_LONGEST_RUN", 12_000)
    found = contents_of(streams.split_files(Location(spark, tmp_path).entries()))
    assert sorted(line for content, _ in found for line in content.decode().split()) == sorted(lines)
    assert len(found) > 4
    assert [content[:1] for content, is_start in found if is_start] == [b"0"]


def test_no_long_line_is_lost_if_the_session_refuses_short_splits(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(Location, "is_direct", False)
    monkeypatch.setattr(spark_streams, "_LONGEST_RUN", 1000)
    monkeypatch.setattr(backend_of(spark), "configure", set)  # which refuses every key

    def read(content):
        (tmp_path / "a").write_bytes(content)
        with explained():
            return contents_of(streams.split_files(Location(spark, tmp_path).entries()))

    content = b"a\n" + b"x" * 2000 + b"\nb\n"
    assert read(content) == [(content, True)]
    with pytest.raises(InputError, match="could be lost"):
        read(content * 2)


def test_a_file_that_grows_while_it_is_read_is_refused(tmp_path):
    (tmp_path / "a").write_text("1 2\n3 4\n")
    with pytest.raises(InputError, match="still being written"):
        list(blocks_of(Split(File(Location(None, tmp_path / "a"), 4, 0), 0, 4)))


def test_equal_files_give_every_core_the_same_work(spark, tmp_path, file_system):
    for number in range(4 * parallelism(spark)):
        with (tmp_path / f"{number}.gz").open("wb") as file:
            file.truncate(40 << 20)  # three would fit in a task
    scan = streams.whole_files(Location(spark, tmp_path).entries(), b"\r\n")
    with settings(spark, scan.settings):
        assert scan.frame.rdd.getNumPartitions() == 2 * parallelism(spark)
