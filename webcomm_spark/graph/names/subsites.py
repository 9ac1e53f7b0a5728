"""The sites within a host: `host/~user`, or the folders at a depth that is known for the host."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.names.hosts import hosts_of, under_any, without_folders
from webcomm_spark.graph.names.site_names import site_host
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.spark.workers import Batches

SiteDepths = tuple[tuple[str, int], ...]
"""Hosts or domains, each with the number of folders that name a site there."""

MAX_SITE_DEPTH = 16

_SEGMENT = "/[^/]+"
# A last segment with no slash after it is a folder too, unless a dot makes it a file. But `/~j.doe` is a user.
_ENDS_IN_FOLDER = r"^(/~[^/]+|.*/[^/.]+)$"


def parse_site_depths(text: str | None) -> SiteDepths:
    """The value of `--site-depth`."""
    depths: dict[str, int] = {}
    for entry in () if text is None else text.split(","):
        site, _, number = map(str.strip, entry.partition("="))
        host = site_host(site)
        if host is None or not re.fullmatch("[0-9]{1,2}", number) or int(number) > MAX_SITE_DEPTH:
            raise InputError(
                f"--site-depth must be hosts with a number of folders from 0 to {MAX_SITE_DEPTH}, such as "
                f"github.com=1,geocities.com=2, not {entry!r}."
            )
        if depths.setdefault(host, int(number)) != int(number):
            raise InputError(f"--site-depth gives {host} two depths. Keep one.")
    return tuple(depths.items())


def subsites_of(urls: pa.Array, depths: SiteDepths = ()) -> pa.Array:
    """The subsite of each standard URL, such as `a.org/~ann`, or else its host. A subsite is its own subsite."""
    sites = hosts_of(urls)
    may_have_one = pc.match_substring_regex(urls, "/(~|%7[eE])")
    if depths:
        may_have_one = pc.or_(may_have_one, under_any(sites, [host for host, _ in depths]))
    if not may_have_one.true_count:
        return sites
    hosts = sites.filter(may_have_one)
    folders = _site_folders(hosts, _paths(urls.filter(may_have_one)), depths)
    # The slash stays after a dot, or the name would be read as that of a file.
    folders = pc.replace_substring_regex(folders, "(/[^/.]+)/$", r"\1")
    subsites = pc.binary_join_element_wise(hosts, folders, pa.scalar("", TEXT))
    return pc.replace_with_mask(sites, may_have_one, subsites)


def possible_subsites(url: str) -> list[str]:
    """The subsites that a standard URL may belong to if the graph's depths are not known, the longest first."""
    urls, (host,) = pa.array([url], TEXT), hosts_of(pa.array([url], TEXT)).to_pylist()
    depths = [
        (),
        *(((host.removesuffix("."), depth),) for depth in range(1, min(url.count("/"), MAX_SITE_DEPTH + 1))),
    ]
    return sorted(
        {subsites_of(urls, site_depths)[0].as_py() for site_depths in depths} - {host}, key=len, reverse=True
    )


def hosts_with_subsites(depths: SiteDepths, pages: Batches) -> Batches:
    """For each batch of a graph's pages, the listed hosts that have a subsite of their depth in it."""
    for batch in pages:
        names = batch["name"]
        hosts, folders = without_folders(names), pc.count_substring_regex(names, _SEGMENT)
        subsite_hosts = [
            host
            for host, depth in depths
            if under_any(hosts.filter(pc.equal(folders, depth)), [host]).true_count
        ]
        yield pa.record_batch({"host": pa.array(subsite_hosts, pa.string())})


def _paths(urls: pa.Array) -> pa.Array:
    """The URLs' paths, with unescaped tildes and a slash after every folder."""
    paths = pc.replace_substring_regex(_first_match(urls, "[^/]*//[^/]*(?P<found>[^?]*)"), "/%7[eE]", "/~")
    return pc.replace_substring_regex(paths, _ENDS_IN_FOLDER, r"\1/")


def _site_folders(hosts: pa.Array, paths: pa.Array, depths: SiteDepths) -> pa.Array:
    of_users = _first_match(paths, f"(?P<found>(?:{_SEGMENT})*?/~[^/]+/)").fill_null("")
    folders = of_users
    for host, depth in sorted(depths, key=lambda entry: len(entry[0])):  # so that the longest decides
        is_listed = under_any(hosts, [host])
        if (bare := host.removeprefix("www.")) != host and bare in dict(depths):  # `bare` has its own depth
            is_listed = pc.and_(is_listed, pc.not_equal(hosts, bare))
        if is_listed.true_count:
            deep = _first_match(paths.filter(is_listed), f"(?P<found>(?:{_SEGMENT}){{{depth}}}/)")
            listed_folders = pc.replace_substring_regex(
                pc.coalesce(deep, of_users.filter(is_listed)), "^/$", ""
            )
            folders = pc.replace_with_mask(folders, is_listed, listed_folders)
    return folders


def _first_match(texts: pa.Array, pattern: str) -> pa.Array:
    """The group `found` of a pattern at the start of each text, or null."""
    return pc.extract_regex(texts, f"^{pattern}").flatten()[0].cast(TEXT)
