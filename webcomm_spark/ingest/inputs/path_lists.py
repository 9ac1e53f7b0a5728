"""Lists of input files, such as Common Crawl's `warc.paths.gz`: a path on each line.

A line is a URI, or an absolute path. Or it is relative to a folder above the list, as Common Crawl's are to the top
of its bucket and of its web site.
"""

import os
import re
from collections import defaultdict
from functools import partial

from webcomm_spark.core.errors import InputError
from webcomm_spark.file_systems import uris
from webcomm_spark.file_systems.concurrency import concurrently
from webcomm_spark.file_systems.path_names import refuse_secrets
from webcomm_spark.ingest.decoding.compression import intact
from webcomm_spark.ingest.decoding.encodings import decoded, encoding_of
from webcomm_spark.ingest.decoding.files import HEAD_BYTES
from webcomm_spark.storage.files.paths import File, Location, PathLike

_MOST_BYTES = 256 << 20
_LEAST_FILES_TO_LIST = 20  # of one folder; fewer are looked up one by one


def is_path_list(path: PathLike) -> bool:
    return bool(re.search(r"\.paths(\.gz)?$", os.fspath(path)))


def listed_files(path_list: Location) -> list[File]:
    """A file that is missing is an error."""
    lines = _lines(path_list)
    relative = [line for line in lines if not (uris.split(line)[0] or line.startswith("/"))]
    for line in lines:
        refuse_secrets(line if uris.split(line)[0] else f"{path_list.parent.uri}/{line}")
    base = _base(path_list, relative[0]) if relative else path_list
    folders = defaultdict(list)
    for line in lines:
        folder, slash, name = line.rpartition("/")
        folders[folder + slash].append(name)
    files = []
    for folder, names in folders.items():
        root = uris.split(folder)[0]
        is_relative = not (root or folder.startswith("/"))
        # A list from elsewhere must not make this machine read its own files, or use its credentials on other stores.
        if not (is_relative or path_list.disk_path or root == uris.split(path_list.uri)[0]):
            raise InputError(
                f"{path_list} names {folder}{names[0]}, which is outside the list's bucket or server. "
                "To allow that, use a local copy of the list."
            )
        location = base / folder if is_relative else Location(path_list.spark, folder)
        files += location.backend.on_driver(partial(_files_in, location, names))
    return files


def _lines(path_list: Location) -> list[str]:
    content = bytearray()
    for block in intact([path_list.read(_MOST_BYTES + 1)], str(path_list)):
        content += block
        if len(content) > _MOST_BYTES:
            raise InputError(f"{path_list} is a list of paths with over {_MOST_BYTES >> 20} MiB. Split it.")
    encoding = encoding_of(bytes(content[:HEAD_BYTES]), None, str(path_list))
    text = "".join(decoded([bytes(content)], encoding, str(path_list)))
    lines = list(dict.fromkeys(filter(None, map(str.strip, text.splitlines()))))
    if not lines:
        raise InputError(f"{path_list} is empty: it lists no path.")
    return lines


def _base(path_list: Location, line: str) -> Location:
    """The folder above the list in which this relative path exists."""
    folders = [path_list.parent]
    while not folders[-1].is_root:
        folders.append(folders[-1].parent)
    # Common Crawl's lists lie below the folder that their lines begin with, so that is tried first.
    first_name = line.partition("/")[0]
    likely = [folder.parent for folder in folders[:-1] if folder.name == first_name]
    for folder in likely + folders:
        if (folder / line).exists():
            return folder
    raise InputError(
        f"{path_list} names {line}, which is in no folder above it.\n"
        "Begin each line with the address of its source, as `sed 's|^|s3a://commoncrawl/|'` does."
    )


def _files_in(folder: Location, names: list[str]) -> list[File]:
    can_list = len(names) >= _LEAST_FILES_TO_LIST and not uris.is_web(folder.uri)
    listed = folder.files() if can_list else {}
    files = concurrently(lambda name: listed.get(name) or (folder / name).status(), names)
    for file in files:
        if file.is_folder:
            raise InputError(f"{file.location} is a folder, and a list of paths must name files.")
    return files
