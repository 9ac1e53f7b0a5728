"""One pass over a parsed page, which gives its words and the elements that matter as arrays.

A Python object for each node would cost more than parsing does. So a kernel walks the tree through the C functions
of lexbor, the parser inside selectolax. It uses only the accessors that lexbor exports for other languages, and
assumes nothing about the layout of a node.

Through selectolax's Python interface, even visiting only the links and headings makes a whole ingest a tenth slower.
turbohtml is faster, but it stops nesting at a depth of 512, and so loses the anchors of pages with unclosed tags.
"""

import ctypes
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from selectolax import lexbor

from webcomm_spark.runtime.arrays import Ints
from webcomm_spark.runtime.compiled import kernel
from webcomm_spark.runtime.strings import Bytes

_LISTED = ("h1", "h2", "h3", "h4", "h5", "h6", "a", "area", "img", "title", "base", "meta", "body")
_PARENTS = ("head", "noscript")
_SKIPPED = ("script", "style", "template")
_TAGS = ("", *_LISTED, *_PARENTS, *_SKIPPED, "-text")
H6, A, AREA, IMG, TITLE, BASE, META, BODY, HEAD, NOSCRIPT = range(6, 16)
"""The codes of tags. That of a heading is its level, and that of any other tag is 0."""
_TEXT = len(_TAGS) - 1

_ATTRIBUTES = (b"href", b"rel", b"alt", b"name", b"content", b"http-equiv")
HREF, REL, ALT, NAME, CONTENT, HTTP_EQUIV, TAG, PARENT_TAG, FIRST_BYTE, END_BYTE, END_ROW, _NODE, _OUTER = (
    range(13)
)
"""The columns of `Flattened.elements`."""
_NAME_SIZES = np.array([len(name) for name in _ATTRIBUTES])
_NAMES = np.array(_ATTRIBUTES).view(np.uint8).reshape(len(_ATTRIBUTES), -1)

_IS_SPACE = np.array([chr(point).isspace() for point in range(0x3001)])


class Flattened(NamedTuple):
    text: Bytes
    """The UTF-8 of the words that `str.split` finds in each text node, each followed by one space."""
    elements: Ints
    """A row for each element whose tag is in `_LISTED`, in the page's order. It has the places of its attributes
    in `values`, its tag and its parent's, its span in `text`, and the first row after its descendants."""
    values: list[str]
    """The first is empty, and stands for an attribute that is absent."""


class _Accessors(NamedTuple):
    """The addresses of lexbor's functions, by their names after `lxb_dom_`."""

    node_tag_id_noi: int
    node_first_child_noi: int
    node_next_noi: int
    node_parent_noi: int
    node_text_content: int
    element_first_attribute_noi: int
    element_next_attribute_noi: int
    attr_qualified_name: int
    attr_value_noi: int


def flattened(html: bytes) -> Flattened:
    """Parse a document in UTF-8, leaving out its scripts, styles and templates."""
    tree = lexbor.LexborHTMLParser(html, options=lexbor.LexborDocumentOptions.WO_EVENTS)
    assert tree.root is not None  # the parser supplies <html>
    room = len(html) + 1024
    while True:  # more room is seldom needed: where the parser repeats unclosed links, for example
        text, values = np.empty(room, np.uint8), np.empty(room, np.uint8)
        elements = np.empty((room // 64, _OUTER + 1), np.int64)
        size, rows, used = _walk(_accessors(), _tag_codes(), tree.root.mem_id, text, elements, values)
        if size >= 0:
            # The parser replaces NUL in attributes, so it can separate them.
            return Flattened(text[:size], elements[:rows], str(values[:used].data, "utf-8").split("\0"))
        room *= 4


@cache
def _accessors() -> _Accessors:
    library = ctypes.CDLL(lexbor.__file__)
    functions = (library[f"lxb_dom_{name}"] for name in _Accessors._fields)
    return _Accessors(*(ctypes.cast(function, ctypes.c_void_p).value or 0 for function in functions))


@cache
def _tag_codes() -> Ints:
    """By the parser's number for a tag."""
    tree = lexbor.LexborHTMLParser("".join(f"<{tag}>x</{tag}>" for tag in _TAGS[1:_TEXT] if tag != "head"))
    assert tree.root is not None
    numbers = {node.tag: node.tag_id for node in tree.root.traverse(include_text=True)}
    codes = np.zeros(max(numbers.values()) + 1, np.int64)
    codes[[numbers[tag] for tag in _TAGS[1:]]] = range(1, len(_TAGS))
    return codes


@intrinsic  # type: ignore[untyped-decorator]
def _call(context: Any, function: Any, arguments: Any) -> Any:
    """Call the C function at an address with a tuple. Its arguments and result have the size of a pointer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = values[0].type
        pointer = builder.inttoptr(values[0], ir.FunctionType(word, [word] * len(arguments)).as_pointer())
        return builder.call(pointer, [builder.extract_value(values[1], at) for at in range(len(arguments))])

    return types.intp(types.intp, types.UniTuple(types.intp, len(arguments))), generate


@intrinsic  # type: ignore[untyped-decorator]
def _byte_at(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(builder.inttoptr(values[0], ir.IntType(8).as_pointer()))

    return types.uint8(types.intp), generate


@kernel
def _walk(
    dom: _Accessors, codes: Ints, root: int, text: Bytes, elements: Ints, values: Bytes
) -> tuple[int, int, int]:
    """Fill the three arrays, and return how much of each is used, or -1 if one is too small."""
    length = np.zeros(1, np.intp)  # where lexbor puts the length of a string that it returns
    to_length = np.intp(length.ctypes.data)
    size = rows = used = count = 0
    node, innermost = root, -1
    while True:
        tag = _code(dom, codes, node)
        if tag == _TEXT:
            start = _call(dom.node_text_content, (node, to_length))  # freed with the document
            if start == 0:
                raise MemoryError
            if size + length[0] >= len(text):
                return -1, -1, -1
            size = _append_words(start, start + length[0], text, size)
        elif 0 < tag <= BODY:
            if rows == len(elements):
                return -1, -1, -1
            row = elements[rows]
            row[:TAG] = 0
            row[TAG], row[PARENT_TAG] = tag, _code(dom, codes, _call(dom.node_parent_noi, (node,)))
            row[FIRST_BYTE], row[_NODE], row[_OUTER] = size, node, innermost
            innermost, rows = rows, rows + 1
            attribute = _call(dom.element_first_attribute_noi, (node,))
            while attribute:
                start = _call(dom.attr_qualified_name, (attribute, to_length))
                column = _column_of(start, length[0])
                if column >= 0 and not row[column]:
                    start = _call(dom.attr_value_noi, (attribute, to_length))
                    if used + length[0] >= len(values):
                        return -1, -1, -1
                    values[used] = 0
                    for at in range(length[0]):
                        values[used + 1 + at] = _byte_at(start + at)
                    used, count = used + 1 + length[0], count + 1
                    row[column] = count
                attribute = _call(dom.element_next_attribute_noi, (attribute,))
        following = _call(dom.node_first_child_noi, (node,)) if tag <= NOSCRIPT else 0
        while not following:
            if innermost >= 0 and elements[innermost, _NODE] == node:
                elements[innermost, END_BYTE], elements[innermost, END_ROW] = size, rows
                innermost = elements[innermost, _OUTER]
            if node == root:
                return size, rows, used
            following = _call(dom.node_next_noi, (node,))
            if not following:
                node = _call(dom.node_parent_noi, (node,))
        node = following


@kernel
def _code(dom: _Accessors, codes: Ints, node: int) -> int:
    number = _call(dom.node_tag_id_noi, (node,))
    return codes[number] if 0 <= number < len(codes) else 0


@kernel
def _column_of(name: int, size: int) -> int:
    """The column of the attribute whose name is at this address, or -1."""
    for column in range(len(_NAMES)):
        if size == _NAME_SIZES[column]:
            at = 0
            while at < size and _byte_at(name + at) == _NAMES[column, at]:
                at += 1
            if at == size:
                return column
    return -1


@kernel
def _append_words(at: int, end: int, text: Bytes, size: int) -> int:
    """Append the words between two addresses to `text[:size]`, and return the new size."""
    in_word = False
    while at < end:
        point, width = np.int64(_byte_at(at)), 1
        if 0xC0 <= point < 0xE0 and at + 1 < end:
            point, width = (point & 31) << 6 | _byte_at(at + 1) & 63, 2
        elif 0xE0 <= point < 0xF0 and at + 2 < end:
            point, width = (point & 15) << 12 | (_byte_at(at + 1) & 63) << 6 | _byte_at(at + 2) & 63, 3
        elif point >= 0x80:  # part of a character of four bytes
            point = np.int64(len(_IS_SPACE))
        if point >= len(_IS_SPACE) or not _IS_SPACE[point]:
            for offset in range(width):
                text[size + offset] = _byte_at(at + offset)
            size, in_word = size + width, True
        elif in_word:
            text[size], size, in_word = 32, size + 1, False
        at += width
    if in_word:
        text[size], size = 32, size + 1
    return size
