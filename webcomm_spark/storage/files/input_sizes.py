"""How large the inputs are, found before Spark starts so that its settings can fit them."""

from collections.abc import Iterable

from webcomm_spark.core.errors import WebcommError
from webcomm_spark.storage.files.paths import Location

_MOST_REMOTE_FOLDERS = 100  # each takes a request


def stored_bytes(paths: Iterable[str]) -> int | None:
    """The bytes in these files, folders and globs. None if only Spark could find that out, or if it would take long."""
    total = remote_folders = 0
    try:
        for location in (Location(None, path) for path in paths):
            pending = [location.status()] if location.exists() else location.matches()
            if not pending:
                return None
            while pending:
                if not (entry := pending.pop()).is_folder:
                    total += entry.size
                elif (remote_folders := remote_folders + (not location.disk_path)) > _MOST_REMOTE_FOLDERS:
                    return None
                else:
                    pending += entry.location.entries()
    except WebcommError:  # the command itself will say what is wrong
        return None
    return total
