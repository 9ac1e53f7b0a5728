import pytest

from tests.report.support import store_hostile_run, store_run
from webcomm_spark.report.database.opening import open_database


@pytest.fixture
def run(tmp_path):
    """Its name has the characters that mean something in a glob or in SQL."""
    return store_run(tmp_path / "it's [a] {run}*")


@pytest.fixture
def hostile_run(tmp_path):
    return store_hostile_run(tmp_path / "hostile")


@pytest.fixture(params=["duckdb", pytest.param("spark", marks=pytest.mark.spark)])
def database(request):
    """A test that takes it runs in both dialects of SQL."""
    with open_database(request.getfixturevalue("spark") if request.param == "spark" else None) as opened:
        yield opened
