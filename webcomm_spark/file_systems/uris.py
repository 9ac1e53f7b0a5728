"""Paths as absolute URIs, spelled as Hadoop spells them."""

import posixpath
import re

_URI = re.compile(r"(?:([^/:]+):(?=/)(?://([^/]*))?)?(.*)", re.DOTALL)
"""The scheme, the authority and the path. A name such as `10:15.tsv` has no scheme."""


def split(uri: str) -> tuple[str, str]:
    """The file system's part, such as `hdfs://host:8020`, and the path."""
    scheme, authority, path = _parts(uri)
    return (f"{scheme}://{authority}" if authority else f"{scheme}:" if scheme else ""), path


def is_fully_qualified(text: str) -> bool:
    """Whether it means the same whatever the default file system and the working directory."""
    scheme, authority, _ = _parts(text)
    return scheme == "file" or bool(authority)


def is_web(text: str) -> bool:
    return _parts(text)[0] in ("http", "https")


def absolute(text: str, working_directory: str = "") -> str:
    """`working_directory` is a URI on the default file system. A complete path needs none."""
    root, path = split(text)
    if is_web(text):  # to a web server `//` is not `/`, as in the URLs of an archive
        return root + (path.rstrip("/") or "/")
    default_root, default_path = split(working_directory)
    if not root:
        root, path = default_root, posixpath.join(default_path, path)
    elif not is_fully_qualified(text) and default_root.startswith(root):
        root = default_root
    return root + posixpath.normpath("/" + path.lstrip("/"))


def _parts(uri: str) -> tuple[str, str, str]:
    match = _URI.fullmatch(uri)
    assert match
    return match[1] or "", match[2] or "", match[3]
