"""From a name or a host as a user types it to the spelling that a result has."""

import re
import unicodedata
from collections.abc import Iterator
from functools import partial
from urllib.parse import urlsplit

from webcomm_spark.core.errors import InputError
from webcomm_spark.report.queries.pages import has_value, lacks_hosts, name_behind_alias, values_containing
from webcomm_spark.report.stored import StoredResult
from webcomm_spark.report.wording import one_line

_SUGGESTIONS = 3


def stored_spelling(stored: StoredResult, column: str, name: str) -> str:
    """A name or a host as the result has it: exactly as given, as ingest would spell it, or by an alias."""
    source = stored.graph if not stored.shape.scores and stored.graph else stored  # a page may be in no core
    name = name.encode(errors="replace").decode()
    is_stored = partial(has_value, source, column)
    for form in dict.fromkeys([name, unicodedata.normalize("NFC", name)]):
        if is_stored(form):
            return form
    if lacks_hosts(source):
        if column == "host":
            raise InputError(f"The names in {stored.path} are not URLs, so it has no hosts.")
    elif spelling := next(filter(is_stored, _spellings(name, column)), None):
        return spelling
    if column == "name" and stored.graph and "aliases" in stored.graph.manifest["counts"]:
        for alias in (name, *_spellings(name, column)):
            if page := name_behind_alias(stored.graph, alias):
                return page
    gist = name.lower().rpartition("://")[2].removeprefix("www.").strip("/ ")
    similar = values_containing(source, column, gist, _SUGGESTIONS)
    mend = "Check the spelling, or leave the option out to see the top names."
    if similar:
        mend = "Is it one of these?" + "".join(f"\n  {one_line(text)}" for text in similar)
    raise InputError(
        f"{stored.path} has no {'page' if column == 'name' else 'host'} {one_line(name)}.\n{mend}"
    )


def _spellings(name: str, column: str) -> Iterator[str]:
    """The standard URL, and then its subsites, host and domain, which are the names in a graph of those."""
    # These import Arrow and NumPy, which a name that is spelled exactly need not wait for.
    from webcomm_spark.graph.names.domains import registrable_domain
    from webcomm_spark.graph.names.site_names import SCHEME_AND_WWW
    from webcomm_spark.graph.names.urls import standard_url

    url = standard_url(name)
    if not isinstance(url, str):
        return
    if column == "name":
        yield url
        if "://" not in name:
            bare = re.sub(SCHEME_AND_WWW, "", url)
            yield from (f"{scheme}://{www}{bare}" for www in ("", "www.") for scheme in ("https", "http"))
    parts = urlsplit(url)
    if parts.path != "/":
        from webcomm_spark.graph.names.subsites import possible_subsites

        yield from possible_subsites(url)
    host = parts.netloc if parts.netloc.endswith("]") else parts.netloc.rsplit(":", 1)[0]
    yield host
    if column == "name":
        yield registrable_domain(host)
