"""A letter and its accent name the same page whether they are one character or two."""

import sys
import unicodedata
from urllib.parse import quote

import pyarrow as pa

from webcomm_spark.graph.names.spelling import spell
from webcomm_spark.usage.visits import Naming


def spelled(names, as_urls):
    return spell(pa.array(names), as_urls).names.to_pylist()


def test_every_character_that_has_two_forms():
    characters = [
        char for char in map(chr, range(sys.maxunicode)) if not unicodedata.is_normalized("NFD", char)
    ]
    written = [f"a{form}" for char in characters for form in (char, unicodedata.normalize("NFD", char))]
    expected = [unicodedata.normalize("NFC", name) for name in written]
    assert spelled(written, as_urls=False) == expected
    urls = [f"http://a.org/{quote(name, safe='')}" for name in written]
    # An accent is never joined to punctuation, which has a meaning in a URL.
    of_letters = [place for place, name in enumerate(written) if name[1] not in "<=>"]
    standard = spelled(urls, as_urls=True)
    assert [standard[at] for at in of_letters] == [
        f"http://a.org/{quote(expected[at], safe='')}" for at in of_letters
    ]


def test_raw_and_escaped_accents_in_a_url():
    forms = ["caf\u00e9", "cafe\u0301", "caf%C3%A9", "cafe%CC%81", "cafe%cc%81"]
    urls = spelled([f"cafe\u0301.fr/{form}?q={form}" for form in forms], as_urls=True)
    assert set(urls) == {"http://xn--caf-dma.fr/caf%C3%A9?q=caf%C3%A9"}


def test_other_escapes_and_lookalikes_stay():
    urls = [f"http://a.org/{path}" for path in ("%2E%2Ex%CC", "%3C%CC%81", "?q=%E9", "%c3%a9", "?a=%CC%B8")]
    assert spelled(urls, as_urls=True) == urls
    assert spelled(["ﬁn²", "Ａ"], as_urls=False) == ["ﬁn²", "Ａ"]


def test_the_pages_of_a_log_are_spelled_as_its_graph_will_spell_them():
    written = ["Cafe\u0301", "/cafe\u0301", "/cafe%CC%81"]
    assert list(map(Naming().name_of, written)) == ["Caf\u00e9", "/caf\u00e9", "/caf%C3%A9"]
