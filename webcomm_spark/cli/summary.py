"""What a command prints at its end: the top of each result, and where the rest is."""

from collections.abc import Callable, Iterator

from rich.text import Text

from webcomm_spark.cli.community_summary import communities_lines, evolve_lines
from webcomm_spark.cli.printing import heading
from webcomm_spark.cli.rank_summary import (
    blend_lines,
    browserank_lines,
    harmonic_lines,
    hits_lines,
    pagerank_lines,
    trustrank_lines,
)
from webcomm_spark.cli.search_summary import related_lines, search_lines
from webcomm_spark.report.communities import distinct_cores
from webcomm_spark.report.listing import group_lines
from webcomm_spark.runtime.storage import manifest
from webcomm_spark.runtime.storage.manifest import Manifest
from webcomm_spark.runtime.storage.paths import Location
from webcomm_spark.runtime.text import escape_control_characters

_TOP_CORES = 3


def summary(folder: Location) -> list[Text]:
    found = manifest.read(folder)
    assert found is not None
    return [Text(), *_SUMMARIES[found["command"]](folder, found)]


def report_line(folder: Location) -> Text:
    return heading("Report", folder / "report.html", "open it in a browser")


def _graph(folder: Location, found: Manifest) -> Iterator[Text]:
    counts = found["counts"]
    yield heading("Graph", folder, _sizes(found))
    skipped = ", ".join(
        f"{count:,} {reason.replace('_', ' ')}" for reason, count in found["skipped_by_reason"].items()
    )
    yield Text(
        f"  {counts['rows']:,} rows: {counts['kept']:,} kept, {counts['merged']:,} merged as repeats, "
        f"{counts['skipped']:,} skipped{f' ({skipped})' if skipped else ''}, {counts['rejected']:,} rejected"
    )


def _cores(folder: Location, found: Manifest) -> Iterator[Text]:
    count = found["counts"]["cores"]
    remark = f"{count:,} found{'' if found['complete'] else ' (incomplete: see the warning)'}"
    yield heading("Cores", folder, f"{remark}, {found['seconds']['solve']:.1f} s")
    if not count:
        yield from (
            Text(f"  {line}")
            for text in found["warnings"]
            for line in escape_control_characters(text).splitlines()[-1:]
        )
        return
    for line in group_lines(distinct_cores(folder, _TOP_CORES), "core"):
        yield Text(line, "" if line.startswith("   ") else "bold")


def _links(folder: Location, found: Manifest) -> Iterator[Text]:
    counts = found["counts"]
    yield heading(
        "Links", folder, f"{counts['pages']:,} pages, {counts['communities']:,} planted communities"
    )
    yield Text(escape_control_characters(f"  Next: webcomm run {folder} -o OUT"))


def stats_lines(folder: Location | None, found: Manifest) -> Iterator[Text]:
    counts = found["counts"]
    yield heading("Graph", folder, _sizes(found))
    if "links_inside_hosts" in counts:
        yield Text(f"  {counts['links_inside_hosts'] / counts['links']:.1%} of links stay inside a host")
    for direction, bins in found["degrees"].items():
        yield Text(f"  {direction.capitalize()}-degree", "bold")
        yield from _shares(
            {f"{b['from']:,}" + f" to {b['to']:,}" * (b["to"] > b["from"]): b["pages"] for b in bins}
        )
    if "bow_tie" in found:
        for kind in ("weak", "strong"):
            count, largest = counts[f"{kind}_components"], counts[f"largest_{kind}_component"]
            yield Text.assemble(
                (f"  {kind.capitalize()} components", "bold"),
                f": {count:,}, the largest of {largest:,} pages",
            )
        yield Text("  Bow-tie", "bold")
        yield from _shares(found["bow_tie"])


def _shares(pages: dict[str, int]) -> Iterator[Text]:
    for label, count in pages.items():
        yield Text(f"    {label:<22}{count:>14,} pages {count / sum(pages.values()):7.1%}")


def _sizes(found: Manifest) -> str:
    counts, level = found["counts"], found["level"]
    hosts = f" on {counts['hosts']:,} hosts" if counts["hosts"] and level == "page" else ""
    return f"{counts['pages']:,} {level}s{hosts}, {counts['links']:,} links"


_SUMMARIES: dict[str, Callable[[Location, Manifest], Iterator[Text]]] = {
    "ingest": _graph,
    "pagerank": pagerank_lines,
    "hits": hits_lines,
    "trustrank": trustrank_lines,
    "harmonic": harmonic_lines,
    "browserank": browserank_lines,
    "blend": blend_lines,
    "trawl": _cores,
    "stats": stats_lines,
    "generate": _links,
    "communities": communities_lines,
    "evolve": evolve_lines,
    "search": search_lines,
    "related": related_lines,
}
