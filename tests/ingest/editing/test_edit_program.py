"""The program of --merge, --drop-boilerplate and --without, beside the same rules in plain Python."""

from collections import Counter, defaultdict
from unittest.mock import patch

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.crawls import Crawl, crawls, end_of_chain, send_rows, twin_key
from webcomm_spark.graph import boilerplate_rule
from webcomm_spark.ingest.editing.edit_program import NEW_ALIASES, NEW_LINKS, NEW_PAGES, UNWANTED, EditProgram
from webcomm_spark.ingest.editing.merging import KINDS

COLUMNS = ("fetched", "status", "redirect_to", "canonical", "title", "region")


def edited(
    crawl, shards, merge=(), drop_boilerplate=False, navigation=(), unwanted=(), keep_self_links=False
):
    """The outcome, the pages, the weights of the links by name, and the aliases."""
    program, runner = EditProgram(merge, drop_boilerplate, keep_self_links, COLUMNS), crawl.runner(shards)
    regions = ["navigation" if link in navigation else "content" for link in crawl.links]
    sources, targets = zip(*crawl.links, strict=True)
    send_rows(
        runner, program.link_rows, src=sources, dst=targets, weight=[1.0] * len(sources), region=regions
    )
    titles = [f"title {page}" if page in crawl.fetched else None for page in range(len(crawl.names))]
    send_rows(runner, program.page_texts, id=range(len(titles)), title=titles)
    send_rows(runner, UNWANTED, src=[link[0] for link in unwanted], dst=[link[1] for link in unwanted])
    program.set_up(runner)
    outcome = program.run(runner)
    assert {message.name for message in runner.unread()} == {NEW_PAGES.name, NEW_LINKS.name, NEW_ALIASES.name}
    of_ranges = [
        {message.address: message.value.table for message in runner.messages(output)}
        for output in (NEW_PAGES, NEW_LINKS)
    ]
    pages, links = [], []
    for address in range(len(of_ranges[0])):
        links += [
            (len(pages) + row["source"], row["target"], row["weight"])
            for row in of_ranges[1][address].to_pylist()
        ]
        pages += of_ranges[0][address].to_pylist()
    names = [page["name"] for page in pages]
    aliases = {
        row["alias"]: (names[row["id"]], row["reason"])
        for message in runner.messages(NEW_ALIASES)
        for row in message.value.to_pylist()
    }
    return (
        outcome,
        pages,
        {(names[source], names[target]): weight for source, target, weight in links},
        aliases,
    )


def ends_and_reasons(crawl, merge):
    pointers, reasons, pages = {}, {}, range(len(crawl.names))
    broken = {page: page for page, status in crawl.statuses.items() if status >= 400}
    canonicals = {
        page: target
        for page, target in crawl.canonicals.items()
        if (end_of_chain(crawl.redirects | broken, target) or [page])[0] != page
    }
    for reason, given_pointers in (("canonical", canonicals), ("redirect", crawl.redirects)):
        if f"{reason}s" in merge:
            pointers |= given_pointers
            reasons |= dict.fromkeys(given_pointers, reason)
    if "twins" in merge:
        in_links = Counter((end_of_chain(pointers, target) or [None])[0] for _, target in crawl.links)
        groups = defaultdict(list)
        for page in set(pages) - set(pointers) - set(broken):
            groups[twin_key(crawl.names[page])].append(page)
        for group in groups.values():
            best, *others = sorted(group, key=lambda page: (-in_links[page], crawl.names[page]))
            pointers |= dict.fromkeys(others, best)
            reasons |= dict.fromkeys(others, "twin")
    chains = [end_of_chain(pointers, page) for page in pages]
    return [chain[0] if chain else page for page, chain in enumerate(chains)], reasons, chains.count(None)


@settings(max_examples=150)
@given(crawls(), st.sets(st.sampled_from(KINDS)), st.booleans(), st.integers(1, 5), st.data())
def test_any_crawl_is_edited_by_the_rules(crawl, merge, drop_boilerplate, shards, data):
    navigation, unwanted = (
        data.draw(st.sets(st.sampled_from(crawl.links), max_size=most)) for most in (20, 3)
    )
    with patch.object(boilerplate_rule, "LEAST_FETCHED_PAGES", 3):
        outcome, pages, links, aliases = edited(crawl, shards, merge, drop_boilerplate, navigation, unwanted)

    (ends, reasons, in_loops), names = ends_and_reasons(crawl, merge), crawl.names
    staying = [page for page, end in enumerate(ends) if page == end]
    assert [page["name"] for page in pages] == [names[page] for page in staying]
    assert aliases == {
        names[page]: (names[end], reasons[page]) for page, end in enumerate(ends) if page != end
    }
    assert outcome.merged.pages_in_loops == in_loops
    for page, row in zip(staying, pages, strict=True):
        for column, pointers in (("redirect_to", crawl.redirects), ("canonical", crawl.canonicals)):
            end = ends[pointers.get(page, page)]
            assert row[column] == (None if end == page else staying.index(end))

    repeats = defaultdict(list)
    for link in crawl.links:
        if ends[link[0]] != ends[link[1]]:
            repeats[ends[link[0]], ends[link[1]]].append(link)
    fetched = {ends[page] for page in crawl.fetched if page == ends[page] or page not in crawl.redirects}
    fetched |= {source for source, _ in repeats}
    assert [row["fetched"] for row in pages] == [page in fetched for page in staying]
    sizes = Counter(map(crawl.host, fetched))
    linking = Counter((crawl.host(source), target) for source, target in repeats)

    def is_boilerplate(source, target):
        size = sizes[crawl.host(source)]
        is_repeated = size >= 3 and linking[crawl.host(source), target] > size / 2
        return drop_boilerplate and (is_repeated or navigation.issuperset(repeats[source, target]))

    dropped = {link for link in repeats if is_boilerplate(*link)}
    listed = ({(ends[source], ends[target]) for source, target in unwanted} & repeats.keys()) - dropped
    assert links == {(names[s], names[t]): len(repeats[s, t]) for s, t in repeats.keys() - dropped - listed}
    assert (outcome.skipped["boilerplate"], outcome.skipped["without"]) == (len(dropped), len(listed))
    assert outcome.kept == len(links)


def test_a_page_that_stays_takes_what_it_lacks_from_its_twin():
    names = ["http://a.org/x", "http://a.org/y", "http://a.org/z", "https://a.org/x/"]
    crawl = Crawl(names, [(1, 0), (2, 0), (3, 1)], fetched={1, 2, 3}, statuses={3: 200})
    _, pages, links, _ = edited(crawl, 2, {"twins"})
    assert [pages[0][column] for column in ("name", "title", "status", "fetched")] == [
        names[0],
        "title 3",
        200,
        True,
    ]
    assert (names[0], names[1]) in links


def test_a_canonical_page_that_redirects_back_or_is_broken_takes_no_live_page():
    names = [f"http://a.org/{path}" for path in ("gone", "k", "p", "p/", "t", "t/")]
    links = [(1, 4), (2, 3), (3, 4), (5, 1)]
    crawl = Crawl(names, links, set(range(6)), {0: 404, 2: 301, 4: 404}, {2: 3}, {1: 0, 3: 2})
    assert edited(crawl, 2, KINDS)[3] == {names[2]: (names[3], "redirect")}


def test_a_merged_redirect_is_no_self_link_but_a_link_to_an_alias_is():
    names = ["http://a.org/new", "http://a.org/old"]
    crawl = Crawl(names, [(0, 1), (1, 0)], fetched={0, 1}, redirects={1: 0})
    assert edited(crawl, 1, {"redirects"}, keep_self_links=True)[2] == {(names[0], names[0]): 1}


def test_a_host_needs_twenty_fetched_pages_and_a_link_from_more_than_half():
    def left(fetched, linking):
        names = [f"http://a.org/{page:02}" for page in range(30)]
        links = [(0, 1), *((page, 29) for page in range(linking))]
        return len(edited(Crawl(names, links, set(range(fetched))), 3, drop_boilerplate=True)[2]) - 1

    assert [left(19, 19), left(20, 10), left(20, 11)] == [19, 10, 0]
