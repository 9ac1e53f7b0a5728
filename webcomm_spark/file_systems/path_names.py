"""Rules for the text of a path."""

import re

from webcomm_spark.core.errors import InputError
from webcomm_spark.file_systems import uris

# A secret key for S3 may have a slash in it, but digits before a slash are a port.
_PASSWORD = re.compile(r"[^/:]+://[^/@:]*:(?!\d+/)[^@]*@")


def refuse_secrets(path: str) -> None:
    """Refuse a path that holds a secret, since logs and manifests show paths."""
    if _PASSWORD.match(path):
        raise InputError(
            "A path holds a password, which logs and manifests would show. Leave it out of the path, and give "
            "it as a Hadoop setting under [spark] in a --config file."
        )
    if uris.is_web(path) and ("?" in path or "@" in uris.split(path)[0]):
        raise InputError(
            "An input URL has `?query` or `user@`, which may hold a secret that logs and manifests would show. "
            "Download the file first."
        )


def printable(path: str) -> str:
    """A path in which each byte that is not UTF-8 has become a question mark."""
    return path.encode(errors="replace").decode()


def require_utf8(path: str) -> None:
    if (shown := printable(path)) != path:
        raise InputError(
            f"Spark cannot use {shown.removeprefix('file:')}, whose name is not UTF-8. Rename it."
        )


def is_hidden(name: str) -> bool:
    """Whether Spark skips a file of this name. `_date=1` is a partition, and `._COPYING_` ends an unfinished copy."""
    return name.startswith(".") or name.endswith("._COPYING_") or (name.startswith("_") and "=" not in name)
