"""The definition of trawling in plain Python. It shares no code with the package."""

from collections import Counter
from fractions import Fraction
from functools import partial


def host_of(name):
    return name.split("/")[2] if "://" in name else name


def site_of(name, site):
    """The tests' hosts are all under one-label suffixes, so a domain is the last two labels."""
    return host_of(name) if site == "host" else ".".join(host_of(name).split(".")[-2:])


def mirrors(links_of):
    large = {fan: links for fan, links in links_of.items() if len(links) > 10}
    return {
        fan
        for fan, links in large.items()
        for other, theirs in large.items()
        if other < fan and Fraction(len(links & theirs), len(links | theirs)) >= Fraction(95, 100)
    }


def candidate_graph(pairs, *, min_fan_hosts=6, max_in_degree=50, site="domain", no_filters=False):
    links_of = {}
    for fan, center in pairs:
        if no_filters or site_of(fan, site) != site_of(center, site):
            links_of.setdefault(fan, set()).add(center)
    if not no_filters:
        links_of = {fan: to for fan, to in links_of.items() if len(set(map(host_of, to))) >= min_fan_hosts}
        for fan in mirrors(links_of):
            del links_of[fan]
    in_degree = Counter(center for links in links_of.values() for center in links)
    popular = {center for center, degree in in_degree.items() if 0 < max_in_degree < degree}
    return {fan: links - popular for fan, links in links_of.items()}


def bicliques(links_of, fans, centers):
    """The center sets of maximal bicliques are exactly the intersections of fans' link sets."""
    closed = set()
    for links in map(frozenset, links_of.values()):
        closed |= {
            common for common in [links, *(links & other for other in closed)] if len(common) >= centers
        }
    found = {(frozenset(fan for fan, to in links_of.items() if common <= to), common) for common in closed}
    return {core for core in found if len(core[0]) >= fans}


def cores(pairs, *, fans=3, centers=3, **filters):
    found = bicliques(candidate_graph(pairs, **filters), fans, centers)
    if filters.get("no_filters"):
        return found
    site = partial(site_of, site=filters.get("site", "domain"))
    return {core for core in found if len(set(map(site, core[0]))) >= fans}
