import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.report.support import store
from webcomm_spark.core.errors import DamagedError
from webcomm_spark.report.database.opening import (
    needs_spark,
    open_fastest_database,
    sharing_duckdb,
)
from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.storage.files.paths import Location


def manifest_with(**megabytes):
    return {"tables": {name: {"files": {"part": {"bytes": size << 20}}} for name, size in megabytes.items()}}


SMALL = [manifest_with(pages=200, links=9000, packed=9000), manifest_with(scores=56)]
LARGE = [manifest_with(pages=200), manifest_with(scores=57)]


@pytest.mark.parametrize(
    ("master", "is_remote", "is_direct", "large_needs_spark"),
    [
        ("local[2]", False, True, False),
        ("local[2]", False, False, True),
        ("local[2]", True, True, True),
        ("local-cluster[2,1,1024]", False, True, True),
        ("yarn", False, True, True),
    ],
)
def test_large_tables_come_to_this_process_only_in_local_mode(
    spark, tmp_path, monkeypatch, master, is_remote, is_direct, large_needs_spark
):
    folder = Location(spark, tmp_path)
    monkeypatch.setattr(backend_of(spark), "master", lambda: master)
    monkeypatch.setattr(backend_of(spark), "is_remote", is_remote)
    monkeypatch.setattr(Location, "is_direct", is_direct)
    assert not needs_spark(folder, SMALL)
    assert needs_spark(folder, LARGE) == large_needs_spark
    assert needs_spark(folder, [{"format_version": 1}]) == large_needs_spark


@pytest.mark.parametrize("is_direct", [True, False])
def test_a_damaged_page_is_noticed_in_place_and_in_a_copy(spark, tmp_path, monkeypatch, is_direct):
    scores = pd.DataFrame({"score": np.random.default_rng(0).random(20_000)})
    file = tmp_path / "part-0.parquet"
    scores.to_parquet(file, write_page_checksum=True, compression=None, use_dictionary=False)
    monkeypatch.setattr(Location, "is_direct", is_direct)

    def greatest():
        with open_fastest_database(Location(spark, tmp_path), SMALL) as database:
            return database.rows(f"SELECT max(score) FROM {database.table(Location(spark, tmp_path))}")

    assert greatest() == [(scores["score"].max(),)]
    content = bytearray(file.read_bytes())
    content[1000] ^= 1
    file.write_bytes(content)
    with pytest.raises(DamagedError, match=f"{file} is damaged"):
        greatest()


def test_a_shared_database_copies_a_table_once(spark, tmp_path, monkeypatch):
    store(tmp_path, pd.DataFrame({"id": [1, 2]}), "generate")
    monkeypatch.setattr(Location, "is_direct", False)
    folder = Location(spark, tmp_path)
    with sharing_duckdb():
        for part in range(2):
            with open_fastest_database(folder, SMALL) as database:
                assert database.rows(f"SELECT count(*) FROM {database.table(folder)}") == [(2,)]
            (tmp_path / f"part-{part}.parquet").unlink()


def test_what_runs_on_a_cluster_needs_no_package_that_only_clients_have():
    modules = [
        "database.bin_counts",
        "database.download",
        "database.fetching",
        "html.link_matrix",
        "queries.page_index",
    ]
    imports = ", ".join(f"webcomm_spark.report.{module}" for module in modules)
    script = f"import sys; sys.modules.update(duckdb=None, jinja2=None, rich=None); import {imports}"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
