"""Carrying a request out: what is done already, what may be replaced, and in which order."""

from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

from pyspark.sql import SparkSession

from webcomm_spark.cli.arguments import Request
from webcomm_spark.communities.evolve import earlier_result, stored_result
from webcomm_spark.graph.stored_csr import checked_borders
from webcomm_spark.graph.webgraph import WebGraph, graph_manifest
from webcomm_spark.ingest.checksums import with_fingerprints
from webcomm_spark.ingest.listing import find_inputs, paths_among
from webcomm_spark.registry import COMMANDS, RUN_STAGES, STAGE_COMMANDS, Command
from webcomm_spark.report.shapes import belongs
from webcomm_spark.runtime import progress
from webcomm_spark.runtime.errors import DamagedError, InputError
from webcomm_spark.runtime.facts import Facts
from webcomm_spark.runtime.options import parameters_of
from webcomm_spark.runtime.spark.recovery import resuming_from, with_recovery
from webcomm_spark.runtime.storage import manifest
from webcomm_spark.runtime.storage.integrity import check_result
from webcomm_spark.runtime.storage.paths import Location
from webcomm_spark.runtime.storage.publishing import Workspace, check_target, leased
from webcomm_spark.runtime.storage.scratch_tables import scratch_in
from webcomm_spark.runtime.unused_options import exempt_from_warnings, is_used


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

    @cached_property
    def identity(self) -> str:
        return manifest.digest(self.command.name, self.origin, self._chosen())

    def _chosen(self) -> dict[str, Any]:
        # Defaults are left out, so that a later version with more options still knows this result.
        chosen: dict[str, Any] = {}
        if self.trawl and (trawled := self.trawl._chosen()):
            chosen["trawl"] = trawled
        for parameter in parameters_of(self.command.function):
            value = self.options[parameter.name]
            counts = parameter.option.in_identity_if_unused or is_used(
                self.command.function, parameter.name, self.options
            )
            if parameter.option.affects_result and counts and value != parameter.default:
                is_input = parameter.option.is_input and value not in parameter.option.words
                chosen[parameter.name] = (
                    _fingerprint(self.target.spark, [value], [self.target]) if is_input else value
                )
        return chosen

    def is_done(self, place: Location, overwrite: bool, graph: Location | None = None) -> bool:
        """Whether this result is there, and whole. A damaged one is an error, unless it may be overwritten."""
        found = manifest.read(place)
        if found is None or found["identity"] != self.identity:
            return False
        # A later release may read the same input into another graph, which then has the same identity.
        if graph and (described := manifest.read(graph)) and not belongs(found, described):
            return False
        try:
            check_result(place, found)
            if overwrite and self.command.name == "ingest":
                checked_borders(place, found)
        except DamagedError:
            if not overwrite:
                raise
            return False
        return True

    def make(self, place: Location, inputs: list[str], overwrite: bool) -> None:
        """Publish the result at `place`, unless it is there already."""
        with leased(place) as workspace:
            graph = Location(place.spark, inputs[0]) if self.graph else None
            is_done = self.is_done(place, overwrite, graph)
            if not is_done:
                check_target(place, overwrite)
            workspace.keeps_saved = False
            if is_done:
                progress.note(self.command.name, f"already done in {self.target}")
                _warn_if_since_corrected(place)
                return
            workspace.require_shared_disk()
            with resuming_from(workspace.saved / self.identity), scratch_in(workspace.scratch):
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
            if self.trawl:  # which may still lie in a hidden folder
                made.facts.parameters["cores"] = str(self.trawl.target)
            if self.graph:
                made.facts.details |= {"graph": self.graph.uri, "graph_identity": self.origin}
            progress.step(self.command.name, f"writing {self.target}")
            workspace.publish(made._write, made.facts, self.identity, overwrite)


def _warn_if_since_corrected(result: Location) -> None:
    found = manifest.read(result) or {}
    if found["format_version"] == 1 and "position" in found.get("link_content", ()):  # only archives give it
        progress.log.warning(
            "%s was read from web archives by release 0.1.0, which lost the links of revisit records and "
            "truncated captures. Delete it to have them read again.",
            result,
        )
    if found["parameters"].get("variant") == "multilink" and "link_probability" not in found:
        progress.log.warning(
            "%s was scored by an earlier release, whose multilink HITS had wrong link probabilities. "
            "Delete it to have it scored again.",
            result,
        )


def carry_out(spark: SparkSession, request: Request, output: Location) -> list[Location]:
    """Return the folders of the results."""
    return with_fingerprints(lambda: _carry_out(spark, request, output))


def _carry_out(spark: SparkSession, request: Request, output: Location) -> list[Location]:
    if request.command == "run":
        return _run(spark, request, output)
    command = COMMANDS[request.command]
    stage = Stage(command, request.options[command.name], "", output, exempt=request.exempt[command.name])
    if command.takes == "files":
        stage.origin = _fingerprint(spark, request.inputs, [output])
    elif command.takes == "graph":
        stage.graph = Location(spark, request.inputs[0])
        stage.origin = graph_manifest(stage.graph)["identity"]
        _keep_apart(stage.graph, output)
    elif command.takes == "old and new":
        stage.origin = _identity_of_both(spark, request.inputs[0], request.inputs[1], output)
    stage.make(output, request.inputs, request.overwrite)
    return [output]


def _fingerprint(spark: SparkSession, inputs: list[str], outputs: list[Location]) -> str:
    for path, output in product(paths_among(inputs), outputs):
        _keep_apart(Location(spark, path), output)
    found = find_inputs(spark, inputs)
    files = [(file.location.uri, file.size, file.modified) for file in found.files]
    return manifest.digest(files, *((table.name, table.fingerprint()) for table in found.tables))


def _identity_of_both(spark: SparkSession, old: str, new: str, output: Location) -> str:
    places = [earlier_result(spark, old, new), Location(spark, new)]
    results = [stored_result(place) for place in places if place]
    for folder, _ in results:
        _keep_apart(folder, output)
    return manifest.digest([found["identity"] for _, found in results])


def _keep_apart(source: Location, output: Location) -> None:
    if output.holds(source) or source.holds(output):
        raise InputError(f"The output {output} and the input {source} overlap. Choose another output path.")


def _run(spark: SparkSession, request: Request, output: Location) -> list[Location]:
    """Each stage is published as it ends, so that a rerun skips it.

    But when earlier results are being replaced, the new ones wait in a hidden folder until all are whole.
    The output then never holds the scores of one graph beside another graph.
    """
    found = manifest.read(output)
    if (found and found["command"] != "run") or (output.exists() and not output.is_folder()):
        what = f"holds the result of `{found['command']}`" if found else "is a file"
        raise InputError(f"{output} {what}. Choose another output path for a run.")
    if not found and (output / manifest.FILE_NAME).exists():
        raise InputError(
            f"{output} holds a {manifest.FILE_NAME} that webcomm did not write. Choose another folder."
        )
    targets = [output / folder for folder in RUN_STAGES]
    ingest = Stage(
        COMMANDS["ingest"],
        request.options["ingest"],
        _fingerprint(spark, request.inputs, targets),
        targets[0],
    )
    stages = [ingest] + [
        Stage(
            STAGE_COMMANDS[name],
            request.options[name],
            ingest.identity,
            output / folder,
            ingest.target,
            exempt=request.exempt[name],
        )
        for folder, name in RUN_STAGES.items()
        if name != "ingest"
    ]
    by_folder, wanted = dict(zip(RUN_STAGES, stages, strict=True)), {"graph", *request.wanted}
    communities = by_folder["communities"]
    if (
        "communities" in wanted
        and communities.options["method"] == "cores"
        and communities.options["cores"] is None
    ):
        communities.trawl = by_folder["cores"]
        wanted.add("cores")
    stages = [stage for folder, stage in by_folder.items() if folder in wanted]
    with leased(output / "run") as workspace:
        _run_stages(request, output, stages, workspace)
    for target in (stage.target for stage in by_folder.values() if stage not in stages):
        if (found := manifest.read(target)) and not belongs(found, graph_manifest(ingest.target)):
            progress.log.warning("run: %s is of an earlier graph. Add it to --stages, or delete it.", target)
    return [stage.target for stage in stages]


def _run_stages(request: Request, output: Location, stages: list[Stage], own: Workspace) -> None:
    ingest, *methods = stages
    graph = ingest.target if ingest.is_done(ingest.target, request.overwrite) else None
    # Results of a graph that must be made again are made again too, since it may come out differently.
    todo = stages
    if graph:
        todo = [stage for stage in methods if not stage.is_done(stage.target, request.overwrite, graph)]
    for stage in todo:
        with leased(stage.target):  # which also finishes a move that a kill cut short
            may_replace = request.overwrite or stage.is_done(stage.target, overwrite=False, graph=graph)
            check_target(stage.target, may_replace)
    own.keeps_saved = False
    replacing = any(manifest.read(stage.target) for stage in todo)
    places = [own.saved / stage.identity if replacing and stage in todo else stage.target for stage in stages]

    facts = Facts("run", parameters=dict(request.options))
    for stage, place in zip(stages, places, strict=True):
        if place is not stage.target and not stage.is_done(place, overwrite=True):
            place.delete()
        inputs = [places[0].uri] if stage.graph else request.inputs
        if stage.trawl:
            inputs.append(places[stages.index(stage.trawl)].uri)
        with facts.timed(RUN_STAGES[stage.target.name]):
            stage.make(place, inputs, request.overwrite)
    # The graph goes last, so that a run that is killed here still finds it to do, and with it all the rest.
    for stage, place in reversed(list(zip(stages, places, strict=True))):
        if place is not stage.target:
            with leased(stage.target) as workspace:
                workspace.adopt(place)
    with_report = "report" in request.wanted
    identity = manifest.digest([stage.identity for stage in stages] + ["no report"] * (not with_report))
    lacks_report = with_report and not (output / "report.html").exists()
    if todo or lacks_report or (manifest.read(output) or {}).get("identity") != identity:
        if with_report:
            with facts.timed("report"):
                COMMANDS["report"].function(output.spark, str(output))
        elif todo and (output / "report.html").exists():
            progress.log.warning(
                "run: %s is now out of date. `webcomm report` renews it.", output / "report.html"
            )
        facts.counts = graph_manifest(ingest.target)["counts"]
        (output / manifest.FILE_NAME).write(manifest.encode(facts, identity, {}))
