"""Hadoop's settings, judged by the requests that a server on loopback gets."""

import base64
import hashlib
import json
import pickle
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs

import pytest

from benchmarks.http_relay import Response
from tests.stores.mocks import Recorder, all_that_shows, error, file_response, hasty_store
from webcomm_spark.file_systems.object_stores import aws_credentials
from webcomm_spark.file_systems.object_stores.hadoop_keys import NeedsHadoopError
from webcomm_spark.file_systems.object_stores.settings import object_store

S3, GCS, AZURE = "s3a://crawl", "gs://crawl", "abfss://crawl@account.dfs.core.windows.net"
HOST = AZURE.partition("@")[2]
KEYS = {"access.key": "SITE", "secret.key": "hush"}
S3A, ABFS = "org.apache.hadoop.fs.s3a.", "org.apache.hadoop.fs.azurebfs.oauth2."
KEY_STORE = {"hadoop.security.credential.provider.path": "jceks://hdfs/keys"}


def prefixed(prefix, settings):
    return {prefix + key: value for key, value in settings.items()}


@pytest.fixture
def request_of(serve):
    """The request by which a file is written, with these settings of one connector."""
    connectors = {
        S3: ("fs.s3a.", "endpoint", {"endpoint.region": "eu-west-1"}),
        GCS: ("fs.gs.", "storage.root.url", {}),
        AZURE: ("fs.azure.", "abfs.endpoint", {}),
    }

    def write(root, settings, others=None):
        prefix, endpoint, defaults = connectors[root]
        server = Recorder()
        hadoop = prefixed(prefix, {endpoint: serve(server)} | defaults | settings) | (others or {})
        hasty_store(root, hadoop).write(f"{root}/file", b"abc")
        return server.requests[-1]

    return write


def signer(request):
    """The access key, the region and the session token."""
    scope = request.headers["authorization"].partition("Credential=")[2].split("/")
    return scope[0], scope[2], request.headers.get("x-amz-security-token")


def test_a_buckets_own_settings_come_first_and_the_environment_adds_nothing(request_of, monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "ENVIRONMENT")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "hush")
    monkeypatch.setenv("AWS_SESSION_TOKEN", "of the environment")
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", "http://127.0.0.1:1")
    own = {"bucket.crawl.access.key": "OWN", "bucket.crawl.endpoint.region": "sa-east-1"}
    others = {"bucket.other.access.key": "OTHER", "bucket.other.acl.default": "PublicRead"}
    assert signer(request_of(S3, KEYS | others, KEY_STORE)) == ("SITE", "eu-west-1", None)
    assert signer(request_of(S3, KEYS | own | {"session.token": "t"})) == ("OWN", "sa-east-1", "t")
    assert signer(request_of(S3, {})) == ("ENVIRONMENT", "eu-west-1", "of the environment")


def test_the_list_of_providers_decides_who_we_are(request_of, monkeypatch, tmp_path):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "ENVIRONMENT")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "hush")
    (tmp_path / "aws-credentials").write_text(
        "[default]\naws_access_key_id=PROFILE\naws_secret_access_key=hush"
    )
    simple, anonymous = f"{S3A}SimpleAWSCredentialsProvider", f"{S3A}AnonymousAWSCredentialsProvider"
    expected = {
        f"{S3A}TemporaryAWSCredentialsProvider,\n {simple}, {anonymous}": "SITE",
        f"com.amazonaws.auth.EnvironmentVariableCredentialsProvider,{simple}": "ENVIRONMENT",
        "software.amazon.awssdk.auth.credentials.ProfileCredentialsProvider": "PROFILE",
    }
    for providers, key in expected.items():
        assert signer(request_of(S3, KEYS | {"aws.credentials.provider": providers}))[0] == key
    assert "authorization" not in request_of(S3, KEYS | {"aws.credentials.provider": anonymous}).headers
    assert (
        "authorization" not in request_of(S3, {"aws.credentials.provider": f"{simple},{anonymous}"}).headers
    )
    with pytest.raises(PermissionError, match="Found no AWS credentials"):
        request_of(S3, {"aws.credentials.provider": simple})


def test_a_containers_role_is_renewed_before_it_expires(serve, monkeypatch):
    def credentials(request):
        expiry = (datetime.now(UTC) + timedelta(minutes=5)).isoformat()
        keys = {"AccessKeyId": f"ROLE{len(agent.requests)}", "SecretAccessKey": "hush", "Token": "t"}
        return Response(body=json.dumps(keys | {"Expiration": expiry}).encode())

    agent, server = Recorder(credentials), Recorder()
    monkeypatch.setenv("AWS_CONTAINER_CREDENTIALS_FULL_URI", serve(agent))
    monkeypatch.setattr(aws_credentials, "_LIFETIME", timedelta(0))
    store = hasty_store(S3, {"fs.s3a.endpoint": serve(server), "fs.s3a.endpoint.region": "eu-west-1"})
    for _ in range(2):
        store.write(f"{S3}/file", b"")
    first, second = (signer(request)[0] for request in server.requests)
    assert first.startswith("ROLE")
    assert second == f"ROLE{len(agent.requests)}" != first


def test_a_role_is_assumed(request_of, serve):
    answer = b"""<AssumeRoleResponse><AssumeRoleResult><Credentials><AccessKeyId>ROLE</AccessKeyId>
        <SecretAccessKey>hush</SecretAccessKey><SessionToken>t</SessionToken>
        <Expiration>2100-01-01T00:00:00Z</Expiration></Credentials></AssumeRoleResult></AssumeRoleResponse>"""
    sts, arn = Recorder(lambda _: Response(body=answer)), "arn:aws:iam::123456789012:role/crawler"
    role = {"aws.credentials.provider": f"{S3A}auth.AssumedRoleCredentialProvider"} | prefixed(
        "assumed.role.", {"arn": arn, "external.id": "ours", "sts.endpoint": serve(sts)}
    )
    assert signer(request_of(S3, KEYS | role)) == ("ROLE", "eu-west-1", "t")
    asked = parse_qs(sts.requests[0].body.decode())
    assert (signer(sts.requests[0])[0], asked["RoleArn"], asked["ExternalId"]) == ("SITE", [arn], ["ours"])


def test_the_store_is_asked_for_its_region_and_the_environment_for_the_endpoint(serve, monkeypatch):
    def respond(request):
        if request.path == "/crawl":
            return Response(403, {"x-amz-bucket-region": "ap-south-1"})
        return file_response(request, b"abc")

    server = Recorder(respond)
    monkeypatch.setenv("AWS_ENDPOINT_URL", serve(server))
    assert object_store(S3, prefixed("fs.s3a.", KEYS)).status(f"{S3}/file").size == 3
    assert signer(server.requests[-1])[1] == "ap-south-1"


@pytest.mark.parametrize(
    ("bucket", "settings", "url"),
    [
        ("crawl", {}, "https://crawl.s3.eu-west-1.amazonaws.com"),
        ("crawl", {"endpoint": "s3.amazonaws.com"}, "https://crawl.s3.eu-west-1.amazonaws.com"),
        ("a.b", {}, "https://s3.eu-west-1.amazonaws.com/a.b"),
        ("crawl", {"endpoint": "store.test"}, "https://crawl.store.test"),
        (
            "crawl",
            {"endpoint": "store.test:9000", "path.style.access": "true"},
            "https://store.test:9000/crawl",
        ),
        (
            "crawl",
            {"endpoint": "127.0.0.1:9000", "connection.ssl.enabled": "false"},
            "http://127.0.0.1:9000/crawl",
        ),
    ],
)
def test_the_url_of_a_bucket(bucket, settings, url):
    assert (
        object_store(f"s3://{bucket}", prefixed("fs.s3a.", settings)).service.bucket_url("eu-west-1") == url
    )


def test_encryption_and_who_pays_reach_the_store(request_of):
    def headers(settings):
        sent = request_of(S3, KEYS | settings).headers
        prefix = "x-amz-server-side-encryption"
        return {name.removeprefix(prefix): value for name, value in sent.items() if name.startswith(prefix)}

    assert headers({}) == {}
    assert headers({"server-side-encryption-algorithm": "AES256"}) == {"": "AES256"}
    kms = {"encryption.algorithm": "SSE-KMS", "encryption.key": "site"}
    assert headers(kms) == {"": "aws:kms", "-aws-kms-key-id": "site"}
    assert headers(kms | {"bucket.crawl.server-side-encryption.key": "own"})["-aws-kms-key-id"] == "own"
    key, digest = (base64.b64encode(data).decode() for data in (b"k" * 32, hashlib.md5(b"k" * 32).digest()))
    assert headers({"encryption.algorithm": "SSE-C", "encryption.key": key}) == {
        "-customer-algorithm": "AES256",
        "-customer-key": key,
        "-customer-key-md5": digest,
    }
    assert (
        request_of(S3, KEYS | {"requester.pays.enabled": "true"}).headers["x-amz-request-payer"]
        == "requester"
    )


def test_requests_go_through_the_proxy(serve):
    proxy, endpoint = Recorder(), serve(lambda _: error(400, "NotThroughTheProxy"))
    address = serve(proxy).removeprefix("http://")
    login = {"proxy.username": "me", "proxy.password": "p@ss"}
    s3 = KEYS | login | {"endpoint": endpoint, "endpoint.region": "eu-west-1"}
    s3["proxy.host"], s3["proxy.port"] = address.split(":")
    gcs = login | {"storage.root.url": endpoint, "auth.type": "UNAUTHENTICATED", "proxy.address": address}
    for root in (S3, GCS):
        hasty_store(root, prefixed("fs.s3a.", s3) | prefixed("fs.gs.", gcs)).write(f"{root}/file", b"")
    sent = [(request.target, request.headers["proxy-authorization"]) for request in proxy.requests]
    assert sent == 2 * [(f"{endpoint}/crawl/file", "Basic " + base64.b64encode(b"me:p@ss").decode())]


def test_gcs_signs_as_the_service_account_that_is_named(request_of, serve, monkeypatch, tmp_path):
    def issuer(request):
        claims = request.headers["authorization"].split(".")[1]
        return json.loads(base64.urlsafe_b64decode(claims + "=="))["iss"]

    def key_file(email):
        account = {
            "type": "service_account",
            "client_email": email,
            "private_key": key,
            "private_key_id": "1",
        }
        (tmp_path / email).write_text(json.dumps(account))
        return str(tmp_path / email)

    monkeypatch.setenv("HOME", str(tmp_path))
    metadata = serve(lambda _: Response(body=b'{"access_token": "of the machine", "expires_in": 3600}'))
    monkeypatch.setenv("GCE_METADATA_HOST", metadata.removeprefix("http://"))
    assert request_of(GCS, {}).headers["authorization"] == "Bearer of the machine"

    key = subprocess.check_output(["openssl", "genpkey", "-quiet", "-algorithm", "RSA"], text=True)
    monkeypatch.setenv("GOOGLE_APPLICATION_CREDENTIALS", key_file("default"))
    inline = {"email": "inline", "private.key": key.replace("\n", "\\n"), "private.key.id": "1"}
    assert issuer(request_of(GCS, {})) == "default"
    assert (
        issuer(request_of(GCS, {}, {"google.cloud.auth.service.account.json.keyfile": key_file("a")})) == "a"
    )
    assert issuer(request_of(GCS, prefixed("auth.service.account.", inline))) == "inline"
    anonymous = request_of(GCS, {"auth.type": "UNAUTHENTICATED"})
    assert anonymous.headers.get("authorization", "").removeprefix("Bearer").strip() == ""
    paying = {"requester.pays.mode": "ENABLED", "project.id": "ours"}
    assert request_of(GCS, paying).headers["x-goog-user-project"] == "ours"
    with pytest.raises(PermissionError, match="Cannot read the key file"):
        request_of(GCS, {"auth.service.account.json.keyfile": str(tmp_path / "missing")})
    with pytest.raises(NeedsHadoopError, match="COMPUTE_ENGINE"):
        request_of(GCS, {"auth.type": "COMPUTE_ENGINE"})
    (tmp_path / "default").write_text('{"type": "external_account"}')
    with pytest.raises(NeedsHadoopError, match="external_account"):
        request_of(GCS, {})


def test_azure_takes_the_containers_settings_then_the_accounts_then_the_rest(request_of, monkeypatch):
    monkeypatch.setenv("AZURE_STORAGE_TOKEN", "of the environment")
    assert request_of(AZURE, {}).headers["authorization"] == "Bearer of the environment"
    key = {f"account.key.{HOST}": "aHVzaA==", "account.auth.type.other.dfs.core.windows.net": "Custom"}
    assert request_of(AZURE, key).headers["authorization"].startswith("SharedKey account:")
    tokens = {"account.auth.type": "OAuth", f"account.auth.type.{HOST}": "SAS", "sas.fixed.token": "sig=site"}
    assert request_of(AZURE, key | tokens).query == {"sig": "site"}
    request = request_of(AZURE, tokens | {f"sas.fixed.token.crawl.{HOST}": "?sig=own"})
    assert (request.target, request.headers.get("authorization")) == ("/account/crawl/file?sig=own", None)


@pytest.mark.parametrize("provider", ["ClientCreds", "WorkloadIdentity", "Msi"])
def test_azure_gets_a_token_for_the_client_that_is_named(request_of, serve, tmp_path, provider):
    token = {"access_token": "granted", "expires_in": 3600, "expires_on": "4102444800"}
    directory = Recorder(lambda _: Response(body=json.dumps(token).encode()))
    url = serve(directory)
    (tmp_path / "token").write_text("federated")
    oauth = {"client.id": "me", "client.secret": "hush", "client.endpoint": f"{url}/tenant/oauth2/token"}
    oauth |= {"msi.tenant": "tenant", "msi.authority": f"{url}/", "msi.endpoint": f"{url}/identity"}
    settings = prefixed("account.oauth2.", oauth | {"token.file": str(tmp_path / "token")})
    settings |= {
        "account.auth.type": "OAuth",
        "account.oauth.provider.type": f"{ABFS}{provider}TokenProvider",
    }
    assert request_of(AZURE, settings).headers["authorization"] == "Bearer granted"
    asked = directory.requests[0]
    form = asked.query | {name: value for name, [value] in parse_qs(asked.body.decode()).items()}
    assert (asked.path, form["client_id"], form.get("client_secret"), form.get("client_assertion")) == {
        "ClientCreds": ("/tenant/oauth2/v2.0/token", "me", "hush", None),
        "WorkloadIdentity": ("/tenant/oauth2/v2.0/token", "me", None, "federated"),
        "Msi": ("/identity", "me", None, None),
    }[provider]


def test_wasb_has_keys_of_its_own_and_reads_a_public_container_without_any(serve):
    server, root = Recorder(), "wasbs://crawl@account.blob.core.windows.net"
    hadoop = {"fs.azure.abfs.endpoint": serve(server)}
    hasty_store(root, hadoop).read(f"{root}/file", 0, 3)
    hadoop["fs.azure.sas.crawl.account.blob.core.windows.net"] = "sig=own"
    hasty_store(root, hadoop).read(f"{root}/file", 0, 3)
    sent = [(request.query, request.headers.get("authorization")) for request in server.requests]
    assert sent == [({}, None), ({"sig": "own"}, None)]
    assert object_store(AZURE, {}).service.endpoint == "https://account.blob.core.windows.net"


@pytest.mark.parametrize(("root", "cause"), [(S3, "no AWS cred"), (GCS, "no cred"), (AZURE, "no cred")])
def test_having_no_credentials_is_said(serve, monkeypatch, tmp_path, root, cause):
    monkeypatch.setenv("HOME", str(tmp_path))
    url = serve(Recorder())
    hadoop = dict.fromkeys(["fs.s3a.endpoint", "fs.gs.storage.root.url", "fs.azure.abfs.endpoint"], url)
    with pytest.raises(PermissionError, match=cause):
        hasty_store(root, hadoop).status(f"{root}/file")


@pytest.mark.parametrize(
    ("root", "key", "value"),
    [
        (S3, "fs.s3a.encryption.algorithm", "CSE-KMS"),
        (S3, "fs.s3a.encryption.context", "a=hush"),
        (S3, "fs.s3a.bucket.crawl.acl.default", "BucketOwnerFullControl"),
        (S3, "fs.s3a.aws.credentials.provider", "com.example.SimpleAWSCredentialsProvider"),
        (S3, "fs.s3a.custom.signers", "Mine:com.example.Signer"),
        (S3, "fs.s3a.signing-algorithm", "S3SignerType"),
        (S3, "fs.s3a.delegation.token.binding", "com.example.Binding"),
        (S3, "fs.s3a.bucket.crawl.accesspoint.arn", "arn:aws:s3:eu-west-1:1:accesspoint/a"),
        (S3, "fs.s3a.access.grants.enabled", "true"),
        (S3, "fs.s3a.endpoint.fips", "true"),
        (S3, "fs.s3a.create.storage.class", "glacier"),
        (S3, "fs.s3a.create.header.x-owner", "hush"),
        (S3, "fs.s3a.security.credential.provider.path", "jceks://hdfs/keys"),
        (S3, "fs.s3a.a.vendors.new.secret", "hush"),
        ("s3://crawl", "fs.s3.impl", "com.amazon.ws.emr.hadoop.fs.EmrFileSystem"),
        ("s3://crawl", "fs.s3.cse.enabled", "true"),
        ("s3n://crawl", "fs.s3n.awsAccessKeyId", "hush"),
        (GCS, "fs.gs.encryption.key", "hush"),
        (GCS, "fs.gs.auth.impersonation.service.account", "other@example.org"),
        (GCS, "fs.gs.auth.access.token.provider.impl", "com.example.Tokens"),
        (GCS, "fs.gs.auth.service.account.keyfile", "/etc/key.p12"),
        (GCS, "fs.gs.auth.type", "USER_CREDENTIALS"),
        (GCS, "fs.gs.requester.pays.mode", "AUTO"),
        (AZURE, f"fs.azure.account.auth.type.{HOST}", "Custom"),
        (AZURE, f"fs.azure.account.keyprovider.{HOST}", "com.example.Keys"),
        (AZURE, f"fs.azure.encryption.encoded.client-provided-key.{HOST}", "hush"),
        (AZURE, "fs.azure.enable.delegation.token", "true"),
        *((root, *KEY_STORE, *KEY_STORE.values()) for root in (S3, GCS, AZURE)),
    ],
)
def test_a_setting_that_only_hadoop_honours_is_named(root, key, value):
    with pytest.raises(NeedsHadoopError, match=key) as raised:
        object_store(root, {key: value})
    assert "hush" not in all_that_shows(raised.value)


@pytest.mark.parametrize("root", [S3, "s3://crawl", GCS, AZURE])
def test_tuning_is_ignored(root):
    credentials = prefixed("fs.s3a.", KEYS)
    by_spark = {"fs.s3.awsAccessKeyId": "SITE", "fs.s3.awsSecretAccessKey": "hush"}
    true = """s3a.downgrade.syncable.exceptions s3a.committer.magic.enabled s3a.fast.upload s3a.impl.disable.cache
        s3a.connection.keepalive gs.status.parallel.enable azure.enable.readahead azure.account.hns.enabled"""
    tuning = {f"fs.{name}": "true" for name in true.split()} | {
        "fs.s3.impl": f"{S3A}S3AFileSystem",
        "fs.s3a.connection.maximum": "200",
        "fs.s3a.threads.keepalivetime": "60s",
        "fs.s3a.ssl.channel.mode": "openssl",
        "fs.s3a.accesspoint.required": "false",
        "fs.s3a.acl.default": "",
        "fs.gs.impl": "com.google.cloud.hadoop.fs.gcs.GoogleHadoopFileSystem",
        "fs.gs.project.id": "ours",
        "fs.gs.metadata.cache.type": "FILESYSTEM_BACKED",
        "fs.azure.io.retry.max.retries": "60",
    }
    assert (
        object_store(root, credentials | by_spark | tuning).service == object_store(root, credentials).service
    )


def test_a_store_is_pickled_without_its_client_and_shown_without_its_secrets(serve):
    settings = KEYS | {"endpoint": serve(Recorder()), "endpoint.region": "eu-west-1"}
    store = object_store(S3, prefixed("fs.s3a.", settings))
    assert store.read(f"{S3}/file", 0, 3) == b"abc"
    assert "hush" not in repr([store, vars(store), vars(store.service)])
    task = f"""if True:
        import pickle, sys
        data = pickle.load(sys.stdin.buffer).read("{S3}/file", 1, 3)
        print(data, [name for name in ("botocore", "pyarrow", "pyspark") if name in sys.modules])
    """
    assert subprocess.check_output([sys.executable, "-c", task], input=pickle.dumps(store)) == b"b'bc' []\n"
