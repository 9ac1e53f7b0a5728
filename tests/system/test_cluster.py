"""A standalone master and two workers on loopback, whose own Python does not have webcomm."""

import os
import re
import subprocess
import sys

import pandas as pd
import psutil
import pytest
from chispa import assert_df_equality

from tests.oracles import distance, igraph_pagerank, matrix_of, scores
from tests.system.tools import (
    PATIENCE,
    ROOT,
    SPARK_HOME,
    UNSHARE,
    can_unshare,
    free_port,
    is_listening,
    manifest,
    wait_for,
)
from webcomm_spark import hits, pagerank, trawl

pytestmark = pytest.mark.slow


def documented_settings():
    """The arguments that the manual's `SUBMIT=` line gives spark-submit."""
    (line,) = re.findall(
        r'^SUBMIT=".*?"$', (ROOT / "docs" / "cluster.md").read_text(), re.MULTILINE | re.DOTALL
    )
    return subprocess.check_output(["sh", "-c", f"{line}\necho $SUBMIT"], cwd=ROOT, text=True).split()[1:]


@pytest.fixture(scope="module")
def cluster(processes, tmp_path_factory):
    """The spark-submit line, the workers, and their folder, in which the second has a `private` of its own."""
    folder = tmp_path_factory.mktemp("cluster")
    venv = os.path.relpath(sys.prefix, ROOT)
    processes.run(["make", "-o", f"{venv}/.installed-dev", "dist", f"VENV={venv}", f"DIST={folder}"], ROOT)
    processes.run([sys.executable, "-m", "venv", "--without-pip", "bare"], folder)
    processes.run(["bare/bin/python", "-c", "import webcomm_spark"], folder, code=1)
    variables = {
        "SPARK_HOME": SPARK_HOME,
        "SPARK_SCALA_VERSION": next(SPARK_HOME.glob("jars/spark-core_*")).name[11:15],
        "PATH": f"{folder}/bare/bin:{os.environ['PATH']}",
        "SPARK_LOCAL_DIRS": folder,
        "SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false",
    }
    port = free_port()
    url = f"spark://127.0.0.1:{port}"

    def serve(role, name, *arguments, prefix=()):
        command = [
            *prefix,
            SPARK_HOME / "bin" / "spark-class",
            f"org.apache.spark.deploy.{role}",
            "--host",
            "127.0.0.1",
        ]
        return processes.start(
            [*command, "--webui-port", 0, *arguments], folder, folder / f"{name}.log", **variables
        )

    wait_for(lambda: is_listening(port), serve("master.Master", "master", "--port", port))
    (folder / "private").mkdir()
    own_disk = [*UNSHARE, "sh", "-c", 'mount -t tmpfs own private && exec "$@"', "sh"] * can_unshare()
    workers = [
        serve(
            "worker.Worker",
            name,
            "--cores",
            1,
            "--memory",
            "2g",
            "--work-dir",
            folder / name,
            url,
            prefix=prefix,
        )
        for name, prefix in (("first", ()), ("second", own_disk))
    ]
    settings = {
        "spark.pyspark.driver.python": sys.executable,
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.executor.cores": 1,
        "spark.executor.memory": "1g",
        "spark.executor.extraJavaOptions": "-XX:TieredStopAtLevel=1",
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1",
        "spark.scheduler.minRegisteredResourcesRatio": 1,
        "spark.cores.max": 2,
        "spark.webcomm.saveSeconds": 2,
        "spark.shuffle.io.retryWait": "1s",
    }
    submit = [SPARK_HOME / "bin" / "spark-submit", "--master", url, *documented_settings()]
    submit += ["--archives", f"{folder}/webcomm-env.tar.gz#environment"]
    return (
        submit + [part for key, value in settings.items() for part in ("--conf", f"{key}={value}")],
        workers,
        folder,
    )


def test_a_run_survives_a_killed_executor_and_equals_local_mode(
    cluster, processes, real_graph, data, tmp_path
):
    submit, workers, _ = cluster
    (tmp_path / "events").mkdir()
    (tmp_path / "spark-defaults.conf").write_text(
        f"spark.eventLog.enabled true\nspark.eventLog.dir {tmp_path}/events"
    )
    log, out = tmp_path / "driver.log", tmp_path / "out"
    arguments = [data / "links" / "california.tsv.gz", "-o", out, "--shards", 4, "--master", "local[1]"]
    driver = processes.start(
        [*submit, ROOT / "jobs" / "run.py", *arguments],
        tmp_path,
        log,
        SPARK_HOME=SPARK_HOME,
        SPARK_CONF_DIR=tmp_path,
    )
    wait_for(lambda: "pagerank: round 14," in log.read_text(), driver)
    (executor,) = psutil.Process(workers[0].pid).children()
    for process in [executor, *executor.children(recursive=True)]:
        process.kill()
    assert driver.wait(PATIENCE) == 0, log.read_text()[-6000:]

    assert "spark-submit has set spark.master" in log.read_text()
    assert os.listdir(tmp_path / "events"), "the site's spark-defaults.conf was not used"
    assert "an executor was lost" in log.read_text()
    assert manifest(out / "pagerank")["resumed_after_round"] > 0
    graph = real_graph("california.tsv.gz")
    found = {name: pd.read_parquet(out / name).sort_values("id") for name in ("pagerank", "hits")}
    assert distance(found["pagerank"]["pagerank"].to_numpy(), igraph_pagerank(matrix_of(graph))) <= 1e-8
    for name, column, method in (
        ("pagerank", "pagerank", pagerank),
        ("hits", "authority", hits),
        ("hits", "hub", hits),
    ):
        assert distance(found[name][column].to_numpy(), scores(method(graph), column)) <= 2e-8
    cores = graph.spark.read.parquet(str(out / "cores"))
    assert_df_equality(cores, trawl(graph).frame, ignore_row_order=True, ignore_nullable=True)
    assert sorted(name for name in os.listdir(out) if name.startswith(".")) == []


def test_the_packed_environment_has_nothing_left_to_compile(cluster, processes, data, tmp_path):
    *_, folder = cluster
    processes.run(["tar", "--touch", "-xf", folder / "webcomm-env.tar.gz"], tmp_path)  # with other times
    packed = {file: file.stat().st_mtime_ns for file in tmp_path.glob("site-packages/**/*.pyc")}
    (tmp_path / "spark").mkdir()
    for package in ("pyspark", "py4j"):
        (tmp_path / "spark" / package).symlink_to(SPARK_HOME.with_name(package))
    processes.run(
        ["bin/python", "-m", "webcomm_spark", "run", data / "links" / "california.tsv.gz", "-o", "out"],
        tmp_path,
        PATH=f"{folder}/bare/bin:{os.environ['PATH']}",
        PYTHONPATH=tmp_path / "spark",
        PYTHONDONTWRITEBYTECODE="",
        WEBCOMM_CLASS_ARCHIVE="off",
    )
    assert {file: file.stat().st_mtime_ns for file in tmp_path.glob("site-packages/**/*.pyc")} == packed
    assert list(tmp_path.glob("site-packages/**/*.nbi")) == []


def test_an_output_that_an_executor_cannot_see_is_refused_before_any_work(cluster, processes, tmp_path):
    if not can_unshare():
        pytest.skip("a disk of its own needs a mount namespace")
    submit, _, folder = cluster
    (tmp_path / "links.tsv").write_text("a.org\tb.org\n")
    job = [ROOT / "jobs" / "ingest.py", tmp_path / "links.tsv", "-o", folder / "private" / "graph"]
    log = "".join(processes.run([*submit, *job], tmp_path, code=2, SPARK_HOME=SPARK_HOME))
    assert "is on the driver's disk, which an executor" in log
    assert "reading links" not in log
    assert os.listdir(folder / "private") == []


def test_kernels_run_where_no_cache_can_be_written(processes, tmp_path):
    # Permissions do not stop root, so a file stands where each cache folder would go.
    package = tmp_path / "webcomm_spark"
    processes.run(["cp", "-r", ROOT / "webcomm_spark", package], tmp_path)
    processes.run(["rm", "-rf", package / "engine" / "__pycache__"], tmp_path)
    (package / "engine" / "__pycache__").touch()
    code = "from webcomm_spark.engine.kernels import l1, np, __file__; print(__file__, l1(np.array([[1.0], [-2.0]])))"
    out, _ = processes.run(
        [sys.executable, "-c", code], tmp_path, HOME="/dev/null", XDG_CACHE_HOME="/dev/null"
    )
    assert out.strip() == f"{package}/engine/kernels.py [3.]"
