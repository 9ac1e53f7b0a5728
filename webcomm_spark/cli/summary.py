"""What a command prints at its end: the top of its result, and where the rest is.

The layout follows from the result's columns, and the heading from the keys in its manifest.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

from pyspark.sql import SparkSession
from rich.text import Text

from webcomm_spark.engine.queries import Queries, batched, run_queries
from webcomm_spark.registry import COMMANDS
from webcomm_spark.report.groups import Group, Summary
from webcomm_spark.report.listing import group_lines
from webcomm_spark.report.queries import (
    ListedRows,
    Ranking,
    ResultTables,
    first_groups,
    listed_summaries,
    rows_of_listings,
    top_rankings,
)
from webcomm_spark.report.shapes import Shape, is_leiden, title_of
from webcomm_spark.report.table_text import listing_lines
from webcomm_spark.report.wording import (
    change_figures,
    changes_in_all,
    community_lines,
    counted,
    lone_pages_remark,
    one_line,
)
from webcomm_spark.runtime.storage import manifest
from webcomm_spark.runtime.storage.manifest import Manifest
from webcomm_spark.runtime.storage.paths import Location
from webcomm_spark.runtime.text import escape_control_characters

_TOP_PAGES, _TOP_PAGES_PER_TOPIC, _TOP_TOPICS, _TOP_CORES, _TOP_COMMUNITIES = 10, 5, 4, 3, 10
_SUSPECT_MASS = 0.98
_CAPTIONS = {"authority": "Authorities", "hub": "Hubs", "trust": "Most trusted", "score": "Like"}


def summary(spark: SparkSession, folders: Sequence[Location]) -> list[Text]:
    return [line for lines in run_queries(spark, batched(map(_summary, folders))) for line in lines]


def _summary(folder: Location) -> Queries[list[Text]]:
    found = manifest.read(folder)
    assert found is not None
    result = ResultTables(folder, found)
    if found["command"] in _WITHOUT_PAGES:
        lines = _WITHOUT_PAGES[found["command"]](found)
    elif result.shape.group == "community":
        lines = _communities(found, (yield from listed_summaries(result, _TOP_COMMUNITIES)) or [])
    elif result.shape.group:
        lines = _cores(found, (yield from first_groups(result, _TOP_CORES)))
    elif result.shape.scores:
        lines = yield from _rankings(result)
    else:
        lines = _counts(found)
    lines = chain(lines, *map(_listed, (yield from rows_of_listings(result, _TOP_PAGES))))
    hint = [Text(escape_control_characters(f"  Next: webcomm run {folder} -o OUT"))] * (
        found["command"] == "generate"
    )
    return [Text(), *_with_heading(folder, found, lines), *hint]


def unsaved_stats(found: Manifest) -> list[Text]:
    return _with_heading(None, found, _stats(found))


def report_line(folder: Location, is_remote: bool) -> Text:
    """`is_remote` says that Spark's driver is a Connect server."""
    if not folder.disk_path:
        first = "copy it to this machine, and "
    else:
        first = "copy it from the Connect server, and " * is_remote
    return _heading("Report", folder / "report.html", f"{first}open it in a browser")


def _with_heading(folder: Location | None, found: Manifest, lines: Iterator[str | Text]) -> list[Text]:
    """The first of the lines is the remark in the heading."""
    title, variant = COMMANDS[found["command"]].title, found["parameters"].get("variant")
    if is_leiden(found):
        title = "Clusters"
    if variant not in (None, "standard") and "rounds" in found:
        title += f" ({variant})"
    heading = _heading(title, folder, str(next(lines)))
    return [heading, *(Text(line) if isinstance(line, str) else line for line in lines)]


def _heading(title: str, folder: Location | None, remark: str) -> Text:
    place = escape_control_characters(f"  -> {folder}") if folder else ""
    return Text.assemble((title, "bold"), escape_control_characters(f": {remark}"), (place, "dim"))


def _seconds(found: Manifest) -> str:
    return f"{found['seconds']['solve'] + found['seconds'].get('naming', 0):.1f} s"


def _advice(found: Manifest) -> Iterator[str]:
    """For an empty result, what its warning says to try."""
    return (f"  {escape_control_characters(text).splitlines()[-1]}" for text in found["warnings"][-1:])


def _remark_on_rankings(found: Manifest) -> str:
    if "topic_chances" in found:
        likeliest = sorted(found["topic_chances"].items(), key=lambda topic: -topic[1])[:_TOP_TOPICS]
        return ", ".join(f"{one_line(name)} {chance:.0%}" for name, chance in likeliest)
    remarks, counts = [], found["counts"]
    if "answered" in counts:
        remarks.append(f"{counts['answered']:,} of {counts['queries']:,} answered")
    if "relative_standard_error" in found:
        remarks.append(
            f"{counted(found['rounds'], 'round')}, standard error {found['relative_standard_error']:.1%}"
        )
    elif "rounds" in found:
        remarks.append(f"{counted(found['rounds'], 'round')}, error {found['error']:.1e}")
    return ", ".join([*remarks, _seconds(found)])


def _counts(found: Manifest) -> Iterator[str]:
    counts = (f"{count:,} {name.replace('_', ' ')}" for name, count in found["counts"].items())
    yield ", ".join([*counts, _seconds(found)])


def _listed(listed: ListedRows) -> Iterator[str | Text]:
    heading, *lines = listing_lines(*listed)
    yield Text(f"  {heading}", "bold")
    yield from (f"  {line}" for line in lines)


def _rankings(result: ResultTables) -> Queries[Iterator[str | Text]]:
    found, shape = result.manifest, result.shape
    topics = len(found.get("topics", ())) or found["counts"].get("answered", 1)
    has_spam_mass = "spam_mass" in shape.scores
    shown = replace(shape, scores=shape.scores[:1]) if topics > 1 or has_spam_mass else shape
    count = _TOP_PAGES_PER_TOPIC if shape.topic == "topic" else _TOP_PAGES
    rankings = yield from top_rankings(result.main, shown, count, with_hosts=False)
    suspects = None
    if has_spam_mass:
        suspects = yield from top_rankings(
            result.main, Shape(("pagerank",)), count, with_hosts=False, at_least=("spam_mass", _SUSPECT_MASS)
        )
    return _ranking_lines(found, shape, topics, rankings[: _TOP_TOPICS * len(shown.scores)], suspects)


def _ranking_lines(
    found: Manifest, shape: Shape, topics: int, rankings: list[Ranking], suspects: list[Ranking] | None
) -> Iterator[str | Text]:
    yield _remark_on_rankings(found)
    for ranking in rankings:
        caption = _CAPTIONS.get(ranking.column, title_of(ranking.column) * (len(shape.scores) > 1))
        if ranking.topic is not None:
            caption += " on" * (ranking.column in ("authority", "hub")) + f" {one_line(ranking.topic)}"
        if caption:
            yield Text(f"  {caption.strip()}", "bold")
        yield from _places(ranking, with_zeros=shape.topic != "query")
    if topics > _TOP_TOPICS:
        yield f"  and {topics - _TOP_TOPICS:,} more: see `webcomm show`"
    if suspects is not None:
        yield Text(f"  Highest PageRank with a spam mass of {_SUSPECT_MASS} or more", "bold")
        yield from _places(suspects[0]) if suspects else ["  none"]


def _places(ranking: Ranking, with_zeros: bool = True) -> Iterator[str]:
    for place, (page, points) in enumerate(ranking.pages, 1):
        if points or with_zeros:
            yield f"  {place:2}  {points:<#10.4g}  {one_line(page.name)}"


def _cores(found: Manifest, first: list[Group]) -> Iterator[str | Text]:
    count = found["counts"]["cores"]
    yield f"{count:,} found{'' if found['complete'] else ' (incomplete: see the warning)'}, {_seconds(found)}"
    if not count:
        yield from _advice(found)
        return
    for line in group_lines(first, "core"):
        yield Text(line, "" if line.startswith("   ") else "bold")


def _communities(found: Manifest, listed: list[Summary]) -> Iterator[str | Text]:
    counts = found["counts"]
    remark = f"{counts['communities']:,} found by `{found['parameters']['method']}`"
    if is_leiden(found):
        remark += f"{lone_pages_remark(counts['lone_pages'])}, modularity {found['modularity']:.3f}"
    elif "sessions" in counts:
        remark += f" in {counted(counts['sessions'], 'session')}"
    elif counts["communities"]:
        remark += f", holding {counts['covered_pages']:,} of {counted(counts['pages'], 'page')}"
    if "chart_links" in counts:
        remark += f", with {counted(counts['chart_links'], 'link')} between them"
    yield f"{remark}, {_seconds(found)}"
    if not counts["communities"]:
        yield from _advice(found)
    for community in listed:
        yield Text(f"  {community['community']:2}  {one_line(community['label'])}", "bold")
        yield from (f"      {line}" for line in community_lines(community))


def _changes(found: Manifest) -> Iterator[str]:
    yield changes_in_all(found["counts"])
    for row in found["greatest"]:
        yield f"  {row['change']:10} {one_line(row['label'], 80)} {change_figures(row)}"


def _graph(found: Manifest) -> Iterator[str]:
    counts = found["counts"]
    yield _sizes(found)
    skipped = ", ".join(
        f"{count:,} {reason.replace('_', ' ')}" for reason, count in found["skipped_by_reason"].items()
    )
    yield (
        f"  {counts['rows']:,} rows: {counts['kept']:,} kept, {counts['merged']:,} merged as repeats, "
        f"{counts['skipped']:,} skipped{f' ({skipped})' if skipped else ''}, {counts['rejected']:,} rejected"
    )


def _generated(found: Manifest) -> Iterator[str]:
    pages, planted = found["counts"]["pages"], found["counts"]["communities"]
    yield f"{pages:,} pages, {planted:,} planted communities" if planted else f"{pages:,} pages"


def _stats(found: Manifest) -> Iterator[str | Text]:
    counts = found["counts"]
    yield _sizes(found)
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


_WITHOUT_PAGES: dict[str, Callable[[Manifest], Iterator[str | Text]]] = {
    "ingest": _graph,
    "generate": _generated,
    "stats": _stats,
    "evolve": _changes,
}
