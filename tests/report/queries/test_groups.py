import re

import pandas as pd

from tests.report.support import opened, store_run
from webcomm_spark import trawl
from webcomm_spark.report.database.opening import open_database
from webcomm_spark.report.queries.groups import Groups
from webcomm_spark.report.show import show


def shown_cores(text):
    return [int(number) for number in re.findall(r"Core (\d+):", text)]


def run_with(folder, *cores):
    """Each core is the letters of its fans and of its centers."""
    named = [([f"fan {f}" for f in fans], [f"center {c}" for c in centers]) for fans, centers in cores]
    links = [(fan, center) for fans, centers in named for fan in fans for center in centers]
    return store_run(folder, links, named, are_urls=False) / "cores"


def test_cores_that_repeat_the_centers_or_the_fans_of_a_larger_one_are_shown_once(tmp_path):
    cores = run_with(
        tmp_path, ("abcd", "ABCD"), ("efg", "ABEF"), ("abce", "GHI"), ("hij", "AJK"), ("klm", "LMN")
    )
    assert shown_cores(show(cores)) == [0, 3, 4]
    assert shown_cores(show(cores, top=2)) == [0, 3]


def test_a_swarm_of_variants_does_not_hide_a_small_core(tmp_path):
    swarm = [(["a", "b", number], "ABC") for number in range(400)]
    assert shown_cores(show(run_with(tmp_path, *swarm, ("xyz", "XYZ")))) == [0, 400]


def test_california_opens_with_different_communities_in_spark_and_without(spark, real_graph, tmp_path):
    with trawl(real_graph("california.tsv.gz")) as cores:
        cores.save(tmp_path / "cores")
    with open_database(spark) as database:
        first = Groups(opened(database, tmp_path / "cores")).first(6)
    assert [core.number for core in first] == shown_cores(show(tmp_path / "cores", top=6))
    stored = pd.read_parquet(tmp_path / "cores").groupby(["core", "role"])["name"].agg(set)
    for core in first:
        for role, side in core.sides.items():
            assert {page.name for page in side.pages} == stored[core.number, role]
            assert side.size == len(stored[core.number, role])

    def is_campuses(number):
        return sum(name.endswith(".edu/") for name in stored[number, "center"]) >= 3

    assert all(map(is_campuses, range(6)))
    assert sum(is_campuses(core.number) for core in first) == 1
    assert len(first) == 6
