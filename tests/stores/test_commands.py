"""Whole commands from and to each store. The shared session has none of Hadoop's jars for them."""

import base64
import sys
from contextlib import ExitStack

import pandas as pd
import pytest

from benchmarks import stores
from benchmarks.cluster import free_port
from benchmarks.http_relay import Response
from tests.connect.server import connect_server
from tests.stores.folders import Folder
from tests.stores.mocks import SERVICES, FaultyProxy, file_response, moved_to, self_signed_tls
from tests.system.tools import SPARK_HOME, WEBCOMM

pytestmark = pytest.mark.slow

ONE_LINK = b"a.org,b.org\n"
SCORES = [0.3509, 0.6491]  # 1 / 2.85 and 1.85 / 2.85
LINKS = "".join(f"{page}.org,{(page * step + 1) % 60}.org\n" for page in range(60) for step in (2, 3, 6, 10))


@pytest.fixture
def webcomm_on(spark, webcomm):
    """`webcomm` with a bucket's settings: on the session, and as flags for a command that needs none."""

    def run(bucket, *arguments):
        with ExitStack() as resetting:
            for key, value in bucket.hadoop.items():
                spark.conf.set(key, value)
                resetting.callback(spark.conf.unset, key)
            return webcomm(*arguments, *bucket.flags)

    return run


@pytest.fixture(scope="module")
def disk_results(tmp_path_factory):
    return tmp_path_factory.mktemp("disk")


def in_order(table):
    return table.sort_values(list(table.select_dtypes("number").columns)).reset_index(drop=True)


@pytest.mark.parametrize("service", SERVICES)
def test_a_run_on_a_store_equals_one_on_disk(service, bucket_on, webcomm_on, webcomm, disk_results, tmp_path):
    if not (disk := disk_results / "out").exists():
        (disk_results / "links.csv").write_text(LINKS)
        assert webcomm("run", disk_results / "links.csv", "-o", disk).code == 0
    bucket = bucket_on(service)
    folder = Folder(bucket)
    folder.put("day=1 #%/links.csv", LINKS.encode())
    ended = webcomm_on(bucket, "run", folder / "day=*/*.csv", "-o", folder / "out")
    assert ended.code == 0, ended.err
    assert "Hadoop" not in ended.err

    def without_ids(paths):
        return sorted(path.partition("part-")[0] for path in paths)

    on_disk = [str(path.relative_to(disk)) for path in disk.rglob("*") if path.is_file()]
    assert without_ids(folder.files("out")) == without_ids(on_disk)
    for table in {path.partition("/part-")[0] for path in on_disk if "/part-" in path}:
        expected = pd.concat(map(pd.read_parquet, (disk / table).glob("part-*")))
        pd.testing.assert_frame_equal(in_order(folder.table(f"out/{table}")), in_order(expected))

    shown = webcomm_on(bucket, "show", folder / "out/pagerank", "--name", "1.org")
    assert (shown.code, shown.out) == (0, webcomm("show", disk / "pagerank", "--name", "1.org").out)
    assert webcomm("export", disk / "pagerank", "-o", tmp_path / "expected.csv").code == 0
    for target in (folder / "scores.csv", tmp_path / "scores.csv"):
        assert webcomm_on(bucket, "export", folder / "out/pagerank", "-o", target).code == 0
    expected = (tmp_path / "expected.csv").read_bytes()
    assert folder.get("scores.csv") == (tmp_path / "scores.csv").read_bytes() == expected


def test_a_result_is_replaced_only_on_request_and_through_faults(bucket_on, webcomm_on, serve):
    bucket = bucket_on("s3")
    folder = Folder(bucket)
    options = ["-o", folder / "out", "--stages", "pagerank"]
    assert webcomm_on(bucket, "run", folder.put("old.csv", ONE_LINK), *options).code == 0
    command = ["run", folder.put("new.csv", b"c.org,a.org\n"), *options, "--shards", 2]
    refused = webcomm_on(bucket, *command)
    assert (refused.code, "--overwrite" in refused.err) == (2, True)
    assert folder.scores("out/pagerank") == dict(zip(["a.org", "b.org"], SCORES, strict=True))

    proxy = FaultyProxy("s3", bucket.endpoint, period=11, stall=0.1)
    ended = webcomm_on(moved_to(serve(proxy), bucket), *command, "--overwrite")
    assert ended.code == 0, ended.err
    assert set(proxy.caused) == set(FaultyProxy.FAULTS)
    assert folder.scores("out/pagerank") == dict(zip(["c.org", "a.org"], SCORES, strict=True))
    assert len(folder.table("out/pagerank")) == 2
    assert [path for path in folder.files() if ".work" in path] == []


@pytest.mark.parametrize("service", SERVICES)
def test_a_store_that_cannot_be_used_is_a_fault_of_the_input(service, bucket_on, webcomm_on, tmp_path):
    bucket, secret = bucket_on(service), base64.b64encode(b"a wrong secret").decode()
    wrong = {key: secret for key in bucket.hadoop if "secret" in key or "account.key" in key}
    wrong = stores.Bucket(
        bucket.root, bucket.endpoint, bucket.hadoop | wrong | {"fs.gs.auth.type": "UNAUTHENTICATED"}
    )
    (tmp_path / "links.csv").write_bytes(ONE_LINK)
    for settings, root, cause in [
        (bucket, bucket.root.replace(stores.BUCKET, "missing"), "missing does not exist"),
        (wrong, bucket.root, "refused access"),
        (moved_to(f"http://127.0.0.1:{free_port()}", bucket), bucket.root, "connection refused"),
    ]:
        for command in (["run", tmp_path / "links.csv", "-o", f"{root}/out"], ["show", f"{root}/out"]):
            code, out, err = webcomm_on(settings, *command)
            assert (code, cause in err) == (2, True), err
            assert not any(text in out + err for text in (secret, stores.SECRET_KEY, stores.AZURE_KEY))


def test_a_connect_client_reads_https_and_writes_s3_with_the_servers_settings_and_its_own_secret(
    bucket_on, processes, serve, tmp_path
):
    def respond(request):
        return file_response(request, ONE_LINK) if request.path == "/links.csv" else Response(404)

    tls, certificate = self_signed_tls(tmp_path)
    bucket = bucket_on("s3")
    folder, settings, secret = Folder(bucket), bucket.settings, "spark.hadoop.fs.s3a.secret.key"
    own = f"--conf={secret}={settings.pop(secret)}"
    (tmp_path / "spark-defaults.conf").write_text(
        "".join(f"{key} {value}\n" for key, value in settings.items())
    )
    with connect_server(tmp_path / "server", SPARK_CONF_DIR=tmp_path, SSL_CERT_FILE=certificate) as server:
        command = [*WEBCOMM, "run", f"{serve(respond, tls=tls)}/links.csv", "-o", folder / "out"]
        out, err = processes.run([*command, "--stages", "pagerank", own, "--remote", server.url], tmp_path)
    assert "0.6491" in out
    assert stores.SECRET_KEY not in out + err + (tmp_path / "server" / "server.log").read_text()
    assert sorted(folder.scores("out/pagerank").values()) == SCORES
    assert [path for path in folder.files() if ".work" in path] == []


def test_a_connect_server_whose_python_has_no_java_refuses_rather_than_skip_the_sites_settings(
    processes, tmp_path
):
    python = tmp_path / "python"
    python.write_text(f'#!/bin/sh\nJAVA_HOME=/no/such/java exec "{sys.executable}" "$@"\n')
    python.chmod(0o755)
    variables = {"PYSPARK_PYTHON": python, "PYSPARK_DRIVER_PYTHON": python}
    keys = {"endpoint": "http://127.0.0.1:1", "access.key": "dummy", "secret.key": "dummy"}
    flags = [f"--conf=spark.hadoop.fs.s3a.{key}={value}" for key, value in keys.items()]
    with connect_server(tmp_path / "server", **variables) as server:
        command = [*WEBCOMM, "generate", "--pages", "100", "-o", "s3a://crawl/out", "--remote", server.url]
        _, err = processes.run([*command, *flags], tmp_path, code=2)
    assert "Set JAVA_HOME and SPARK_HOME there" in err


def test_a_setting_that_needs_hadoop_is_honoured_by_its_connector(bucket_on, processes, tmp_path):
    bucket = bucket_on("s3")
    folder = Folder(bucket)
    hadoop = next(SPARK_HOME.glob("jars/hadoop-client-api-*")).stem.rpartition("-")[2]
    settings = [
        f"--conf=spark.jars.packages=org.apache.hadoop:hadoop-aws:{hadoop}",
        "--conf=spark.hadoop.fs.s3a.acl.default=BucketOwnerFullControl",
        "--conf=spark.driver.extraJavaOptions=-XX:TieredStopAtLevel=1",
    ]
    command = [
        *WEBCOMM,
        "run",
        folder.put("links.csv", ONE_LINK),
        "-o",
        folder / "out",
        "--stages",
        "pagerank",
    ]
    _, err = processes.run([*command, *settings, *bucket.flags], tmp_path)
    assert err.count("using Hadoop for s3a://crawl (slower), since fs.s3a.acl.default is set") == 1
    assert sorted(folder.scores("out/pagerank").values()) == SCORES
    assert [path for path in folder.files() if ".work" in path] == []
