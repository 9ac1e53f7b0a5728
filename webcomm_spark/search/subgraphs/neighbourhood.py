"""One neighbourhood, whole, as the function that solves it sees it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy

from webcomm_spark.core.arrays import Flags, Floats, Ints
from webcomm_spark.graph.names.hosts import domains_of
from webcomm_spark.graph.names.urls import Level
from webcomm_spark.search.subgraphs.growth import SEED, Expansion


@dataclass
class Neighbourhood:
    """Its pages are numbered from 0 in the order of their ids, and its links go by source and then by target."""

    key: int
    reach: Expansion
    pages: pa.Table
    """`id`, `name`, `host`, the reach's `page_columns` and `seed_columns`, and `marks` for `reached`."""
    links: pa.Table
    """`source` and `target` as numbers of `pages`, and the reach's `link_columns`."""
    is_cut: bool = False
    """Whether a cap kept pages out."""

    @classmethod
    def of_rows(cls, rows: pa.Table, reach: Expansion) -> Self:
        """Build it from a row for each page and, if there are `link_columns`, one with a `dst` for each link."""
        if reach.link_columns:
            described = rows.filter(rows["dst"].is_valid())
            described = described.sort_by([("id", "ascending"), ("dst", "ascending")])
            rows = rows.filter(rows["dst"].is_null())
        rows = rows.sort_by("id")
        targets = rows["targets"].combine_chunks()
        links = {
            "source": pc.list_parent_indices(targets).cast(pa.int64()),
            "target": np.searchsorted(rows["id"].to_numpy(), targets.flatten().to_numpy()),
        }
        whole = cls(
            rows["key"][0].as_py(),
            reach,
            rows.select(["id", "name", "host", "marks", *reach.page_columns, *reach.seed_columns]),
            pa.table(links | {column: described[column] for column in reach.link_columns}),
            rows["is_cut"][0].as_py(),
        )
        if reach.site is None:
            return whole
        sites = whole.sites(reach.site)
        return replace(whole, links=whole.links.filter(sites[whole.sources] != sites[whole.targets]))

    def __len__(self) -> int:
        return len(self.pages)

    @cached_property
    def ids(self) -> Ints:
        return np.asarray(self.pages["id"])

    @cached_property
    def sources(self) -> Ints:
        return np.asarray(self.links["source"])

    @cached_property
    def targets(self) -> Ints:
        return np.asarray(self.links["target"])

    @cached_property
    def is_seed(self) -> Flags:
        return self._marked(SEED)

    def reached(self, walk: int, hop: int) -> Flags:
        """The pages at which a hop of a walk arrived, both counted from 0. Seeds may be among them."""
        return self._marked(self.reach.mark(walk, hop))

    def _marked(self, mark: int) -> Flags:
        return np.asarray(np.asarray(self.pages["marks"]) & mark, bool)

    def sites(self, level: Level) -> Ints:
        """A number for each page's host or domain. With opaque names each page is a site of its own."""
        if level == "page" or self.pages["host"].null_count:
            return np.arange(len(self))
        hosts = self.pages["host"].combine_chunks().dictionary_encode()
        numbers = np.asarray(hosts.indices, np.int64)
        if level == "host":
            return numbers
        return np.asarray(domains_of(hosts.dictionary).dictionary_encode().indices, np.int64)[numbers]

    def matrix(self, weights: Floats | None = None) -> "scipy.sparse.csr_array":
        values = np.ones(len(self.links)) if weights is None else weights
        return scipy.sparse.csr_array((values, (self.sources, self.targets)), shape=(len(self), len(self)))

    def only(self, kept: Flags) -> Self:
        """These pages, numbered afresh, and the links among them."""
        numbers = np.cumsum(kept) - 1
        links = self.links.set_column(0, "source", [numbers[self.sources]])
        links = links.set_column(1, "target", [numbers[self.targets]])
        links = links.filter(kept[self.sources] & kept[self.targets])
        return replace(self, pages=self.pages.filter(kept), links=links)

    def rows(self, places: Ints | None = None, **columns: Any) -> pa.Table:
        """`id`, `name` and `host` of the pages at these places, or of all, and then the columns as given."""
        table = self.pages.select(["id", "name", "host"])
        table = table if places is None else table.take(places)
        for name, values in columns.items():
            table = table.append_column(name, pa.array(values))
        return table
