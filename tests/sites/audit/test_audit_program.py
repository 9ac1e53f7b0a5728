"""The audit's program without Spark: depths beside igraph's, and issues beside the rules in plain Python."""

from collections import Counter, defaultdict
from unittest.mock import patch

import igraph
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.crawls import Crawl, crawls, end_of_chain, send_rows, twin_key, url_length
from webcomm_spark.sites.audit import depths as depth_search
from webcomm_spark.sites.audit.audit_program import ISSUES, PAGE_DEPTHS, SITEMAP, AuditProgram
from webcomm_spark.sites.audit.site_state import load_sites


def audited(crawl, shards, home=None, listed=()):
    """The depths by id, the rows of the issues, and the number of supersteps."""
    runner = crawl.runner(shards)
    send_rows(runner, SITEMAP, id=list(listed))
    load_sites(runner)
    with patch.object(runner, "run", wraps=runner.run) as run:
        totals = AuditProgram(home, checks_links=True).run(runner)
    assert {message.name for message in runner.unread()} <= {PAGE_DEPTHS.name, ISSUES.name}
    depths, issues = (
        [row for sent in runner.messages(output) for row in sent.value.to_pylist()]
        for output in (PAGE_DEPTHS, ISSUES)
    )
    assert all(totals[issue] == count for issue, count in Counter(row["issue"] for row in issues).items())
    return {row["id"]: row["depth"] for row in depths}, issues, run.call_count


def depths_by_igraph(crawl, home=None):
    inside = [(source, target) for source, target in crawl.links if crawl.host(source) == crawl.host(target)]
    weights = [int(crawl.redirects.get(source) != target) for source, target in inside]
    network, hosts, homes = igraph.Graph(len(crawl.names), inside, directed=True), defaultdict(list), {}
    for page in sorted(crawl.fetched):
        hosts[crawl.host(page)].append(page)
    for host, pages in hosts.items():
        live = [page for page in pages if crawl.statuses.get(page, 200) < 400]
        roots = [page for page in live if url_length(crawl.names[page]) == 0]
        homes[host] = roots or [min(live or pages, key=lambda page: url_length(crawl.names[page]))]
    if home is not None:
        homes[crawl.host(home)] = [home]
    distances = np.min(network.distances(sum(homes.values(), []), weights=weights or None), axis=0)  # noqa: RUF017
    return {
        page: None if np.isinf(depth) else depth
        for page, depth in enumerate(distances)
        if crawl.host(page) in homes
    }


def issues_by_the_rules(crawl, depths, listed):
    names, status = crawl.names, defaultdict(lambda: 200, crawl.statuses)
    rows = [
        ("broken_link" if status[target] >= 400 else "link_to_redirect", names[target], names[source])
        for source, target in crawl.links
        if status[target] > 200
    ]
    in_links, twins = Counter(target for _, target in crawl.links), defaultdict(list)
    for page in sorted(range(len(names)), key=lambda page: (-in_links[page], names[page])):
        if status[page] == 200 and page not in crawl.canonicals:
            twins[twin_key(names[page])].append(page)
    for page, depth in depths.items():
        chain, is_document = (
            end_of_chain(crawl.redirects, page),
            page in crawl.fetched and status[page] == 200,
        )
        has_sitemap = crawl.host(page) in map(crawl.host, listed)
        faults = {
            "redirect_loop": chain is None,
            "redirect_chain": chain and chain[1] > 1 and page not in crawl.redirects.values(),
            "orphan": depth is None and (page in crawl.fetched or page in listed),
            "dead_end": is_document and all(source != page for source, _ in crawl.links),
            "duplicate": page not in crawl.redirects
            and (page in crawl.canonicals or page in twins[twin_key(names[page])][1:]),
            "not_in_sitemap": is_document
            and has_sitemap
            and page not in listed
            and page not in crawl.canonicals,
        }
        rows += [(issue, names[page], None) for issue, is_at_fault in faults.items() if is_at_fault]
    return rows


@settings(max_examples=150)
@given(crawls(), st.integers(1, 6), st.sampled_from([1, 8]), st.data())
def test_any_crawl_is_audited_by_the_rules(crawl, shards, rounds_before_gathering, data):
    page = st.integers(0, len(crawl.names) - 1)
    home, listed = data.draw(st.none() | page), data.draw(st.sets(page))
    with patch.object(depth_search, "_ROUNDS_BEFORE_GATHERING", rounds_before_gathering):
        depths, issues, _ = audited(crawl, shards, home, listed)
    assert depths == depths_by_igraph(crawl, home)
    assert Counter((row["issue"], row["name"], row["source"]) for row in issues) == Counter(
        issues_by_the_rules(crawl, depths, listed)
    )
    assert all(row["host"] == row["name"].split("/")[2] for row in issues)


@pytest.mark.parametrize("most_gathered", [0, 400, 10_000])
def test_depths_in_a_sparse_host_that_is_split_among_shards(monkeypatch, most_gathered):
    monkeypatch.setattr(depth_search, "_MOST_GATHERED_LINKS", most_gathered)
    random, pages = np.random.default_rng(1), 1000
    order = np.r_[0, 1 + random.permutation(pages - 1)].tolist()
    links = {
        (order[place], order[min(place + int(random.integers(1, 5)), pages - 1)])
        for place in [*range(pages - 1)] * 3
    }
    redirects = {source: target for source, target in sorted(links) if source % 5 == 1}
    crawl = Crawl(
        [f"http://a.org/{page or ''}" for page in range(pages)],
        sorted(links),
        set(range(pages)),
        redirects=redirects,
    )
    depths = audited(crawl, 5)[0]
    assert depths == depths_by_igraph(crawl)
    assert max(filter(None, depths.values())) > 100


def test_a_long_chain_of_pages_in_any_order_takes_few_supersteps():
    pages = 100_000
    order = np.r_[0, 1 + np.random.default_rng(0).permutation(pages - 1)]
    links = np.r_[np.c_[order[:-1], order[1:]], np.c_[order[1:], order[:-1]]]  # "next" and "previous"
    depths, _, supersteps = audited(
        Crawl([f"http://a.org/{page or ''}" for page in range(pages)], links, set(range(pages))), 4
    )
    assert [depths[page] for page in order.tolist()] == list(range(pages))
    assert supersteps < 30


def test_details_say_what_is_wrong():
    names = [
        f"http://a.org/{path}" for path in ("", "a", "b", "c", "copy", "gone", "index.html", "loop", "pool")
    ]
    redirects = {1: 2, 2: 3, 7: 8, 8: 7}
    links = sorted([(0, 1), (0, 4), (0, 5), (0, 6), (0, 7), (3, 0), (4, 0), (6, 0), *redirects.items()])
    issues = audited(Crawl(names, links, set(range(9)), {1: 301, 2: 200, 5: 404}, redirects, {4: 3}), 2)[1]
    assert {(row["issue"], row["name"][13:], row["detail"]) for row in issues} == {
        ("broken_link", "gone", "404"),
        ("link_to_redirect", "a", "301 to http://a.org/c"),
        ("link_to_redirect", "b", "to http://a.org/c"),
        ("link_to_redirect", "loop", None),
        ("link_to_redirect", "pool", None),
        ("redirect_chain", "a", "2 hops, ending at http://a.org/c"),
        ("redirect_loop", "loop", "redirects to http://a.org/pool"),
        ("redirect_loop", "pool", "redirects to http://a.org/loop"),
        ("duplicate", "copy", "canonical: http://a.org/c"),
        ("duplicate", "index.html", "twin of http://a.org/"),
    }
