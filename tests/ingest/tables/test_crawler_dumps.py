"""Heritrix's crawl.log, and the dump of Nutch's link database."""

from tests.ingest.support import anchors, read
from webcomm_spark.ingest.tables import lines

A, B, C = (f"http://{name}.org/" for name in "abc")


def test_of_a_crawl_log_only_links_and_their_redirects_count():
    links, others = ["L", "R", "LLR", "EL", "12+LRR"], ["-", "E", "LX", "P", "LER", "PRR", "I"]
    log = "".join(
        f"2024-01-01T00:00:00.000Z {-9998 if hops == 'L' else 200:5}     - {B}{hops} {hops} {A} text/html #001 - -\n"
        for hops in links + others
    )
    reading = read(log + "killed\n")
    assert reading.links == sorted((A, B + hops) for hops in links)
    assert (reading.skipped, len(reading.rejected)) == ({"no_link_hop": len(others)}, 1)


def test_in_nutchs_dump_each_url_is_linked_from_those_below_it(monkeypatch):
    dump = f"{A}\tInlinks:\n fromUrl: {B} anchor: an anchor: this\n fromUrl: {C} anchor: \n\n"
    dump += f"{B}\tInlinks:\n fromUrl: {C} anchor: two\nlines\n"
    assert anchors(dump) == {(B, A): "an anchor: this", (C, A): "", (C, B): "two"}
    monkeypatch.setattr(lines, "_BATCH_BYTES", 10)
    reading = read(dump)
    assert (reading.links, [row for row, _ in reading.rejected]) == ([(B, A), (C, A), (C, B)], ["lines"])


def test_links_below_a_damaged_heading_go_to_no_other_url():
    reading = read(f"{A}\tInlinks:\n fromUrl: {B} anchor: x\n\n{B}\tInli\n fromUrl: {C} anchor: y\n")
    assert (reading.links, len(reading.rejected)) == ([(B, A)], 2)
