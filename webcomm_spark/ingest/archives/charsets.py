"""The charset of an HTML document, and what it does to the document's links."""

import codecs
import re
from collections.abc import Mapping
from functools import partial
from urllib.parse import quote_from_bytes

import webencodings
from selectolax.lexbor import LexborHTMLParser

_XML_DECLARATION = re.compile(rb"""\s*<\?xml[^>]{0,99}?encoding\s*=\s*["']([\w:.-]+)""")
_POSSIBLE_META = re.compile(rb"<meta[^<>]{0,200}?charset[^<>]*>", re.IGNORECASE)
_DECLARATION_BYTES = 1 << 14
_QUERY = re.compile(r"[^?#]*\?([^#]*)")
_NOT_ASCII = re.compile(r"[^\0-\x7f]+")
_PLAIN_IN_QUERY = "!$%&()*+,/:;=?@[\\]^`{|}"
_QUERIES_IN_UTF8 = ("utf-8", "utf-16be", "utf-16le", "replacement")


def charset_in(content_type: str) -> webencodings.Encoding | None:
    stated = re.search(r"""charset\s*=\s*["']?([\w:.-]+)""", content_type, re.IGNORECASE)
    return webencodings.lookup(stated[1]) if stated else None


def charset_of_meta(attributes: Mapping[str, str | None]) -> webencodings.Encoding | None:
    if (label := attributes.get("charset")) is not None:
        return _as_declared(webencodings.lookup(label))
    is_content_type = (attributes.get("http-equiv") or "").lower() == "content-type"
    return _as_declared(charset_in(attributes.get("content") or "")) if is_content_type else None


def _as_declared(encoding: webencodings.Encoding | None) -> webencodings.Encoding | None:
    """The encoding that HTML uses for a declared one. A document whose declaration reads as ASCII is not UTF-16."""
    meant = {"utf-16le": "utf-8", "utf-16be": "utf-8", "x-user-defined": "windows-1252"}
    return webencodings.lookup(meant[encoding.name]) if encoding and encoding.name in meant else encoding


def _charset_in_markup(body: bytes) -> webencodings.Encoding | None:
    """The parser tells a real `<meta>` from one in a comment, a script or an attribute."""
    ends = [meta.end() for meta in _POSSIBLE_META.finditer(body, 0, _DECLARATION_BYTES)]
    if not ends:
        return None
    metas = LexborHTMLParser(body[: ends[-1]].decode("ascii", "replace")).tags("meta")
    return next(filter(None, (charset_of_meta(meta.attributes) for meta in metas)), None)


def as_utf8(body: bytes, content_type: str, is_xml: bool) -> tuple[bytes, str]:
    """The document in UTF-8, and the name of the charset that it was in.

    That is told by the byte-order mark, the HTTP header, the document, or else by what the bytes allow.
    In the document, `<meta>` comes first for HTML, and the XML declaration for XML.
    """
    declaration = _XML_DECLARATION.match(body)
    in_declaration = _as_declared(webencodings.lookup(declaration[1].decode())) if declaration else None
    encoding = charset_in(content_type) or (in_declaration if is_xml else None)
    encoding = encoding or _charset_in_markup(body) or in_declaration
    if encoding in (None, webencodings.UTF8):
        try:
            _, size = codecs.utf_8_decode(body, "strict", False)  # a crawler may have cut the last character
        except UnicodeDecodeError:
            encoding = encoding or webencodings.lookup("windows-1252")
        else:
            if size == len(body):
                return body.removeprefix(codecs.BOM_UTF8), "utf-8"
            encoding = webencodings.UTF8
    text, encoding = webencodings.decode(body, encoding, errors="replace")
    return text.encode(errors="replace"), encoding.name


def with_encoded_query(href: str, charset: str) -> str:
    """A browser percent-encodes a link's query in the page's charset, though its path is always in UTF-8."""
    query = None if charset in _QUERIES_IN_UTF8 else _QUERY.match(href)
    if not query:
        return href
    encoded = _NOT_ASCII.sub(lambda match: _percent_encoded(webencodings.lookup(charset), match[0]), query[1])
    return href[: query.start(1)] + encoded + href[query.end(1) :]


def _percent_encoded(encoding: webencodings.Encoding, text: str) -> str:
    try:
        return quote_from_bytes(encoding.codec_info.encode(text)[0], _PLAIN_IN_QUERY)
    except UnicodeEncodeError:
        if len(text) > 1:
            return "".join(map(partial(_percent_encoded, encoding), text))
        return f"%26%23{ord(text)}%3B"  # a character that the charset lacks is sent as `&#N;`
