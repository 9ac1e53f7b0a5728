"""XML as a stream of events from Expat, with no DTD and in bounded memory."""

import re
from collections.abc import Iterable
from enum import Enum, auto
from typing import Protocol
from xml.parsers import expat

from webcomm_spark.core.errors import InputError
from webcomm_spark.ingest.graph_formats import limits

MISCELLANY = rb"(?:\s+|<\?.*?\?>|<!--.*?-->)*+"
"""What may stand before and after a DOCTYPE."""

_PLAIN_DOCTYPE = re.compile(rb"(?s)(" + MISCELLANY + rb")<!DOCTYPE[^\[>]*(?:\[\s*\]\s*)?>")


class Wanted(Enum):
    """What a handler wants of an element's content."""

    TEXT_AND_CHILDREN = auto()
    CHILDREN = auto()
    NOTHING = auto()


class ElementHandler(Protocol):
    def start(self, tag: str, parent: str, attributes: dict[str, str]) -> Wanted:
        """Called for each element whose parent's children are wanted."""

    def end(self, tag: str, text: bytes) -> None:
        """Called for each element that was not skipped. The text is without that of its children."""


def parse_xml(blocks: Iterable[bytes], root: str, handler: ElementHandler, file: str) -> None:
    """Tags lose their prefixes, since files in use have many versions of a namespace, or none."""
    names: dict[str, str] = {}
    parser = expat.ParserCreate("utf-8", intern=names)
    parser.buffer_text = True
    open_elements: list[tuple[str, bytearray | None]] = []
    skipped_depth = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal skipped_depth
        if len(open_elements) + skipped_depth >= limits.MAX_DEPTH:
            raise limits.too_deep(file)
        if skipped_depth:
            skipped_depth += 1
            return
        tag = tag.rpartition(":")[2]
        if not open_elements:
            if tag != root:
                raise InputError(f"{file} begins with <{tag[:80]}> and not with <{root}>. Check --format.")
            open_elements.append((tag, None))
        elif (wanted := handler.start(tag, open_elements[-1][0], attributes)) is Wanted.NOTHING:
            skipped_depth = 1
        else:
            open_elements.append((tag, bytearray() if wanted is Wanted.TEXT_AND_CHILDREN else None))

    def end(_: str) -> None:
        nonlocal skipped_depth
        if skipped_depth:
            skipped_depth -= 1
        else:
            tag, text = open_elements.pop()
            handler.end(tag, _without_indentation(bytes(text)) if text else b"")

    def characters(data: str) -> None:
        if not skipped_depth and (text := open_elements[-1][1]) is not None:
            text += data.encode()
            if len(text) > limits.MAX_TOKEN_BYTES:
                raise limits.too_long(file, "a value")

    def refuse_dtd(*_: object) -> None:
        raise InputError(
            f"{file} has a DTD. Its entities could read other files or fill the memory, so it is refused.\n"
            "Remove the <!DOCTYPE ...>, and write out the entities that it defines."
        )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = characters, refuse_dtd
    size = parsed = 0
    try:
        for block in blocks:
            if not size:
                block = block.lstrip()
                # After a DOCTYPE that names an external DTD, Expat would drop unknown entities silently.
                if doctype := _PLAIN_DOCTYPE.match(block):
                    block = doctype[1] + block[doctype.end() :]
            parser.Parse(block, False)
            size += len(block)
            parsed = max(parsed, parser.CurrentByteIndex)  # it can be -1 while Expat 2.6 waits for more input
            if size - parsed > limits.MAX_TOKEN_BYTES:
                raise limits.too_long(file, "a tag or comment")
            if sum(map(len, names)) > limits.MAX_XML_NAME_CHARACTERS:
                raise limits.too_large(
                    file, f"{limits.MAX_XML_NAME_CHARACTERS:,} characters of distinct XML names"
                )
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise InputError(
            f"{file} is not well-formed XML ({error}). If it is cut off or damaged, fetch or write it again."
        ) from error


def _without_indentation(text: bytes) -> bytes:
    """Spaces around a name are part of it, unless a line break shows that they are layout."""
    trimmed = text.strip()
    return trimmed if not trimmed or text.count(b"\n") > trimmed.count(b"\n") else text
