"""s3a:// on a local S3 server, where a move is a copy of each file."""

import io
import sys

import boto3
import pandas as pd
import pytest

from tests.system.tools import SPARK_HOME, WEBCOMM, free_port, is_listening, wait_for

pytestmark = pytest.mark.slow


def test_a_run_reads_writes_and_replaces_on_s3(processes, tmp_path):
    port = free_port()
    server = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", port]
    wait_for(lambda: is_listening(port), processes.start(server, tmp_path, tmp_path / "s3.log"))
    endpoint = f"http://127.0.0.1:{port}"
    keys = {"aws_access_key_id": "test", "aws_secret_access_key": "test", "region_name": "us-east-1"}
    bucket = boto3.resource("s3", endpoint_url=endpoint, **keys).create_bucket(Bucket="crawl")
    hadoop = next(SPARK_HOME.glob("jars/hadoop-client-api-*")).stem.rpartition("-")[2]
    (tmp_path / "s3.toml").write_text(f"""
        [spark]
        "jars.packages" = "org.apache.hadoop:hadoop-aws:{hadoop}"
        "webcomm.saveSeconds" = 1
        "sql.shuffle.partitions" = 2
        "driver.extraJavaOptions" = "-XX:TieredStopAtLevel=1"
        [spark.hadoop.fs.s3a]
        endpoint = "{endpoint}"
        "endpoint.region" = "us-east-1"
        "path.style.access" = true
        "aws.credentials.provider" = "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider"
        "access.key" = "test"
        "secret.key" = "test"
    """)

    def run(links, *options):
        bucket.put_object(Key="links/part.csv", Body=links)
        command = [*WEBCOMM, "run", "s3a://crawl/links/*.csv", "-o", "s3a://crawl/out", "--config", "s3.toml"]
        processes.run([*command, *options], tmp_path, AWS_EC2_METADATA_DISABLED="true")
        parts = bucket.objects.filter(Prefix="out/pagerank/part-")
        ranks = pd.concat(pd.read_parquet(io.BytesIO(part.get()["Body"].read())) for part in parts)
        return dict(zip(ranks["host"], ranks["pagerank"].round(4), strict=True))

    assert run(b"a.org,b.org\n") == {"a.org": 0.3509, "b.org": 0.6491}
    assert run(b"c.org,a.org\n", "--overwrite", "--shards", 2) == {"c.org": 0.3509, "a.org": 0.6491}
    names = {item.key for item in bucket.objects.all()}
    assert names >= {
        "out/report.html",
        *(f"out/{part}/_manifest.json" for part in ("graph", "pagerank", "hits", "cores")),
    }
    assert [name for name in names if ".work" in name] == []
