"""What only a store has, on each one's server: pages of listings, markers, credentials and faults."""

import base64
import hmac
import random
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote, urlencode
from uuid import uuid4

import botocore.session
import pytest

from benchmarks import stores
from benchmarks.http_relay import Request, forward
from tests.stores.mocks import SERVICES, FaultyProxy, Recorder, all_that_shows, hasty_store, moved_to
from webcomm_spark.file_systems.object_stores import object_writer
from webcomm_spark.file_systems.object_stores.settings import object_store

pytestmark = pytest.mark.slow
MIB = 1 << 20


@pytest.fixture(params=SERVICES)
def service(request):
    return request.param


@pytest.fixture
def bucket(service, bucket_on, monkeypatch):
    monkeypatch.setattr(object_writer, "PART_SIZE", 5 * MIB)
    return bucket_on(service)


@pytest.fixture
def store(bucket):
    return object_store(bucket.root, bucket.hadoop)


@pytest.fixture
def folder(bucket):
    return f"{bucket.root}/{uuid4().hex}"


def only_on(*services):
    return pytest.mark.parametrize("service", services)


def aws_client(bucket):
    keys = {"aws_access_key_id": stores.ACCESS_KEY, "aws_secret_access_key": stores.SECRET_KEY}
    return botocore.session.Session().create_client("s3", "us-east-1", endpoint_url=bucket.endpoint, **keys)


def test_the_root_is_a_folder_and_a_missing_prefix_is_empty(store, folder):
    assert store.status(store.root).is_folder
    assert store.status(f"{store.root}/").is_folder
    assert (store.status(folder), store.entries(folder)) == (None, {})


def test_a_missing_bucket_is_no_missing_file(bucket):
    root = bucket.root.replace(stores.BUCKET, "missing")
    store = object_store(root, bucket.hadoop)
    file = f"{root}/file"
    for method, *arguments in [
        (store.status, root),
        (store.status, file),
        (store.entries, file),
        (store.read, file, 0, 1),
    ]:
        with pytest.raises(OSError, match=r"The (bucket|container) missing does not exist") as raised:
            method(*arguments)
        assert not isinstance(raised.value, FileNotFoundError)


def test_refused_credentials_are_named_but_not_shown(bucket):
    secret = base64.b64encode(b"a wrong secret").decode()
    wrong = {key: secret for key in bucket.hadoop if "secret" in key or "account.key" in key}
    store = object_store(bucket.root, bucket.hadoop | wrong | {"fs.gs.auth.type": "UNAUTHENTICATED"})
    with pytest.raises(PermissionError, match=r"refused access to the \w+ crawl \(403 \w+\)") as raised:
        store.status(f"{bucket.root}/file")
    assert secret not in all_that_shows(raised.value)


@only_on("s3", "gcs")
def test_a_folder_of_more_than_a_page_is_listed_and_deleted(store, folder):
    names = {f"{number:04}" for number in range(1010)}
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda name: store.write(f"{folder}/{name}", b""), names))
    assert set(store.entries(folder)) == names
    store.delete(folder, recursive=True)
    assert store.status(folder) is None


@only_on("s3", "gcs")
def test_markers_are_no_files_and_go_with_their_folder(service, bucket, store, folder):
    name = folder.rpartition("/")[2]
    for key in ("a/", "a/b c/", "a/b c/d/", "a/e_$folder$", "a_$folder$"):
        if service == "s3":
            aws_client(bucket).put_object(Bucket=stores.BUCKET, Key=f"{name}/{key}")
        else:
            target = f"/{stores.BUCKET}/{name}/{quote(key)}"
            assert (
                forward(bucket.endpoint, Request("PUT", target, {"authorization": "Bearer ey"})).status == 200
            )
    store.write(f"{folder}/a/empty", b"")
    store.write(f"{folder}/kept", b"1")
    kinds = {name: status.is_folder for name, status in store.entries(f"{folder}/a").items()}
    assert kinds == {"b c": True, "empty": False}
    assert store.status(f"{folder}/a/b c/d").is_folder
    store.delete(f"{folder}/a", recursive=True)
    assert store.status(f"{folder}/a") is None
    assert list(store.entries(folder)) == ["kept"]


@only_on("s3")
def test_without_bulk_deletion_a_folder_still_keeps_its_files(bucket, folder):
    store = object_store(bucket.root, bucket.hadoop | {"fs.s3a.multiobjectdelete.enable": "false"})
    store.write(f"{folder}/a/file", b"1")
    store.delete(f"{folder}/a", recursive=False)
    assert store.read(f"{folder}/a/file", 0, 1) == b"1"
    store.delete(folder, recursive=True)
    assert store.status(folder) is None


@only_on("s3")
def test_an_upload_that_fails_or_loses_leaves_no_parts(bucket, store, folder):
    def write(fail):
        with store.create(f"{folder}/file") as file:
            file.write(bytes(11 * MIB))
            assert len(unfinished()) == 1
            fail()

    def unfinished():
        answer = aws_client(bucket).list_multipart_uploads(Bucket=stores.BUCKET)
        return [upload for upload in answer.get("Uploads", []) if folder.rpartition("/")[2] in upload["Key"]]

    with pytest.raises(ZeroDivisionError):
        write(lambda: 1 / 0)
    with pytest.raises(FileExistsError):
        write(lambda: store.write(f"{folder}/file", b"first"))
    assert unfinished() == []


@only_on("s3")
def test_a_file_under_the_customers_key_is_read_only_with_it(bucket, store, folder):
    key = {
        "fs.s3a.encryption.algorithm": "SSE-C",
        "fs.s3a.encryption.key": base64.b64encode(b"k" * 32).decode(),
    }
    with_key = object_store(bucket.root, bucket.hadoop | key)
    with with_key.create(f"{folder}/file") as file:
        file.write(b"private")
    assert with_key.open(f"{folder}/file", with_key.status(f"{folder}/file").size).read() == b"private"
    with pytest.raises(OSError, match="refused"):
        store.read(f"{folder}/file", 0, 7)


@only_on("azure")
def test_a_shared_access_signature_is_enough(bucket, folder):
    rights, expiry, version = "rwdlc", "2100-01-01T00:00:00Z", "2019-12-12"
    container = f"/blob/{stores.AZURE_ACCOUNT}/{stores.BUCKET}"
    text = "\n".join([rights, "", expiry, container, "", "", "", version, "c", *[""] * 6])
    signature = base64.b64encode(hmac.digest(base64.b64decode(stores.AZURE_KEY), text.encode(), "sha256"))
    token = urlencode({"sp": rights, "se": expiry, "sv": version, "sr": "c", "sig": signature})
    hadoop = {"fs.azure.account.auth.type": "SAS", "fs.azure.sas.fixed.token": token}
    store = hasty_store(bucket.root, hadoop | {"fs.azure.abfs.endpoint": bucket.endpoint})
    with store.create(f"{folder}/file") as file:
        file.write(b"abc")
    assert store.read(f"{folder}/file", 0, 3) == b"abc"
    store.delete(folder, recursive=True)
    assert store.status(folder) is None


def test_the_common_operations_take_one_request_each(service, bucket, folder, serve):
    proxy = Recorder(lambda request: forward(bucket.endpoint, request))
    store = object_store(bucket.root, moved_to(serve(proxy), bucket).hadoop)
    with store.create(f"{folder}/file") as file:
        file.write(b"abc")
    assert store.entries(folder) == {"file": store.status(f"{folder}/file")}
    assert store.open(f"{folder}/file", 3).read() == b"abc"
    store.delete(f"{folder}/file", recursive=False)
    check = ["HEAD"] if service == "s3" else []  # another maker's S3 may ignore the condition
    deletion = "DELETE" if service == "gcs" else "POST"
    assert [request.method for request in proxy.requests] == [*check, "PUT", "GET", "HEAD", "GET", deletion]


@pytest.mark.parametrize("fault", FaultyProxy.FAULTS)
def test_each_kind_of_request_survives_a_fault(service, bucket, store, folder, serve, fault):
    """The first of each kind is spoilt, be it a part, the end of an upload or a conditional write."""
    faulty = FaultyProxy(service, bucket.endpoint, [fault], period=1, stall=0.4)
    seen = set()

    def respond(request):
        kind = request.method, request.path, *sorted(request.query), request.query.get("comp")
        is_spared = kind in seen or not seen  # the first contact is meant to give up
        seen.add(kind)
        return forward(bucket.endpoint, request) if is_spared else faulty(request)

    troubled = hasty_store(bucket.root, moved_to(serve(respond), bucket).hadoop)
    assert troubled.status(f"{folder}/first") is None
    contents = {"small": b"small", "large": random.Random(0).randbytes(6 * MIB)}
    for name, content in contents.items():
        with troubled.create(f"{folder}/{name}") as file:
            file.write(content)
        assert troubled.open(f"{folder}/{name}", len(content)).read() == content
    assert {name: status.size for name, status in troubled.entries(folder).items()} == {
        "small": 5,
        "large": 6 * MIB,
    }
    troubled.delete(folder, recursive=True)
    assert store.status(folder) is None
    assert faulty.caused[fault] >= 9
