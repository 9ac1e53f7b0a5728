"""What `DirectFileSystem` promises, on the disk and on each store's server."""

import gzip
import io
import pickle
import random
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from webcomm_spark.file_systems.base import Disk
from webcomm_spark.file_systems.object_stores import object_writer
from webcomm_spark.file_systems.object_stores.settings import object_store

SERVERS = [pytest.param(service, marks=pytest.mark.slow) for service in ("s3", "gcs", "azure")]
MIB = 1 << 20


@pytest.fixture(params=["disk", *SERVERS])
def place(request, bucket_on, tmp_path, monkeypatch):
    """A file system, as a task gets it, and a new folder on it."""
    monkeypatch.setattr(object_writer, "PART_SIZE", 5 * MIB)
    if request.param == "disk":
        return Disk(), f"file:{tmp_path}"
    bucket = bucket_on(request.param)
    return pickle.loads(
        pickle.dumps(object_store(bucket.root, bucket.hadoop))
    ), f"{bucket.root}/{uuid4().hex}"


@pytest.fixture
def files(place):
    return place[0]


@pytest.fixture
def folder(place):
    return place[1]


def noise(size):
    return random.Random(size).randbytes(size)


def tree(files, folder):
    """Each file's content, by its path below the folder."""
    contents = {}
    for name, status in files.entries(folder).items():
        if status.is_folder:
            contents |= {f"{name}/{path}": data for path, data in tree(files, f"{folder}/{name}").items()}
        else:
            contents[name] = files.read(f"{folder}/{name}", 0, 1 << 40)
    return contents


def test_status_and_entries_tell_files_from_folders(files, folder):
    for name, data in {"a/one": b"1", "a/b/two": b"22", "a/empty": b"", "ab": b"333"}.items():
        files.write(f"{folder}/{name}", data)
    status = files.status(f"{folder}/ab")
    assert (status.size, status.is_folder) == (3, False)
    assert status.modified / 1000 == pytest.approx(time.time(), abs=3600)
    assert files.entries(folder)["ab"] == status
    assert files.status(f"{folder}/a").is_folder
    assert not files.status(f"{folder}/a/empty").is_folder
    assert files.status(f"{folder}/a/on") is None
    kinds = {name: status.is_folder for name, status in files.entries(f"{folder}/a").items()}
    assert kinds == {"one": False, "b": True, "empty": False}


def test_a_read_ends_with_the_file(files, folder):
    files.write(f"{folder}/digits", b"replaced")
    files.write(f"{folder}/digits", b"0123456789")
    files.write(f"{folder}/empty", b"")
    expected = {(0, 4): b"0123", (8, 100): b"89", (10, 5): b"", (50, 5): b"", (3, 0): b""}
    assert {span: files.read(f"{folder}/digits", *span) for span in expected} == expected
    assert files.read(f"{folder}/empty", 0, 10) == b""
    with files.open(f"{folder}/empty", 0) as file:
        assert file.read() == b""
    with pytest.raises(FileNotFoundError):
        files.read(f"{folder}/missing", 0, 10)


def test_names_are_taken_literally(files, folder):
    names = ["a b", "100%", "%41", "#1", "why?", "*", "[a]", "day=1", "größe 日本", "a+b&c", "<'\">", "~;,@:"]
    expected = {f"{name}/{name}": name.encode() for name in names}
    for path, data in expected.items():
        files.make_folder(f"{folder}/old/{path.partition('/')[0]}")
        with files.create(f"{folder}/old/{path}") as file:
            file.write(data)
    files.move(f"{folder}/old", f"{folder}/new")
    assert tree(files, f"{folder}/new") == expected
    assert files.status(f"{folder}/old") is None
    files.delete(f"{folder}/new", recursive=True)
    assert tree(files, folder) == {}


@pytest.mark.parametrize("size", [0, 10, 5 * MIB, 11 * MIB])
def test_a_created_file_appears_at_the_end_and_is_never_replaced(files, folder, size):
    uri, data = f"{folder}/new", noise(size)
    with files.create(uri) as file:
        file.write(data[:7])
        file.write(data[7:])
        assert file.tell() == size
        assert files.status(uri) is None
    with pytest.raises(FileExistsError), files.create(uri) as file:
        file.write(data[::-1])
    with pytest.raises(FileExistsError), files.create(uri) as file:
        file.write(data)  # equal content does not make it this writer's
    assert tree(files, folder) == {"new": data}
    with files.create(uri, replace=True) as file:
        file.write(data[::-1])
        assert tree(files, folder)["new"] == data
    assert tree(files, folder) == {"new": data[::-1]}


@pytest.mark.parametrize("size", [10, 11 * MIB])
def test_a_file_whose_writer_fails_does_not_appear(files, folder, size):
    def write():
        with files.create(f"{folder}/new") as file, io.TextIOWrapper(file) as text:
            text.write("x" * size)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write()
    assert tree(files, folder) == {}


@pytest.mark.parametrize("size", [10, 6 * MIB])
def test_the_writer_that_ends_first_wins(files, folder, size):
    def write_slowly():
        with files.create(f"{folder}/new") as slow:
            slow.write(noise(size))
            with files.create(f"{folder}/new") as quick:
                quick.write(b"quick")

    with pytest.raises(FileExistsError):
        write_slowly()
    assert tree(files, folder) == {"new": b"quick"}


@pytest.mark.parametrize("place", SERVERS, indirect=True)
def test_one_of_several_writers_that_end_together_wins(files, folder):
    together = Barrier(3)

    def write(number):
        with files.create(f"{folder}/new") as file:
            file.write(b"%d" % number)
            together.wait()

    with ThreadPoolExecutor(3) as threads:
        errors = [outcome.exception() for outcome in [threads.submit(write, number) for number in range(3)]]
    assert sum(isinstance(error, FileExistsError) for error in errors) == 2
    assert tree(files, folder) == {"new": b"%d" % errors.index(None)}


def test_parquet_gzip_and_zip_files_are_written_and_read(files, folder):
    table = pa.table({"number": range(50_000), "text": [f"row {row}" for row in range(50_000)]})
    with files.create(f"{folder}/table") as file, pq.ParquetWriter(file, table.schema) as writer:
        writer.write_table(table, row_group_size=20_000)
    with files.create(f"{folder}/lines") as file, gzip.open(file, "wt", encoding="utf-8") as text:
        text.write("größe\nzwei\n")
    with files.create(f"{folder}/archive") as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("large", noise(MIB))
        archive.writestr("small", b"small")
    sizes = {name: (f"{folder}/{name}", status.size) for name, status in files.entries(folder).items()}
    assert pq.ParquetFile(files.open_ranges(*sizes["table"]), pre_buffer=True).read() == table
    with files.open(*sizes["lines"]) as file, gzip.open(file, "rt", encoding="utf-8") as text:
        assert list(text) == ["größe\n", "zwei\n"]
    with files.open(*sizes["archive"]) as file, zipfile.ZipFile(file) as archive:
        assert (archive.read("small"), archive.read("large")) == (b"small", noise(MIB))


def test_deleting_takes_only_what_is_named(files, folder):
    for name in ("a/one", "a/b/c/two", "ab/three", "file", "other"):
        files.write(f"{folder}/{name}", b"x")
    try:
        files.delete(f"{folder}/ab", recursive=False)
    except OSError:
        assert isinstance(files, Disk)
    files.delete(f"{folder}/a/b/c/two", recursive=False)
    files.delete(f"{folder}/a", recursive=True)
    files.delete(f"{folder}/file", recursive=True)
    files.delete(f"{folder}/missing", recursive=True)
    files.delete(f"{folder}/missing", recursive=False)
    assert set(files.entries(folder)) == {"ab", "other"}
    assert set(tree(files, folder)) == {"ab/three", "other"}


def test_a_file_is_moved(files, folder):
    files.write(f"{folder}/old", b"content")
    files.move(f"{folder}/old", f"{folder}/new")
    assert tree(files, folder) == {"new": b"content"}
    with pytest.raises(FileNotFoundError):
        files.move(f"{folder}/old", f"{folder}/newer")
