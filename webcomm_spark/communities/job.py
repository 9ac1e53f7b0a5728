"""What a method of finding communities is, and what it is given.

All methods end alike. They leave the members of their groups in the channel GROUP_MEMBERS, and the groups are then
measured, and numbered by size as communities.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from webcomm_spark.communities.groups.chance import send_degrees
from webcomm_spark.communities.groups.frames import GROUP_MEMBERS
from webcomm_spark.communities.groups.link_lookup import send_both_ways
from webcomm_spark.communities.groups.measuring import SIZES, measure, send_all_links
from webcomm_spark.core.facts import Counts, Facts
from webcomm_spark.core.options import Option
from webcomm_spark.engine.channels import in_chunks
from webcomm_spark.engine.inputs import Input, TableInput
from webcomm_spark.engine.outputs import ProgramOutput
from webcomm_spark.engine.partitioning import Partitioner
from webcomm_spark.engine.program import Program, run_program
from webcomm_spark.engine.sharding import Sharding
from webcomm_spark.engine.shards import LinkSelection
from webcomm_spark.engine.superstep import Runner
from webcomm_spark.graph.csr_blocks import read_blocks
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.tables.messages import Messages
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table
from webcomm_spark.trawling.graph_inputs import links_of

LinkScope = Literal["external", "all"]
Seed = Annotated[int, Option("seed of the random choices", at_least=0, below=2**19)]

SHARD_WORK = 6_000_000
"""How many links and pages one shard of a method usually holds."""


@dataclass
class Measured:
    """Communities that have their numbers, but no names yet."""

    output: ProgramOutput[Any]
    """The program's output, with the channels MEMBERS and SIZES."""
    summary_columns: DataFrame | None = None
    """`group`, and further columns for the summary."""
    side_tables: dict[str, DataFrame] = field(default_factory=dict)
    """Further tables, which may be cached in the job's scratch. `numbered` turns their groups into communities."""
    part_count: int | None = None
    """For a partition whose large communities are split, the number of parts. PAGES then replaces MEMBERS."""


class Method(ABC):
    """A way of finding communities: a frozen dataclass whose fields are its options."""

    default_links: ClassVar[LinkScope] = "external"
    advice: ClassVar[str] = ""
    """What to try if it finds nothing."""
    labels_by_folder: ClassVar[bool] = False
    """For communities that are often sections of one site, or too large for one page's title to describe."""

    @abstractmethod
    def find(self, job: "CommunityJob") -> Measured: ...

    def warn_if_odd(self, facts: Facts) -> None:  # noqa: B027
        """Warn of anything odd in the finished result."""


@dataclass
class CommunityJob:
    """One run of a method."""

    graph: WebGraph
    links: LinkScope
    """The links to follow."""
    has_chosen_links: bool
    """Whether the user gave `--links`."""
    shards: int | None
    facts: Facts
    scratch: Scratch

    @property
    def trawling_site(self) -> Literal["host", "domain"]:
        """Trawling drops the links inside this unit. For subsites it is the host, since they share a domain."""
        return "host" if self.graph.level == "subsite" and self.links == "external" else "domain"

    def link_selection(self, weighted: bool = False) -> LinkSelection:
        # In a graph of hosts the sites are domains, and only a self-link stays within a host.
        is_between_pages = self.links == "external" and self.graph.level != "page"
        return LinkSelection("between_pages" if is_between_pages else self.links, weighted)

    def links_input(self, to_follow: LinkScope | None = None) -> Input:
        """Sends ALL_LINKS. With `to_follow`, it also sends the links of that scope as CHILDREN and PARENTS."""
        return TableInput(self.graph._csr.blocks(), partial(_send_links, to_follow))

    def degrees_input(self) -> Input:
        """Sends DEGREES, for a method that drops what chance explains."""
        return TableInput(self.graph._table("pages", ["id", "in_degree", "out_degree"]), send_degrees)

    def measure(
        self, members: Table, shard_work: int = SHARD_WORK, by_size: bool = True
    ) -> ProgramOutput[Any]:
        """Measure and number the groups in a table of GROUP_MEMBERS.

        Without `by_size` they are numbered in the order of `group`, which must then be below 4,096.
        """
        inputs = [TableInput(members, _send_member_rows), self.links_input()]
        return self.run_and_measure(lambda _: {}, inputs, shard_work, by_size)

    def run_and_measure(
        self,
        find: Callable[[Runner], Counts],
        inputs: Sequence[Input],
        shard_work: int = SHARD_WORK,
        by_size: bool = True,
    ) -> ProgramOutput[Any]:
        """For a method that is a program which turns the inputs into GROUP_MEMBERS. One of them must be `links_input`.

        What the program returns is added to the counts of the result.
        """
        graph = self.graph
        work = graph.link_count + graph.page_count
        sharding = Sharding.block_cyclic(
            graph.spark, "communities", graph.page_count, work, shard_work, self.shards
        )
        program = Program(partial(_find_and_measure, find, by_size), inputs)
        output = run_program(program, sharding, self.scratch)
        self.facts.counts |= output.result
        return output


def group_sizes(output: ProgramOutput[Any]) -> DataFrame:
    """The rows of SIZES."""
    return output.rows(SIZES, "community long, group long, size long, links long").frame


def numbered(output: ProgramOutput[Any], table: DataFrame, *columns: str) -> DataFrame:
    """The table with the groups in these columns as numbers of communities."""
    names, sizes = table.columns, group_sizes(output)
    for column in columns:
        numbers = sizes.selectExpr(f"`group` AS `{column}`", "community AS number")
        table = table.join(numbers, column, "left").drop(column).withColumnRenamed("number", column)
    return table.select(names)


def _find_and_measure(find: Callable[[Runner], Counts], by_size: bool, runner: Runner) -> Counts:
    return {**find(runner), **measure(by_size, runner)}


def _send_links(to_follow: str | None, partitioner: Partitioner, batches: Batches) -> Messages:
    for run in in_chunks(read_blocks(batches), lambda block: len(block.targets) + len(block.degrees)):
        ids = np.concatenate([block.first + np.arange(len(block.degrees)) for block in run])
        degrees = np.concatenate([block.degrees for block in run], dtype=np.int64)
        targets = np.concatenate([block.targets for block in run], dtype=np.int64)
        yield from send_all_links(partitioner, ids, degrees, targets)
        if to_follow:
            pieces = [links_of(block, to_follow == "external") for block in run]
            yield from send_both_ways(partitioner, *map(np.concatenate, zip(*pieces, strict=True)))


def _send_member_rows(partitioner: Partitioner, batches: Batches) -> Messages:
    for members in map(pa.Table.from_batches, in_chunks(batches, len)):
        rows = members.select(GROUP_MEMBERS.schema.names).cast(GROUP_MEMBERS.schema)
        yield from GROUP_MEMBERS.scatter(rows, partitioner.shard_of(rows["id"].to_numpy()))
