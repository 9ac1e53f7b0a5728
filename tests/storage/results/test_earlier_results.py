"""Of a glob, the earlier result is the last whose path sorts before this run's own."""

import os

import pytest

from webcomm_spark import InputError
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.results.earlier_results import earlier_result


@pytest.fixture
def runs(tmp_path):
    """Weeks 1, 2 and 4, of which the earliest was written last. Week 3 is unfinished."""
    folder = tmp_path / "runs [old]"
    for week in (1, 2, 4):
        for result in ("clusters", "communities"):
            (folder / f"w{week}" / result).mkdir(parents=True)
            (folder / f"w{week}" / result / "_manifest.json").touch()
            os.utime(folder / f"w{week}" / result / "_manifest.json", (9 - week, 9 - week))
    (folder / "w3" / "clusters").mkdir(parents=True)
    (tmp_path / "latest").symlink_to(folder / "w2")
    return folder


@pytest.mark.parametrize(
    ("this_run", "earlier"),
    [
        ("w1/clusters", None),
        ("w2/clusters", "w1"),
        ("w2/communities", "w1"),
        ("w2", "w1"),
        ("w4/clusters", "w2"),
        ("w5/not yet written", "w4"),
        ("../latest/clusters", "w1"),
        ("../elsewhere", "w4"),
    ],
)
def test_paths_decide_and_times_do_not(spark, runs, this_run, earlier):
    found = earlier_result(Location(spark, runs / "*" / "clusters"), Location(spark, runs / this_run))
    assert (found and found.disk_path) == (earlier and str(runs / earlier / "clusters"))


@pytest.mark.parametrize("path", ["w1[v1]/clusters", "../runs [v1]/*/clusters", "{a,b}/clusters"])
def test_a_mistyped_path_is_no_empty_glob(spark, runs, path):
    with pytest.raises(InputError, match="does not exist"):
        earlier_result(Location(spark, runs / path))


@pytest.mark.parametrize("glob", ["x*/clusters", "../none/*/clusters", "x[0-9]*/clusters"])
def test_the_first_run_of_a_series_has_none(spark, runs, glob):
    assert earlier_result(Location(spark, runs / glob)) is None
