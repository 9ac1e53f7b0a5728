"""The charset of an HTML document, and what it does to the document's links."""

import codecs
import re
from functools import partial
from urllib.parse import quote_from_bytes

import webencodings

_DECLARED = re.compile(
    rb"""<(?:meta[^>]{0,200}?charset|\?xml[^>]{0,99}?encoding)\s*=\s*["']?\s*([\w:.-]+)""", re.I
)
_QUERY = re.compile(r"[^?#]*\?([^#]*)")
_NOT_ASCII = re.compile(r"[^\0-\x7f]+")
_PLAIN_IN_QUERY = "!$%&()*+,/:;=?@[\\]^`{|}"
_QUERIES_IN_UTF8 = ("utf-8", "utf-16be", "utf-16le", "replacement")


def charset_in(content_type: str) -> webencodings.Encoding | None:
    stated = re.search(r"""charset\s*=\s*["']?([\w:.-]+)""", content_type, re.IGNORECASE)
    return webencodings.lookup(stated[1]) if stated else None


def as_utf8(body: bytes, content_type: str) -> tuple[bytes, str]:
    """The document in UTF-8, and the name of the charset that it was in.

    That is told by the byte-order mark, the HTTP header, `<meta charset>`, or else by what the bytes allow.
    """
    encoding = charset_in(content_type)
    if encoding is None and (declared := _DECLARED.search(body, 0, 1 << 14)):
        encoding = webencodings.lookup(declared[1].decode())
        if encoding and encoding.name.startswith("utf-16"):  # then it could not have been read
            encoding = webencodings.UTF8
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
    encoded = _NOT_ASCII.sub(lambda found: _percent_encoded(webencodings.lookup(charset), found[0]), query[1])
    return href[: query.start(1)] + encoded + href[query.end(1) :]


def _percent_encoded(encoding: webencodings.Encoding, text: str) -> str:
    try:
        return quote_from_bytes(encoding.codec_info.encode(text)[0], _PLAIN_IN_QUERY)
    except UnicodeEncodeError:
        if len(text) > 1:
            return "".join(map(partial(_percent_encoded, encoding), text))
        return f"%26%23{ord(text)}%3B"  # a character that the charset lacks is sent as `&#N;`
