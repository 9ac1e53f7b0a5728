"""Co-occurrence, connectivity and the lattice through the public function, on Spark."""

import json
from itertools import permutations, product

import pandas as pd
import pytest

from tests.communities.in_memory import BOOK_LINKS, TABLE_7_2
from webcomm_spark import InputError, find_communities

BOOK_MERGES = [(0, "4", "2"), (0, "5", "9"), (1, "2", "12"), (1, "6", "11"), (1, "8", "11")]
EVERY_CONCEPT = {"method": "lattice", "fans": 1, "centers": 1, "links": "all"}
IN_SHARDS = pytest.mark.parametrize("shards", [None, pytest.param(2, marks=pytest.mark.slow)])


@pytest.fixture(scope="module")
def book(graph_of):
    with graph_of(BOOK_LINKS) as graph:
        yield graph


def names(found, role, community=0):
    return [row.name for row in found.frame.collect() if (row.community, row.role) == (community, role)]


@IN_SHARDS
def test_cooccurrence_grows_each_set_in_order(book, tmp_path, shards):
    (tmp_path / "seeds.csv").write_text("name,set\n6,one\n6,apart\n10,apart\n1,apart\n")
    with find_communities(book, method="cooccurrence", seeds=tmp_path / "seeds.csv", shards=shards) as found:
        assert (names(found, "center"), names(found, "fan")) == (["6", "2", "9"], ["1", "3", "7"])
    assert [(row["origin"], row["size"]) for row in found.facts["first"]] == [("one", 6), ("apart", 3)]
    assert found.facts["complete"]
    (warning,) = found.facts.warnings
    assert "1 set(s) of seeds did not grow" in warning
    assert "--pairwise" in warning


def test_cooccurrence_leaves_out_links_within_a_host_and_samples_many_fans(spark, graph_of):
    seed, other, own = "http://seed.org/", "http://other.org/", "http://seed.org/about"
    links = [*product([f"http://fan{n}.org/" for n in range(5)], [seed, other])]
    links += product([f"http://seed.org/{n}" for n in range(9)], [seed, own])
    seeds = spark.sql(f"SELECT '{seed}' AS name")
    with (
        graph_of(links) as graph,
        find_communities(graph, method="cooccurrence", seeds=seeds, max_pages=4) as found,
    ):
        assert (names(found, "center"), len(names(found, "fan"))) == ([seed, other], 4)
    assert not found.facts["complete"]
    assert "Raise --max-pages" in found.facts.warnings[0]


@IN_SHARDS
def test_connectivity_names_each_parent(book, cached_tables, shards):
    tables = cached_tables()
    with find_communities(book, method="connectivity", shards=shards) as found:
        rows = found.summary.select("size", "parent", "connectivity", "innermost").collect()
    assert list(map(tuple, rows)) == [(12, None, 2, False), (9, 0, 3, False), (8, 1, 4, True)]
    assert found.facts["complete"]
    assert cached_tables() <= tables


def test_connectivity_says_what_the_cap_touched(graph_of):
    links = [*permutations(range(4), 2), *((page, page + 1) for page in range(3, 9))]
    with graph_of(links) as graph, find_communities(graph, method="connectivity", max_links=12) as found:
        assert sorted(names(found, "member")) == ["0", "1", "2", "3"]
    assert (found.facts["complete"], found.facts["complete_from"]) == (False, 2)
    assert "connectivity below 2 may be missing" in found.facts.warnings[0]


def test_the_lattice_stores_the_books_missing_links(book, cached_tables, tmp_path):
    tables = cached_tables()
    with find_communities(book, **EVERY_CONCEPT) as found:
        found.save(tmp_path / "out")
    suggested = pd.read_parquet(tmp_path / "out" / "_suggested")
    assert list(suggested) == ["community", "source", "target"]
    assert list(suggested.itertuples(index=False)) == BOOK_MERGES
    manifest = json.loads((tmp_path / "out" / "_manifest.json").read_text())
    assert [(row["cores"], row["suggested"]) for row in manifest["first"]] == [(4, 2), (4, 3), (1, 0)]
    assert (manifest["complete"], manifest["listings"][0]["table"]) == (True, "_suggested")
    assert cached_tables() <= tables


@pytest.mark.slow
def test_the_lattice_of_given_cores_in_shards_and_under_a_cap(spark, book):
    ids = {int(row.name): row.id for row in book.pages.collect()}
    rows = [
        f"({core}, '{role}', {ids[page]})"
        for core, name in zip([0, 2, 5, 9], "CDAI", strict=True)
        for role, pages in zip(("fan", "center"), TABLE_7_2[name], strict=True)
        for page in pages
    ]
    cores = spark.sql(f"VALUES {', '.join(rows)}").toDF("core", "role", "id")
    with find_communities(book, method="lattice", cores=cores, max_concepts=3, shards=2) as found:
        assert list(map(tuple, found.side_tables["suggested"].collect())) == BOOK_MERGES[:2]
    assert (found.facts["complete"], found.facts.counts["cores_left_out"]) == (False, 1)


def test_bad_input_is_explained(spark, book):
    with pytest.raises(InputError, match="--method cooccurrence needs --seeds"):
        find_communities(book, method="cooccurrence")
    with pytest.raises(InputError, match="--cores is for --method cores or lattice"):
        find_communities(book, method="connectivity", cores="cores")
    with pytest.raises(InputError, match=r"1 row\(s\) of `cores` are not as `trawl` gives them"):
        find_communities(book, method="lattice", cores=spark.sql("SELECT 0 AS core, 'hub' AS role, 1 AS id"))


@pytest.mark.slow
def test_berkeley_and_ucla_grow_into_the_campuses_of_their_university(spark, real_graph):
    seeds = spark.sql("VALUES ('http://www.berkeley.edu/'), ('http://www.ucla.edu/')").toDF("name")
    with find_communities(
        real_graph("california.tsv.gz"), method="cooccurrence", seeds=seeds, fans=10
    ) as found:
        campuses = [name.split(".")[1] for name in names(found, "center")]
    assert campuses == ["berkeley", "ucla", "ucdavis", "ucr", "ucsb", "ucsd", "ucsf"]
