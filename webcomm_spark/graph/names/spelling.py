"""Normalising many names at once: each gets its standard spelling."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from webcomm_spark.graph.names.accents import composed, unstable_escapes
from webcomm_spark.graph.names.hosts import domains_of, hosts_of, under_any
from webcomm_spark.graph.names.subsites import SiteDepths, subsites_of
from webcomm_spark.graph.names.urls import MAX_NAME_BYTES, PLAIN_HOST, TEXT, Level, Verdict, standard_url

# Most URLs are spelled the standard way already, and matching these patterns proves it
# some twenty times faster than the parser would.
_PLAIN = r"[A-Za-z0-9._~!$&()*+,;=:@/%-]"
_PATH = rf"/{_PLAIN}*(\?({_PLAIN}|\?)*)?"
_STANDARD = rf"^https?://{PLAIN_HOST}{_PATH}$"
_DOUBTFUL = r"/\.|%2[eE]|xn--"
_ESCAPED_LETTER = "%[C-Fc-f]"
_ABBREVIATED = {rf"^{PLAIN_HOST}$": ("http://", "/"), rf"^https?://{PLAIN_HOST}$": ("", "/")}
_ABBREVIATED[rf"^{PLAIN_HOST}{_PATH}$"] = ("http://", "")
"""Maps a pattern to the prefix and the suffix that make such a name standard."""


class Spelling(NamedTuple):
    """For each raw name, its standard spelling and its verdict. Only a good name's spelling has a meaning."""

    names: pa.Array
    verdicts: NDArray[np.uint8]


def spell(
    raw: pa.Array, as_urls: bool, level: Level = "page", within: Sequence[str] = (), depths: SiteDepths = ()
) -> Spelling:
    """Above the level of pages, a URL is replaced by its site. If `within` has sites, only their URLs are good."""
    names = raw.cast(TEXT).fill_null("")
    sizes, verdicts = pc.binary_length(names).to_numpy(), np.zeros(len(names), np.uint8)
    verdicts[sizes == 0], verdicts[sizes > MAX_NAME_BYTES] = Verdict.MISSING, Verdict.TOO_LONG
    if not as_urls:
        return Spelling(composed(names), verdicts)
    urls = _standard_urls(names, verdicts)
    if within:
        is_inside = under_any(hosts_of(urls), within)
        verdicts[(verdicts == Verdict.GOOD) & ~is_inside.to_numpy(zero_copy_only=False)] = Verdict.OTHER_SITE
    return Spelling(sites_of(urls, level, depths), verdicts)


def sites_of(urls: pa.Array, level: Level, depths: SiteDepths) -> pa.Array:
    if level == "subsite":
        return subsites_of(urls, depths)
    return urls if level == "page" else hosts_of(urls) if level == "host" else domains_of(hosts_of(urls))


def _standard_urls(names: pa.Array, verdicts: NDArray[np.uint8]) -> pa.Array:
    """Fills in the verdicts of the names that are no URLs."""

    def matching(texts: pa.Array, pattern: str) -> NDArray[np.bool_]:
        return np.asarray(pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False))

    is_good, is_doubtful = verdicts == Verdict.GOOD, matching(names, f"{_DOUBTFUL}|{_ESCAPED_LETTER}")
    if is_doubtful.any() and matching(doubtful := names.filter(is_doubtful), _ESCAPED_LETTER).any():
        # This pattern takes a while to build, and most inputs never need it.
        is_doubtful[np.flatnonzero(is_doubtful)] = matching(doubtful, f"{_DOUBTFUL}|{unstable_escapes()}")
    rows = np.flatnonzero(is_good & (is_doubtful | ~matching(names, _STANDARD)))
    if not len(rows):
        return names
    parts, places = [names], np.arange(len(names))

    def respell(positions: NDArray[np.intp], urls: pa.Array) -> None:
        places[positions] = sum(map(len, parts)) + np.arange(len(positions))
        parts.append(urls)

    for pattern, ends in _ABBREVIATED.items():
        unproven = names.take(rows)
        if (fits := matching(unproven, pattern) & ~is_doubtful[rows]).any():
            before, after, nothing = (pa.scalar(text, TEXT) for text in (*ends, ""))
            respell(rows[fits], pc.binary_join_element_wise(before, unproven.filter(fits), after, nothing))
            rows = rows[~fits]
    urls = [standard_url(text) for text in names.take(rows).to_pylist()]
    verdicts[rows] = [Verdict.GOOD if isinstance(url, str) else url for url in urls]
    respell(rows, pa.array([url if isinstance(url, str) else "" for url in urls], TEXT))
    return pa.concat_arrays(parts).take(places)
