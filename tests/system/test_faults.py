"""Killed drivers, rival runs and full disks."""

import os
import signal
import sys
import zipfile

import pandas as pd
import psutil
import pytest

from tests.oracles import distance, igraph_pagerank, matrix_of
from tests.system.tools import (
    PATIENCE,
    ROOT,
    SPARK_HOME,
    UNSHARE,
    WEBCOMM,
    is_alive,
    manifest,
    quick_jvm_options,
    require_namespaces,
    wait_for,
)

pytestmark = pytest.mark.slow
SAVING = ("--shards", 2, "--conf", "spark.webcomm.saveSeconds=1")


def hidden(folder):
    return [name for name in os.listdir(folder) if name.startswith(".")]


def has_a_whole_save(work):
    return any(map(zipfile.is_zipfile, work.glob("saved/*/*/*.npz")))


def test_a_killed_run_keeps_rivals_out_and_then_resumes_on_more_cores(
    start, processes, real_graph, data, tmp_path
):
    out = tmp_path / "out"
    command = ("run", data / "links" / "california.tsv.gz", "-o", out, "--stages", "pagerank", *SAVING)
    first = start(*command, "--master", "local[1]")
    wait_for(lambda: has_a_whole_save(out / ".pagerank.work"), first)
    first.send_signal(signal.SIGSTOP)
    rival = start("pagerank", out / "graph", "-o", out / "pagerank", "--damping", 0.5, "--overwrite")
    assert "Another run is writing" in rival.communicate(timeout=PATIENCE)[1]
    assert rival.returncode == 2
    processes.kill(first)
    assert not (out / "pagerank").exists()

    again = start(*command, "--master", "local[3]")
    _, err = again.communicate(timeout=PATIENCE)
    assert again.returncode == 0, err
    assert "ingest: already done" in err
    assert f"resuming after round {manifest(out / 'pagerank')['resumed_after_round']}" in err
    assert "pagerank: round 1," not in err
    found = pd.read_parquet(out / "pagerank").sort_values("id")["pagerank"].to_numpy()
    assert distance(found, igraph_pagerank(matrix_of(real_graph("california.tsv.gz")))) <= 1e-8
    assert hidden(out) == []


def test_a_killed_ingest_resumes_on_more_cores(start, processes, tmp_path):
    links = [(page, page**2 % 1009) for page in range(2, 1009)]
    (tmp_path / "e").write_text("".join(f"{source}\t{target}\n" for source, target in links))
    (tmp_path / "v").write_text("".join(f"{page}\tp{page}\n" for page in range(1009)))
    command = ("ingest", "e", "--vertices", "v", "-o", "out", "--conf", "spark.webcomm.saveSeconds=0")
    first = start(*command, "--master", "local[1]")
    wait_for(lambda: any(index.stat().st_size for index in tmp_path.glob(".out.work/**/*1.npz")), first)
    processes.kill(first)

    _, err = start(*command, "--master", "local[3]").communicate(timeout=PATIENCE)
    assert "ingest: resuming after the pass" in err
    assert "reading links" not in err
    names = pd.read_parquet(tmp_path / "out" / "pages").set_index("id")["name"]
    found = pd.read_parquet(tmp_path / "out" / "links")
    assert set(zip(names[found.src], names[found.dst], strict=True)) == {(f"p{s}", f"p{t}") for s, t in links}
    assert hidden(tmp_path) == []


def test_rounds_saved_for_other_options_are_not_resumed(start, webcomm, real_graph, tmp_path):
    graph = real_graph("stanford-cs.tsv.gz")
    graph.save(tmp_path / "graph")
    command = ("pagerank", tmp_path / "graph", "-o", tmp_path / "out", "--method", "power", *SAVING)
    first = start(*command)
    wait_for(lambda: has_a_whole_save(tmp_path / ".out.work"), first)
    first.terminate()
    assert first.wait(PATIENCE) == 1
    assert hidden(tmp_path) == [".out.work"]

    assert "resuming" not in webcomm(*command, "--damping", 0.2).err
    found = pd.read_parquet(tmp_path / "out").sort_values("id")["pagerank"].to_numpy()
    assert distance(found, igraph_pagerank(matrix_of(graph), 0.2)) <= 1e-8
    assert hidden(tmp_path) == []


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_retry_resumes_after_only_the_jvm_of_spark_submit_was_killed(
    processes, webcomm, real_graph, tmp_path, number
):
    graph = real_graph("california.tsv.gz")
    graph.save(tmp_path / "graph")
    arguments = (tmp_path / "graph", "-o", tmp_path / "out", "--tolerance", 1e-6, *SAVING)
    submit = [SPARK_HOME / "bin" / "spark-submit", "--properties-file", ROOT / "conf" / "spark-local.conf"]
    jvm = processes.start(
        [*submit, ROOT / "jobs" / "pagerank.py", *arguments],
        tmp_path,
        tmp_path / "log",
        PYSPARK_PYTHON=sys.executable,
        SPARK_SUBMIT_OPTS=quick_jvm_options(),
    )
    wait_for(lambda: has_a_whole_save(tmp_path / ".out.work"), jvm)
    children = psutil.Process(jvm.pid).children()
    jvm.send_signal(number)
    wait_for(lambda: not any(map(is_alive, children)))

    assert "resuming after round" in webcomm("pagerank", *arguments).err
    found = pd.read_parquet(tmp_path / "out").sort_values("id")["pagerank"].to_numpy()
    assert distance(found, igraph_pagerank(matrix_of(graph))) <= 1e-6


def test_a_link_to_the_top_of_another_disk_is_written_through(processes, tmp_path):
    require_namespaces()
    (tmp_path / "disk").mkdir()
    (tmp_path / "out").symlink_to("disk")
    script = """
        mount -t tmpfs other disk
        "$@" --pages 200
        "$@" --pages 100 --overwrite
        cp -a disk after
    """
    processes.run(
        [*UNSHARE, "sh", "-ec", script, "sh", *WEBCOMM, "generate", "-o", "out", "--quiet"], tmp_path
    )
    assert (tmp_path / "out").is_symlink()
    assert len(set(pd.read_parquet(tmp_path / "after").to_numpy().ravel())) == 100
    assert hidden(tmp_path) == []


def test_a_driver_killed_while_writing_leaves_the_earlier_result(start, processes, tmp_path):
    assert start("generate", "--pages", 100, "-o", "out", "--quiet").wait(PATIENCE) == 0
    before = pd.read_parquet(tmp_path / "out")
    writer = start("generate", "--pages", 5_000_000, "-o", "out", "--overwrite")
    wait_for(lambda: next(tmp_path.glob(".out.work/**/part-*"), None), writer)
    processes.kill(writer)
    assert pd.read_parquet(tmp_path / "out").equals(before)
    assert start("generate", "--pages", 100, "-o", "out", "--quiet").wait(PATIENCE) == 0
    assert hidden(tmp_path) == []


def test_a_full_disk_is_a_clear_error_and_the_earlier_result_stays(processes, tmp_path):
    require_namespaces()
    (tmp_path / "disk").mkdir()
    script = """
        mount -t tmpfs -o size=1m small disk
        "$@" --pages 100
        "$@" --pages 100000 --overwrite || echo "exit $?"
        cp -a disk after
    """
    out, err = processes.run(
        [*UNSHARE, "sh", "-ec", script, "sh", *WEBCOMM, "generate", "-o", "disk/out", "--quiet"], tmp_path
    )
    assert out.strip() == "exit 1"
    assert "The disk is full" in err
    assert len(err.splitlines()) <= 3
    assert os.listdir(tmp_path / "after") == ["out"]
    assert len(set(pd.read_parquet(tmp_path / "after" / "out").to_numpy().ravel())) == 100
