from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from webcomm_spark.engine import queries
from webcomm_spark.engine.queries import Query, Scan, Shuffle, batched, run_queries
from webcomm_spark.engine.tables import aggregated, join_unique, top_k_per_group
from webcomm_spark.runtime.spark.message_table import MAX_REPORTS
from webcomm_spark.runtime.storage.paths import Location
from webcomm_spark.runtime.storage.stored_tables import StoredTable


def stored(spark, folder, frame):
    folder.mkdir()
    for part in range(2):
        frame[part::2].to_parquet(folder / f"part-{part}.parquet", index=False, row_group_size=40)
    return StoredTable(Location(spark, folder))


@pytest.mark.parametrize(
    ("tasks", "is_local"),
    [
        (1, True),
        (3, True),
        (3, False),
        pytest.param(1, False, marks=pytest.mark.slow),
        pytest.param(MAX_REPORTS + 1, True, marks=pytest.mark.slow),
    ],
)
def test_queries_of_different_depths_share_a_job_and_agree_with_pandas(
    spark, tmp_path, monkeypatch, tasks, is_local
):
    monkeypatch.setattr(queries, "task_count", lambda *_: tasks)
    if not is_local:
        monkeypatch.setattr(Location, "is_direct", False)
    random = np.random.default_rng(0)
    pages = pd.DataFrame({"id": range(300), "host": random.integers(0, 20, 300).astype(str)})
    visits = pd.DataFrame({"id": random.integers(0, 400, 500), "seconds": random.integers(0, 1000, 500)})
    of_pages = Scan(stored(spark, tmp_path / "pages", pages), ["id", "host"])
    of_visits = Scan(stored(spark, tmp_path / "visits", visits), ["id", "seconds"])
    nothing = Scan(stored(spark, tmp_path / "nothing", pages[:0]), ["id"])
    join, summed = partial(join_unique, key="id"), partial(aggregated, keys=["host"], seconds="sum")
    by_host = Shuffle("host", [Shuffle("id", [of_visits, of_pages], join)], summed)
    top = partial(top_k_per_group, keys=[], order=["-seconds"], count=5)

    hosts, longest, none = queries._run(
        spark, [Query(rows, top) for rows in (by_host, of_visits, Shuffle("id", [of_visits, nothing], join))]
    )
    expected = visits.merge(pages).groupby("host")["seconds"].sum().nlargest(5)
    assert hosts.to_pydict() == {"host": list(expected.index), "seconds": list(expected)}
    assert longest["seconds"].to_pylist() == list(visits["seconds"].nlargest(5))
    assert none.to_pylist() == []


def test_parts_that_end_at_different_times_each_get_their_own_answers(monkeypatch):
    jobs = []

    def run(spark, asked):
        jobs.append(asked)
        return [pa.table({"answer": [query.upper()]}) for query in asked]

    def part(*rounds):
        found = ""
        for asked in rounds:
            answers = yield list(asked)
            found += "".join(answer["answer"][0].as_py() for answer in answers)
        return found

    monkeypatch.setattr(queries, "_run", run)
    parts = [part("ab", "c"), part(), batched([part("d"), part("e", "", "f")])]
    assert run_queries(None, batched(parts)) == ["ABC", "", ["D", "EF"]]
    assert jobs == [list("abde"), ["c"], ["f"]]
