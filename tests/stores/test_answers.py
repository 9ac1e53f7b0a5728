"""Answers that the services' manuals describe, and that their stand-ins here do not give."""

from contextlib import nullcontext
from xml.sax.saxutils import escape

import pytest

from benchmarks.cluster import free_port
from benchmarks.http_relay import Response
from tests.stores.mocks import (
    SERVICES,
    Recorder,
    all_that_shows,
    error,
    file_response,
    hasty_store,
    throttling,
)
from webcomm_spark.file_systems.base import StoreError
from webcomm_spark.file_systems.object_stores import object_writer

ROOTS = {"s3": "s3a://crawl", "gcs": "gs://crawl", "azure": "abfss://crawl@account.dfs.core.windows.net"}


def store_at(service, endpoint, **patience):
    hadoop = dict.fromkeys(
        ["fs.s3a.endpoint", "fs.gs.storage.root.url", "fs.azure.abfs.endpoint"], endpoint
    ) | {
        "fs.s3a.endpoint.region": "us-east-1",
        "fs.s3a.access.key": "key",
        "fs.s3a.secret.key": "hush",
        "fs.gs.auth.type": "UNAUTHENTICATED",
        "fs.azure.account.auth.type": "SAS",
        "fs.azure.sas.fixed.token": "sig=hush",
    }
    return hasty_store(ROOTS[service], hadoop, **patience)


def azure_listing(files=(), folders=(), next_marker=""):
    properties = """<Last-Modified>Thu, 01 Jan 2026 00:00:00 GMT</Last-Modified>
        <Content-Length>1</Content-Length><Content-Type>text/plain</Content-Type>"""
    blobs = [
        f"<Blob><Name>{escape(name)}</Name><Properties>{properties}</Properties></Blob>" for name in files
    ]
    blobs += [f"<BlobPrefix><Name>{name}/</Name></BlobPrefix>" for name in folders]
    content = f"<Blobs>{''.join(blobs)}</Blobs><NextMarker>{next_marker}</NextMarker>"
    return Response(body=f"<EnumerationResults>{content}</EnumerationResults>".encode())


@pytest.mark.parametrize("service", SERVICES)
def test_a_store_that_is_not_there_fails_on_first_contact(serve, service):
    silent = Recorder(lambda _: Response(cut_at=-1, stall=2))
    for endpoint, cause in {
        f"http://127.0.0.1:{free_port()}": "connection refused",
        serve(silent): "timed out",
    }.items():
        store = store_at(service, endpoint, first_contact=0.2, retrying=3600)
        with pytest.raises(StoreError) as raised:
            store.status(f"{store.root}/file")
        assert raised.value.strerror == f"Cannot reach {endpoint.removeprefix('http://')}: {cause}"
        assert "hush" not in all_that_shows(raised.value)
    assert len(silent.requests) == 1


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (Response(cut_at=-1), "kept breaking off"),
        (Response(502), "A gateway cannot reach"),
        (Response(302, {"location": "/again"}), "redirects in a circle"),
    ],
)
def test_what_is_no_store_fails_on_first_contact(serve, answer, cause):
    store = store_at("s3", serve(lambda _: answer), first_contact=1, retrying=3600)
    with pytest.raises(OSError, match=cause):
        store.status("s3a://crawl/file")


@pytest.mark.parametrize("service", SERVICES)
def test_throttling_is_waited_out_even_on_first_contact_but_not_for_ever(serve, service):
    server = Recorder(
        lambda request: throttling(service) if len(server.requests) != 20 else file_response(request, b"abc")
    )
    store = store_at(service, serve(server))
    assert store.status(f"{store.root}/file").size == 3
    store.patience = store.patience._replace(retrying=0)
    with pytest.raises(StoreError, match=r"kept failing \((503|429) (SlowDown|ServerBusy)\)") as raised:
        store.read(f"{store.root}/file", 0, 3)
    assert "hush" not in all_that_shows(raised.value)


@pytest.mark.parametrize(
    ("answer", "kind", "cause"),
    [
        (
            error(400, "ExpiredToken"),
            PermissionError,
            r"refused access to the bucket crawl \(400 ExpiredToken\)",
        ),
        (error(400, "AuthorizationHeaderMalformed"), OSError, "in another region"),
        (error(301, "PermanentRedirect"), OSError, "in another region"),
    ],
)
def test_the_cause_comes_from_a_listing_since_head_has_no_body(serve, answer, kind, cause):
    with pytest.raises(kind, match=cause):
        store_at("s3", serve(lambda _: answer)).status("s3a://crawl/file")


def test_a_conflict_with_a_write_that_then_fails_is_tried_again(serve):
    answers = [
        Response(404),
        error(409, "ConditionalRequestConflict"),
        Response(404),
        Response(200, {"etag": "1"}),
    ]
    server = Recorder(lambda _: answers.pop(0))
    with store_at("s3", serve(server)).create("s3a://crawl/file") as file:
        file.write(b"abc")
    sent = [(request.method, request.headers.get("if-none-match")) for request in server.requests]
    assert sent == 2 * [("HEAD", None), ("PUT", "*")]


@pytest.mark.parametrize("refuses_conditions", [True, False])
def test_a_store_without_conditional_writes_still_keeps_the_first_file(serve, refuses_conditions):
    def respond(request):
        if request.method == "HEAD":
            return file_response(request, files[request.path]) if request.path in files else Response(404)
        if refuses_conditions and "if-none-match" in request.headers:
            return error(501, "NotImplemented")
        files[request.path] = request.body
        return Response(200, {"etag": "1"})

    files = {}
    store = store_at("s3", serve(respond))
    with store.create("s3a://crawl/file") as file:
        file.write(b"first")
    with pytest.raises(FileExistsError), store.create("s3a://crawl/file") as file:
        file.write(b"second")
    assert files == {"/crawl/file": b"first"}


def test_a_file_that_would_need_too_many_parts_is_refused(serve, monkeypatch):
    assert 5 << 20 <= object_writer.PART_SIZE <= 4000 << 20  # the least of S3 and GCS, and the most of Azure
    assert object_writer.MOST_PARTS <= 10_000
    monkeypatch.setattr(object_writer, "PART_SIZE", 10)
    monkeypatch.setattr(object_writer, "MOST_PARTS", 3)
    server = Recorder(lambda request: Response(404 if request.method == "HEAD" else 201, {"etag": "1"}))
    store = store_at("azure", serve(server))
    with store.create(f"{store.root}/largest") as file:
        file.write(bytes(30))
    assert [len(request.body) for request in server.requests if request.query.get("comp") == "block"] == [
        10
    ] * 3
    with pytest.raises(OSError, match="is limited to"), store.create(f"{store.root}/larger") as file:
        file.write(bytes(31))


def test_a_part_that_is_refused_ends_the_upload(serve, monkeypatch):
    monkeypatch.setattr(object_writer, "PART_SIZE", 10)
    server = Recorder(lambda _: error(403, "AuthorizationFailure"))
    store = store_at("azure", serve(server))
    with pytest.raises(PermissionError), store.create(f"{store.root}/file") as file:
        file.write(bytes(10_000))
    assert {request.query.get("comp") for request in server.requests} == {"block"}
    assert len(server.requests) < 20


def test_azures_listing_has_pages_of_5000_and_may_have_empty_ones(serve):
    names = [f"{number:04}" for number in range(5001)]
    pages = {
        "": azure_listing(next_marker="first"),
        "first": azure_listing([f"folder/{name}" for name in names[:5000]], next_marker="second"),
        "second": azure_listing([f"folder/{names[5000]}"]),
    }
    store = store_at(
        "azure",
        serve(
            lambda request: (
                pages[request.query.get("marker", "")] if request.method == "GET" else Response(404)
            )
        ),
    )
    assert list(store.entries(f"{store.root}/folder")) == names
    assert store.status(f"{store.root}/folder").is_folder


def test_a_directory_of_a_hierarchical_namespace_is_no_file(serve):
    def respond(request):
        if request.method == "HEAD":
            return file_response(request, b"", **{"x-ms-meta-hdi_isfolder": "true"})
        return azure_listing(folders=["empty"])

    store = store_at("azure", serve(respond))
    assert store.status(f"{store.root}/empty").is_folder
    assert store.entries(store.root)["empty"].is_folder


@pytest.mark.parametrize(
    ("answer", "is_error"),
    [
        ("409 This operation is not permitted on a non-empty directory.", False),
        ("400 The requested operation is not supported on a directory.", False),
        ("409 This operation is not permitted as the blob is immutable due to a policy.", True),
    ],
)
def test_azure_may_keep_a_directory_but_not_a_file_unnoticed(serve, answer, is_error):
    part = f"Content-Type: application/http\r\nContent-ID: 0\r\n\r\nHTTP/1.1 {answer}\r\nContent-Length: 0\r\n\r\n"
    batch = Response(
        202, {"content-type": "multipart/mixed; boundary=b"}, f"--b\r\n{part}\r\n--b--\r\n".encode()
    )
    server = Recorder(lambda _: batch)
    store = store_at("azure", serve(server))
    with pytest.raises(OSError, match=r"refused the request \(409\)") if is_error else nullcontext():
        store.delete(f"{store.root}/name", recursive=False)
    assert len(server.requests) == 1


@pytest.mark.parametrize("key", ["a//b", "a/../b", "a\tb"])
def test_a_key_that_cannot_be_named_is_explained(serve, key):
    store = store_at("azure", serve(lambda _: azure_listing([key])))
    with pytest.raises(OSError, match=r"An object's path has //, a \. or \.\. segment"):
        store.status(f"{store.root}/{key}")
    with pytest.raises(OSError, match=r"An object's path has //, a \. or \.\. segment"):
        store.entries(f"{store.root}/a")
