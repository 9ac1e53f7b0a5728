"""Input that is far too large ends soon, in little memory, as a refusal or a rejected row."""

import gzip
import io
import struct
import subprocess
import sys
import zipfile
from collections import deque

import pyarrow as pa
import pytest

from tests.graph.support import links_of
from tests.ingest.support import read, response, zipped
from webcomm_spark import InputError, read_links
from webcomm_spark.ingest import sources
from webcomm_spark.ingest.archives.zipped import members_of
from webcomm_spark.ingest.decoding import zips
from webcomm_spark.ingest.tables.lines import Stripe
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.streams import spark_streams
from webcomm_spark.storage.streams.splits import Split, blocks_of

ROWS = b"".join(b"%d\t%d\n" % (page, page + 1) for page in range(20_000))

# The caps end a reader that goes wrong. They are far above what a sound one needs.
READ_UNDER_CAPS = """
import os, resource, sys
from webcomm_spark import InputError
from webcomm_spark.ingest.request import ReadOptions
from webcomm_spark.ingest.whole_files import read_file
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.streams.splits import Split, blocks_of

def outcome(path):
    size = os.path.getsize(path)
    try:
        batches = read_file(blocks_of(Split(Location(None, path).status(), 0, size)), "input", ReadOptions())
        return [reason for rows in batches for _, reason in rows.unreadable]
    except InputError as error:
        return str(error).splitlines()[0]

resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
resource.setrlimit(resource.RLIMIT_DATA, (3 << 30, 3 << 30))
for path in sys.argv[1:]:
    print(outcome(path))
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def endless(start, filler, gibibytes):
    """A small file of zstd frames."""
    frame = pa.compress(filler * ((64 << 20) // len(filler)), "zstd", asbytes=True)
    return pa.compress(start, "zstd", asbytes=True) + frame * int(16 * gibibytes)


def with_stated_size(data, size):
    """A zip file of one member, whose index understates how far it expands."""
    at = data.rindex(b"PK\x01\x02") + 24
    return data[:at] + struct.pack("<I", size) + data[at + 4 :]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_huge_input_under_a_cap_on_memory_and_time(write):
    files = {
        "has a line of over 1,024 MiB": endless(ROWS, b"x", 1000),
        "the line is longer than 16 MiB": endless(ROWS, b"x", 0.75),
        "has no row in its first 32 MiB": endless(b"", b"x", 1000),
        "is not valid JSON": endless(b'[{"url": "a", "links": [', b'"b",', 1000),
        "nested too deeply": endless(b'[{"url": ', b'{"a":', 1000),
        "expands to more than 200 times": zipped(inner=endless(ROWS, b"x", 1000)),
    }
    paths = [write(str(number), data) for number, data in enumerate(files.values())]
    sparse = write("sparse", ROWS)
    with sparse.open("ab") as file:
        file.truncate(8 << 30)
    ended = subprocess.run(
        [sys.executable, "-c", READ_UNDER_CAPS, *paths, sparse], capture_output=True, text=True
    )
    assert ended.returncode == 0, ended.stderr
    *outcomes, kibibytes = ended.stdout.splitlines()
    for expected, outcome in zip([*files, "has a line of over"], outcomes, strict=True):
        assert expected in outcome
    assert int(kibibytes) < 1 << 20


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_zip_bomb_is_refused_whatever_its_index_says(method, monkeypatch):
    monkeypatch.setattr(zips, "FREE_BYTES", 1 << 16)
    bomb = zipped(method, a=b"1 2\n" * (1 << 19))
    with pytest.raises(InputError, match="zip bomb"):
        read(bomb)
    with pytest.raises(InputError, match=r"zip bomb|damaged"):
        read(with_stated_size(bomb, 100))


def test_a_zip_file_of_archives_has_the_same_limit_and_one_on_nesting():
    def read_members(data):
        for _, content in members_of(zips.Zip(io.BytesIO(data), "input"), Stripe()):
            deque(content, maxlen=0)

    with pytest.raises(InputError, match="zip bomb"):
        read_members(zipped(**{"a.warc.zst": endless(response("http://a.org/", "x"), b"\0", 1000)}))
    nested = gzip.compress(response("http://a.org/", "x"))
    for name in ("a.warc.gz", "b.wacz", "c.wacz"):
        nested = zipped(**{name: nested})
    with pytest.raises(InputError, match="inside two others"):
        read_members(nested)


def test_a_split_inside_a_long_line_reads_no_further(write):
    path = write("a", b"1 2\n" + b"x" * 100 + b"\n3 4\n")
    parts = [
        b"".join(blocks_of(Split(Location(None, path).status(), start, min(start + 10, 109))))
        for start in range(0, 109, 10)
    ]
    assert parts == [b"1 2\n" + b"x" * 100 + b"\n", *[b""] * 9, b"3 4\n"]


def test_through_the_jvm_a_line_past_its_limit_is_never_lost_in_silence(spark, write, monkeypatch):
    monkeypatch.setattr(Location, "is_direct", False)
    monkeypatch.setattr(spark_streams, "_LONGEST_RUN", 3 << 20)
    path = write("links", b"1 2\n" * 40_000 + b"x" * (8 << 20) + b" 5\n3 4\n")
    with pytest.raises(InputError, match="a line of an uncompressed file may have"):
        read_links(spark, path)
    with pytest.raises(InputError, match="no line end in its first 2 MiB"):
        read_links(
            spark, [write("one line", b'[{"src": 1, "dst": 2}' + b" " * (4 << 20) + b"]"), write("b", "1 2")]
        )
    monkeypatch.setattr(sources, "SPLIT_BYTES", 1 << 20)
    graph = read_links(spark, path)
    assert (set(links_of(graph)), graph.facts.counts["rejected"]) == ({("1", "2"), ("3", "4")}, 1)


@pytest.mark.slow
def test_through_the_jvm_a_line_of_gigabytes_is_one_rejected_row(spark, write, monkeypatch):
    monkeypatch.setattr(Location, "is_direct", False)
    with write("links", ROWS).open("r+b") as file:
        file.seek(5 << 30)  # more than the JVM's heap
        file.write(b"\n7\t0\n")
    graph = read_links(spark, file.name)
    assert (graph.link_count, graph.facts["rejected_by_reason"]) == (
        20_001,
        {"the line is longer than 16 MiB": 1},
    )
