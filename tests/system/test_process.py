"""The command as a process of its own."""

import os
import re
import signal
import sys
from contextlib import suppress

import psutil
import pytest

from tests.system.tools import PATIENCE, wait_for


@pytest.mark.slow
def test_a_crawl_of_one_site_runs_quietly_and_leaves_no_scratch(start, data, tmp_path):
    process = start(
        "run", data / "links" / "stanford-cs.tsv.gz", "-o", "out", PYSPARK_PYTHON="/no/such/python"
    )
    out, err = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, err
    assert "9,435 pages on 8 hosts" in out
    assert "--site host" in out
    step = r"(input|ingest|graph|pagerank|hits|trawl|communities|report|spark|warning): |  "
    assert all(re.match(step, line) for line in err.splitlines()), err
    assert sorted(os.listdir(tmp_path)) == ["out", "scratch"]
    assert os.listdir(tmp_path / "scratch") == []


@pytest.mark.slow
def test_settings_reach_spark_but_no_command_line_even_in_a_missing_locale(processes, tmp_path):
    (tmp_path / "spark-defaults.conf").write_text("spark.site kept\nspark.hadoop.key the site's")
    program = r"""
import psutil
from webcomm_spark.spark.launch.session import session

secret = "S3CRET é\\ #="
conf = {"spark.hadoop.key": secret, "spark.driver.extraJavaOptions": '-Dpassword="S3CRET 2"'}
with session("secrets", conf=conf, data_bytes=1) as spark:
    assert (spark.conf.get("spark.site"), spark.conf.get("spark.hadoop.key")) == ("kept", secret)
    assert spark._jvm.System.getProperty("password") == "S3CRET 2"
    spark.range(1).write.parquet("café")
    print([child.as_dict(["cmdline"]) for child in psutil.Process().children()])
"""
    (tmp_path / "program.py").write_text(program)
    variables = {"SPARK_CONF_DIR": tmp_path, "LANG": "xx_XX.UTF-8", "LC_ALL": "", "LC_CTYPE": ""}
    command_lines, _ = processes.run([sys.executable, "program.py"], tmp_path, **variables)
    assert "org.apache.spark.deploy.SparkSubmit" in command_lines
    assert "S3CRET" not in command_lines
    assert (tmp_path / "café" / "_SUCCESS").exists()


@pytest.mark.slow
def test_a_command_runs_locally_from_a_notebook_that_has_a_connect_session(start, tmp_path):
    process = start("generate", "--pages", "100", "-o", "out", SPARK_CONNECT_MODE_ENABLED="1")
    out, err = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, err
    assert "100 pages" in out


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [("--master", "nonsense"), ("--conf", "spark.driver.memory=lots"), ()])
def test_a_failure_leaves_no_scratch(start, tmp_path, arguments):
    process = start("ingest", "missing.tsv", "-o", "out", *arguments)
    _, err = process.communicate(timeout=PATIENCE)
    assert process.returncode == 2
    assert len(err.splitlines()) <= 6, err
    assert [*os.listdir(tmp_path), *os.listdir(tmp_path / "scratch")] == ["scratch"]


@pytest.mark.parametrize("number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)])
def test_an_interrupted_write_leaves_nothing_and_only_loopback_was_open(start, tmp_path, number):
    process = start("generate", "--pages", "5000000", "-o", "out")
    wait_for(lambda: next(tmp_path.glob(".out.*/**/part-*"), None), process)
    listening = set()
    for child in psutil.Process(process.pid).children(recursive=True):
        with suppress(psutil.NoSuchProcess):  # Hadoop starts brief ones, such as chmod
            listening |= {c.laddr.ip for c in child.net_connections() if c.status == "LISTEN"}
    process.send_signal(number)
    _, err = process.communicate(timeout=PATIENCE)

    assert listening
    assert listening <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert process.returncode == 1
    assert "interrupted" in err
    assert "Traceback" not in err
    assert [*os.listdir(tmp_path), *os.listdir(tmp_path / "scratch")] == ["scratch"]
