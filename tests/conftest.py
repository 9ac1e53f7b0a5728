import functools
import os
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from webcomm_spark import WebGraph, read_links
from webcomm_spark.cli import main, on_spark
from webcomm_spark.runtime.spark.session import session

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "spark" in item.fixturenames:
            item.add_marker("spark")
        if item.get_closest_marker("slow"):  # the tests of a file share costly fixtures
            item.add_marker(pytest.mark.xdist_group(item.path.stem))
        elif "spark" in item.fixturenames:  # one process has the session
            item.add_marker(pytest.mark.xdist_group("spark"))


@pytest.fixture(scope="session")
def spark():
    with session("tests", "local[2]", {"spark.driver.memory": "4g"}, data_bytes=1 << 20) as started:
        yield started


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "the public data sets are not in ../shared/data"
        )
    return DATA


@pytest.fixture(scope="session")
def real_graph(spark, data, tmp_path_factory):
    """A stored graph of a file in the data folder's links/, made once."""

    @functools.cache
    def load(name):
        path = tmp_path_factory.mktemp("graphs") / name
        with read_links(spark, data / "links" / name) as graph:
            graph.save(path)
        return WebGraph.load(path, spark)

    return load


@pytest.fixture(scope="session")
def graph_of(spark):
    """A graph of (source, target) or (source, target, weight) rows."""

    def build(rows, **options):
        schema = "source string, target string" + (", weight double" if len(rows[0]) == 3 else "")
        cells = [(str(source), str(target), *map(float, weight)) for source, target, *weight in rows]
        return WebGraph.from_links(
            spark.createDataFrame(spark.sparkContext.parallelize(cells, 1), schema), **options
        )

    return build


@pytest.fixture(scope="session")
def cached_tables(spark):
    """The ids of all that is cached or checkpointed on the executors."""
    return lambda: set(spark.sparkContext._jsc.getPersistentRDDs().keys())


class Ended(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def without_spark(capsys):
    """A command that needs no session, in this process."""

    def call(*arguments):
        return Ended(main.main([str(argument) for argument in arguments]), *capsys.readouterr())

    return call


@pytest.fixture
def webcomm(spark, monkeypatch, without_spark):
    """Any command, in this process and on the shared session."""
    monkeypatch.setattr(on_spark, "session", lambda *_: nullcontext(spark))
    monkeypatch.setattr(on_spark.interrupts, "watch", lambda: None)
    return without_spark
