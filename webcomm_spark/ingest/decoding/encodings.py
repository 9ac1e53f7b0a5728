"""The encoding of a table or a graph file: that of its byte-order mark, the one that was stated, or UTF-8.

Nothing is guessed. The bytes of one code page are valid in most others, so a wrong guess would garble names unseen.
"""

import codecs
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from webcomm_spark.core.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SUPERSETS = {"shift_jis": "cp932", "euc_kr": "cp949", "gb2312": "gb18030", "gbk": "gb18030"}
"""Programs save these larger character sets under the names of the smaller ones."""
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x1f]")
_ISO_2022_ESCAPE = b"\x1b$"


class TextEncoding(NamedTuple):
    name: str
    """Python's name for the codec."""
    is_stated: bool
    """False where UTF-8 is only the default. A byte that does not fit is then a sign of another encoding."""
    has_flag: bool
    """Whether `--encoding` applies to the file. It does not to lists of pages or queries."""

    @property
    def has_ascii_line_ends(self) -> bool:
        """Whether decoding can begin after any newline byte, so that tasks can share a file."""
        return "\n".encode(self.name) == b"\n" and not self.name.startswith(("iso2022", "hz", "utf-7"))

    def refusal(self, file: str, error: UnicodeError | None = None) -> InputError:
        place = ""
        if isinstance(error, UnicodeDecodeError):
            place = f" where it has {error.object[max(error.start - 30, 0) : error.end + 10]!r}"
        advice = "Save it as UTF-8, or convert it with `iconv -f NAME -t UTF-8`."
        if self.has_flag:
            advice = "Name its encoding with --encoding, such as cp1252, cp1251, shift_jis or utf-16-le."
        return InputError(f"{file} is not {self.name.upper()} text{place}.\n{advice}")


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark shows."""
    return next((encoding for mark, encoding in _MARKS.items() if head.startswith(mark)), None)


def is_binary(head: bytes) -> bool:
    return len(_CONTROL_BYTES.findall(head.rstrip(b"\0") or head)) > 2 + len(head) / 20


def encoding_of(head: bytes, stated: str | None, file: str, has_flag: bool = False) -> TextEncoding:
    """The encoding of a file that begins with these bytes."""
    if stated := marked_encoding(head) or stated:
        name = codecs.lookup(stated).name.removesuffix("-sig")
        return TextEncoding(_SUPERSETS.get(name, name), True, has_flag)
    default = TextEncoding("utf-8", False, has_flag)
    # UTF-16 and ISO 2022 can pass as UTF-8 that is full of control characters.
    if is_binary(head) or _ISO_2022_ESCAPE in head:
        raise default.refusal(file)
    return default


def decoded(
    blocks: Iterable[bytes], encoding: TextEncoding, file: str, errors: str = "strict"
) -> Iterator[str]:
    """The text, without a byte-order mark."""
    try:
        yield from codecs.iterdecode(
            blocks, "utf-8-sig" if encoding.name == "utf-8" else encoding.name, errors
        )
    except UnicodeError as error:
        raise encoding.refusal(file, error) from error
