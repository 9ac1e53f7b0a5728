"""Which rows of a log count, without Spark."""

from collections import Counter

import pyarrow as pa
import pytest

from tests.ingest.support import in_blocks
from webcomm_spark import InputError
from webcomm_spark.ingest.request import VISITS, ReadOptions
from webcomm_spark.ingest.whole_files import read_file
from webcomm_spark.usage.times import seconds_of
from webcomm_spark.usage.visits import Naming, visits_of

NOON = 1_715_947_200  # 2024-05-17T12:00:00Z


def visits(data, site=None):
    """The visits as (time from noon, name, whether typed), the skipped rows' reasons and the rejected rows'."""
    batches = [
        visits_of(rows, Naming(site)) for rows in read_file(in_blocks(data), "log", ReadOptions(VISITS))
    ]
    found = [
        (row["time"] - NOON, row["name"], row["is_typed"])
        for rows in batches
        for row in pa.table(rows.columns).to_pylist()
    ]
    rejected = [reason for rows in batches for _, reason in rows.unreadable]
    return found, sum((rows.skipped for rows in batches), Counter()), rejected


@pytest.mark.parametrize("site", [None, "http://a.org/"])
@pytest.mark.parametrize(
    ("spellings", "path"),
    [
        ([r"/caf\xc3\xa9", r"/caf\xC3\xA9", "/caf%C3%A9", "/café"], "/caf%C3%A9"),
        ([r"/caf\xe9", "/caf%E9"], "/caf%E9"),
        ([r"/\"a\"", r"/\x22a\x22", "/%22a%22"], "/%22a%22"),
        ([r"/a\tb", r"/a\x09b"], "/a%09b"),
        ([r"/a\\x41", r"/a\x5Cx41"], "/a\\x41"),
    ],
)
def test_a_servers_escapes_are_undone(spellings, path, site):
    log = "".join(
        f'1.2.3.4 - - [17/May/2024:12:00:00 +0000] "GET {url} HTTP/1.1" 200 5\n' for url in spellings
    )
    found, _, _ = visits(log, site)
    name = "http://a.org" + path.replace("\\", "/") if site else path
    assert [visit[1] for visit in found] == [name] * len(spellings)


def users(data):
    batches = (visits_of(rows, Naming()) for rows in read_file(in_blocks(data), "log", ReadOptions(VISITS)))
    return [user for rows in batches for user in rows.columns["user"].to_pylist()]


ENTRY = '{} - - [17/May/2024:12:00:00 +0000] "GET / HTTP/1.1" 200 5 "-" "Firefox"{}\n'
VISITORS = ["192.0.2.1", "2001:db8::7", "192.0.2.1", "192.0.2.33"]


@pytest.mark.parametrize(
    ("client", "further"),
    [
        ("{proxy}", ' "{visitor}"'),
        ("{proxy}", ' "{visitor}, 203.0.113.5"'),
        ("{proxy}", ' 0.012 "example.org" "10.0.0.9:8080" "{visitor}"'),
        ("{proxy}", ' rt=0.1 xff="{visitor}"'),
        ("{proxy}", " {visitor} 0.012"),
        ("{visitor}, {proxy}", ""),
        ("{proxy}", ' "for={visitor};proto=https"'),
        ("{visitor}", ' "-"'),
        ("{visitor}", ' 52.1.1.{upstream}:443 "12:00:01"'),
        ("{visitor}", " 52.1.1.{upstream}"),
        ("{visitor}", ' "10.0.0.{upstream}"'),
        ("{visitor}", ' "10.0.0.9:8080"'),  # the server that the request was passed to
    ],
)
def test_a_visitor_behind_a_proxy_is_known_by_the_forwarded_address(client, further):
    log = "".join(
        ENTRY.format(client, further).format(visitor=visitor, proxy=f"10.0.0.{at % 2}", upstream=at % 2)
        for at, visitor in enumerate(VISITORS)
    )
    assert users(log) == [f"{visitor} - - Firefox" for visitor in VISITORS]


def test_a_table_may_have_the_forwarded_address_too():
    table = "remote_addr,time,url,x_forwarded_for\n10.0.0.1,1,/,192.0.2.1\n10.0.0.1,2,/,-\n"
    assert [user.strip() for user in users(table)] == ["192.0.2.1", "10.0.0.1"]


@pytest.mark.parametrize(
    "text",
    [
        "2024-05-17T12:00:00",
        "2024-05-17 14:00:00+02:00",
        "2024-05-17T12:00:00.000Z",
        "2024/05/17 12:00",
        "17/May/2024:05:00:00 -0700",
        *(f"{NOON}{rest}" for rest in ("", ".0", "000", "000000", "000000000")),
    ],
)
def test_a_time_in_any_usual_form(text):
    assert seconds_of(pa.array([text, "noon"]))[0] == pytest.approx(NOON, abs=1e-3)


@pytest.mark.parametrize(
    "data",
    [
        f"ann\t{NOON}\ta.org\tINPUT\nann\t{NOON + 5}\tA.org/b?x=1#top\tCLICK\n",
        f"URL;Type;Timestamp;User ID\r\na.org;input;{NOON};ann\r\na.org/b;;{NOON + 5};ann\r\n".encode(
            "utf-16"
        ),
        '{"user": 1, "time": "2024-05-17T12:00:00Z", "url": "a.org", "type": "INPUT"}\n'
        '{"user": 1, "time": "2024-05-17T12:00:05Z", "url": "a.org/b", "type": "CLICK"}\n',
    ],
)
def test_a_table_of_clicks(data):
    assert visits(data) == ([(0, "http://a.org/", True), (5, "http://a.org/b", False)], {}, [])


def test_an_access_log_without_its_assets_errors_and_robots():
    def entry(second, request, status=200, referrer="https://a.org/", agent="Mozilla/5.0"):
        return f'10.0.0.1 - - [17/May/2024:12:00:{second:02} +0000] "{request}" {status} 9 "{referrer}" "{agent}"\n'

    log = [
        entry(0, "GET / HTTP/1.1", referrer="https://search.example/"),
        entry(1, "GET /style.css?v=2 HTTP/1.1"),
        entry(2, "GET /gone HTTP/1.1", 404),
        entry(3, "GET /old HTTP/1.1", 301),
        entry(4, "POST /form HTTP/1.1"),
        entry(5, "GET /b HTTP/1.1", agent="Googlebot/2.1"),
        entry(6, "GET /b HTTP/2.0", 304),
        "cut off in the mi\n",
    ]
    found, skipped, rejected = visits("".join(log), "https://a.org/")
    assert found == [(0, "https://a.org/", True), (6, "https://a.org/b", False)]
    assert skipped == dict.fromkeys(["asset", "error", "redirect", "other_method", "robot"], 1)
    assert rejected == ["the line is not in the common or the combined log format"]


def test_an_ambiguous_date_is_rejected_and_unknown_columns_are_refused():
    assert "the time is neither" in visits("user,time,url\nann,01/02/2024 12:00,a.org\n")[2][0]
    with pytest.raises(InputError, match="--columns USER,TIME,URL"):
        visits(f"who,when,where\nann,{NOON},a.org\n")


@pytest.mark.parametrize("url", ["/shop/cart;jsessionid=AB12?x=1", "/(S(lit3py55t21z))/shop/cart"])
def test_usage_cuts_session_ids_out_of_paths(url):
    assert Naming(None, hides_visitors=True).name_of(url) == "/shop/cart"
