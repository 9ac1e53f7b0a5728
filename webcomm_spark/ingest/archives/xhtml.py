"""XHTML, rewritten so that the HTML parser builds the tree that a browser's XML parser would.

An XML parser would stop at the first flaw of a page, and crawls have many. Two differences matter for links and
text: in XML any element can be empty, as `<script src="a.js"/>` is, and a CDATA section is text.
"""

import re

_XML_TYPE = re.compile(r"\s*(text|application)/xml", re.IGNORECASE)
_XML_DECLARATION = re.compile(rb"(\xef\xbb\xbf)?\s*<\?xml\s")
_XHTML_ROOT = re.compile(rb"""<html\s[^<>]*?xmlns\s*=\s*["']http://www\.w3\.org/1999/xhtml""")
_ROOT_BYTES = 1 << 12
_MARKUP = re.compile(
    rb"<!--.*?(?:-->|\Z)|<!\[CDATA\[(?P<text>.*?)(?:\]\]>|\Z)"
    rb"""|<(?P<empty>[A-Za-z][^\s/<>]*+)(?:[^<>"']++|"[^<"]*+"|'[^<']*+')*+(?<=/)>""",
    re.DOTALL,
)


def is_xml_type(content_type: str) -> bool:
    """Whether it is a type of XML in general, which only the document's namespace shows to be XHTML."""
    return bool(_XML_TYPE.match(content_type))


def has_xhtml_root(body: bytes) -> bool:
    return bool(_XHTML_ROOT.search(body, 0, _ROOT_BYTES))


def is_xhtml(body: bytes, content_type: str) -> bool:
    """A browser goes by the type, so XHTML that is served as text/html is HTML. Without a type the content tells."""
    if content_type:
        return is_xml_type(content_type) or content_type.lstrip().lower().startswith("application/xhtml")
    return bool(_XML_DECLARATION.match(body))


def as_html(xhtml: bytes) -> bytes:
    return _MARKUP.sub(_as_html, xhtml)


def _as_html(markup: re.Match[bytes]) -> bytes:
    if markup["empty"]:
        return b"%b></%b>" % (markup[0][:-2], markup["empty"])
    return (markup["text"] or b"").replace(b"&", b"&amp;").replace(b"<", b"&lt;")
