"""A list of pages (`id name`), and then the links between their ids. Only the pages are held in memory.

The links begin after a lone `#`, as in the Trivial Graph Format, or else at the first line that repeats an
id. A first line may count the pages and links, and the list of pages may then be missing.
"""

import re
from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import chain, dropwhile

import pyarrow as pa

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.rows.raw_rows import SHOWN_CHARACTERS, Rows
from webcomm_spark.ingest.graph_formats import limits, naming
from webcomm_spark.ingest.graph_formats.text import stripped_lines, weight_of

COUNT_LINE = re.compile(rb"([0-9]{1,18})\s+([0-9]{1,18})")
NUMBER = re.compile(rb"(?i)[+-]?(?:[.,]?[0-9][0-9.,]*+(?:e[+-]?[0-9]+)?|nan|inf)")
"""A weight, sound or not. Other text after a link is its label."""


def without_comments(lines: Iterable[bytes]) -> Iterator[bytes]:
    """A lone `#` is no comment, unless it stands above the first page."""
    lines = dropwhile(lambda line: line.startswith(b"#"), lines)
    return (line for line in lines if line == b"#" or not line.startswith(b"#"))


def read_tgf(blocks: Iterable[bytes], file: str) -> Iterator[Rows]:
    warnings: list[str] = []
    lines = without_comments(stripped_lines(blocks, file))
    first = next(lines, b"#")
    counts = COUNT_LINE.fullmatch(first)
    pages, stop = _pages(lines if counts else chain([first], lines), file)
    if counts and stop == b"#" and _is_a_page(counts, pages):
        pages, counts = {counts[1]: counts[2]} | pages, None
    links: Iterable[bytes] = lines if stop in (None, b"#") else chain([stop or b""], lines)
    if counts and stop != b"#" and _are_links(pages, int(counts[1])):
        links = chain((node + b" " + rest for node, rest in pages.items()), links)
        link_count = yield from _without_pages(links, int(counts[1]), file)
    else:
        if counts:
            _check_count("pages", int(counts[1]), len(pages), file)
        elif stop != b"#":
            _check_change_of_shape(pages, stop, file)
        link_count = yield from _with_pages(pages, links, file, warnings)
    if counts:
        _check_count("links", int(counts[2]), link_count, file)
    if warnings:
        yield Rows(file, warnings=warnings)


def _pages(lines: Iterable[bytes], file: str) -> tuple[dict[bytes, bytes], bytes | None]:
    """The labels by id, and the line that ends them."""
    pages: dict[bytes, bytes] = {}
    size = 0
    for line in lines:
        node, *label = line.split(None, 1)
        if line == b"#" or node in pages:
            return pages, line
        pages[node] = b"".join(label)
        size += len(line)
        _check_size(len(pages), size, file)
    return pages, None


def _check_size(count: int, size: int, file: str) -> None:
    if count > limits.MAX_NODES:
        raise limits.too_large(file, f"{limits.MAX_NODES:,} nodes")
    if size > limits.MAX_FILE_BYTES:
        raise limits.too_large(file, f"{limits.MAX_FILE_BYTES >> 20} MiB of pages")


def _check_count(what: str, stated: int, actual: int, file: str) -> None:
    if stated != actual:
        raise InputError(
            f"{file} should have {stated:,} {what} by its first line, and has {actual:,}. "
            "If it is cut off, fetch it again. Otherwise correct that line."
        )


def _is_a_page(counts: re.Match[bytes], pages: dict[bytes, bytes]) -> bool:
    """Whether a first line of two numbers is a page whose name is a number."""
    if counts[1] in pages:
        return False
    if not pages or next(iter(pages)) == b"%d" % (int(counts[1]) + 1):
        return True
    return len(pages) != int(counts[1]) and all(map(NUMBER.fullmatch, pages.values()))


def _looks_like_link(node: bytes, label: bytes, pages: dict[bytes, bytes]) -> bool:
    return bool(label) and label != node and label.split(None, 1)[0] in pages


def _are_links(pages: dict[bytes, bytes], count: int) -> bool:
    """Whether the lines after the counts are links. If links start at every page, they also end at those."""
    if len(pages) != count:
        starts = (label.split(None, 1)[0] for label in pages.values() if label)
        is_numbered_list = all(map(bytes.isdigit, pages)) and not any(map(bytes.isdigit, starts))
        return not pages or not is_numbered_list
    is_closed = all(label and label.split(None, 1)[0] in pages for label in pages.values())
    return is_closed and any(_looks_like_link(node, label, pages) for node, label in pages.items())


def _check_change_of_shape(pages: dict[bytes, bytes], stop: bytes | None, file: str) -> None:
    is_link = stop is not None and len(ends := stop.split(None, 2)) > 1 and ends[1] in pages
    if not is_link or _looks_like_link(*next(reversed(pages.items())), pages):
        raise InputError(
            f"{file} does not show where its pages end and its links begin. Give each page its own id, and "
            "put a line with only `#` after the last page. If it has only links, do not pass --format tgf."
        )


def _with_pages(
    pages: dict[bytes, bytes], links: Iterable[bytes], file: str, warnings: list[str]
) -> Generator[Rows, None, int]:
    names = naming.names_of(pages, pages.values(), file, warnings)
    yield from naming.page_rows(names, file)
    pages.update(zip(list(pages), names, strict=True))
    taken: set[bytes] = set()

    def undeclared(node: bytes) -> bytes:
        if not taken:
            taken.update(names)
            warnings.append(naming.undeclared_warning(file, node))
        return b"" if node in taken else node

    return (yield from _link_rows(links, lambda node: pages.get(node) or undeclared(node), file))


def _without_pages(links: Iterable[bytes], count: int, file: str) -> Generator[Rows, None, int]:
    """The pages come last here, since only the links show whether the ids start at 0 or at 1."""
    _check_size(count, 0, file)
    seen: set[bytes] = set()
    size = 0

    def name_of(node: bytes) -> bytes:
        nonlocal size
        if node not in seen:
            seen.add(node)
            size += len(node)
            _check_size(0, size, file)
            if len(seen) > count:
                raise InputError(
                    f"{file} should have {count:,} pages by its first line, but it neither lists that many nor "
                    "has only links among that many. If it is cut off, fetch it again. Otherwise correct that line."
                )
        return node

    link_count = yield from _link_rows(links, name_of, file)
    first = 0 if b"0" in seen else 1
    numbered = [b"%d" % number for number in range(first, first + count)]
    if len(seen) < count and not seen.issubset(numbered):
        _check_count("pages", count, len(seen), file)
    yield from naming.page_rows(numbered if len(seen) < count else sorted(seen), file)
    return link_count


def _link_rows(
    lines: Iterable[bytes], name_of: Callable[[bytes], bytes], file: str
) -> Generator[Rows, None, int]:
    """Returns the number of lines. `name_of` gives nothing for an id that must not become a name."""
    links: list[tuple[bytes, bytes, float | None]] = []
    unreadable: list[tuple[str, str]] = []
    count = size = 0
    for count, line in enumerate(lines, 1):
        if line == b"#":
            raise InputError(
                f"{file} has a `#` among its links. Give each page its own id, and keep one `#`."
            )
        fields = line.split(None, 2)
        if len(fields) > 1 and (source := name_of(fields[0])) and (target := name_of(fields[1])):
            is_weighted = len(fields) > 2 and NUMBER.fullmatch(fields[2])
            links.append((source, target, weight_of(fields[2]) if is_weighted else None))
            size += len(source) + len(target)
        else:
            reason = (
                "an id is not listed, and is another page's name" if fields[1:] else "a link needs two ids"
            )
            unreadable.append((line[:SHOWN_CHARACTERS].decode(errors="ignore"), reason))
            size += len(line)
        if count % naming.BATCH_ROWS == 0 or size >= naming.BATCH_BYTES:
            yield _batch(links, unreadable, file)
            links, unreadable, size = [], [], 0
    if links or unreadable:
        yield _batch(links, unreadable, file)
    return count


def _batch(
    links: list[tuple[bytes, bytes, float | None]], unreadable: list[tuple[str, str]], file: str
) -> Rows:
    if not links:
        return Rows(file, unreadable=unreadable)
    sources, targets, weights = zip(*links, strict=True)
    columns = {"source": pa.array(sources, pa.string()), "target": pa.array(targets, pa.string())}
    if weights.count(None) < len(weights):
        columns["weight"] = pa.array(weights, pa.float64()).fill_null(1.0)
    return Rows(file, columns, unreadable=unreadable)
