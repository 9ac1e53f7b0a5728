import duckdb
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from webcomm_spark.graph.names.hosts import under_any
from webcomm_spark.graph.names.site_names import NamedSite, site_host
from webcomm_spark.report.database.sql import on_site

A = [
    "https://a.com/",
    "http://www.a.com:8080/x?y",
    "blog.a.com",
    "a.com./",
    "a.com/~ann",
    "http://a.com/%7Eann/cv",
]
OTHERS = ["http://aa.com/", "http://a.com.evil.org/", "http://b.org/?from=x.a.com/", "http://b.org/x.a.com/"]
NAMES = [*A, *OTHERS, "http://x.de/", "http://x.de/c++/y", "http://www.gov.uk/", "http://leeds.gov.uk/"]


@pytest.mark.parametrize(
    ("given", "inside"),
    [
        *((given, A) for given in ("a.com", " A.com", "*.a.com", "https://a.com:443/")),
        ("www.a.com", [name for name in A if name != "blog.a.com"]),
        *((given, ["http://x.de/", "http://x.de/c++/y"]) for given in (".de", "de", "*.DE")),
        ("www.a.com/%7eann/", A[-2:]),
        ("a.com/~an", []),
        ("x.de/c++", ["http://x.de/c++/y"]),
        ("www.gov.uk", ["http://www.gov.uk/"]),
    ],
)
def test_a_site_holds_the_same_names_however_it_is_written(given, inside):
    names = pa.array(NAMES)
    assert names.filter(pc.match_substring_regex(names, NamedSite.of(given).pattern)).to_pylist() == inside
    query = f"SELECT host FROM (SELECT unnest({NAMES}) AS host) WHERE {on_site(given)}"
    assert [name for (name,) in duckdb.sql(query).fetchall()] == inside


def test_several_sites_and_what_is_none():
    hosts = pa.array(["a.com", "x.de", "b.org"])
    assert under_any(hosts, [site_host("www.a.com"), site_host(".de")]).to_pylist() == [True, True, False]
    assert [site_host(text) for text in ("a.com/docs", "a.com/?page=1", "mailto:a@a.com", "")] == [None] * 4
