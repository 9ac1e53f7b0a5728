"""The signs of a misread that a table's header and first rows show."""

import re
import shlex
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from itertools import chain, takewhile

from webcomm_spark.graph.names.urls import looks_like_url
from webcomm_spark.graph.rows.column_roles import LINKS, plain
from webcomm_spark.graph.rows.link_exports import BACKLINKS
from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.ingest.misreads.signs import (
    FirstRows,
    MisreadSign,
    Suggestion,
    columns_flag,
    is_integer,
    share,
)
from webcomm_spark.ingest.weights import is_number

AS_ADJACENCY = Suggestion("--format adjlist", "if each row is a page and the pages that it links to")

Signs = Iterator[MisreadSign]

_MIN_ROWS = 3
_MIN_ROWS_OF_NUMBERS = 4  # three rows of small numbers fit any pattern by chance
_MIN_ROWS_FOR_STATISTICS = 20
_FULL_SAMPLE_ROWS = 900
"""A sample of more rows is taken to be the start of a longer table."""
_SEPARATORS = {"\t": "a tab", "|": "`|`", ";": "`;`", ",": "a comma", " ": "a space"}
_EPOCH_SECONDS = (5e8, 2.5e9)  # the years 1985 to 2049


def warnings_on(
    first: FirstRows, titles: Mapping[str, str], is_adjacency_list: Callable[[], bool], file: str
) -> list[str]:
    """For the first sign that shows, if any. Raises InputError if that makes the reading ambiguous."""
    tests = (_separator_in_names, _list_of_pages, _line_of_counts, _targets_of_another_kind, _ids_as_weights)
    in_rows = (sign for test in tests if len(first.sources) >= _MIN_ROWS for sign in test(first))
    sign = next(chain(reversed_header(first, titles), in_rows), None)
    if sign is None:
        return []
    usable = [
        suggestion for suggestion in sign.suggestions if suggestion != AS_ADJACENCY or is_adjacency_list()
    ]
    return [first.warning_or_error(sign._replace(suggestions=usable), file)]


def warnings_on_widths(first: FirstRows, sample: Rows, is_adjacency_list: Callable[[], bool]) -> list[str]:
    """Rows of another length are rejected, which the user already sees. This only adds a likely cause."""
    misfits = sum("does not have" in reason for _, reason in sample.unreadable)
    if not (first.is_guessed and misfits >= max(2, 0.05 * len(sample)) and is_adjacency_list()):
        return []
    sign = MisreadSign(
        "its rows differ in length, and each has a new source", [AS_ADJACENCY], is_ambiguous=False
    )
    return [first.warning_or_error(sign, sample.file)]


def reversed_header(first: FirstRows, titles: Mapping[str, str]) -> Signs:
    source, target = (plain(titles.get(end, "")) for end in ("source", "target"))
    has_swapped_names = source in LINKS.usual["target"] or target in LINKS.usual["source"]
    if BACKLINKS.search(target) or (first.is_guessed and has_swapped_names):
        backwards = columns_flag(first.places["target"], first.places["source"])
        yield MisreadSign(
            f"its header suggests that `{titles['target']}` links to `{titles['source']}`, and not the reverse",
            [Suggestion(backwards, "if it does")],
        )


def _is_small_number(cell: str) -> bool:
    return is_number(cell) and not re.match(r"[0-9]{10}", cell)


def _separator_in_names(first: FirstRows) -> Signs:
    pages = set(first.sources)
    for end, cells in (("source", first.sources), ("target", first.targets)):
        for mark, called in _SEPARATORS.items():
            split = [[part.strip() for part in cell.split(mark)] for cell in cells if mark in cell]
            if mark == first.separator or len(split) < (0.9 if end == "source" else 0.5) * len(cells):
                continue
            is_regular = len(split) >= 0.9 * len(cells) and len(set(map(len, split))) == 1
            is_list = end == "target" and share(pages.__contains__, list(chain.from_iterable(split))) > 0.5
            has_fields = 2 * sum(_are_fields(parts, mark) for parts in split) > len(split)
            is_odd = is_regular and mark in "|;" and share(looks_like_url, cells) < 0.5
            if not (is_list or has_fields or is_odd):
                continue
            cause, suggestions = f"its {end}s still hold {called}", []
            if first.separator:
                cause += f", though {_SEPARATORS[first.separator]} was taken as the separator"
                suggestions = [AS_ADJACENCY] if is_list or not is_regular else _as_two_separators(first, mark)
            # Names such as the grid point `3,4` are on both sides of links, and joined fields are not.
            are_names = share(pages.__contains__, first.targets) > 0.5
            is_likely = is_list or has_fields or share(_is_small_number, first.targets) == 1
            yield MisreadSign(cause, suggestions, is_ambiguous=is_likely and not are_names)


def _are_fields(parts: list[str], mark: str) -> bool:
    """Whether these parts of a name are values of their own. A URL may have a separator in its path."""
    if mark == " " and looks_like_url(parts[0]):
        return all(is_number(part) or looks_like_url(part) for part in parts[1:])
    if "/" in parts[0] or mark == " ":
        has_second_url = "?" not in parts[0] and any("://" in part[:8] for part in parts[1:])
        return has_second_url or all(map(is_integer, parts))
    return mark == "\t" or any(map(looks_like_url, parts[1:])) or all(map(is_integer, parts))


def _as_two_separators(first: FirstRows, mark: str) -> list[Suggestion]:
    """The likeliest columns once the names are split too. None is proposed if unread columns lie between."""
    columns = dict(zip(first.link_places, (first.sources, first.targets, first.weights), strict=False))
    if sorted(columns) != list(range(len(columns))):
        return []
    rows = [
        mark.join(cells).split(mark) for cells in zip(*(columns[at] for at in sorted(columns)), strict=True)
    ]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    fields = [[row[at].strip() for row in rows if len(row) == width] for at in range(width)]
    numbers = [at for at in range(width) if share(is_number, fields[at]) == 1]
    # URLs are the likeliest names, and then other text.
    likeliest = sorted(range(width), key=lambda at: (share(looks_like_url, fields[at]) < 0.5, at in numbers))
    source, target = sorted(likeliest[:2])
    weight = [at for at in numbers if at > target][-1:]
    both = shlex.quote(f"{mark}{first.separator}".replace("\t", r"\t"))
    return [
        Suggestion(f"--separators {both} {columns_flag(source, target, *weight)}", "if both separate fields")
    ]


def _as_format(first: FirstRows, format: str, condition: str) -> list[Suggestion]:
    """These formats have only blanks between their fields."""
    return [Suggestion(f"--format {format}", condition)] if first.separator in (" ", "\t") else []


def _list_of_pages(first: FirstRows) -> Signs:
    rows = list(zip(first.sources, first.targets, strict=True))
    if all(map(is_integer, rows[0])):  # a line of counts
        del rows[0]
    listed = list(takewhile(lambda row: is_integer(row[0]) and not is_number(row[1]), rows))
    ids, later = {number for number, _ in listed}, list(chain.from_iterable(rows[len(listed) :]))
    if len(ids) < max(len(listed), _MIN_ROWS):
        return
    as_tgf = _as_format(first, "tgf", "if links between those numbers follow the list")
    if share(ids.__contains__, later) > 0.8:
        yield MisreadSign("it holds a list of numbered pages, and then links between the numbers", as_tgf)
    elif not later:
        cause = "each row has a new number and a name, as a file for --vertices has"
        yield MisreadSign(cause, as_tgf if len(rows) > _FULL_SAMPLE_ROWS else [])


def _line_of_counts(first: FirstRows) -> Signs:
    counts, rows = [first.sources[0], first.targets[0], *first.weights[:1]], len(first.sources) - 1
    ends = first.sources[1:] + first.targets[1:]
    if not first.separator or rows < _MIN_ROWS_OF_NUMBERS or not all(map(is_integer, counts + ends)):
        return
    pages, links = int(counts[0]), int(counts[-1])
    is_like_counts = counts[0] == counts[1] if first.weights else links > pages
    fits_longer_table = rows > _FULL_SAMPLE_ROWS and links > max(rows, 1.5 * pages)
    if is_like_counts and max(map(int, ends)) <= pages and (links == rows or fits_longer_table):
        suggestions = _as_format(first, "mtx" if first.weights else "tgf", "if it does")
        yield MisreadSign(
            "its first row may count the pages and the links, and is then to be removed", suggestions
        )


def _targets_of_another_kind(first: FirstRows) -> Signs:
    are_numbers = share(_is_small_number, first.targets) == 1
    if are_numbers and share(is_number, first.sources) < 0.1:
        yield MisreadSign(
            "its sources are names, but its targets are all small numbers, such as counts or scores"
        )
    elif (
        are_numbers
        and share(is_integer, first.sources) == 1
        and share(re.compile(r"\.").search, first.targets) > 0.5
    ):
        yield MisreadSign("its targets are fractions, which may be scores")
    elif share(looks_like_url, first.sources) > 0.9 and share(_may_be_url, first.targets) < 0.1:
        yield MisreadSign("its sources are URLs, but its targets are not, and may be labels or titles")


def _may_be_url(name: str) -> bool:
    """Whether a name looks like a URL, even with an unknown suffix or a scheme other than http."""
    return looks_like_url(name) or bool(re.match(r"[a-z]+:\S+$|[\w-]+(\.[\w-]+)+(:\d+)?(/|$)", name))


def _ids_as_weights(first: FirstRows) -> Signs:
    sources, targets, weights = first.sources, first.targets, first.weights
    if len(weights) < _MIN_ROWS_OF_NUMBERS or not all(map(is_integer, weights)):
        return
    source, target, weight = first.link_places
    unweighted = Suggestion(columns_flag(source, target), "if the links have no weights")
    earliest, latest = _EPOCH_SECONDS
    if any(all(earliest < int(cell) / unit < latest for cell in weights) for unit in (1, 1000)):
        yield MisreadSign("its weights look like times, in seconds or milliseconds since 1970", [unweighted])
    if not first.is_guessed and len(weights) < _MIN_ROWS_FOR_STATISTICS:
        return
    if _counts_up(weights):
        yield MisreadSign("its weights count up like the ids of the rows", [unweighted])
    if not (all(map(is_integer, sources + targets)) and _are_spread_alike(weights, targets)):
        return
    cause = "its weights look like the ids of pages"
    by_row = Suggestion(columns_flag(target, weight), "if the first column only numbers the rows")
    are_pages = len(weights) > _FULL_SAMPLE_ROWS or share({*sources, *targets}.__contains__, weights) > 0.8
    repeats = sum(cell in ends for cell, *ends in zip(weights, sources, targets, strict=True))
    if are_pages and len(set(sources)) == len(sources) and 20 * repeats < len(weights):
        yield MisreadSign(cause, [AS_ADJACENCY, by_row, unweighted])
    elif _counts_up(sources) and share(set(sources).__contains__, targets) < 0.5:
        yield MisreadSign(cause, [by_row, unweighted])
    elif first.is_guessed and are_pages and len(set(weights)) >= _MIN_ROWS_FOR_STATISTICS:
        yield MisreadSign(cause, [unweighted], is_ambiguous=False)


def _counts_up(integers: list[str]) -> bool:
    start = int(integers[0])
    return len(integers) >= 12 and all(int(cell) == number for number, cell in enumerate(integers, start))


def _are_spread_alike(weights: list[str], targets: list[str]) -> bool:
    """Weights are mostly small and often the same, where ids spread over the range that the targets do."""
    middle, middle_target = (sorted(map(int, cells))[len(cells) // 2] for cells in (weights, targets))
    distinct = len(set(weights))
    return middle_target / 2 <= middle <= 2 * middle_target and distinct >= max(
        _MIN_ROWS, 2 / 3 * len(set(targets))
    )
