"""How URLs are spelled, which names are URLs, and their order."""

import json
import re

import pyarrow as pa
import pytest
from ada_url import URL
from hypothesis import given, settings
from hypothesis import strategies as st

from webcomm_spark.graph.building.ranges import number
from webcomm_spark.graph.names.domains import listed_suffixes, registrable_domain
from webcomm_spark.graph.names.hosts import domains_of, hosts_of, with_labels_reversed
from webcomm_spark.graph.names.spelling import spell
from webcomm_spark.graph.names.urls import MAX_NAME_BYTES, TEXT, Verdict, look_like_urls, standard_url
from webcomm_spark.ingest.archives.captured_page import CapturedPage
from webcomm_spark.ingest.archives.content import Content


def spelled(text):
    spelling = spell(pa.array([text], TEXT), as_urls=True)
    verdict = Verdict(spelling.verdicts[0])
    return spelling.names[0].as_py() if verdict == Verdict.GOOD else verdict


def in_id_order(names, kind):
    return number([pa.array(sorted(names, key=lambda name: name[::-1]), TEXT)], kind)[0].to_pylist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("HTTP://Example.COM:80/A/./b/../C?q=1#top", "http://example.com/A/C?q=1"),
        ("https://user:secret@example.com:443", "https://example.com/"),
        ("www.example.com", "http://www.example.com/"),
        ("example.com:8080/x", "http://example.com:8080/x"),
        ("//example.com/a b", "http://example.com/a%20b"),
        (" http://bücher.example/é\n", "http://xn--bcher-kva.example/%C3%A9"),
        ("http://my_host.example.com./", "http://my_host.example.com./"),
        ("http://0x7f.1/", "http://127.0.0.1/"),
        ("http://[2001:DB8:0::1]:81/", "http://[2001:db8::1]:81/"),
        ("http://example.com/@a", "http://example.com/@a"),
        ("mailto:a@example.com", Verdict.OTHER_SCHEME),
        ("javascript:void(0)", Verdict.OTHER_SCHEME),
        ("tel:5551234", Verdict.OTHER_SCHEME),
        ("ftp://example.com/", Verdict.OTHER_SCHEME),
        ("/relative", Verdict.NOT_A_URL),
        ("http://", Verdict.NOT_A_URL),
        ("http://a b/", Verdict.NOT_A_URL),
        ("", Verdict.MISSING),
        (None, Verdict.MISSING),
        pytest.param("http://example.com/" + "a" * MAX_NAME_BYTES, Verdict.TOO_LONG, id="long"),
    ],
)
def test_spelling(text, expected):
    assert spelled(text) == expected


@settings(max_examples=400)
@given(
    st.sampled_from(["http://", "https://"]),
    st.text("ax0-_.", min_size=1, max_size=6),
    st.lists(st.sampled_from([*"a/.?%'^|\\~@:; ", "%2e", "..", "xn--"]), max_size=8),
)
def test_the_shortcut_for_standard_urls_agrees_with_the_parser(scheme, host, path):
    text = f"{scheme}{host}/{''.join(path)}"
    try:
        expected = URL(text).href
    except ValueError:
        expected = Verdict.NOT_A_URL
    assert spelled(text) == expected


@settings(max_examples=400)
@given(
    st.sampled_from(["", "http://", "https://"]),
    st.lists(st.sampled_from([*"ax0-_.A", "0x", "xn--", "com"]), min_size=1, max_size=6),
    st.sampled_from(["", "/", "/a?b", "/./a", "?a"]),
)
def test_the_shortcut_for_bare_hosts_agrees_with_the_parser(scheme, host, path):
    text = f"{scheme}{''.join(host)}{path}"
    assert spelled(text) == standard_url(text)


@pytest.fixture(scope="module")
def standard_cases(data):
    cases = json.loads((data / "urls" / "urltestdata.json").read_text())
    # Half a surrogate pair is no text that a file can hold.
    return [
        case for case in cases if isinstance(case, dict) and not re.search("[\ud800-\udfff]", case["input"])
    ]


def without_user_and_fragment(case):
    return re.sub(r"^(https?://)[^/]*@", r"\1", case["href"]).partition("#")[0]


def test_the_url_standards_cases_as_names(standard_cases):
    cases = [case for case in standard_cases if re.match(r"(?i)[\0- ]*https?://", case["input"])]
    expected = [Verdict.NOT_A_URL if "failure" in case else without_user_and_fragment(case) for case in cases]
    assert len(cases) > 300
    assert [(c["input"], spelled(c["input"])) for c in cases] == [
        (c["input"], e) for c, e in zip(cases, expected, strict=True)
    ]
    good = [case for case in cases if "failure" not in case]
    hosts = hosts_of(pa.array([spelled(case["input"]) for case in good])).to_pylist()
    assert hosts == [case["hostname"] for case in good]


def test_the_url_standards_cases_as_links_in_a_page(standard_cases):
    cases = [case for case in standard_cases if (case["base"] or "").startswith(("http://", "https://"))]
    assert len(cases) > 150
    for case in cases:
        content = Content(base=case["base"])
        content.set_links([case["input"]], [])
        page = CapturedPage("http://elsewhere.example/", content, keep_nofollow=False)
        found = spelled(page.targets[0]) if page.targets else None
        if case.get("protocol") in ("http:", "https:"):
            assert found == without_user_and_fragment(case), case
        else:
            assert not isinstance(found, str), case


def test_the_public_suffix_lists_cases(data):
    text = (data / "urls" / "test_psl.txt").read_text()
    cases = re.findall(r"^checkPublicSuffix\('([^.'][^']*)', (?:null|'([^']+)')\);", text, re.MULTILINE)
    assert len(cases) > 70
    for host, domain in cases:
        standard, expected = (URL(f"http://{name}/").hostname for name in (host, domain or host))
        assert registrable_domain(standard) == expected  # a public suffix is its own site


@pytest.mark.parametrize(
    ("host", "domain"),
    [("a.b_c.example.com.", "example.com"), ("10.0.0.1", "10.0.0.1"), ("[::1]", "[::1]"), ("localhost",) * 2],
)
def test_domains_of_odd_hosts(host, domain):
    assert registrable_domain(host) == domain
    assert domains_of(pa.array([host])).to_pylist() == [domain]


def test_many_hosts_at_once_get_the_domain_that_the_list_gives_each():
    suffixes = [URL(f"http://{suffix}/").hostname for suffix in [*listed_suffixes(), "unlisted"]]
    hosts = [f"{start}{suffix}" for suffix in suffixes for start in ("", "www.", "a.city.", "a.b.c.")]
    assert domains_of(pa.array(hosts)).to_pylist() == list(map(registrable_domain, hosts))


@given(st.lists(st.text("aé.", max_size=6)))
def test_reversing_labels(hosts):
    reversed_hosts = with_labels_reversed(pa.array(["skipped", *hosts])[1:]).to_pylist()
    assert reversed_hosts == [".".join(host.split(".")[::-1]) for host in hosts]


@pytest.mark.parametrize(
    ("sample", "expected"),
    [
        (["http://a/", "Title"], True),
        (["http://a/", "Title", "Other"], False),
        (["example.co.uk/~me", "blog.example.org"], True),
        (["notes.txt", "St. Louis", "3.14", "12"], False),
        ([], False),
    ],
)
def test_names_are_urls_when_half_look_like_them(sample, expected):
    assert look_like_urls(sample) is expected


HOSTS = [
    "z.com",
    "example.no",
    "example.no.",
    "a.example.no",
    "b.a.example.no",
    "a_b.example.no",
    "example-b.no",
]


def test_a_host_and_a_domain_are_each_one_range():
    urls = [url for host in HOSTS for url in (f"http://{host}/", f"http://{host}:81/", f"https://{host}/")]
    assert in_id_order(urls, "url") == urls
    assert in_id_order(HOSTS, "host") == HOSTS


def test_folding_gives_each_name_its_site():
    names = ["https://a.Example.co.uk:8080/x", "b.example.co.uk", "/nowhere", "", "http://[::1]:81/", "co.uk"]
    spelling = spell(pa.array(names), as_urls=True, level="domain")
    sites = spelling.names.filter(spelling.verdicts == Verdict.GOOD)
    assert sites.to_pylist() == ["example.co.uk", "example.co.uk", "[::1]", "co.uk"]


@given(st.sets(st.integers(-(2**63), 2**64 - 1) | st.integers(-20, 20), min_size=1))
def test_integers_go_in_numeric_order(numbers):
    assert in_id_order(map(str, numbers), "integer") == [str(each) for each in sorted(numbers)]
