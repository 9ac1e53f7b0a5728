"""Small random crawls as plain Python values, and the engine's shards with their pages, without Spark."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from hypothesis import strategies as st

from tests.oracles import matrix
from tests.without_spark import blocks_of, runner_of
from webcomm_spark.engine.shard_pages import PAGE_ROWS
from webcomm_spark.storage.files.row_groups import conformed

HOSTS = ("a.org", "www.a.org", "b.org")
PATHS = ("", "index.html", "x", "x/", "x/index.html", "x/?q=1", "x?q=1", "y", "yindex.html", "z")


@dataclass
class Crawl:
    """Pages are numbered in the order of `names`, in which those of a host are neighbours."""

    names: list
    links: list
    fetched: set
    statuses: dict = field(default_factory=dict)
    redirects: dict = field(default_factory=dict)
    canonicals: dict = field(default_factory=dict)

    def host(self, page):
        return self.names[page].split("/")[2]

    def runner(self, shards):
        """Its shards have been sent their blocks and their pages."""
        count, links = len(self.names), matrix(len(self.names), self.links)
        starts = [page for page in range(count) if not page or self.host(page) != self.host(page - 1)]
        blocks = blocks_of(links, starts)
        lengths = np.array(list(map(url_length, self.names)))
        for block in blocks:
            block.depths = lengths[block.first :][: len(block.degrees)].astype(np.uint16)
        runner = runner_of(blocks, shards)
        optional = {"status": self.statuses, "redirect_to": self.redirects, "canonical": self.canonicals}
        send_rows(
            runner,
            PAGE_ROWS,
            id=range(count),
            name=self.names,
            in_degree=links.getnnz(axis=0),
            out_degree=links.getnnz(axis=1),
            fetched=[page in self.fetched for page in range(count)],
            **{column: list(map(values.get, range(count))) for column, values in optional.items()},
        )
        return runner


def url_length(name):
    """0 for a root page."""
    return 0 if name.count("/") == 3 and name[-1] == "/" else len(name)


def send_rows(runner, channel, **columns):
    table = pa.table(conformed(pa.record_batch(columns), channel.schema))
    runner.add(channel.scatter(table, runner.partitioner.shard_of(table[0].to_numpy())))


def twin_key(name):
    address, mark, query = name.partition("://")[2].removeprefix("www.").partition("?")
    bare = (
        address.removesuffix("/index.html") if address.endswith("/index.html") else address.removesuffix("/")
    )
    return bare + mark + query


def end_of_chain(pointers, page):
    """The end and the number of hops, or None in a loop."""
    seen = []
    while page in pointers:
        if page in seen:
            return None
        seen.append(page)
        page = pointers[page]
    return page, len(seen)


@st.composite
def crawls(draw):
    parts = st.tuples(st.sampled_from(HOSTS), st.sampled_from(["http", "https"]), st.sampled_from(PATHS))
    chosen = sorted(draw(st.sets(parts, min_size=2, max_size=30)))
    names = [f"{scheme}://{host}/{path}" for host, scheme, path in chosen]
    page = st.integers(0, len(names) - 1)
    pairs = st.tuples(page, page).filter(lambda pair: pair[0] != pair[1])
    redirects, canonicals = dict(draw(st.lists(pairs, max_size=10))), dict(draw(st.lists(pairs, max_size=4)))
    links = sorted(draw(st.sets(pairs, min_size=1, max_size=80)) | set(redirects.items()))
    statuses = draw(st.dictionaries(page, st.sampled_from([200, 404, 503]))) | dict.fromkeys(redirects, 301)
    fetched = {source for source, _ in links} | set(canonicals) | draw(st.sets(page))
    return Crawl(names, links, fetched, statuses, redirects, canonicals)
