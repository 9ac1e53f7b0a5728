import fcntl
import functools
import os
import traceback
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings
from pyspark.errors import PySparkAttributeError, PySparkNotImplementedError
from pyspark.sql.utils import is_remote

from tests.connect.server import connect_server, refusing
from tests.every_command import CASES, write_inputs
from tests.site_settings import SITES, settings_of
from tests.system.tools import Processes
from webcomm_spark import WebGraph, read_links
from webcomm_spark.cli import main, with_spark
from webcomm_spark.cli.arguments import parse
from webcomm_spark.cli.pipeline import carry_out
from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.spark.launch.session import session
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.tables import scratch_tables

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")

# No test, and no process that it starts, may ask a cloud or a metadata service. Nothing listens on port 1.
os.environ.update(
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ENDPOINT_URL="http://127.0.0.1:1",
    GCE_METADATA_HOST="127.0.0.1:1",
    GCE_METADATA_IP="127.0.0.1:1",
    IDENTITY_ENDPOINT="http://127.0.0.1:1/token",
)

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        if config.getoption("connect") and (classic := item.get_closest_marker("classic")):
            item.add_marker(pytest.mark.skip(**classic.kwargs))
        if "spark" in item.fixturenames:
            item.add_marker("spark")


def pytest_addoption(parser):
    parser.addoption(
        "--connect",
        choices=["plain", "refusing"],
        help="make the shared session one of Spark Connect; `refusing` allows no checkpoints and no settings",
    )
    parser.addoption(
        "--site", type=int, choices=SITES, help="give the shared session a site's own SQL settings"
    )


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """With `--connect`, skip a test whose own code uses what only classic Spark has."""
    try:
        return (yield)
    except (PySparkAttributeError, PySparkNotImplementedError) as error:
        own = [each for each in traceback.extract_tb(error.__traceback__) if "pyspark" not in each.filename]
        if not item.config.getoption("connect") or "webcomm_spark" in own[-1].filename:
            raise
        pytest.skip("the test itself needs classic Spark")


@pytest.fixture(scope="session")
def spark(request, tmp_path_factory):
    with ExitStack() as running:
        if not (kind := request.config.getoption("connect")):
            site = request.config.getoption("site")
            conf = {"spark.driver.memory": "2g"} | ({} if site is None else settings_of(site))
            started = session("tests", "local[2]", conf, data_bytes=1 << 20)
        else:
            url = running.enter_context(
                connect_server(tmp_path_factory.mktemp("connect"), hides_files=False)
            ).url
            if kind == "refusing":
                url, _ = running.enter_context(refusing(url, "checkpoints", "settings"))
                os.environ["WEBCOMM_SCRATCH_FOLDER"] = str(tmp_path_factory.mktemp("scratch"))
            started = session("tests", remote=url)
        yield running.enter_context(started)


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
        if is_remote():
            return WebGraph.from_links(spark.createDataFrame(cells, schema).coalesce(1), **options)
        one_partition = spark.sparkContext.parallelize(cells, 1)
        return WebGraph.from_links(spark.createDataFrame(one_partition, schema), **options)

    return build


@pytest.fixture(scope="session")
def cached_tables(spark):
    """The ids of all that is cached or checkpointed on the executors."""
    if not is_remote():
        return lambda: set(spark.sparkContext._jsc.getPersistentRDDs().keys())
    # A server does not list its tables, so these are the ones that the client has made and not freed.
    finalizers = backend_of(spark)._checkpoints._finalizers
    backend_of(spark).allows_local_checkpoints()  # which makes one, to see if it may
    return lambda: (
        {key for key, free in finalizers.items() if free.alive} | {*scratch_tables._folders.values()}
    )


@pytest.fixture(scope="session")
def default_results(spark, tmp_path_factory):
    """The folder in which a case of every command has run, on the session of the first process that asked."""
    base = tmp_path_factory.getbasetemp()
    root = (base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base) / "default_results"
    with root.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not root.exists():
            write_inputs(root)
            for request in (parse(case.format(root=root).split()) for case in CASES):
                if request.output:  # the report has no table to compare
                    carry_out(spark, request, Location(spark, request.output))
    return root


@pytest.fixture(scope="module")
def processes():
    started = Processes()
    yield started
    started.end_all()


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
    monkeypatch.setattr(with_spark, "session", lambda *_: nullcontext(spark))
    monkeypatch.setattr(with_spark.interrupts, "watch", lambda *_: None)
    return without_spark
