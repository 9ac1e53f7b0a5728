"""The DAG, run to its end by an Airflow that has neither PySpark nor webcomm."""

import json
import os
from datetime import UTC, datetime

import pandas as pd
import pytest

from tests.system.tools import ROOT, manifest
from webcomm_spark import find_communities, pagerank

pytestmark = pytest.mark.slow


def test_a_missing_connection_stops_the_dag_before_any_submit(airflow):
    call, _ = airflow
    log = call("dags", "test", "webcomm", "2026-01-04", code=1)
    assert "The Spark connection `webcomm_spark` is missing" in log
    assert "--master yarn" not in log


def test_a_triggered_run_on_yarn_has_a_date_and_its_settings_stay_off_the_command_line(airflow, tmp_path):
    call, runs = airflow
    mock = tmp_path / "spark-submit"
    mock.write_text(f"""#!/bin/sh
        printf "%s\\n" "$@" > {tmp_path}/arguments
        while [ "$1" != --properties-file ]; do shift; done
        cp -p "$2" {tmp_path}/properties
        exit 1
    """)
    mock.chmod(0o755)
    settings = (runs.parent / "settings.toml").read_text().replace('"client"', '"cluster"')
    (tmp_path / "settings.toml").write_text(settings.replace(f"{ROOT}/conf/spark-local.conf", "spark.conf"))
    (tmp_path / "spark.conf").write_text("spark.yarn.queue ours\nspark.executorEnv.PASS NOT-FOR-THE-LOG\n")
    (tmp_path / "spark-defaults.conf").write_text("spark.eventLog.enabled true\nspark.yarn.queue default")
    first_day = f"{datetime.now(UTC):%F}.tsv"
    log = call(
        "-c",
        "import runpy, sys; runpy.run_path(sys.argv[1])['dag'].test(logical_date=None)",
        ROOT / "jobs" / "dags" / "webcomm.py",
        program="python",
        PATH=f"{tmp_path}:{os.environ['PATH']}",
        SPARK_CONF_DIR=tmp_path,
        WEBCOMM_AIRFLOW_SETTINGS=tmp_path / "settings.toml",
        AIRFLOW_CONN_WEBCOMM_SPARK=json.dumps({"conn_type": "spark", "host": "yarn"}),
    )
    arguments = set((tmp_path / "arguments").read_text().splitlines())
    assert any(text.endswith((first_day, f"{datetime.now(UTC):%F}.tsv")) for text in arguments)
    assert arguments >= {"yarn", "cluster", "--files"}
    assert "NOT-FOR-THE-LOG" not in log + "".join(arguments)
    assert (tmp_path / "properties").stat().st_mode & 0o077 == 0
    # As in any properties file, the last value of a key counts.
    assert dict(map(str.split, filter(None, (tmp_path / "properties").read_text().splitlines()))) == {
        "spark.eventLog.enabled": "true",
        "spark.yarn.queue": "ours",
        "spark.executorEnv.PASS": "NOT-FOR-THE-LOG",
    }


def test_the_dag_runs_to_its_end_from_the_previous_run(airflow, graph_of):
    call, runs = airflow
    earlier = graph_of([("a.org", "b.org"), ("gone.org", "b.org")])
    pagerank(earlier).save(runs / "2026-01-04T000000" / "pagerank")
    find_communities(earlier, method="eigen", k=1).save(runs / "2026-01-04T000000" / "communities")
    connection = json.dumps({"conn_type": "spark", "host": "local[2]"})
    call("dags", "test", "webcomm", "2026-01-11", AIRFLOW_CONN_WEBCOMM_SPARK=connection)
    out = runs / "2026-01-11T000000"
    assert sorted(os.listdir(out)) == [
        "clusters",
        "communities",
        "cores",
        "evolution",
        "graph",
        "hits",
        "pagerank",
        "report.html",
    ]
    assert pd.read_parquet(out / "evolution")[["change", "old_size"]].values.tolist() == [["dissolved", 3]]
    assert sorted(pd.read_parquet(out / "pagerank")["pagerank"].round(4)) == [0.3509, 0.6491]
    assert manifest(out / "pagerank")["counts"].items() >= {"start_matched": 2, "start_vanished": 1}.items()
