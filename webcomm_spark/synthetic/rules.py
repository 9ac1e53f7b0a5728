"""The rules of a graph grammar: those that are built in, and files of them."""

import json
from itertools import permutations, product
from typing import Any, NamedTuple

from pyspark.sql import SparkSession

from webcomm_spark.core.errors import InputError
from webcomm_spark.storage.files.paths import Location

MAX_RULES, MAX_RULE_PAGES = 100, 32
_EXAMPLE = '[{"weight": 1, "pages": [[1, 0.5], [0.9, 0.5]], "links": [[0, 1, 1]]}]'


class Rule(NamedTuple):
    """What replaces a page."""

    pages: list[tuple[float, float]]
    """For each new page, the chance that it appears, and that it inherits each link of the old one."""
    links: list[tuple[int, int, float]]
    """Two of the new pages, and the chance of a link from the first to the second."""
    weight: float = 1
    """A page takes one of the rules, in proportion to their weights."""


_HIERARCHY = Rule(
    [(1, 1), *[(0.8, 0)] * 3], [link for child in (1, 2, 3) for link in ((0, child, 1), (child, 0, 0.5))]
)
_BIPARTITE = Rule([(1, 0.3)] * 6, [(fan, center, 0.9) for fan, center in product((0, 1, 2), (3, 4, 5))])
_CLIQUE = Rule([(1, 0.4)] * 4, [(one, other, 1) for one, other in permutations(range(4), 2)])
BUILT_IN = {
    "mixed": [_HIERARCHY, _BIPARTITE, _CLIQUE],
    "hierarchy": [_HIERARCHY],
    "bipartite": [_BIPARTITE],
    "clique": [_CLIQUE],
}


def read_rules(spark: SparkSession, name_or_path: str) -> list[Rule]:
    """Read rules, given the name of built-in ones or the path of a JSON file."""
    if name_or_path in BUILT_IN:
        return BUILT_IN[name_or_path]
    file = Location(spark, name_or_path) if isinstance(name_or_path, str) else None
    if file is None or not file.exists() or file.is_folder():
        raise InputError(
            f"--rules must be a JSON file or one of {', '.join(BUILT_IN)}, not {name_or_path!r}."
        )
    return parse_rules(file.read(), name_or_path)


def parse_rules(text: bytes, origin: str) -> list[Rule]:
    try:
        entries = json.loads(text)
        _require(
            isinstance(entries, list) and 0 < len(entries) <= MAX_RULES,
            f"it is no list of 1 to {MAX_RULES} rules",
        )
        return [_rule(entry, f"rule {number}") for number, entry in enumerate(entries, 1)]
    except (ValueError, RecursionError) as error:
        raise InputError(f"--rules {origin} cannot be used: {error}.\nWrite it like {_EXAMPLE}") from None


def _rule(entry: Any, name: str) -> Rule:
    has_keys = isinstance(entry, dict) and "pages" in entry and entry.keys() <= set(Rule._fields)
    _require(has_keys, f"{name} must have `pages`, may have `links` and `weight`, and nothing else")
    pages, links, weight = entry["pages"], entry.get("links", []), entry.get("weight", 1)
    _require(
        _are_rows(pages, 2)
        and 0 < len(pages) <= MAX_RULE_PAGES
        and all(0 <= x <= 1 for page in pages for x in page),
        f"the `pages` of {name} must be 1 to {MAX_RULE_PAGES} pairs of chances from 0 to 1",
    )
    unused_pairs = set(permutations(range(len(pages)), 2))
    _require(_are_rows(links, 3), f"each of the `links` of {name} must be a source, a target and a chance")
    for source, target, chance in links:
        _require(
            (source, target) in unused_pairs and 0 <= chance <= 1,
            f"the link {[source, target, chance]} of {name} must join two of its pages, counted from 0, "
            "only once and with a chance from 0 to 1",
        )
        unused_pairs.remove((source, target))
    _require(
        _are_rows([[weight]], 1) and 0 < weight <= 1e9, f"the `weight` of {name} must be above 0, up to 1e9"
    )
    return Rule(list(map(tuple, pages)), [(int(a), int(b), chance) for a, b, chance in links], weight)


def _are_rows(rows: Any, width: int) -> bool:
    return isinstance(rows, list) and all(
        isinstance(row, list) and len(row) == width and all(type(cell) in (int, float) for cell in row)
        for row in rows
    )


def _require(holds: bool, problem: str) -> None:
    if not holds:
        raise ValueError(problem)
