"""What a user means by the name of a site. Every flag and list that names one follows this rule."""

import re
from typing import NamedTuple, Self

from webcomm_spark.graph.hosts import registrable_domain
from webcomm_spark.graph.names import standard_url

SCHEME_AND_WWW = r"^(https?://)?(www\.)?"
"""A pattern for what people leave out of a name."""

_ESCAPED_TILDE = "%7[eE]"
_SITE_URL = re.compile(r"https?://(?P<host>[^/]+?)\.?(:[0-9]+)?(?P<folder>/[^?]*)")


class NamedSite(NamedTuple):
    """A host with its subdomains, or one folder of a host. The scheme, the port and `www.` make no difference."""

    host: str
    folder: str = ""

    @classmethod
    def of(cls, text: str) -> Self | None:
        """From `Example.org`, `*.example.org`, `.de` or `https://www.example.org/docs/`. A query names no site."""
        url = standard_url(text.strip().removeprefix("*").removeprefix("."))
        if not (parts := _SITE_URL.fullmatch(url) if isinstance(url, str) else None):
            return None
        host = parts["host"]
        if host != registrable_domain(host):  # www.gov.uk is one site, and gov.uk is thousands
            host = host.removeprefix("www.")
        return cls(host, re.sub(_ESCAPED_TILDE, "~", parts["folder"]).rstrip("/"))

    @property
    def pattern(self) -> str:
        """Matches the URLs, subsites and hosts that lie in the site. Python, Arrow, Spark and DuckDB read it alike."""
        subdomains = r"(www\.)?" if self.folder else r"([^/?]*\.)?"
        folder = f"(~|{_ESCAPED_TILDE})".join(map(re.escape, self.folder.split("~")))
        return rf"^(https?://)?{subdomains}{re.escape(self.host)}\.?(:[0-9]+)?{folder}([/?]|$)"


def site_host(text: str) -> str | None:
    """The host of a site that is named without a folder."""
    site = NamedSite.of(text)
    return site.host if site and not site.folder else None
