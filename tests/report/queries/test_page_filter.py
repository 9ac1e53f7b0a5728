"""--host, --unfetched and --per-host, in both dialects of SQL."""

import pytest

from tests.report.support import opened, store_run
from webcomm_spark import InputError
from webcomm_spark.report.export import export
from webcomm_spark.report.queries.exported_rows import named_links, ranked_pages
from webcomm_spark.report.queries.page_filter import PageFilter
from webcomm_spark.report.show import show

HOME, FORUM = "http://a.org/", [f"http://a.org/forum?id={number}" for number in range(5)]
OTHERS = ["http://a.org/zebra", "http://www.a.org/", "http://b.org/x"]
LINKS = [
    *((HOME, page) for page in [*FORUM, *OTHERS, "http://b.org/"]),
    ("http://b.org/", HOME),
    ("http://b.org/", OTHERS[2]),
]


@pytest.fixture
def crawl(tmp_path):
    return store_run(tmp_path / "run", LINKS, cores=((["http://b.org/"], [HOME]),))


def test_unfetched_pages_of_equal_score_come_one_script_at_a_time(database, crawl):
    def names(top=None, **wanted):
        query = ranked_pages([opened(database, crawl / "pagerank")], None, top, PageFilter(**wanted))
        return [row["name"] for row in database.records(query)]

    unfetched = names(unfetched=True)
    assert (unfetched[0], set(unfetched[1:4]), unfetched[4:]) == (
        OTHERS[2],
        {FORUM[0], *OTHERS[:2]},
        FORUM[1:],
    )
    assert set(names(unfetched=True, per_host=2)) == {FORUM[0], *OTHERS}
    assert set(names(per_host=1)) == {HOME, *OTHERS[1:]}
    assert names(host="b.org") == [OTHERS[2], "http://b.org/"]
    assert names(top=1, host="a.org", unfetched=True) == [FORUM[0]]


def test_the_links_into_a_site_come_from_outside_it(database, crawl):
    query = named_links(opened(database, crawl / "graph"), None, PageFilter(), "a.org")
    assert database.rows(query) == [("http://b.org/", HOME, 1.0)]


def test_show_lists_what_to_crawl_next(crawl):
    title, *lines = show(crawl / "pagerank", unfetched=True, per_host=1).splitlines()
    assert title == "PageRank, not fetched, at most 1 of each host"
    assert {line.split()[-1] for line in lines} == {FORUM[0], *OTHERS[1:]}


@pytest.mark.parametrize(
    ("result", "file", "options", "message"),
    [
        ("pagerank", "a.csv", {"to": "a.org"}, "is neither"),
        ("graph", "a.csv", {"to": "c.org"}, "has no host"),
        ("pagerank", "a.csv", {"host": "c.org"}, "has no host"),
        ("pagerank", "a.parquet.gz", {}, "names no format"),
    ],
)
def test_refusals(crawl, tmp_path, result, file, options, message):
    with pytest.raises(InputError, match=message):
        export(crawl / result, tmp_path / file, **options)
