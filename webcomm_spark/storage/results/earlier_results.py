"""Which of the results that a glob matches came before this run.

It is the last whose path sorts before this run's own. File times play no part, since they change when a week is
done again or results are copied.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from webcomm_spark.core.errors import InputError
from webcomm_spark.storage.files import manifest
from webcomm_spark.storage.files.on_driver import on_driver
from webcomm_spark.storage.files.paths import Location

_WILDCARD = re.compile(r"[*?\[{]")
_output = ContextVar[Location | None]("output", default=None)


@contextmanager
def writing_to(output: Location) -> Iterator[None]:
    """In this block, `current_output` is this path."""
    token = _output.set(output)
    try:
        yield
    finally:
        _output.reset(token)


def current_output() -> Location | None:
    """Where the running command will publish its result. None for a call from Python."""
    return _output.get()


@on_driver
def earlier_result(path_or_glob: Location, *paths_of_this_run: Location | None) -> Location | None:
    """The path itself, or for a glob its last finished match before this run. None if there is none yet.

    The first of this run's paths that lies in the glob's folder gives its place in the order. A run that lies elsewhere
    comes after all matches.
    """
    if path_or_glob.exists() or not path_or_glob.is_glob:
        return path_or_glob
    root = path_or_glob.glob_root()
    names = _names_below(root, path_or_glob)
    finished = [file.location.parent for file in (path_or_glob / manifest.FILE_NAME).matches()]
    if not finished and any(_WILDCARD.search(name) and not re.search(r"[*?]", name) for name in names):
        raise InputError(f"{path_or_glob} does not exist, and as a glob it matches no result.")
    # Paths are compared only up to the last wildcard, since the names after it are those of a run's own results.
    depth = 1 + max((place for place, name in enumerate(names) if _WILDCARD.search(name)), default=len(names))
    for path in filter(None, paths_of_this_run):
        if position := _names_below(root.resolved(), path.resolved()) or _names_below(root, path):
            finished = [
                match
                for match in finished
                if _names_below(root, match)[:depth] < position[:depth] and not match.holds(path)
            ]
            break
    return max(finished, key=lambda match: _names_below(root, match), default=None)


def _names_below(folder: Location, path: Location) -> list[str]:
    """The names that lead from the folder to the path. There are none if it lies elsewhere."""
    prefix = folder.uri.rstrip("/") + "/"
    return path.uri.removeprefix(prefix).split("/") if path.uri.startswith(prefix) else []
