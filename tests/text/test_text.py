"""Words, root sets, relevance and Hilltop's experts, without Spark."""

import math

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from webcomm_spark import InputError
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.search.topics.hilltop import Expert, Link, owner_of
from webcomm_spark.search.topics.matching import Matcher
from webcomm_spark.search.topics.query_lists import queries_in
from webcomm_spark.search.topics.relevance import Rarities, anchor_weights, cover_density, vector_space
from webcomm_spark.text.words import readable, terms_of


@pytest.mark.parametrize(
    ("query", "text"),
    [
        ("STRASSE", "die Straße"),
        ("Café", "CAFE\u0301 noir"),
        ("ΟΔΟΣ", "η οδός"),
        ("москва", "МОСКВА, 2020"),
        ("istanbul", "İSTANBUL"),
        ("東京", "今日の東京都"),
        ("ｃｈｅｅｓｅ", "Blue-cheese!"),
        ("हिन्दी", "यह हिन्दी है"),
    ],
)
def test_a_word_is_found_in_any_letters_and_case(query, text):
    wanted, found = terms_of([query, text])
    assert wanted
    assert set(wanted) <= set(found)


def test_the_words_of_a_url_are_unescaped():
    names = readable(pa.array(["http://xn--mnchen-3ya.de/K%C3%A4se_brot"]))
    assert terms_of(names.to_pylist()) == [["http", "munchen", "de", "kase", "brot"]]


def matched(queries, most=None, **fields):
    pages = len(next(iter(fields.values())))
    matcher = Matcher(terms_of(queries), pages)
    postings = matcher.postings(pa.record_batch({"id": range(pages)} | fields))
    batches = matcher.matches(postings, matcher.page_counts(postings), most)
    return {(row["key"], row["id"]): row["score"] for batch in batches for row in batch.to_pylist()}


texts = st.lists(st.sampled_from("abcd"), max_size=6).map(" ".join)


@given(st.lists(st.tuples(texts, texts), min_size=1, max_size=8), st.lists(texts, min_size=1, max_size=3))
def test_pages_that_have_all_the_words_get_their_bm25f_score(pages, queries):
    def frequency(word, page):
        title, text = (field.split() for field in page)
        return 3 * title.count(word) / (0.25 + 0.75 * len(title) / 8) + text.count(word) / (
            0.25 + 0.75 * len(text) / 500
        )

    def score(word, page):
        having = sum(frequency(word, other) > 0 for other in pages)
        rarity = math.log(1 + (len(pages) - having + 0.5) / (having + 0.5))
        return rarity * frequency(word, page) / (1.2 + frequency(word, page))

    expected = {
        (key, number): sum(score(word, page) for word in set(query.split()))
        for key, query in enumerate(queries)
        for number, page in enumerate(pages)
        if query and all(frequency(word, page) for word in query.split())
    }
    titles, bodies = zip(*pages, strict=True)
    assert matched(queries, title=titles, text=bodies) == pytest.approx(expected, rel=1e-5)


def test_the_root_set_is_the_best_pages():
    assert set(matched(["a"], 2, title=["a b c d", "a a", "b", "a b"])) == {(0, 1), (0, 3)}


def test_a_query_is_no_pattern():
    assert set(matched([".*", "c.t", "(cat", "%"], title=["cat", "dog"])) == {(2, 0)}


def test_the_vector_space_model_is_a_cosine_of_counts_times_rarities():
    rarities = Rarities(pa.array(["the", "brie", "wine"], TEXT), np.array([0.1, 2, 3]))
    pages = pa.array(["the brie the", "wine brie", "", "the"])
    vectors = np.array([[0.2, 2, 0], [0, 2, 3], [0, 0, 0], [0.1, 0, 0]])
    lengths = np.maximum(np.linalg.norm(vectors, axis=1), 1e-9)
    assert vector_space(pages, ["brie"], rarities) == pytest.approx(vectors[:, 1] / lengths)
    by_roots = vector_space(pages, np.array([False, True, False, False]), rarities)
    assert by_roots == pytest.approx(vectors @ vectors[1] / lengths / lengths[1])


def test_cover_density_ranks_by_the_words_found_and_then_by_their_covers():
    pages = ["a b x a", "a " + "x " * 30 + "b", "a a a a", "b", "x"]
    # Two short covers; one of 32 words, which counts a half; and pages with only one of the words.
    assert cover_density(pa.array(pages), ["a", "b"]) == pytest.approx([2, 1.25, 1, 0.25, 0])


def test_a_link_weighs_one_more_for_each_word_of_the_query_near_it():
    assert list(anchor_weights(pa.array(["Blue cheese, cheese", "home", None]), ["blue", "cheese"])) == [
        4,
        1,
        1,
    ]


def test_an_expert_scores_its_key_phrases_and_the_links_that_they_qualify():
    links = [
        Link(1, "a.org", "brie", "Soft cheese"),
        Link(2, "b.org", "soft toys"),
        Link(3, "own.org", "soft cheese"),
        Link(4, "c.org", "a page on soft and old cheese"),
    ]
    expert = Expert("own", "Links", links, [owner_of(link.host) for link in links])
    score, edges = expert.judged(["soft", "cheese"])
    # With both words: a heading, an anchor, and an anchor with 5 others among 7. With one: an anchor.
    assert score == pytest.approx(2**32 * (6 + 1 + (1 - 3 / 7)) + 2**16, rel=1e-12)
    assert edges == {1: 2 * score, 4: 2 * score}


def test_hosts_are_affiliated_by_name_or_by_network():
    assert owner_of("www.ibm.com") == owner_of("ibm.co.uk") != owner_of("ibm.example.com")
    assert owner_of("10.1.2.3") == owner_of("10.1.2.200") != owner_of("10.1.3.3")


@pytest.mark.parametrize(
    "stored",
    [
        "blue cheese, aged\n\nKäse\n".encode(),
        "blue cheese, aged\r\nKäse".encode("utf-16"),
        "\ufeffQuery\nblue cheese, aged\nKäse\n".encode(),
        'id,query\n1,"blue cheese, aged"\n2,Käse\n'.encode("utf-8-sig"),
        'My export\nWords,Figures\nKeyword, Volume\n"blue cheese, aged", 10\nKäse, 5\n'.encode(),
        '{"query": "blue cheese, aged"}\n{"query": "Käse"}\n'.encode(),
    ],
)
def test_queries_are_lines_or_a_column(stored):
    assert set(queries_in(stored, "queries")) == {"blue cheese, aged", "Käse"}


@pytest.mark.parametrize(
    "queries",
    [
        ["cheese", "wine", "keywords", "bread"],
        ["keywords", "cheese"],
        ["cheese", "keywords, tags", "wine, red"],
        ["keyword research", "Apollo 11", "#go"],
        ["1,2", "3,4"],
        ["chess", "go", "keywords,seo", "shogi,rules"],
        ["chess", "go", "keywords, 2024 trends", "olympics, 2024"],
        ["% of voters", "# 1 hits", "chess"],
    ],
)
def test_no_query_is_taken_for_a_header_or_split(queries):
    assert queries_in("\n".join(queries).encode(), "queries") == queries


def test_a_file_of_queries_that_is_no_text_is_refused():
    with pytest.raises(InputError):
        queries_in(bytes(range(256)), "queries")
