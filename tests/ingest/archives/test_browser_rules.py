"""Pages are read as the HTML standard says, in a WARC, an ARC, a WAT and a folder alike."""

import html
import json
from xml.etree import ElementTree

import pytest

from tests.ingest.support import captured, http, record, response
from webcomm_spark.graph.names.urls import standard_url
from webcomm_spark.ingest.archives.captured_page import CapturedPage
from webcomm_spark.ingest.html_folders.file_urls import SiteFiles
from webcomm_spark.ingest.html_folders.folder_source import pages_in
from webcomm_spark.storage.streams.splits import Stream

SITE = "http://a.org"
URL = f"{SITE}/page"


def paths(urls):
    return [standard_url(url).removeprefix(SITE) for url in urls]


def in_archive(data):
    (capture,) = captured(data)
    page = CapturedPage(capture.url, capture.content, keep_nofollow=False)
    return paths(page.redirects + page.targets)


def in_arc(body, **fields):
    block = http(body, **fields)
    return in_archive(f"{URL} 10.0.0.1 20080430204825 text/html {len(block)}\n".encode() + block + b"\n")


def in_wat(metas=(), hrefs=(), **headers):
    document = {"Head": {"Metas": metas}, "Links": [{"path": "A@/href", "url": href} for href in hrefs]}
    message = {"Response-Message": {"Status": "200"}, "Headers": headers, "HTML-Metadata": document}
    envelope = {"Envelope": {"Payload-Metadata": {"HTTP-Response-Metadata": message}}}
    return in_archive(record(URL, json.dumps(envelope).encode(), "metadata", media_type="application/json"))


def in_folder(body, name="page.html"):
    path, body = f"a.org/{name}", body.encode() if isinstance(body, str) else body
    files = [Stream(name, True, iter([body]))]
    batches = pages_in(SiteFiles({path}, "http", False), {name: path}, 0, False, False, files)
    return paths(
        url for rows in batches if "target" in rows.columns for url in rows.columns["target"].to_pylist()
    )


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("0;url=/it's-here", ["/it's-here"]),
        ("0; URL = '/quoted'ignored", ["/quoted"]),
        ("1.5,url=\"/it's", ["/it's"]),
        (".5 /bare", ["/bare"]),
        ("0;urls", ["/urls"]),
        ("0;url=/a;b", ["/a;b"]),
        *(
            (value, [])
            for value in ("0;url=", "0; url = ''", "0;", "300", "5x;url=/a", "url=/a", "-1;url=/a")
        ),
    ],
)
def test_a_refresh(value, expected):
    page = f'<meta http-equiv=refresh content="{html.escape(value)}">'
    assert in_archive(response(URL, page)) == in_arc(page) == in_folder(page) == expected
    assert in_wat([{"http-equiv": "Refresh", "content": value}]) == expected
    assert in_archive(response(URL, "<p>", refresh=value)) == in_wat(Refresh=value) == expected


def test_the_first_valid_refresh_counts_and_the_header_comes_before_any_base():
    metas = [{"http-equiv": "refresh", "content": value} for value in ("soon", "0;url=1", "0;url=2")]
    page = "<base href=/base/>" + "".join(
        '<meta http-equiv=refresh content="{content}">'.format(**m) for m in metas
    )
    assert (in_archive(response(URL, page)), in_wat(metas)) == (["/base/1"], ["/1"])
    assert in_arc(page, refresh="0;url=header") == ["/header"]
    assert in_arc("Moved", content_type="text/plain", refresh="0;url=header") == ["/header"]


@pytest.mark.parametrize(
    ("rules", "is_followed"),
    [
        ("Max-Snippet: 20, nofollow", False),
        ("unavailable_after: Friday, 25-Jun-10 15:00:00 PST, NONE", False),
        ("nofollow, googlebot: noindex", False),
        ("noindex, googlebot: nofollow", True),
        ("googlebot: max-snippet: 0, nofollow", True),
        ("max-image-preview: none", True),
    ],
)
def test_robots_rules(rules, is_followed):
    expected = ["/x"] if is_followed else []
    assert in_arc("<a href=/x>", x_robots_tag=rules) == expected
    assert in_wat(hrefs=["/x"], **{"X-Robots-Tag": rules}) == expected
    assert in_folder(f'<meta name=robots content="{rules}"><a href=/x>') == expected


def test_a_robots_name_reaches_no_further_than_its_own_field():
    assert in_wat(hrefs=["/x"], **{"X-Robots-Tag": ["googlebot: noindex", "nofollow"]}) == []


XHTML = """<html xmlns="http://www.w3.org/1999/xhtml"><head><title/><script src="a.js"/>
<script><![CDATA[ "</script><a href='/in-script'>" ]]></script></head><body><!-- <a href="/comment"/> -->
<a href="/1"/><textarea title="a > b" /><iframe src='f'/><![CDATA[ > <a href="/text"> ]]><a href="/2">two</a>
</body></html>"""


def test_xhtml_has_the_links_that_an_xml_parser_finds():
    expected = [link.get("href") for link in ElementTree.fromstring(XHTML).findall(".//{*}a")]
    assert expected == ["/1", "/2"]
    for content_type in ("application/xhtml+xml", "application/xml", "text/xml; charset=utf-8"):
        assert in_archive(response(URL, XHTML, content_type=content_type)) == expected
    declared = '<?xml version="1.0"?>\n' + XHTML
    assert (
        in_arc(declared, content_type=None) == in_folder(declared) == in_folder(XHTML, "a.xhtml") == expected
    )


def test_under_the_type_of_html_an_empty_script_tag_stays_open_and_other_xml_is_no_page():
    assert in_archive(response(URL, '<script src="a.js"/><a href="/x">')) == []
    (feed,) = captured(response(URL, '<rss><a href="/x"/></rss>', content_type="text/xml"))
    assert feed.kind == "not_html"


@pytest.mark.parametrize(
    "decoy",
    [
        "<!-- <meta charset=koi8-r> -->",
        "<script>'<meta charset=koi8-r>'</script>",
        '<link title="<meta charset=koi8-r>">',
        '<meta name=description content="charset=koi8-r">',
        "<meta charset=nonsense>",
        '<?xml version="1.0" encoding="koi8-r"?>',
    ],
)
def test_only_a_real_declaration_gives_the_charset(decoy):
    page = f'{decoy}<meta http-equiv=Content-Type content="text/html; charset=windows-1251"><a href=/ж>'
    assert in_arc(page.encode("cp1251")) == ["/%D0%B6"]
    if "?xml" not in decoy:
        assert in_folder(page.encode("cp1251")) == ["/%D0%B6"]


def test_in_xhtml_the_xml_declaration_gives_the_charset():
    page = '<?xml version="1.0" encoding="koi8-r"?><html><meta charset="windows-1251"/><a href="/ж"/></html>'
    assert in_arc(page.encode("koi8-r"), content_type="application/xhtml+xml") == ["/%D0%B6"]
