"""Which rows of a log count, without Spark."""

from collections import Counter

import numpy as np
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
        visits_of(rows, Naming(site)) if len(rows) else rows
        for rows in read_file(in_blocks(data), "log", ReadOptions(VISITS))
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
    batches = (
        visits_of(rows, Naming())
        for rows in filter(len, read_file(in_blocks(data), "log", ReadOptions(VISITS)))
    )
    return [user for rows in batches if len(rows) for user in rows.columns["user"].to_pylist()]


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
        "17/May/2024:12:00:00",
        *(f"202405171200{rest}" for rest in ("", "00", "00000", "00.0004")),
        "20240517T140000+0200",
        "20240517 120000Z",
        *(f"{NOON}{rest}" for rest in ("", ".0", "000", "000000", "000000000")),
    ],
)
def test_a_time_in_any_usual_form(text):
    """A row with a zone comes first, and must not pass that on."""
    times = seconds_of(pa.array(["2024-05-17T21:00:00+09:00", "17/May/2024:21:00:00 +0900", text, "noon"]))
    assert times[:3] == pytest.approx([NOON] * 3, abs=1e-3)


@pytest.mark.parametrize(
    "text", ["20241317120000", "2.02405E+13", "2024-05-17 12:00 PM", "2024-05-17 12:00 CET"]
)
def test_what_is_nearly_a_time_is_none(text):
    assert np.isnan(seconds_of(pa.array([text]))[0])


def test_a_w3c_log_whose_fields_change():
    log = (
        "#Software: a server\r\n#Date: 2024-05-17 12:00:00\r\n"
        "#Fields: date time s-ip cs-method cs-uri-stem cs-uri-query c-ip cs(User-Agent) cs(Referer) sc-status\r\n"
        "2024-05-17 12:00:00 10.0.0.1 GET / - 192.0.2.1 Firefox/128+(X11) - 200\r\n"
        "2024-05-17 12:00:01 10.0.0.1 GET /gone - 192.0.2.1 Firefox/128+(X11) https://a.org/ 404\r\n"
        "2024-05-17 12:00:02 10.0.0.1 GET / - 192.0.2.2 Mozilla/5.0+(compatible;+bingbot/2.0) - 200\r\n"
        "2024-05-17 12:00:03 10.0.0.1 GET /cut\r\n"
        "#Fields: c-ip time cs-uri cs(User-Agent) cs(Referer)\r\n"
        '192.0.2.1 12:00:09 /caf\u00e9?x=1 "Firefox/128+(X11)" "https://www.a.org/"\r\n'
    )
    found, skipped, rejected = visits(log, "https://a.org/")
    assert found == [(0, "https://a.org/", True), (9, "https://a.org/caf%C3%A9", False)]
    assert (skipped, len(rejected), len(set(users(log)))) == ({"error": 1, "robot": 1}, 1, 1)
    with pytest.raises(InputError, match="no field c-ip"):
        visits("#Fields: date time cs-uri-stem\n2024-05-17 12:00:00 /\n")


def test_a_log_of_cloudfront():
    names = "date time x-edge-location c-ip cs-method cs-uri-stem sc-status cs(Referer) x-forwarded-for"
    row = "2024-05-17\t12:00:05\tFRA2\t203.0.113.9\tGET\t/a%2520b\t200\t-\t192.0.2.1"
    log = f"#Version: 1.0\n#Fields: {names}\n{row}\n"
    assert visits(log) == ([(5, "/a%20b", True)], {}, [])
    assert users(log)[0].startswith("192.0.2.1 ")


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


TOKEN = "9f86d081884c7d659a2feaa0c55ad015"


@pytest.mark.parametrize("site", [None, "http://a.org/"])
@pytest.mark.parametrize(
    ("url", "name"),
    [
        ("/cart;JSESSIONID=AB12.node1?x=1", "/cart?x=1"),
        ("/shop;sid=AB12/cart;colour=red", "/shop/cart;colour=red"),
        ("/;jsessionid=AB12", "/"),
        ("/cart%3Bjsessionid%3DAB12", "/cart"),
        ("/(S(lit3py55t21z)F(a-b))/cart", "/cart"),
        ("/(lit3py55t21z5v55vlm25s55)/cart", "/cart"),
        ("/PHPSESSID=ab12/cart", "/cart"),
        ("/cart.php&PHPSESSID=ab12", "/cart.php"),
        (f"/sid/{TOKEN}/cart", "/cart"),
        (f"/reset-password/MQ/{TOKEN}/", "/reset-password/MQ/"),
        ("/view/eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.c2ln-_", "/view/"),
        ("/cart?PHPSESSID=ab12&x=1", "/cart?x=1"),
        ("/cart?x=1&CFID=1&CFTOKEN=2&ASPSESSIONIDQQ=AB&y=2", "/cart?x=1&y=2"),
        (f"/cart?sid={TOKEN}&s={TOKEN}&access_token=a/b&api_key=k&password=p", "/cart"),
        (f"/back?code={TOKEN}&X-Amz-Signature=ab", "/back"),
        ("/login?next=%2Fcart%3Bjsessionid%3DAB12&x=1", "/login?next=%2Fcart&x=1"),
        ("/login?next=/cart;jsessionid=AB12", "/login?next=/cart"),
        ("/cart?session=qwertyuiopasdfghjklzxcvb&sid=12345678901234567890", "/cart"),
        *((url, url) for url in ("/session/HTML5GamesForEveryone", "/docs/auth/OAuth2ClientCredentials")),
        *(
            (url, url)
            for url in ("/story?sid=12&s=cheese", "/talks?session=3", f"/commit/{TOKEN}", "/Mercury_(planet)")
        ),
        *(
            (url, url)
            for url in ("/session/opening-keynote-2024", "/quiz?assess=1&author=ann", "/a=b/c;d=e", "/a?")
        ),
    ],
)
def test_no_token_stays_in_a_name_and_nothing_else_goes(url, name, site):
    assert Naming(site, keep_query_strings=True).name_of(url) == ("http://a.org" if site else "") + name


def test_a_name_that_is_no_url_loses_only_its_token():
    assert [Naming().name_of(name) for name in ("cart.do;jsessionid=AB12", "Why? Now")] == [
        "cart.do",
        "Why? Now",
    ]
