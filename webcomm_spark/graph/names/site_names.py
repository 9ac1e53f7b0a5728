"""What a user means by the name of a site. Every flag and list that names one follows this rule."""

import re
from typing import NamedTuple, Self

from webcomm_spark.graph.names.urls import standard_url

SCHEME_AND_WWW = r"^(https?://)?(www\.)?"
"""A pattern for what people leave out of a name."""

_SUBDOMAINS = r"([^/?]*\.)?"
_ESCAPED_TILDE = "%7[eE]"
_SITE_URL = re.compile(r"https?://(?P<host>[^/]+?)\.?(:[0-9]+)?(?P<folder>/[^?]*)")


class NamedSite(NamedTuple):
    """A host with its subdomains, or one folder of a host. The scheme and the port make no difference.

    `www.example.org` holds `example.org` too, but not its other subdomains, which may be other people's sites.
    """

    host: str
    folder: str = ""

    @classmethod
    def of(cls, text: str) -> Self | None:
        """From `Example.org`, `*.example.org`, `.de` or `https://www.example.org/docs/`. A query names no site."""
        url = standard_url(text.strip().removeprefix("*").removeprefix("."))
        if not (parts := _SITE_URL.fullmatch(url) if isinstance(url, str) else None):
            return None
        return cls(parts["host"], re.sub(_ESCAPED_TILDE, "~", parts["folder"]).rstrip("/"))

    @property
    def pattern(self) -> str:
        """Matches the URLs, subsites and hosts that lie in the site. Python, Arrow, Spark and DuckDB read it alike."""
        bare = self.host.removeprefix("www.")
        prefix = _SUBDOMAINS if bare == self.host else rf"({_SUBDOMAINS}www\.)?"
        prefix = r"(www\.)?" if self.folder else prefix
        folder = f"(~|{_ESCAPED_TILDE})".join(map(re.escape, self.folder.split("~")))
        return rf"^(https?://)?{prefix}{re.escape(bare)}\.?(:[0-9]+)?{folder}([/?]|$)"


def site_host(text: str) -> str | None:
    """The host of a site that is named without a folder."""
    site = NamedSite.of(text)
    return site.host if site and not site.folder else None
