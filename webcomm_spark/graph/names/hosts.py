"""The hosts and domains of many names at once, and the order of names that follows from them."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from webcomm_spark.core.arrays import Ints
from webcomm_spark.core.compiled import kernel
from webcomm_spark.core.strings import Bytes, buffers_of, strings_of, substrings
from webcomm_spark.graph.names.domains import listed_suffixes, registrable_domain
from webcomm_spark.graph.names.site_names import NamedSite
from webcomm_spark.graph.names.urls import PLAIN_HOST, TEXT, NameKind

_DOT, _SLASH, _COLON, _BRACKET = b"./:]"


def hosts_of(urls: pa.Array) -> pa.Array:
    """The hosts of standard URLs, without ports."""
    offsets, data = buffers_of(urls)
    starts, stops, _ = _host_spans(offsets, data)
    return substrings(data, starts, stops)


def without_folders(sites: pa.Array) -> pa.Array:
    """The hosts of subsites. A host stays as it is."""
    has_folders = _SLASH in buffers_of(sites)[1]
    return pc.replace_substring_regex(sites, "/.*", "") if has_folders else sites


def under_any(hosts: pa.Array, sites: Sequence[str]) -> pa.Array:
    """Whether each host is one of these hosts or domains, or lies in one."""
    return pc.match_substring_regex(hosts, "|".join(NamedSite(site).pattern for site in sites))


def depths_of(urls: pa.Array) -> NDArray[np.uint16]:
    """0 for the root page of a host, else the URL's length: the least is the page that stands for the host."""
    offsets, data = buffers_of(urls)
    is_root = _host_spans(offsets, data)[2] == offsets[1:] - 1
    return np.where(is_root, 0, np.minimum(np.diff(offsets), 2**16 - 1)).astype(np.uint16)


@kernel
def _host_spans(offsets: Ints, data: Bytes) -> tuple[Ints, Ints, Ints]:
    """Where each URL's host begins and ends, and where its path begins. Other text has an empty host."""
    starts, stops, paths = offsets[1:].copy(), offsets[1:].copy(), offsets[1:].copy()
    for row in range(len(starts)):
        at, end = offsets[row] + 4, offsets[row + 1]
        at += at < end and data[at] != _COLON  # the s of https
        if at + 2 < end and data[at] == _COLON and data[at + 1] == data[at + 2] == _SLASH:
            at, port = at + 3, -1
            starts[row] = at
            while at < end and data[at] != _SLASH:
                if data[at] == _COLON:
                    port = at
                elif data[at] == _BRACKET:  # the colons so far were those of an IPv6 address
                    port = -1
                at += 1
            stops[row], paths[row] = at if port < 0 else port, at
    return starts, stops, paths


def domains_of(hosts: pa.Array) -> pa.Array:
    """`registrable_domain` of each host or subsite.

    How many labels the domain has depends only on the host's longest suffix that occurs in the public suffix list.
    So the list is asked once for each such suffix.
    """
    hosts = without_folders(hosts.cast(TEXT))
    offsets, data = buffers_of(hosts)
    suffixes, labels = _listed_suffixes(), np.full(len(hosts), 2)
    rows, count = np.arange(len(hosts)), 1
    while len(rows):
        starts, stops = offsets[rows], offsets[rows + 1]
        cuts = _last_labels(starts, stops, data, np.full(len(rows), count))
        suffix_places = pc.index_in(substrings(data, cuts, stops), suffixes).fill_null(-1).to_numpy()
        is_listed = suffix_places >= 0
        distinct = np.flatnonzero(np.bincount(suffix_places[is_listed]))
        known = np.zeros(len(suffixes), np.int64)
        known[distinct] = [_domain_labels(suffix) for suffix in suffixes.take(distinct).to_pylist()]
        labels[rows[is_listed]] = known[suffix_places[is_listed]]
        rows, count = rows[is_listed & (cuts > starts)], count + 1
    domains = substrings(
        data, _last_labels(offsets[:-1].copy(), offsets[1:].copy(), data, labels), offsets[1:]
    )
    is_odd = pc.invert(pc.match_substring_regex(hosts, f"^{PLAIN_HOST}$"))
    is_odd = pc.or_(is_odd, pc.match_substring_regex(hosts, "xn--"))
    odd = pa.array(map(registrable_domain, hosts.filter(is_odd).to_pylist()), TEXT)
    return pc.replace_with_mask(domains, is_odd, odd) if odd else domains


@cache
def _listed_suffixes() -> pa.Array:
    rules = (suffix.split(".") for suffix in listed_suffixes())
    return pa.array({".".join(labels[start:]) for labels in rules for start in range(len(labels))}, TEXT)


@cache
def _domain_labels(suffix: str) -> int:
    return registrable_domain(f"_._.{suffix}").count(".") + 1


@kernel
def _last_labels(starts: Ints, stops: Ints, data: Bytes, counts: Ints) -> Ints:
    """Where the last `counts` labels of each host begin."""
    cuts = np.empty(len(starts), np.int64)
    for row in range(len(starts)):
        at, left = stops[row], counts[row]
        while at > starts[row]:
            left -= data[at - 1] == _DOT
            if not left:
                break
            at -= 1
        cuts[row] = at
    return cuts


def with_labels_reversed(hosts: pa.Array) -> pa.Array:
    """`com.example.www` for `www.example.com`, and the other way round."""
    offsets, data = buffers_of(hosts)
    return strings_of(offsets - offsets[0], _reversed(offsets, data))


@kernel
def _reverse(data: Bytes, start: int, stop: int, separator: int, output: Bytes, at: int) -> None:
    """Write the labels of `data[start:stop]` in reverse order to `output`, from `at` on."""
    label = stop
    while True:
        while label > start and data[np.uint64(label - 1)] != _DOT:
            label -= 1
        for place in range(stop - label):
            output[np.uint64(at + place)] = data[np.uint64(label + place)]
        at += stop - label
        if label == start:
            return
        output[at] = separator
        at += 1
        label = stop = label - 1


@kernel
def _reversed(offsets: Ints, data: Bytes) -> Bytes:
    output = np.empty(offsets[-1] - offsets[0], np.uint8)
    for row in range(len(offsets) - 1):
        _reverse(data, offsets[row], offsets[row + 1], _DOT, output, offsets[row] - offsets[0])
    return output


def sort_keys(names: pa.Array, kind: NameKind) -> pa.Array:
    """Text whose byte order is the order of page ids."""
    if kind == "text":
        return names
    if kind == "integer":
        negative = pc.match_substring_regex(names, "^-[0-9]{1,20}$")
        below_zero = [f"-{10**20 + int(name):021}" for name in names.filter(negative).to_pylist()]
        prefixes = pc.replace_with_mask(pc.ascii_lpad(names, 21, "0"), negative, pa.array(below_zero, TEXT))
        return pc.binary_join_element_wise(prefixes, names, pa.scalar("", TEXT))
    offsets, data = buffers_of(names)
    starts, stops = (
        _host_spans(offsets, data)[:2] if kind == "url" else (offsets[:-1].copy(), offsets[1:].copy())
    )
    if kind == "subsite":
        stops = starts + np.diff(buffers_of(without_folders(names))[0])
    return strings_of(*_keys_by_host(offsets, data, starts, stops))


@kernel
def _keys_by_host(offsets: Ints, data: Bytes, starts: Ints, stops: Ints) -> tuple[Ints, Bytes]:
    """Each name's host with its labels reversed, and then the rest of the name.

    The separators sort below every character of a host, so a domain's hosts are neighbours:
    `example.no`, `example.no.`, `a.example.no`, and only then `example-b.no`.
    """
    ends = np.zeros(len(offsets), np.int64)
    keys = np.empty(offsets[-1] - offsets[0] + len(starts), np.uint8)
    for row in range(len(starts)):
        start, stop, at = starts[row], stops[row], ends[row]
        is_absolute = stop > start and data[stop - 1] == _DOT
        _reverse(data, start, stop - is_absolute, 2, keys, at)
        at += stop - is_absolute - start
        keys[at] = is_absolute
        at += 1
        for first, last in ((offsets[row], start), (stop, offsets[row + 1])):
            for place in range(last - first):
                keys[np.uint64(at + place)] = data[np.uint64(first + place)]
            at += last - first
        ends[row + 1] = at
    return ends, keys
