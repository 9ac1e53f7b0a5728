"""Carrying a request out: its one stage, or the stages of `run` in their order."""

from pyspark.sql import SparkSession

from webcomm_spark.cli.arguments import Request
from webcomm_spark.cli.stages import Stage, files_fingerprint, keep_apart
from webcomm_spark.communities.evolve import earlier_communities, stored_result
from webcomm_spark.core import progress
from webcomm_spark.core.digests import digest
from webcomm_spark.core.errors import InputError
from webcomm_spark.core.facts import Facts
from webcomm_spark.graph.provenance import has_graph_digest, may_be_from_graph
from webcomm_spark.graph.webgraph import graph_manifest
from webcomm_spark.ingest.inputs.pipes import keeping_pipes
from webcomm_spark.ingest.typed_tables.checksums import with_fingerprints
from webcomm_spark.registry import COMMANDS, RUN_STAGES, STAGE_COMMANDS
from webcomm_spark.storage.files import manifest
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.results.publishing import Workspace, leased, recover
from webcomm_spark.storage.results.targets import check_target


def carry_out(spark: SparkSession, request: Request, output: Location) -> list[Location]:
    """Return the folders of the results."""
    with keeping_pipes():
        return with_fingerprints(lambda: _carry_out(spark, request, output))


def _carry_out(spark: SparkSession, request: Request, output: Location) -> list[Location]:
    if request.command == "run":
        return _run(spark, request, output)
    command = COMMANDS[request.command]
    stage = Stage(command, request.options[command.name], "", output, exempt=request.exempt[command.name])
    if command.takes == "files":
        stage.origin = files_fingerprint(spark, request.inputs, [output])
    elif command.takes == "graph":
        stage.graph = Location(spark, request.inputs[0])
        stage.origin = graph_manifest(stage.graph)["identity"]
        keep_apart(stage.graph, output)
    elif command.takes == "old and new":
        stage.origin = _identity_of_both(spark, request.inputs[0], request.inputs[1], output)
    stage.make(output, request.inputs, request.overwrite)
    return [output]


def _identity_of_both(spark: SparkSession, old: str, new: str, output: Location) -> str:
    places = [earlier_communities(spark, old, new), Location(spark, new)]
    results = [stored_result(place) for place in places if place]
    for folder, _ in results:
        keep_apart(folder, output)
    return digest([_identity_with_content(result_manifest) for _, result_manifest in results])


def _identity_with_content(result: manifest.Manifest) -> str:
    """An identity stands for a request. The same request gives other rows on another graph or with newer code."""
    if not has_graph_digest(result):
        return str(result["identity"])
    return digest(result["identity"], result["graph_digest"], result.get("revisions"))


def _run(spark: SparkSession, request: Request, output: Location) -> list[Location]:
    """Each stage is published as it ends, so that a rerun skips it.

    But when several results are to be made and any replaces an earlier one, the new ones wait in a hidden folder
    until all are whole. The output then never holds the scores of one graph beside another graph.
    """
    stored = manifest.read(output, verify=not request.overwrite)
    if (stored and stored["command"] != "run") or (output.exists() and not output.is_folder()):
        what = f"holds the result of `{stored['command']}`" if stored else "is a file"
        raise InputError(f"{output} {what}. Choose another output path for a run.")
    if not stored and (output / manifest.FILE_NAME).exists():
        raise InputError(
            f"{output} holds a {manifest.FILE_NAME} that webcomm did not write. Choose another folder."
        )
    targets = [output / folder for folder in RUN_STAGES]
    ingest = Stage(
        COMMANDS["ingest"],
        request.options["ingest"],
        files_fingerprint(spark, request.inputs, targets),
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
        if (stored := manifest.read(target)) and not may_be_from_graph(stored, graph_manifest(ingest.target)):
            progress.log.warning("run: %s is of an earlier graph. Add it to --stages, or delete it.", target)
    return [stage.target for stage in stages]


def _run_stages(request: Request, output: Location, stages: list[Stage], run_workspace: Workspace) -> None:
    ingest, *methods = stages
    # Finish any publishing that a killed run began, even of other stages: its files are in `run_workspace.saved`.
    for folder in RUN_STAGES:
        recover(output / folder)
    graph = ingest.target if ingest.is_done(ingest.target, request.overwrite) else None
    # Results of a graph that must be made again are made again too, since it may come out differently.
    todo = stages
    if graph:
        todo = [stage for stage in methods if not stage.is_done(stage.target, request.overwrite, graph)]
    for stage in todo:
        # An outdated result of the same request needs no --overwrite.
        check_target(
            stage.target, request.overwrite or stage.stored_by_same_request(stage.target) is not None
        )
    run_workspace.keeps_saved = False
    replacing = len(todo) > 1 and any(manifest.read(stage.target, verify=False) for stage in todo)
    places = [
        run_workspace.saved / stage.identity if replacing and stage in todo else stage.target
        for stage in stages
    ]

    facts = Facts("run", parameters=dict(request.options))
    for stage, place in zip(stages, places, strict=True):
        of_graph = places[0] if stage.graph else None
        if place is not stage.target and not stage.is_done(place, overwrite=True, graph=of_graph):
            place.delete()
        inputs = [of_graph.uri] if of_graph else request.inputs
        if stage.trawl:
            inputs.append(places[stages.index(stage.trawl)].uri)
        with facts.timed(RUN_STAGES[stage.target.name]):
            stage.make(place, inputs, request.overwrite)
    # The graph is published last, so that a run that is killed here redoes it, and with it all other stages.
    for stage, place in reversed(list(zip(stages, places, strict=True))):
        if place is not stage.target:
            with leased(stage.target) as workspace:
                workspace.adopt(place)
    with_report = "report" in request.wanted
    identity = digest([stage.identity for stage in stages] + ([] if with_report else ["no report"]))
    lacks_report = with_report and not (output / "report.html").exists()
    if todo or lacks_report or (manifest.read(output, verify=False) or {}).get("identity") != identity:
        if with_report:
            with facts.timed("report"):
                COMMANDS["report"].function(output.spark, str(output))
        elif todo and (output / "report.html").exists():
            progress.log.warning(
                "run: %s is now out of date. `webcomm report` renews it.", output / "report.html"
            )
        facts.counts = graph_manifest(ingest.target)["counts"]
        (output / manifest.FILE_NAME).write(manifest.encode(facts, identity, {}))
