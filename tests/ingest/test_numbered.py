"""Graphs with --vertices, in many chunks and buckets, and an ingest that resumes."""

import random
from collections import Counter
from itertools import pairwise

import pytest

from tests.graph.support import assert_rows, links_of, names_of
from webcomm_spark import InputError, read_links
from webcomm_spark.graph.building import build_passes
from webcomm_spark.graph.building import vertices as vertices_module
from webcomm_spark.graph.building.build_passes import BuildPasses
from webcomm_spark.ingest import numbered
from webcomm_spark.spark.sql_settings import settings
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.tables.recovery import resuming_from


def write_rows(path, rows):
    path.parent.mkdir(exist_ok=True)
    path.write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
    return path


@pytest.fixture(autouse=True)
def many_parts(monkeypatch):
    monkeypatch.setattr(numbered, "BUCKET_BYTES", 20_000)
    monkeypatch.setattr(build_passes, "range_count", lambda *_: 3)


def test_every_link_is_kept_or_accounted_for(spark, tmp_path):
    # Two ids have one page, and `07` is not `7`.
    pages = {str(id): f"http://h{id % 40}.org/" for id in [*range(45), 2**40]} | {"07": "http://x.org/"}
    vertices = pages | {"mail": "mailto:a@b.org", "bad": "http://a b/"}
    chance = random.Random(0)
    plain = [(str(chance.randrange(46)), str(chance.randrange(46)), 2) for _ in range(300)]
    odd = [(chance.choice(list(vertices)), chance.choice(list(vertices)), 3) for _ in range(300)]
    files = [write_rows(tmp_path / "a.tsv", plain), write_rows(tmp_path / "b.gz", odd)]
    graph = read_links(spark, files, vertices=write_rows(tmp_path / "v", vertices.items()), max_rejected=0.2)

    links, skipped, rejected = Counter(), Counter(), [("http://a b/", str(tmp_path / "v"))]
    for file, rows in zip(files, (plain, odd), strict=True):
        for source, target, weight in rows:
            if {source, target} & {"45", "bad"}:
                rejected.append((f"{source}\t{target}\t{weight}.0", str(file)))
            elif "mail" in (source, target):
                skipped["other_scheme"] += 1
            elif pages[source] == pages[target]:
                skipped["self_link"] += 1
            else:
                links[pages[source], pages[target]] += weight
    assert links_of(graph) == links
    assert set(names_of(graph)) == set(pages.values())
    assert_rows(graph.rejected.select("row", "file"), rejected)
    assert graph.facts["skipped_by_reason"] == skipped + Counter(other_scheme=1)
    assert graph.facts.counts["rows"] == 602


@pytest.mark.parametrize(
    ("vertices", "message"),
    [
        ([(3, "a"), (4, "b")], "no link: of 1 row.*\n.*an id is not among the vertices"),
        ([("id", "name")], "no vertex with a usable name"),
    ],
)
def test_vertices_that_fit_no_link_are_refused(spark, tmp_path, vertices, message):
    with pytest.raises(InputError, match=message):
        read_links(spark, write_rows(tmp_path / "e", [(1, 2)]), vertices=write_rows(tmp_path / "v", vertices))


def test_unknown_ids_in_a_large_sample_are_refused_before_numbering(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(vertices_module, "_LEAST_SAMPLE_TO_REFUSE", 100)
    edges = write_rows(tmp_path / "e", [(source, 0) for source in range(1, 129)])
    half = write_rows(tmp_path / "v", [(id, f"h{id}.org") for id in range(65)])
    assert read_links(spark, edges, vertices=half, max_rejected=0.5).link_count == 64
    monkeypatch.setattr(BuildPasses, "_number", None)
    with pytest.raises(InputError, match=r"About 50% of the links come from ids .* such as '65'"):
        read_links(spark, edges, vertices=half)


def test_an_ingest_resumes_after_each_pass(spark, tmp_path, monkeypatch, caplog, cached_tables):
    rows = [("from", "to", "anchor"), (1, 2, "b"), (2, 3, "c"), (2, 3, ""), (3, 9, "?"), (1, 2, 3, 4)]
    inputs = {
        "inputs": write_rows(tmp_path / "e", rows),
        "vertices": write_rows(tmp_path / "v", [(1, "a.org"), (2, "b.org"), (3, "c.org")]),
        "pages": write_rows(tmp_path / "p", [("url", "title"), ("b.org", "B")]),
    }
    steps = ["read", "list_vertices", "number", "pack"]

    def ingest(only):
        with monkeypatch.context() as patch, resuming_from(Location(spark, tmp_path / "saved")):
            for step in set(steps) - set(only):
                patch.setattr(BuildPasses, f"_{step}", lambda *_, step=step: pytest.fail(f"ran {step}"))
            return read_links(spark, **inputs, max_rejected=0.5)

    before = cached_tables()
    with settings(spark, {"spark.webcomm.saveSeconds": 0}):
        for step, following in pairwise(steps):
            with pytest.raises(pytest.fail.Exception, match=f"ran {following}"):
                ingest([step])
        ingest(["pack"]).close()
        assert cached_tables() <= before
        graph = ingest([])
        a, b, c = (f"http://{name}.org/" for name in "abc")
        assert_rows(
            graph.pages.select("name", "in_degree", "title"), [(a, 0, None), (b, 1, "B"), (c, 1, None)]
        )
        assert_rows(graph.links, [(0, 1, 1.0, "b"), (1, 2, 2.0, "c")])
        assert_rows(graph.rejected.select("row"), [("3\t9",), ("1\t2\t3\t4",)])
        assert (graph.facts.counts["rows"], graph.facts.counts["merged"]) == (5, 1)

        next(tmp_path.glob("saved/*/pack/part-*")).unlink()
        with pytest.raises(pytest.fail.Exception, match="ran read"):
            ingest([])
        assert "a checkpoint is not used" in caplog.text


def test_a_matrix_takes_its_pages_from_the_vertices(spark, tmp_path, monkeypatch):
    monkeypatch.setattr("webcomm_spark.storage.tables.message_table._MAX_LISTED_ADDRESSES", 0)
    (tmp_path / "m").write_text("%%MatrixMarket matrix coordinate pattern general\n5 5 1\n1 2\n")
    graph = read_links(spark, tmp_path / "m", vertices=write_rows(tmp_path / "v", [(1, "a"), (2, "b")]))
    assert (links_of(graph), graph.facts["page_rows"]["listed"]) == ({("a", "b"): 1}, 2)
