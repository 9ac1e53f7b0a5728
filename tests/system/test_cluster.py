"""A standalone master and two workers on loopback, whose own Python does not have webcomm."""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import psutil
import pytest
from chispa import assert_df_equality

from benchmarks.cluster import free_port
from tests.oracles import distance, igraph_pagerank, matrix, matrix_of, scores
from tests.system.tools import (
    PATIENCE,
    ROOT,
    SPARK_HOME,
    UNSHARE,
    can_unshare,
    documented_command,
    is_listening,
    kill_with_descendants,
    manifest,
    pack_environment,
    quick_jvm_options,
    require_namespaces,
    wait_for,
)
from webcomm_spark import hits, pagerank, trawl

pytestmark = pytest.mark.slow


def documented_settings():
    """The arguments that the manual's `SUBMIT=` line gives spark-submit."""
    script = f"{documented_command('SUBMIT=')}\necho $SUBMIT"
    return subprocess.check_output(["sh", "-c", script], cwd=ROOT, text=True).split()[1:]


@pytest.fixture(scope="module")
def cluster(processes, tmp_path_factory):
    """The spark-submit line, the workers, and their folder, in which the second has a `private` of its own."""
    folder = tmp_path_factory.mktemp("cluster")
    path = pack_environment(processes, folder)
    variables = {
        "SPARK_HOME": SPARK_HOME,
        "SPARK_SCALA_VERSION": next(SPARK_HOME.glob("jars/spark-core_*")).name[11:15],
        "PATH": path,
        "SPARK_LOCAL_DIRS": folder,
        "SPARK_DAEMON_JAVA_OPTS": quick_jvm_options(),
        "SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false",
    }
    port = free_port()
    url = f"spark://127.0.0.1:{port}"

    def serve(role, name, *arguments, host="127.0.0.1", prefix=()):
        command = [
            *prefix,
            SPARK_HOME / "bin" / "spark-class",
            f"org.apache.spark.deploy.{role}",
            "--host",
            host,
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
            host=host,
            prefix=prefix,
        )
        # Spark runs a speculative attempt only on a host of another name.
        for name, host, prefix in (("first", "127.0.0.1", ()), ("second", "localhost", own_disk))
    ]
    settings = {
        "spark.pyspark.driver.python": sys.executable,
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.executor.cores": 1,
        "spark.executor.memory": "1g",
        "spark.executor.extraJavaOptions": quick_jvm_options(),
        "spark.driver.extraJavaOptions": quick_jvm_options(),
        "spark.scheduler.minRegisteredResourcesRatio": 1,
        "spark.cores.max": 2,
        "spark.shuffle.reduceLocality.enabled": "true",  # as in a Python program's own session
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
    submit, workers, folder = cluster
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
    task_caches = folder.glob("spark-*/executor-*/blockmgr-*/webcomm-*")
    assert len({cache.parent for cache in task_caches}) == 2, "the shards are not on both executors"
    # spark-class may leave a zombie shell as a second child.
    (executor,) = [child for child in psutil.Process(workers[0].pid).children() if child.name() == "java"]
    kill_with_descendants(executor.pid)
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


@pytest.fixture
def unordered_job(cluster, processes, tmp_path):
    """Run unordered_job.py with more settings, check its results against igraph, and give its events and its log."""
    submit, *_ = cluster
    pages, random = 3000, np.random.default_rng(7)
    sources = np.repeat(np.arange(pages), 3)
    targets = (pages * random.random(len(sources)) ** 2).astype(int)
    links = np.unique(np.column_stack([sources, targets])[sources != targets], axis=0)
    names = np.array([f"http://site{page % 100}.org/{page}" for page in range(pages)])
    pd.DataFrame(names[links], columns=["source", "target"]).to_parquet(tmp_path / "links.parquet")
    (tmp_path / "events").mkdir()

    def run(fault, settings):
        settings |= {
            "eventLog.enabled": "true",
            "eventLog.dir": tmp_path / "events",
            "eventLog.compress": "false",
            "eventLog.rolling.enabled": "false",
            "eventLog.logBlockUpdates.enabled": "true",
            "pyspark.python": sys.executable,  # so that new executors need not unpack the environment
        }
        command = [*submit, "--archives", ""]
        command += [part for key, value in settings.items() for part in ("--conf", f"spark.{key}={value}")]
        job = [ROOT / "tests" / "system" / "unordered_job.py", fault]
        log = "".join(processes.run([*command, *job], tmp_path, SPARK_HOME=SPARK_HOME))

        for graph in tmp_path.glob("graph-*"):
            name_of = pd.read_parquet(graph / "pages").set_index("id")["name"]
            stored = pd.read_parquet(graph / "links")
            found = zip(name_of[stored["src"]], name_of[stored["dst"]], strict=True)
            assert sorted(found) == sorted(map(tuple, names[links].tolist())), graph
        ranks = pd.read_parquet(tmp_path / "pagerank").set_index("name")["pagerank"]
        assert distance(ranks[names].to_numpy(), igraph_pagerank(matrix(pages, links))) <= 1e-8
        (events,) = tmp_path.glob("events/app-*")
        return pd.json_normalize([json.loads(line) for line in events.read_text().splitlines()]), log

    return run


def test_speculative_attempts_at_unordered_rows_are_not_mixed(unordered_job):
    eager = {
        "quantile": 0.5,
        "multiplier": 0,
        "minTaskRuntime": 0,
        "interval": "10ms",
        "efficiency.enabled": "false",
    }
    settings = {f"speculation.{key}": value for key, value in eager.items()}
    events, _ = unordered_job("speculation", settings | {"speculation": "true", "locality.wait": 0})
    ended = events[events["Event"] == "SparkListenerTaskEnd"]
    speculative = ended[ended["Task Info.Speculative"].eq(True)]
    assert speculative["Stage ID"].nunique() > 10
    assert "Success" in set(speculative["Task End Reason.Reason"])
    blocks = events[events["Block Updated Info.Block ID"].str.startswith("rdd_", na=False)]
    holders = blocks.groupby("Block Updated Info.Block ID")["Block Updated Info.Block Manager ID.Executor ID"]
    assert holders.nunique().max() == 2, "no partition was cached by two attempts"


def test_unordered_rows_are_read_again_when_dynamic_allocation_releases_their_executor(unordered_job):
    impatient = {"enabled": "true", "shuffleTracking.enabled": "true", "shuffleTracking.timeout": "1s"}
    impatient |= {"executorIdleTimeout": "8s", "cachedExecutorIdleTimeout": "8s", "maxExecutors": 2}
    settings = {f"dynamicAllocation.{key}": value for key, value in impatient.items()}
    events, log = unordered_job("release", settings | {"executor.instances": 2, "locality.wait": 0})
    assert "Executor killed by driver." in set(events["Removed Reason"])
    assert events["Event"].eq("SparkListenerExecutorAdded").sum() > 2
    assert "an executor was lost" in log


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
    require_namespaces()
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
