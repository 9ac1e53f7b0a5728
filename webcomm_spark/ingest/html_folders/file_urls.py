"""The URLs of a site's files, and the file that a link leads to. Nothing here needs Spark."""

import os
import re
from collections.abc import Iterator, Set
from dataclasses import dataclass
from functools import cached_property
from urllib.parse import quote, unquote

from webcomm_spark.file_systems.path_names import is_hidden
from webcomm_spark.graph.names.urls import standard_url

_INDEX = re.compile(r"(?<=/)index\.html?(?=\?|$)")
_ADDED_BY_WGET = re.compile(r"(\?.*|\.(php\d?|aspx?|jsp|cfm|cgi))\.html$")
# HTTrack puts a hash of the query into the file's name, and keeps the query in its links.
_RENAMED_BY_HTTRACK = re.compile(r"([^?]*[0-9a-f]{4}(-[0-9]+)?\.html)\?")
_PLAIN_IN_URL = "/?!$&'()*+,;=:@[]|^~"


@dataclass(frozen=True)
class SiteFiles:
    """A file is known by its path, which is its URL without the scheme and not percent-encoded."""

    paths: Set[str]
    """The paths of the files that may be pages."""
    scheme: str
    is_mirror: bool
    """Whether each host has a folder. A mirror records no schemes, and may link to another host by `../host/`."""
    other_paths: Set[str] = frozenset()
    """The paths of the other files, such as images."""
    fully_listed_folders: tuple[str, ...] = ()
    """The paths of the folders all of whose files are known, each with a last slash."""

    @cached_property
    def hosts(self) -> Set[str]:
        """Each with its port, if it has one."""
        return {path.partition("/")[0] for path in self.paths}

    def url_of(self, path: str) -> str:
        host, _, rest = path.partition("/")
        rest = quote(os.fsencode(_ADDED_BY_WGET.sub(r"\1", rest) if self.is_mirror else rest), _PLAIN_IN_URL)
        if "?" in rest:  # wget keeps the escapes of a query
            rest = re.sub(r"%25(?=[0-9A-F]{2})(?![^?]*\?)", "%", rest)
        return _INDEX.sub("", str(standard_url(f"{self.scheme}://{host}/{rest}")))

    def target_of(self, url: str) -> str:
        """The page that a server of these files would give for a standard URL.

        A URL of these hosts that has no file still loses its `index.html`. One of another host stays as it is.
        """
        scheme, _, address = url.partition("://")
        host, _, rest = address.partition("/")
        if host not in self.hosts or not (self.is_mirror or scheme == self.scheme):
            return url
        path = next(filter(self.paths.__contains__, self._paths_to_try(host, rest)), None)
        return self.url_of(path) if path else _INDEX.sub("", f"{self.scheme}://{address}")

    def status_of(self, url: str) -> tuple[int | None, str | None]:
        """What a server of these files would answer for a URL from `target_of`, and the file that it would give.

        The status is None outside the site, and where files may be missing from the listing.
        """
        scheme, _, address = url.partition("://")
        host, _, rest = address.partition("/")
        if host not in self.hosts or scheme != self.scheme:
            return None, None
        if path := self._file_for(host, rest):
            return 200, path
        if "?" in rest and self._file_for(host, rest.partition("?")[0]):
            return None if self.is_mirror else 200, None  # a server of plain files ignores the query
        wanted = unquote(address, errors="surrogateescape").partition("?")[0]
        folder = next((folder for folder in self.fully_listed_folders if wanted.startswith(folder)), None)
        is_listed = folder is not None and not any(map(is_hidden, wanted[len(folder) :].split("/")))
        return 404 if is_listed else None, None

    def _file_for(self, host: str, rest: str) -> str | None:
        paths = self._paths_to_try(host, rest)
        return next((path for path in paths if path in self.paths or path in self.other_paths), None)

    def _paths_to_try(self, host: str, rest: str) -> Iterator[str]:
        spellings = [unquote(rest, errors="surrogateescape"), rest]
        before, mark, query = spellings[0].partition("?")
        spellings.append(before + mark + query.replace("/", "%2F"))  # as wget names a file
        if self.is_mirror and (renamed := _RENAMED_BY_HTTRACK.match(spellings[0])):
            spellings.append(renamed[1])
        for spelling in dict.fromkeys(spellings):
            # `../b.org/x` on a.org's top page has been resolved to `a.org/b.org/x`.
            for path in (f"{host}/{spelling}", spelling) if self.is_mirror else (f"{host}/{spelling}",):
                name, mark, query = path.partition("?")
                yield path
                yield f"{path}.html"
                for index in ("index.html", "index.htm"):
                    yield f"{name.removesuffix('/')}/{index}{mark}{query}"
