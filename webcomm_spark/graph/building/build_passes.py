"""The passes from raw links to numbered pages and packed links.

1. Read: each task turns its rows into chunks. A chunk has a list of "names", and "links" between entries of it.
2. Number: the names are range-partitioned. Each range sorts its names, which gives their ids, and returns those to the
   chunks as "places".
3. Pack: each chunk rewrites its links with the ids, and sends them to the range of their source, which packs them.

An input whose links are between ids of its own has one more pass after the first. Its vertices are hashed by id into
buckets, which have negative addresses and are numbered like chunks. A chunk sends the ids that it needs to the buckets
as "asked", and gets their pages back. See `vertices.py`.

What is known of pages is "described" to their ranges in the second pass. `references.py` turns the names of other
pages in it into ids.

Nothing is ever grouped by host or by page, so no host or page is too large for a task.

Each pass leaves a cached table of messages, and reports for the driver. A checkpoint holds both, so a build that was
killed skips the passes that it had finished.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain, starmap
from typing import Literal

import pyarrow as pa
from pyspark.sql import SparkSession

from webcomm_spark.core import progress
from webcomm_spark.graph.building import build_tasks, vertices
from webcomm_spark.graph.building.accounts import Tally
from webcomm_spark.graph.building.chunks import LinkRules
from webcomm_spark.graph.building.ranges import Numbering, choose_splitters, range_count
from webcomm_spark.graph.building.vertices import FIRST_BUCKET, NumberedGraph
from webcomm_spark.graph.csr_blocks import PAGE_WORK
from webcomm_spark.graph.names.urls import TEXT, NameKind
from webcomm_spark.graph.rows.raw_rows import LinkSource
from webcomm_spark.graph.rows.source_reading import Send, by_chunk, read_sources
from webcomm_spark.spark.workers import parallelism
from webcomm_spark.storage.tables.checkpoint import Checkpoint
from webcomm_spark.storage.tables.message_table import MessageTable
from webcomm_spark.storage.tables.messages import DRIVER, Inbox, Message
from webcomm_spark.storage.tables.scratch import Scratch


class BuildPasses:
    def __init__(
        self,
        spark: SparkSession,
        rules: LinkRules,
        sources: Sequence[LinkSource],
        numbered: NumberedGraph | None,
        scratch: Scratch,
        checkpoint: Checkpoint | None,
    ) -> None:
        self._spark, self._rules, self._sources, self._numbered = spark, rules, sources, numbered
        self._scratch, self._checkpoint = scratch, checkpoint
        self.messages: dict[str, MessageTable] = {}
        """The tables of messages, by the name of the pass that sent them."""
        self.reports: dict[str, Inbox] = {}
        """The messages to the driver, which must be JSON, by the name of the pass that sent them."""
        if checkpoint and checkpoint.state:
            progress.note("ingest", f"resuming after the pass `{list(checkpoint.state)[-1]}`")
            self.messages = {name: checkpoint.load(name, scratch) for name in checkpoint.tables}

    def read(self) -> None:
        self._run("read", self._read)

    def list_vertices(self) -> None:
        self._run("vertices", self._list_vertices)

    def number(self, kind: NameKind) -> Inbox:
        return self._run("number", partial(self._number, kind))

    def pack(self, numbering: Numbering) -> Inbox:
        return self._run("pack", partial(self._pack, numbering), is_last=True)

    def tallies(self) -> list[Tally]:
        """The counts of rows from the passes so far."""
        reports = self.reports.values()
        return [Tally.from_json(tally) for inbox in reports for tally in inbox.all("tally").values()]

    def source_sample(self) -> pa.Table:
        """Some `id`s that a numbered graph's links come from, with the `work` that each stands for."""
        sample = list(chain.from_iterable(self.reports["read"].all("sources").values()))
        ids, work = [name for name, _, _ in sample], [work for _, work, _ in sample]
        return pa.table({"id": pa.array(ids, TEXT), "work": pa.array(work, pa.float64())})

    def _run(self, name: str, work: Callable[[], tuple[MessageTable, Inbox]], is_last: bool = False) -> Inbox:
        """Do a pass unless the checkpoint has it, and return its reports."""
        checkpoint = self._checkpoint
        if checkpoint and name in (checkpoint.state or ()):
            self.reports[name] = Inbox(DRIVER, starmap(Message, checkpoint.state[name]))
            return self.reports[name]
        self.messages[name], self.reports[name] = work()
        if is_last:
            self.messages = {name: self.messages[name] for name in ("number", "pack")}
            self._scratch.keep_only(*self.messages.values())
        if checkpoint and checkpoint.is_due():
            progress.step("ingest", f"saving the pass `{name}`")
            checkpoint.save(self.messages, {name: list(inbox) for name, inbox in self.reports.items()})
        return self.reports[name]

    def _read(self) -> tuple[MessageTable, Inbox]:
        progress.step("ingest", "reading links")
        sends: list[tuple[Sequence[LinkSource], Send]] = []
        sends.append((self._sources, partial(build_tasks.send_chunks, self._rules)))
        if graph := self._numbered:
            sends.append((graph.links, partial(vertices.send_links, graph.buckets, self._rules)))
            send_vertices = partial(vertices.send_vertices, graph.buckets, graph.are_reversed)
            sends.append((graph.vertices, by_chunk(send_vertices)))
        return read_sources([(source, send) for sources, send in sends for source in sources], self._scratch)

    def _list_vertices(self) -> tuple[MessageTable, Inbox]:
        assert self._numbered
        progress.step("ingest", "normalising the names of the vertices")
        by_bucket = self._to_buckets(self.messages["read"].named("vertices"))
        chunks = by_bucket.map_inboxes(
            partial(vertices.chunk_of_bucket, self._rules, self._numbered.are_fetched, self.source_sample())
        )
        return chunks.cache_with_reports(self._scratch)

    def _number(self, kind: NameKind) -> tuple[MessageTable, Inbox]:
        tallies = self.tallies()
        progress.step("ingest", f"numbering the pages of {sum(tally.links for tally in tallies):,} links")
        sample = [entry for tally in tallies for entry in tally.sample if kind != "integer" or entry.is_page]
        ranges = range_count(sum(entry.work for entry in sample), parallelism(self._spark))
        splitters = choose_splitters(sample, kind, ranges)
        first, *others = (
            self.messages[name].named("names", "described", "holdings")
            for name, has_names in (("read", self._sources), ("vertices", self._numbered))
            if has_names
        )
        asked = first.union(*others).map_inboxes(partial(build_tasks.ask_for_ids, kind, splitters))
        numbered = asked.exchange(len(splitters) + 1).map_inboxes(partial(build_tasks.number_range, kind))
        return numbered.cache_with_reports(self._scratch)

    def _pack(self, numbering: Numbering) -> tuple[MessageTable, Inbox]:
        progress.step("ingest", f"packing the links of {numbering.pages:,} pages")
        tallies, read, places = self.tallies(), self.messages["read"], self.messages["number"].named("places")
        parts = []
        if chunks := self._chunk_addresses("names"):
            by_chunk = read.named("links").union(places).exchange_among(chunks)
            parts.append(by_chunk.map_inboxes(partial(build_tasks.route_links, numbering)))
        if chunks := self._chunk_addresses("ids"):
            asked = read.named("asked")
            questions = asked.union(self.messages["vertices"].named("vertices"), places.where("address < 0"))
            answers = self._to_buckets(questions).map_inboxes(partial(vertices.answer_chunks, numbering))
            # A chunk gets its own ids back, to show them in the rows that it rejects.
            returned_ids = asked.readdressed("sender", sender="address")
            by_chunk = read.named("links", "files").union(returned_ids, answers).exchange_among(chunks)
            route = partial(vertices.route_links, numbering, self._rules.keep_self_links)
            parts.append(by_chunk.map_inboxes(route))
        if any(tally.rejected for tally in tallies):  # the ranges pass them on, so that `read` can be freed
            any_range = f"pmod(hash(sender), {numbering.ranges})"
            for name in ("read", "vertices") if self._numbered else ("read",):
                parts.append(self.messages[name].named("rejected").readdressed(any_range))
        work = sum(tally.links for tally in tallies) + PAGE_WORK * numbering.pages
        by_range = (
            self.messages["number"]
            .named("sites", "unresolved", "reference answers")
            .union(*parts)
            .exchange(numbering.ranges)
        )
        packed = by_range.map_inboxes(partial(build_tasks.pack_range, numbering, work))
        return packed.cache_with_reports(self._scratch)

    def _chunk_addresses(self, endpoints: Literal["names", "ids"]) -> list[int]:
        """The addresses of the chunks whose links have such endpoints."""
        return [address for address, kind in self.reports["read"].all("chunk").items() if kind == endpoints]

    def _to_buckets(self, sent: MessageTable) -> MessageTable:
        assert self._numbered
        return sent.exchange(self._numbered.buckets, by=f"{FIRST_BUCKET} - address")
