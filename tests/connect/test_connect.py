"""Commands and functions on a Connect server whose files the client cannot see, compared with classic Spark."""

import json
import os
import shutil
import signal
import sys

import pandas as pd
import pytest

from benchmarks.cluster import free_port
from tests.connect.server import refusing
from tests.every_command import CASES, assert_same_tables
from tests.oracles import distance, igraph_pagerank, matrix_of
from tests.system.test_faults import SAVING, has_a_whole_save, hidden
from tests.system.tools import PATIENCE, WEBCOMM, manifest, wait_for
from webcomm_spark.registry import COMMANDS, RUN_STAGES

pytestmark = pytest.mark.slow

PAIR = {"a.org": 0.3509, "b.org": 0.6491}
"""The PageRank of one link from a to b: 1 / 2.85 and 1.85 / 2.85."""


def scores(folder):
    return pd.read_parquet(folder).set_index("host")["pagerank"].round(4).to_dict()


def test_a_run_equals_that_of_classic_spark(spark, webcomm, remote, server, data, tmp_path_factory, tmp_path):
    links, classic = (
        shutil.copy(data / "links" / "california.tsv.gz", server.files),
        tmp_path_factory.mktemp("classic"),
    )
    out, err = remote("run", "cali*.gz", "-o", server.home / "california")
    assert "http://www.ucdavis.edu/" in out
    assert "warning" not in err
    assert os.listdir(tmp_path) == []
    assert sorted(os.listdir(server.files / "california")) == sorted(
        [*RUN_STAGES, "_manifest.json", "report.html"]
    )
    assert webcomm("run", links, "-o", classic).code == 0
    assert_same_tables(server.files / "california", classic)


def test_every_other_command_equals_that_of_classic_spark(default_results, program, site):
    assert {case.split()[0] for case in CASES} >= {
        name for name, each in COMMANDS.items() if each.takes != "result"
    }
    name, folder = site
    commands = [case.format(root=name).split() for case in CASES]
    _, err = program(f"for command in {[*commands, commands[0]]}: webcomm(*command)")
    assert "ingest: already done" in err
    assert_same_tables(folder, default_results)


def test_functions_take_any_connect_session_and_leave_its_settings(processes, server, site, tmp_path):
    name, folder = site
    text = f"""
import webcomm_spark as wc
from pyspark.sql import SparkSession

spark = SparkSession.builder.remote("{server.url}").getOrCreate()
before = spark.conf.getAll
with wc.WebGraph.from_links(spark.createDataFrame([("a.org", "b.org")], "source string, target string")) as graph:
    graph.save("{name}/graph")
graph = wc.WebGraph.load("{name}/graph")
wc.pagerank(graph, shards=2).save("{name}/ranks")
wc.pagerank(graph, method="joins").save("{name}/joins")
print(wc.host_ranks(graph).frame.count(), wc.local_ranks(graph).frame.count(), spark.conf.getAll == before)
print(graph.to_graphframe().edges.count())
"""
    out, err = processes.run([sys.executable, "-c", text], tmp_path)
    assert out.split() == ["2", "2", "True", "1"]
    assert "--packages io.graphframes:graphframes-connect-spark4_2.13" in err
    assert scores(folder / "ranks") == scores(folder / "joins") == PAIR


def test_a_long_chain_of_supersteps_does_not_overflow_the_servers_stack(program):
    out, _ = program("""
        from webcomm_spark.engine.channels import ID, Channel
        from webcomm_spark.engine.inputs import rows_by_page
        from webcomm_spark.engine.program import Program, run_program
        from webcomm_spark.engine.sharding import Sharding
        from webcomm_spark.storage.tables.scratch import Scratch
        import numpy as np

        def pass_on(context, count):
            context.send((context.index + 1) % 3, "count", count + 1)
            context.report("count", count[0] + 1)

        start = Channel("start", id=ID)

        def ring(runner):
            runner.run(lambda context: pass_on(context, np.zeros(1)), start)
            for _ in range(44):
                totals = runner.run(lambda context: pass_on(context, context.read("count")), "count")
            return int(totals["count"])

        sharding = Sharding.block_cyclic(spark, "ring", pages=3, work=3, shard_work=1, shards=3)
        with Scratch() as scratch:
            print(run_program(Program(ring, [rows_by_page(start, spark.range(3))]), sharding, scratch).result)
    """)
    assert out.split() == [str(3 * 45)]


def test_a_large_file_passes_both_ways(program, site):
    name, folder = site
    program(f"""
        import random
        from webcomm_spark.storage.files.paths import Location
        file, content = Location(spark, "{name}/large"), random.randbytes(20 << 20)
        file.write(content)
        assert file.read() == content
    """)
    assert (folder / "large").stat().st_size == 20 << 20


def test_a_killed_client_keeps_rivals_out_and_then_resumes(
    processes, remote, server, real_graph, site, tmp_path
):
    name, folder = site
    graph = real_graph("california.tsv.gz")
    graph.save(folder / "graph")
    command = ("pagerank", f"{name}/graph", "-o", f"{name}/out", *SAVING)
    first = processes.start([*WEBCOMM, *command, "--remote", server.url], tmp_path)
    wait_for(lambda: has_a_whole_save(folder / ".out.work"), first)
    first.send_signal(signal.SIGSTOP)
    assert "Another run is writing" in remote(*command, "--damping", 0.5, code=2)[1]
    processes.kill(first)
    assert not (folder / "out").exists()

    _, err = remote(*command)
    assert f"resuming after round {manifest(folder / 'out')['resumed_after_round']}" in err
    found = pd.read_parquet(folder / "out").sort_values("id")["pagerank"].to_numpy()
    assert distance(found, igraph_pagerank(matrix_of(graph))) <= 1e-8
    assert hidden(folder) == []


def test_ctrl_c_leaves_nothing_on_the_server(processes, server, site, tmp_path):
    name, folder = site
    command = [*WEBCOMM, "generate", "--pages", 5_000_000, "-o", f"{name}/out", "--remote", server.url]
    process = processes.start(command, tmp_path)
    wait_for(lambda: any(folder.glob(".out.work/new-*/**/*.parquet")), process)
    process.send_signal(signal.SIGINT)
    assert "interrupted" in process.communicate(timeout=PATIENCE)[1]
    assert os.listdir(folder) == ["inputs"]


def test_a_lease_is_renewed_while_all_cores_are_busy(program, site):
    name, _ = site
    out, _ = program(f"""
        from webcomm_spark.storage.files import paths
        from webcomm_spark.storage.results import leases, publishing
        leases.RENEW_SECONDS = 0.5
        with publishing.leased(paths.Location(spark, "{name}/out")):
            (lease,) = paths.Location(spark, "{name}/.out.work").children()
            spark.range(2, numPartitions=2).selectExpr("reflect('java.lang.Thread', 'sleep', 8000L)").collect()
            print(lease.read().decode())
    """)
    assert json.loads(out)["renewal"] >= 3


def test_without_checkpoints_or_settings_a_run_uses_a_scratch_folder(
    spark, webcomm, processes, server, site, tmp_path
):
    name, folder = site
    classic = shutil.copytree(folder, tmp_path / "classic")
    command = CASES[0] + " --shards 3 --stages pagerank,communities,report --tolerance 1e-10"
    with refusing(server.url, "checkpoints", "settings") as (url, refused):
        arguments = [*command.format(root=name).split(), "--conf", "spark.sql.shuffle.partitions=3"]
        _, err = processes.run([*WEBCOMM, *arguments, "--remote", url], tmp_path)
    assert refused == {"checkpoints", "settings"}
    assert "temporary tables are written to" in err
    assert "does not let a session set spark.sql.shuffle.partitions" in err
    assert webcomm(*command.format(root=classic).split()).code == 0
    assert_same_tables(folder, classic)


def test_without_data_sources_tasks_handle_the_files_and_scratch_tables_are_removed(program, server, site):
    name, folder = site
    text = f"""
        import webcomm_spark as wc
        links = spark.createDataFrame([("a.org", "b.org")], "source string, target string")
        with wc.WebGraph.from_links(links) as graph, wc.pagerank(graph) as ranks:
            ranks.save("{name}/ranks")
    """
    with refusing(server.url, "data sources", "checkpoints") as (url, refused):
        _, err = program(text, url, WEBCOMM_SCRATCH_FOLDER=f"{name}/scratch")
    assert refused == {"data sources", "checkpoints"}
    assert "cannot renew its lease" in err
    assert scores(folder / "ranks") == PAIR
    assert os.listdir(folder / "scratch") == []


def test_tasks_read_the_links_packed_again_into_the_scratch_folder(program, server, site, graph_of):
    name, folder = site
    with graph_of([(f"fan{fan}", f"center{center}") for fan in range(3) for center in range(3)]) as graph:
        graph.save(folder / "graph")
    next((folder / "graph" / "packed").glob("part-*")).write_bytes(b"")
    text = f"""
        import webcomm_spark as wc
        with wc.WebGraph.load("{name}/graph") as graph, wc.trawl(graph, no_filters=True) as cores:
            print(*sorted(row.name for row in cores.frame.collect()))
    """
    with refusing(server.url, "checkpoints") as (url, _):
        out, _ = program(text, url, WEBCOMM_SCRATCH_FOLDER=f"{name}/scratch")
    assert out.split() == ["center0", "center1", "center2", "fan0", "fan1", "fan2"]


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("localhost:15002", "is not the URL of a Spark Connect server"),
        ("sc://127.0.0.1:{port}/;user_id=secret", "does not answer"),
    ],
)
def test_a_wrong_url_is_exit_2(processes, tmp_path, url, cause):
    command = [*WEBCOMM, "generate", "--pages", 100, "-o", "out", "--remote", url.format(port=free_port())]
    _, err = processes.run(command, tmp_path, code=2)
    assert cause in err
    assert "secret" not in err


def test_a_wrong_setting_is_exit_2_and_a_master_is_not_used(remote):
    _, err = remote("stats", "none", "--conf", "spark.sql.shuffle.partitions=many", code=2)
    assert "Check --conf" in err
    assert "set spark.master" in remote("stats", "none", "--conf", "spark.master=local", code=2)[1]


def test_a_file_that_only_the_client_has_is_explained(remote, tmp_path):
    (tmp_path / "mine.tsv").write_text("a.org\tb.org\n")
    _, err = remote("ingest", "mine.tsv", "-o", "nowhere", code=2)
    assert "mine.tsv does not exist" in err
    assert "paths are the server's" in err
