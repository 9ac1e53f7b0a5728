"""Which column of a table plays which role."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from webcomm_spark.core.errors import InputError

ColumnPlaces = dict[str, int]
"""The place, from 0, of each role's column."""


@dataclass(frozen=True)
class Scheme:
    """What a kind of table holds."""

    usual: Mapping[str, Sequence[str]]
    """The names that people give each role's column, as `plain` spells them, the likeliest first."""
    positional: tuple[str, ...]
    """The roles of columns that have no known names, in order."""
    required: int
    """How many of the positional roles, from the first, a table must have."""
    mend: str
    """What to do about a table whose columns cannot be told."""
    fewest: int = 2
    """The fewest columns that a table can have."""

    def recognises(self, header: Sequence[str]) -> bool:
        """Whether the required columns are there, under usual names."""
        return set(self.positional[: self.required]) <= set(self._candidates(header))

    def by_usual_names(self, header: Sequence[str], origin: object) -> ColumnPlaces:
        candidates = self._candidates(header)
        for role in ("source", "target"):
            if len(candidates.get(role, ())) > 1:
                rivals = " and ".join(f"`{header[place]}`" for place in candidates[role])
                raise InputError(
                    f"{origin} has several columns that may be the {role}: {rivals}.\n{self.mend}"
                )
        return {role: places[0] for role, places in candidates.items()}

    def _candidates(self, header: Sequence[str]) -> dict[str, list[int]]:
        names = plain_names(header)
        # Screaming Frog means the HTML attribute by `Target`, and the media type by `Content`.
        false_friend = "target" if _is_crawler_export(header) else "content" if "address" in names else None
        candidates = {
            role: [
                place
                for wanted in usual
                for place, name in enumerate(names)
                if name == wanted != false_friend
            ]
            for role, usual in self.usual.items()
        }
        return {role: places for role, places in candidates.items() if places}

    def by_position(self, fields: Sequence[str], origin: object) -> ColumnPlaces:
        first, second = self.positional[:2]
        if len(fields) < self.fewest:
            raise InputError(
                f"{origin} has only one column ({shown(fields)}).\n"
                f"It needs two, the {first} and the {second}, with a tab, a comma or spaces between them."
            )
        if len(fields) > len(self.positional):
            raise InputError(
                f"{origin} has {len(fields)} columns ({shown(fields)}), and their names do not say which is "
                f"the {first} and which the {second}.\n{self.mend}"
            )
        return {role: place for place, role in enumerate(self.positional[: len(fields)])}

    def by_choice(self, choice: Sequence[str], header: Sequence[str], origin: object) -> ColumnPlaces:
        """The columns that the user gave by name or by number, and any further ones with usual names."""
        names = [name.strip().casefold() for name in header]
        columns = {}
        for role, wanted in zip(self.positional, choice, strict=False):
            if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
                columns[role] = int(wanted) - 1
            elif names.count(wanted.casefold()) == 1:
                columns[role] = names.index(wanted.casefold())
            else:
                raise InputError(
                    f"{origin} has no single column `{wanted}`: its columns are {shown(header, 30)}.\n"
                    "Give --columns their names, or their numbers from 1."
                )
        for place, name in enumerate(header):
            for role, usual in self.usual.items():
                if role not in self.positional and place not in columns.values() and plain(name) in usual:
                    columns.setdefault(role, place)
        return columns

    def of_header(self, header: Sequence[str], choice: Sequence[str], origin: object) -> ColumnPlaces:
        """The columns of a table that is known to have a header."""
        if choice:
            return self.by_choice(choice, header, origin)
        return (self.by_usual_names if self.recognises(header) else self.by_position)(header, origin)


def _end(*words: str) -> list[str]:
    endings = ("", "url", "uri", "page", "id", "node", "nodeid", "host", "domain", "name")
    return [word + ending for word in words for ending in endings] + [
        start + word for word in words for start in ("url", "link", "page")
    ]


LINKS = Scheme(
    usual={
        "source": _end("source", "src", "from"),
        "target": _end("target", "dst", "to", "destination", "dest"),
        "weight": ("weight", "count"),
        "anchor": ("anchor", "anchortext", "linktext"),
    },
    positional=("source", "target", "weight"),
    required=2,
    mend="Say which with --columns SOURCE,TARGET[,WEIGHT], by name or by number from 1.",
)


_PAGE_WORDS = re.compile(
    "(domain|host|(web)?site|page|ur[li]|link|address|node|vertex|article|title|user|name|id)+"
)
_TIME_WORDS = re.compile("date|time|year|month|day|period|valid")


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def plain_names(header: Sequence[str]) -> list[str]:
    """Where no usual name gives a link's ends, a pair such as `domain_from` and `domain_to` is `from` and `to`."""
    names = list(map(plain, header))
    if all(set(names) & set(LINKS.usual[end]) for end in ("source", "target")):
        return names
    stems = [name.removesuffix("from") for name in names if name.endswith("from")]
    # Further right, a pair that is not named for pages is more likely a period, such as `valid_from`.
    pairs = [
        {f"{stem}from": "from", f"{stem}to": "to"}
        for stem in stems
        if f"{stem}to" in names
        and (
            _PAGE_WORDS.fullmatch(stem)
            or (set(names[:2]) == {f"{stem}from", f"{stem}to"} and not _TIME_WORDS.search(stem))
        )
    ]
    return [pairs[0].get(name, name) for name in names] if len(pairs) == 1 else names


def _is_crawler_export(header: Sequence[str]) -> bool:
    """Whether these are the columns of Screaming Frog's inlinks or outlinks."""
    names = set(map(plain, header))
    has_ends = {"source", "destination"} <= names or {"from", "to"} <= names
    return has_ends and "type" in names and bool(names & {"follow", "statuscode", "alttext"})


def shown(fields: Sequence[str], most: int = 8) -> str:
    return ", ".join(repr(field[:60]) for field in fields[:most]) + (", ..." if len(fields) > most else "")
