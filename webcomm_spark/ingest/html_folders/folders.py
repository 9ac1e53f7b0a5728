"""Which inputs are folders of HTML files, and where on the web each of their files belongs."""

import re
import unicodedata
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import takewhile
from typing import NamedTuple
from urllib.parse import unquote

from pyspark.sql import SparkSession

from webcomm_spark.core import progress
from webcomm_spark.core.errors import InputError
from webcomm_spark.file_systems.path_names import printable
from webcomm_spark.graph.names.domains import has_known_suffix
from webcomm_spark.graph.names.urls import standard_url
from webcomm_spark.ingest.html_folders.file_urls import SiteFiles
from webcomm_spark.ingest.inputs.listing import is_html
from webcomm_spark.storage.files.paths import File, Location, PathLike

# Any other file may be a page, such as wget's `wiki/Node.js`. Its content decides.
_BINARY = re.compile(
    r"\.(gif|jpe?g|png|webp|avif|ico|bmp|tiff?|svgz?|woff2?|[ot]tf|eot|mp[34]|mov|avi|webm|ogg|wav|pdf|wasm|jar|zip|"
    r"gz|gzip|br|bz2|xz|zstd?|lz[4o]|snappy|deflate|w?arc|wacz|parquet)$",
    re.IGNORECASE,
)
_OTHER_INPUT = re.compile(r"\.(w?arc|wat|wacz|parquet|[ct]sv|jsonl|jl|xlsx)(\.gz)?$", re.IGNORECASE)
_HOST_FOLDER = re.compile(
    r"(localhost|(?:[\w-]+\.)+(?:[a-z][a-z0-9-]+)|\d+(?:\.\d+){3})(?:[:+_](\d+))?", re.IGNORECASE
)


class HtmlFolders(NamedTuple):
    site: SiteFiles
    pages: dict[str, File]
    """The files that may be pages, by their paths in `site`."""
    other_files: int
    warnings: list[str]


def html_folders(
    spark: SparkSession, inputs: Sequence[PathLike], files: list[File], base_url: str | None, format: str
) -> tuple[HtmlFolders | None, list[File]]:
    """The inputs that hold pages, and the files of the other inputs."""
    if format not in ("auto", "html") or not (format == "html" or any(map(is_html, files))):
        return None, files
    by_root = _by_root(spark, inputs, files, takes_files=bool(base_url), takes_all=format == "html")
    taken = {uri: file for files_of_root in by_root.values() for uri, file in files_of_root.items()}
    if not taken:
        return None, files
    given_folders = sorted(
        by_root.keys() & {Location(spark, path).uri for path in inputs}
    )  # not files or globs
    if base_url:
        scheme, _, folder = _folder_url(base_url).partition("://")
        root = common_folder(by_root)
        placed = {unquote(folder) + uri[len(root) + 1 :]: file for uri, file in taken.items()}
        whole = [unquote(folder) + f"{uri}/"[len(root) + 1 :] for uri in given_folders]
    else:
        scheme = "http"
        of_roots = {root: _by_host(root, files_of_root) for root, files_of_root in by_root.items()}
        placed = {path: file for of_root in of_roots.values() for path, file in of_root.items()}
        whole = sorted({f"{path.partition('/')[0]}/" for uri in given_folders for path in of_roots[uri]})
    placed = {unicodedata.normalize("NFC", path): file for path, file in placed.items()}
    pages = {path: file for path, file in placed.items() if file.size and _may_be_page(file)}
    if not pages:
        raise InputError(
            f"{inputs[0]} holds no HTML file that has any content. Check the path, and --format."
        )
    site = SiteFiles(set(pages), scheme, not base_url, placed.keys() - pages.keys(), tuple(whole))
    example = min(pages, key=lambda path: (not is_html(pages[path]), len(path)))
    progress.note(
        "input",
        f"HTML files are read as a site: {printable(str(pages[example].location))} is {site.url_of(example)}",
    )
    warnings = [
        f"{file.location} was skipped, since its folder is read as a site. If it holds links, ingest it separately."
        for uri, file in taken.items()
        if _OTHER_INPUT.search(uri) and uri.rpartition("/")[0] in by_root
    ][:1]
    if base_url and any(path.startswith(f"{folder}{folder.partition('/')[0]}/") for path in pages):
        warnings.append(
            "A subfolder is named for the host, as in a mirror. If this is one, leave --base-url out."
        )
    others = [file for file in files if file.location.uri not in taken]
    return HtmlFolders(site, pages, len(taken) - len(pages), warnings), others


def _by_root(
    spark: SparkSession, inputs: Sequence[PathLike], files: list[File], takes_files: bool, takes_all: bool
) -> dict[str, dict[str, File]]:
    """The files of each input that holds a page, by their URIs. A glob's root is its last folder with a plain name."""
    by_uri = {file.location.uri: file for file in files}
    uris, by_root = sorted(by_uri), dict[str, dict[str, File]]()
    for entry in (Location(spark, path) for path in inputs):
        if entry.uri in by_uri:
            root, members = entry.uri.rpartition("/")[0], [entry.uri] if takes_files or takes_all else []
        else:
            root = entry.uri if entry.exists() else re.sub(r"/[^/]*[*?[{].*", "", entry.uri)
            # `0` sorts right after `/`.
            members = uris[bisect_left(uris, f"{root}/") : bisect_left(uris, f"{root}0")]
        if members and (takes_all or any(is_html(by_uri[uri]) for uri in members)):
            by_root.setdefault(root, {}).update((uri, by_uri[uri]) for uri in members)
    return by_root


def common_folder(paths: Iterable[str]) -> str:
    """The longest path that these lie in or are equal to. It leaves the `//` of a URI as it is."""
    levels = zip(*(path.split("/") for path in paths), strict=False)
    return "/".join(names[0] for names in takewhile(lambda names: len(set(names)) == 1, levels))


def _folder_url(base_url: str) -> str:
    return re.sub(r"(/index\.html?|/)?$", "/", str(standard_url(base_url)), count=1)


def _may_be_page(file: File) -> bool:
    return is_html(file) or not _BINARY.search(file.location.name)


def _by_host(root: str, files: dict[str, File]) -> dict[str, File]:
    """The files by their paths. Either the root's folders are hosts, or the root itself is one."""
    relative = {uri[len(root) + 1 :]: file for uri, file in files.items()}
    pages = [path for path, file in relative.items() if is_html(file)] or list(relative)
    is_httrack = any(path.startswith(("hts-cache/", "hts-log.txt")) for path in relative)
    hosts = {folder: _host(folder) for folder, slash, _ in (path.partition("/") for path in pages) if slash}
    top = [relative[path] for path in pages if "/" not in path]
    # HTTrack adds an index of its own beside the hosts.
    if (
        hosts
        and all(hosts.values())
        and (is_httrack or all(b"HTTrack" in f.location.read(1 << 14) for f in top))
    ):
        parts = ((*path.partition("/"), file) for path, file in relative.items())
        return {
            f"{host}/{rest}": file for folder, slash, rest, file in parts if slash and (host := _host(folder))
        }
    root_host = _host(root.rpartition("/")[2])
    if root_host and (
        has_known_suffix(root_host.partition(":")[0])
        or re.search(r"(localhost|\.example|\.test|\d)$", root_host)
    ):
        return {f"{root_host}/{path}": file for path, file in relative.items()}
    raise InputError(
        f"{root.removeprefix('file:')} holds HTML files, such as {pages[0]}, but not in folders that are named for "
        "their hosts.\nPass --base-url https://example.org/ with the folder's own address to read it as a site. "
        "To read other files in it, such as tables, name them or use a glob."
    )


def _host(folder: str) -> str | None:
    """The host, and any port, that wget or HTTrack names such a folder for."""
    match = _HOST_FOLDER.fullmatch(folder)
    url = match and standard_url(f"http://{match[1]}:{match[2] or 80}/")
    return url.split("/")[2] if isinstance(url, str) else None
