"""The spans that markers give, beside a walk over every node of the tree."""

import html

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from selectolax.lexbor import LexborDocumentOptions, LexborHTMLParser

from webcomm_spark.ingest.archives import dom
from webcomm_spark.ingest.archives.markup import read_html

HEADINGS = ["h1", "h2", "h3", "h4", "h5", "h6"]
OTHER_TAGS = "a a area img title body p b td table svg math x-y script style template xmp textarea select"
TAGS = st.sampled_from(HEADINGS + OTHER_TAGS.split())
ATTRIBUTES = st.sampled_from(["", "href", 'HREF="é&amp;\0" rel=r', "xlink:href=q alt=a", "alt hre=f"])
SOUP = st.lists(
    st.builds("<{} {}>".format, TAGS, ATTRIBUTES)
    | st.builds("</{}>".format, TAGS)
    | st.sampled_from(["w", " a  b", "\0l", "&#0;c", "<![CDATA[\0h]]>", "<!--c-->", "&nbsp;字", "&#xD800;"]),
    max_size=30,
).map("".join)


def by_walking(markup):
    """The text, and for each span its kind, what is known of it, its text and the row after its descendants."""
    words, spans = [], []

    def visit(node):
        if node.is_text_node:
            words.extend(word + " " for word in node.text_content.split())
        elif node.is_element_node and node.tag not in ("script", "style", "template"):
            first_word, row, attributes, span = len(words), len(spans), node.attributes, None
            if node.tag in HEADINGS:
                span = (dom.HEADING, HEADINGS.index(node.tag) + 1)
            elif node.tag in ("a", "area") and "href" in attributes:
                span = (dom.LINK, (attributes["href"] or "", attributes.get("rel")))
            if span:
                spans.append(span)
            if node.tag in ("img", "area") and attributes.get("alt"):
                spans.append((dom.IMAGE, attributes["alt"], "", len(spans) + 1))
            for child in node.iter(include_text=True):
                visit(child)
            if span:
                spans[row] += ("".join(words[first_word:]), len(spans))

    visit(LexborHTMLParser(markup, options=LexborDocumentOptions.WO_EVENTS).body)
    return "".join(words), spans


def by_markers(markup):
    page = dom.parse_page(markup.encode())
    known = {
        dom.LINK: zip(page.hrefs, page.rels, strict=True),
        dom.HEADING: iter(page.heading_levels),
        dom.IMAGE: iter(page.alt_texts),
    }
    return page.text.decode(), [
        (kind, next(known[kind]), page.text[start:end].decode(), end_row)
        for kind, start, end, end_row in page.spans.tolist()
    ]


@settings(max_examples=300)
@given(SOUP)
def test_any_tag_soup(markup):
    assert by_markers(markup) == by_walking(markup)


@pytest.mark.parametrize(
    "markup",
    [f"<p><a href={'x' * 3000}>" + "<p>y" * 50, "<textarea>" + "\0" * 5000, "<img alt=a>" * 500],
    ids=["attributes", "text", "elements"],
)
def test_a_page_that_grows_as_it_is_parsed(markup):
    assert by_markers(markup) == by_walking(markup)


def test_a_link_keeps_its_anchor_at_any_depth():
    """Some parsers stop nesting at a depth of 512, which old pages reach with unclosed tags."""
    assert by_markers("<font>" * 600 + "a<a href=x>b</a><script>c</script>") == (
        "a b ",
        [(dom.LINK, ("x", None), "b ", 1)],
    )


def test_words_are_those_that_python_splits():
    characters = map(chr, [*range(1, 0xD800), *range(0xE000, 0x110000, 97)])
    text = "x".join(characters) + " \t\n\xa0 y "
    assert by_markers(html.escape(text))[0] == "".join(word + " " for word in text.split())


def test_a_frameset_takes_the_place_of_the_body():
    content = read_html(b"<title>Frames</title><a href=x></a><frameset>", "")
    assert (content.title, content.text, content.hrefs) == ("Frames", None, [])
