"""What a result is, told from its columns and its manifest, so that a new method needs no code here."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from webcomm_spark.core.listings import listing_of
from webcomm_spark.core.progress import log
from webcomm_spark.registry import COMMANDS, RUN
from webcomm_spark.storage.files.integrity import MAIN_TABLE

MOST_TOPICS = 16
"""How many topics or queries have their rankings shown."""

# A column that has the name of a command has its title too.
_TITLES = {name: command.title for name, command in COMMANDS.items() if command.title.lower() == name} | {
    "score": "Likeness"
}
_RUN_FOLDERS = ["graph", "pagerank", "hits", "clusters", "communities", "cores"]


@dataclass(frozen=True)
class Shape:
    scores: tuple[str, ...] = ()
    """The columns to rank pages by, if it is a ranking."""
    topic: str | None = None
    """`topic` or `query`, if it has a ranking for each value of such a column."""
    group: str | None = None
    """`core` or `community`, if it lists groups of pages."""
    has_member_scores: bool = False

    @classmethod
    def of(cls, columns: Iterable[tuple[str, str]], result: Mapping[str, Any]) -> "Shape":
        """From each column's name and SQL type. A table that has a `Listing` is displayed by that alone."""
        types = {name: kind.lower() for name, kind in columns}
        if not {"id", "name", "host"} <= types.keys() or listing_of(result, MAIN_TABLE):
            return cls()
        for group in ("core", "community"):
            if {group, "role"} <= types.keys():
                return cls(group=group, has_member_scores="score" in types)
        topic = next((name for name in ("topic", "query") if name in types), None)
        return cls(tuple(name for name, kind in types.items() if kind == "double"), topic)


def is_from_a_graph(result: Mapping[str, Any]) -> bool:
    command = (COMMANDS | {"run": RUN}).get(result["command"])
    return command is None or command.takes not in ("files", "nothing")


def is_audit(result: Mapping[str, Any]) -> bool:
    return bool(result["command"] == "audit")


def is_leiden(result: Mapping[str, Any]) -> bool:
    return "lone_pages" in result["counts"]


def is_by_strength(result: Mapping[str, Any]) -> bool:
    """Whether its communities are listed strongest first. Format 1 has no strength."""
    has_strength = any("strength" in summary for summary in result.get("first", ()))
    return has_strength and result["parameters"].get("method") in ("cores", "dense", "lattice")


def summary_order(result: Mapping[str, Any]) -> list[str]:
    """The columns by which its communities are listed, with `-` before those that descend."""
    if result["parameters"].get("method") == "connectivity":
        return ["-innermost", "-connectivity", "community"]
    return ["-strength", "community"] if is_by_strength(result) else ["community"]


def order_remark(result: Mapping[str, Any]) -> str:
    remarks = {"-strength": ", strongest first", "-innermost": ", most tightly knit first"}
    return remarks.get(summary_order(result)[0], "")


def warn_if_unfinished(name: str, folder: object) -> None:
    """Warn of a folder without a manifest, but only if `run` writes that folder: any other may be the user's."""
    if name in _RUN_FOLDERS:
        log.warning("%s is left out, since it has no valid _manifest.json.", folder)


def title_of(word: str) -> str:
    """A column or a command, as a heading."""
    return _TITLES.get(word, word.replace("_", " ").capitalize())


def reading_order(folder: str) -> tuple[int, str]:
    """A sort key that puts the folders of a run before any that were added to it."""
    return (_RUN_FOLDERS.index(folder) if folder in _RUN_FOLDERS else len(_RUN_FOLDERS), folder)
