"""The walk over lexbor's tree, beside a walk through selectolax's Python objects."""

import html

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from selectolax.lexbor import LexborDocumentOptions, LexborHTMLParser

from webcomm_spark.ingest.archives import dom
from webcomm_spark.ingest.archives.markup import read_html

LISTED = ["h1", "h2", "h3", "h4", "h5", "h6", "a", "area", "img", "title", "base", "meta", "body"]
COLUMNS = {"href": dom.HREF, "rel": dom.REL, "alt": dom.ALT, "http-equiv": dom.HTTP_EQUIV}
TAGS = st.sampled_from([*LISTED, "p", "b", "td", "table", "svg", "x-y", "script", "style", "template", "xmp"])
ATTRIBUTES = st.sampled_from(
    ["", "href", 'HREF="é&amp;\0" rel=r', "xlink:href=q alt=a", "http-equiv=e hre=f"]
)
SOUP = st.lists(
    st.builds("<{} {}>".format, TAGS, ATTRIBUTES)
    | st.builds("</{}>".format, TAGS)
    | st.sampled_from(["w", " a  b", "\0", "<!--c-->", "&nbsp;字", "&#xD800;"]),
    max_size=30,
).map("".join)


def by_objects(markup):
    words, elements = [], []

    def visit(node):
        if node.is_text_node:
            words.extend(word + " " for word in node.text_content.split())
        elif node.tag not in ("script", "style", "template"):
            first, row = len(words), len(elements)
            elements.extend([None] * (node.tag in LISTED))
            for child in node.iter(include_text=True):
                visit(child)
            if node.tag in LISTED:
                given = {name: value or "" for name, value in node.attributes.items() if name in COLUMNS}
                elements[row] = (node.tag, given, "".join(words[first:]), len(elements))

    visit(LexborHTMLParser(markup, options=LexborDocumentOptions.WO_EVENTS).root)
    return "".join(words), elements


def by_kernel(markup):
    text, elements, values = dom.flattened(markup.encode())
    return text.tobytes().decode(), [
        (
            LISTED[row[dom.TAG] - 1],
            {name: values[row[column]] for name, column in COLUMNS.items() if row[column]},
            text[row[dom.FIRST_BYTE] : row[dom.END_BYTE]].tobytes().decode(),
            row[dom.END_ROW],
        )
        for row in elements
    ]


@settings(max_examples=300)
@given(SOUP)
def test_any_tag_soup(markup):
    assert by_kernel(markup) == by_objects(markup)


@pytest.mark.parametrize(
    "markup",
    [f"<p><a href={'x' * 3000}>" + "<p>y" * 50, "<textarea>" + "\0" * 5000, "<img>" * 500],
    ids=["attributes", "text", "elements"],
)
def test_a_page_that_grows_as_it_is_parsed(markup):
    assert by_kernel(markup) == by_objects(markup)


def test_a_link_keeps_its_anchor_at_any_depth():
    content = read_html(b"<font>" * 600 + b"a<a href=x>b</a><script>c</script>", "")
    assert (content.text, content.marks[0, :2].tolist()) == (b"a b ", [2, 4])


def test_words_are_those_that_python_splits():
    characters = map(chr, [*range(1, 0xD800), *range(0xE000, 0x110000, 97)])
    text = "x".join(characters) + " \t\n\xa0 y "
    assert by_kernel(html.escape(text))[0] == "".join(word + " " for word in text.split())


def test_a_frameset_takes_the_place_of_the_body():
    content = read_html(b"<title>Frames</title><a href=x></a><frameset>", "")
    assert (content.title, content.text, content.hrefs) == ("Frames", None, [])
