"""Which revision of each reader and method is the present one.

A stored result that an older revision made still opens, but it is not "already done". Raise a number here whenever
a change gives another result for the same input and options. Raise those of the methods that build on it too.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from webcomm_spark.core.options import parameters_of
from webcomm_spark.registry import COMMANDS

REVISIONS = {
    "ingest": 3,
    "hits multilink": 2,
    "trawl": 2,
    "communities cores": 2,
    "communities dense": 2,
    "communities lattice": 2,
    "communities chart": 2,
    "communities spectral": 2,
    "communities flow": 2,
    "search": 2,
    "related": 2,
    "scope": 2,
    "gaps": 2,
    "browserank": 2,
    "usage": 2,
    "evolve": 2,
    "lists": 2,
}
"""Whatever is not listed has revision 1, as has all that a manifest does not list. The keys are:

- a command, such as `hits`;
- a command and the value of its `--method` or `--variant`, such as `hits multilink`;
- `ingest` and a kind of input: `tables` (graph files too), `archives`, `html` or `graphs`;
- `lists`, for the reader of lists of pages and of queries.
"""


def revisions_of(result: Mapping[str, Any]) -> dict[str, int]:
    """The present revision of each reader and method behind a result, from its manifest or its facts."""
    return {part: REVISIONS.get(part, 1) for part in _parts(result)}


def is_of_older_revision(result: Mapping[str, Any]) -> bool:
    stored = result.get("revisions", {})
    return any(stored.get(part, 1) < revision for part, revision in revisions_of(result).items())


def _parts(result: Mapping[str, Any]) -> Iterator[str]:
    command, options = result["command"], result["parameters"]
    yield command
    for choice in (options.get("method"), options.get("variant"), *result.get("readers", ())):
        if choice:
            yield f"{command} {choice}"
    for parameter in parameters_of(COMMANDS[command].function):
        is_list = parameter.option.is_input and str(parameter.option.metavar).startswith("FILE")
        if (
            is_list
            and command != "ingest"
            and options.get(parameter.name) not in (None, *parameter.option.words)
        ):
            yield "lists"
