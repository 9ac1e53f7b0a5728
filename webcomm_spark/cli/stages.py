"""One command with its options: whether its result is done already, and making it if not."""

from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

from pyspark.sql import SparkSession

from webcomm_spark.cli.revisions import is_of_older_revision, revisions_of
from webcomm_spark.core import progress
from webcomm_spark.core.digests import digest
from webcomm_spark.core.errors import DamagedError, InputError
from webcomm_spark.core.options import parameters_of
from webcomm_spark.core.unused_options import exempt_from_warnings, is_used
from webcomm_spark.graph.provenance import content_digest, has_graph_digest, may_be_from_graph
from webcomm_spark.graph.stored_csr import checked_borders
from webcomm_spark.graph.webgraph import WebGraph, graph_manifest
from webcomm_spark.ingest.inputs.listing import Inputs, find_inputs, paths_among
from webcomm_spark.ingest.stored_graphs import split_inputs
from webcomm_spark.registry import Command
from webcomm_spark.spark import interrupts
from webcomm_spark.storage.files import manifest
from webcomm_spark.storage.files.integrity import check_result
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.results.earlier_results import writing_to
from webcomm_spark.storage.results.publishing import Workspace, leased
from webcomm_spark.storage.results.targets import check_target
from webcomm_spark.storage.results.verification import verify_result
from webcomm_spark.storage.tables.recovery import resuming_from, with_recovery
from webcomm_spark.storage.tables.scratch_tables import scratch_in


@dataclass
class Stage:
    command: Command
    options: dict[str, Any]
    origin: str
    """The identity of its input."""
    target: Location
    graph: Location | None = None
    trawl: "Stage | None" = None
    """In a run, the stage whose cores this one starts from."""
    exempt: Collection[str] = ()
    """The options that were meant for other commands too."""
    _verified: manifest.Manifest | None = None
    """The manifest of the result that has been verified in full, so that it is read only once."""

    @cached_property
    def identity(self) -> str:
        return digest(self.command.name, self.origin, self._chosen())

    def _chosen(self) -> dict[str, Any]:
        # Defaults are left out, so that a later version with more options still knows this result.
        chosen: dict[str, Any] = {}
        if self.trawl and (trawled := self.trawl._chosen()):
            chosen["trawl"] = trawled
        for parameter in parameters_of(self.command.function):
            value = self.options[parameter.name]
            counts = is_used(self.command.function, parameter.name, self.options)
            if parameter.option.affects_result and counts and value != parameter.default:
                is_input = parameter.option.is_input and value not in parameter.option.words
                if is_input:
                    spark, files_of = self.target.spark, parameter.option.files_of
                    value = files_fingerprint(
                        spark, files_of(spark, value) if files_of else [value], [self.target]
                    )
                chosen[parameter.name] = value
        return chosen

    def is_done(self, place: Location, overwrite: bool, graph: Location | None = None) -> bool:
        """Whether this result is there, and whole. A damaged one is an error, unless it may be overwritten."""
        try:
            stored = self.stored_by_same_request(place)
            if stored is None or self._is_outdated(stored, graph):
                return False
            if graph and not may_be_from_graph(stored, graph_manifest(graph)):
                return False
            check_result(place, stored)
            if overwrite and stored != self._verified:
                if self.command.name == "ingest":
                    checked_borders(place, stored)
                verify_result(place, stored)
                self._verified = stored
        except DamagedError as error:
            if not overwrite:
                raise
            progress.note(self.command.name, f"making it again, since {str(error).splitlines()[0]}")
            return False
        return True

    def may_replace(self, place: Location, graph: Location | None) -> bool:
        """Whether the same request made what is there, with older code. That needs no --overwrite."""
        stored = self.stored_by_same_request(place)
        return stored is not None and self._is_outdated(stored, graph)

    def stored_by_same_request(self, place: Location) -> manifest.Manifest | None:
        stored = manifest.read(place)
        return stored if stored and stored["identity"] == self.identity else None

    def _is_outdated(self, stored: manifest.Manifest, graph: Location | None) -> bool:
        if is_of_older_revision(stored):
            return True
        # A result with no graph digest predates any graph that has one.
        return bool(graph and not has_graph_digest(stored) and "content_digest" in graph_manifest(graph))

    def make(self, place: Location, inputs: list[str], overwrite: bool) -> None:
        """Publish the result at `place`, unless it is there already."""
        with leased(place) as workspace, interrupts.reraising_interrupt():
            graph = Location(place.spark, inputs[0]) if self.graph else None
            if self.is_done(place, overwrite, graph):
                workspace.keeps_saved = False
                progress.note(self.command.name, f"already done in {self.target}")
                return
            if not overwrite and self.may_replace(place, graph):
                progress.note(
                    self.command.name, f"making {self.target} again, since an older webcomm made it"
                )
                overwrite = True
            check_target(place, overwrite)
            workspace.keeps_saved = False
            workspace.require_shared_disk()
            content = content_digest(graph_manifest(graph)) if graph else None
            checkpoints = workspace.saved / digest(self.identity, content)
            with resuming_from(checkpoints), scratch_in(workspace.scratch), writing_to(self.target):
                with_recovery(place.spark, lambda: self._compute(workspace, inputs, overwrite))

    def _compute(self, workspace: Workspace, inputs: list[str], overwrite: bool) -> None:
        spark = self.target.spark
        with ExitStack() as cached, exempt_from_warnings(self.exempt):
            if self.command.takes == "graph":
                arguments: tuple[Any, ...] = (cached.enter_context(WebGraph.load(inputs[0], spark)),)
            else:
                arguments = (spark, inputs) if self.command.takes == "files" else (spark, *inputs)
            options = self.options | {"cores": inputs[1]} if self.trawl else self.options
            made = cached.enter_context(self.command.function(*arguments, **options))
            if self.trawl:  # the trawl's result may still be in a hidden folder
                made.facts.parameters["cores"] = str(self.trawl.target)
            if self.graph:
                made.facts.details |= {"graph": self.graph.uri, "graph_identity": self.origin}
            made.facts.details["revisions"] = revisions_of(made.facts.as_dict())
            progress.step(self.command.name, f"writing {self.target}")
            workspace.publish(made._writer(), made.facts, self.identity, overwrite)


def files_fingerprint(spark: SparkSession, inputs: list[str], outputs: list[Location]) -> str:
    graphs, others = split_inputs(spark, inputs)
    for source, output in product(
        [*graphs, *(Location(spark, path) for path in paths_among(others))], outputs
    ):
        keep_apart(source, output)
    listing = find_inputs(spark, others) if others else Inputs()
    files = [(file.location.uri, file.size, file.version or file.modified) for file in listing.files]
    return digest(
        files,
        *((table.name, table.fingerprint()) for table in listing.tables),
        *(content_digest(graph_manifest(graph)) for graph in graphs),
    )


def keep_apart(source: Location, output: Location) -> None:
    if output.holds(source) or source.holds(output):
        raise InputError(f"The output {output} and the input {source} overlap. Choose another output path.")
