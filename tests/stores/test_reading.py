"""Reading in blocks, and what is particular to web servers."""

import io
import random
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.http_relay import Response
from tests.stores.mocks import Recorder, all_that_shows, file_response, hasty_store, self_signed_tls
from webcomm_spark.file_systems.base import StoreError
from webcomm_spark.file_systems.object_stores import object_reader
from webcomm_spark.file_systems.object_stores.object_reader import Download, ObjectRange

MIB = 1 << 20


@pytest.fixture
def hosting(serve):
    """A store, the URL of a file with this content, and the requests for it."""

    def host(content):
        server = Recorder(lambda request: file_response(request, content))
        root = serve(server)
        return hasty_store(root, {}, stall=20), f"{root}/file", server.requests

    return host


def bytes_asked_for(requests):
    spans = [request.headers["range"].removeprefix("bytes=").split("-") for request in requests]
    return sum(int(last) + 1 - int(first) for first, last in spans)


@given(st.lists(st.tuples(st.none() | st.integers(0, 210), st.integers(-1, 40)), max_size=30), st.booleans())
def test_any_seeks_and_reads_give_what_a_file_in_memory_gives(steps, read_ahead):
    content = bytes(range(200))
    file = Download(lambda start, end: ObjectRange(memoryview(content[start:end]), 200, "1"), 200, read_ahead)
    model = io.BytesIO(content)
    with pytest.MonkeyPatch.context() as patch, file:
        patch.setattr(object_reader, "FIRST_BLOCK", 4)
        patch.setattr(object_reader, "LARGEST_BLOCK", 16)
        for position, size in steps:
            if position is not None:
                assert file.seek(position) == model.seek(position)
            assert (file.read(size), file.tell()) == (model.read(size), model.tell())


def test_reading_in_order_takes_few_requests_and_fetches_each_byte_once(hosting):
    content = random.Random(0).randbytes(40 * MIB)
    store, url, requests = hosting(content)
    with store.open(url, len(content)) as file:
        assert b"".join(iter(lambda: file.read(16_384), b"")) == content
    assert len(requests) <= 8
    assert bytes_asked_for(requests) == len(content)


def test_a_member_of_a_zip_file_and_a_column_of_a_table_are_read_without_the_rest(hosting):
    noise = random.Random(0).randbytes(4 * MIB)
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, data in {"first": noise, "small": b"small", "last": noise}.items():
            archive.writestr(name, data)
    store, url, requests = hosting(packed.getvalue())
    assert zipfile.ZipFile(store.open(url, packed.tell())).read("small") == b"small"
    assert bytes_asked_for(requests) < MIB / 4

    pq.write_table(pa.table({"small": [7], "large": [noise]}), packed := io.BytesIO())
    store, url, requests = hosting(packed.getvalue())
    assert pq.ParquetFile(store.open_ranges(url, packed.tell())).read(["small"]).to_pydict() == {"small": [7]}
    assert bytes_asked_for(requests) < MIB / 4


def test_two_versions_of_a_file_are_not_mixed(serve):
    version = b"1"
    root = serve(lambda request: file_response(request, version * MIB, etag=f'W/"{version.decode()}"'))
    store = hasty_store(root, {})
    with store.open(f"{root}/file", MIB) as file:
        assert file.read(10) == b"1111111111"
        version = b"2"
        with pytest.raises(StoreError, match="replaced while it was read"):
            file.read()
    with pytest.raises(StoreError, match="replaced"):
        store.open(f"{root}/file", MIB - 1).read(10)


@pytest.mark.parametrize("target", ["/a/b.gz", "/a%20b/c%2Fd%25", "/file?sig=a%2Bb&x=1", "/a+b,c"])
def test_a_url_is_sent_as_it_is(serve, target):
    server = Recorder()
    root = serve(server)
    store = hasty_store(root, {})
    assert (store.status(root + target).size, store.read(root + target, 1, 9)) == (3, b"bc")
    assert [(request.method, request.target) for request in server.requests] == [
        ("HEAD", target),
        ("GET", target),
    ]


@pytest.mark.parametrize("refusal", [403, 405, 501])
def test_redirects_are_followed_and_head_may_be_refused(serve, refusal):
    def mirror(request):
        if request.method == "HEAD":
            return Response(refusal)
        content = {"/file": b"abc", "/empty": b""}.get(request.path)
        return Response(404) if content is None else file_response(request, content)

    mirror_root = serve(mirror)
    root = serve(lambda request: Response(302, {"location": mirror_root + request.target}))
    store = hasty_store(root, {})
    assert [store.status(f"{root}/{name}").size for name in ("file", "empty")] == [3, 0]
    assert store.status(f"{root}/missing") is None
    assert store.open(f"{root}/file", 3).read() == b"abc"


def test_what_a_web_server_cannot_do_is_said(serve):
    def respond(request):
        if request.path == "/secret":
            return Response(403, body=request.target.encode())
        return Response(200, {"content-length": ""} if request.path == "/endless" else {}, b"abc", cut_at=3)

    root = serve(respond)
    store = hasty_store(root, {})
    with pytest.raises(OSError, match="does not serve ranges"):
        store.read(f"{root}/whole", 0, 2)
    with pytest.raises(OSError, match=r"does not (serve ranges|tell the length)"):
        store.status(f"{root}/endless")
    with pytest.raises(OSError, match="does not list"):
        store.entries(root)
    with pytest.raises(OSError, match="can only be read"):
        store.create(f"{root}/new")
    with pytest.raises(PermissionError, match=r"refused access to the file \(403\)") as raised:
        store.status(f"{root}/secret?sig=hush")
    assert "hush" not in all_that_shows(raised.value)


def test_https_needs_a_certificate_that_is_trusted(serve, tmp_path, monkeypatch):
    tls, certificate = self_signed_tls(tmp_path)
    root = serve(Recorder(), tls=tls)
    with pytest.raises(StoreError, match="certificate is not trusted"):
        hasty_store(root, {}).status(f"{root}/file")
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    root = serve(Recorder(), tls=tls)
    assert hasty_store(root, {}).read(f"{root}/file", 0, 3) == b"abc"
