"""One command on an input, and on ten times as much."""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

from benchmarks.harness import Bench, Row, manifest, webcomm


def growth(
    bench: Bench, command: str, size: int, unit: str, inputs_of: Callable[[int], Sequence[object]]
) -> Row:
    """Whole processes. The phases in the manifest, which leave out the start of Spark, are given too."""
    whole, phases = [], []
    for input_size in (size, 10 * size):
        inputs, output = inputs_of(input_size), bench.new_path("grown")
        whole.append(webcomm(*command.split(), *inputs, "-o", output).seconds)
        phases.append(sum(manifest(output)["seconds"].values()))
    return Row(
        f"{command}, {size:,} and {10 * size:,} {unit}",
        f"{whole[0]:.0f} s and {whole[1]:.0f} s: {whole[1] / whole[0]:.1f}x, "
        f"or {phases[1] / phases[0]:.1f}x without the start",
        "at most 12x",
        whole[1] <= 12 * whole[0],
    )


@cache
def generated_graph(bench: Bench, pages: int) -> Path:
    links, graph = bench.new_path("links"), bench.new_path("graph")
    webcomm("generate", "--pages", pages, "-o", links)
    webcomm("ingest", links, "-o", graph)
    return graph
