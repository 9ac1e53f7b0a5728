"""Speculation and dynamic allocation on a standalone cluster on loopback, where tasks wait for each other by files."""

import json
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

from benchmarks.cluster import free_port, spark_daemon, wait_for_line
from tests.oracles import distance, igraph_pagerank, matrix
from tests.system.tools import (
    ROOT,
    SPARK_HOME,
    documented_command,
    quick_jvm_options,
)

pytestmark = pytest.mark.slow


def documented_settings():
    """The arguments that the manual's `SUBMIT=` line gives spark-submit."""
    script = f"{documented_command('SUBMIT=')}\necho $SUBMIT"
    return subprocess.check_output(["sh", "-c", script], cwd=ROOT, text=True).split()[1:]


@pytest.fixture(scope="module")
def submit(tmp_path_factory):
    """The spark-submit line for the cluster."""
    folder, port = tmp_path_factory.mktemp("cluster"), free_port()
    url, variables = f"spark://127.0.0.1:{port}", {"SPARK_DAEMON_JAVA_OPTS": quick_jvm_options()}
    settings = {
        "spark.pyspark.python": sys.executable,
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
    with ExitStack() as running:
        running.enter_context(
            spark_daemon("master.Master", ["--port", port], folder / "log", variables=variables)
        )
        wait_for_line(folder / "log", "ALIVE")
        # Spark runs a speculative attempt only on a host of another name.
        for host in ("127.0.0.1", "localhost"):
            arguments = ["--cores", 1, "--memory", "2g", "--work-dir", folder / host, url]
            own = variables | {"SPARK_LOCAL_DIRS": str(folder), "SPARK_LOCAL_IP": "127.0.0.1"}
            running.enter_context(
                spark_daemon("worker.Worker", arguments, folder / f"{host}.log", host, variables=own)
            )
        command = [SPARK_HOME / "bin" / "spark-submit", "--master", url, *documented_settings()]
        yield command + [part for key, value in settings.items() for part in ("--conf", f"{key}={value}")]


@pytest.fixture
def unordered_job(submit, processes, tmp_path):
    """Run unordered_job.py with more settings, check its results against igraph, and give its events and its log."""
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
        }
        command = submit + [
            part for key, value in settings.items() for part in ("--conf", f"spark.{key}={value}")
        ]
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


def test_kernels_run_where_no_cache_can_be_written(processes, tmp_path):
    # Permissions do not stop root, so a file stands where each cache folder would go.
    package = tmp_path / "webcomm_spark"
    processes.run(["cp", "-r", ROOT / "webcomm_spark", package], tmp_path)
    processes.run(["rm", "-rf", package / "engine" / "__pycache__"], tmp_path)
    (package / "engine" / "__pycache__").touch()
    code = "from webcomm_spark.engine.link_kernels import l1, np, __file__; "
    code += "print(__file__, l1(np.array([[1.0], [-2.0]])))"
    out, _ = processes.run(
        [sys.executable, "-c", code], tmp_path, HOME="/dev/null", XDG_CACHE_HOME="/dev/null"
    )
    assert out.strip() == f"{package}/engine/link_kernels.py [3.]"
