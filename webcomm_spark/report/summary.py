"""What a command prints at its end: the top of its result, and where the rest is.

The layout follows from the result's columns, and the heading from the keys in its manifest.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain

from rich.text import Text

from webcomm_spark.core.control_characters import escape_control_characters
from webcomm_spark.registry import COMMANDS
from webcomm_spark.report.database.opening import open_fastest_database
from webcomm_spark.report.queries.distortions import distortions
from webcomm_spark.report.queries.groups import Group, Groups, Summary
from webcomm_spark.report.queries.listed_rows import ListedRows, listed_rows
from webcomm_spark.report.queries.rankings import Ranking, Scores, top_rankings, topics_of
from webcomm_spark.report.shapes import MOST_TOPICS, is_audit, is_leiden, title_of
from webcomm_spark.report.stored import StoredResult
from webcomm_spark.report.text.crawl_lines import audit_remark, crawl_lines, distortion_line, issue_lines
from webcomm_spark.report.text.result_lines import group_lines
from webcomm_spark.report.text.table_text import listing_lines
from webcomm_spark.report.wording import (
    change_figures,
    changes_in_all,
    community_lines,
    counted,
    lone_pages_remark,
    one_line,
)
from webcomm_spark.storage.files.manifest import Manifest
from webcomm_spark.storage.files.manifest import read as read_manifest
from webcomm_spark.storage.files.paths import Location

_TOP_PAGES, _TOP_PAGES_PER_TOPIC, _TOP_TOPICS, _TOP_CORES, _TOP_COMMUNITIES = 10, 5, 4, 3, 10
_TOP_FAULTS = 3
_SUSPECT_MASS = 0.98
_CAPTIONS = {"authority": "Authorities", "hub": "Hubs", "trust": "Most trusted", "score": "Like"}


def summary(folders: Sequence[Location]) -> list[Text]:
    """The lines for results that have just been written or checked."""
    manifests = [_manifest_of(folder) for folder in folders]
    lines = []
    with open_fastest_database(folders[0], manifests) as database:
        results = [StoredResult(database, *stored) for stored in zip(folders, manifests, strict=True)]
        for result in results:
            lines += [Text(), *_result_lines(result)]
            is_pagerank_of_run = results[0].is_graph and result.manifest["command"] == "pagerank"
            if is_pagerank_of_run and (causes := distortions(results[0], result, _TOP_PAGES)):
                lines.append(Text(distortion_line(causes, _TOP_PAGES)))
    return lines


def _manifest_of(folder: Location) -> Manifest:
    manifest = read_manifest(folder)
    assert manifest is not None
    return manifest


def _result_lines(result: StoredResult) -> list[Text]:
    manifest, command = result.manifest, result.manifest["command"]
    body: Iterator[str | Text]
    if result.is_graph:
        body = chain(_graph(manifest), crawl_lines(result))
    elif command in _WITHOUT_PAGES:
        body = _WITHOUT_PAGES[command](manifest)
    elif is_audit(manifest):
        body = chain([f"{audit_remark(manifest)}, {_seconds(manifest)}"], issue_lines(result, _TOP_FAULTS))
    elif _has_communities(result):
        body = _communities(manifest, Groups(result).first_summaries(_TOP_COMMUNITIES))
    elif result.shape.group:
        body = _cores(manifest, Groups(result).first(_TOP_CORES))
    elif command == "suggest":
        body = iter(
            [f"the best of {counted(manifest['counts']['sources'], 'possible source')}, {_seconds(manifest)}"]
        )
    elif result.shape.scores:
        body = _rankings(result)
    else:
        body = _counts(manifest)
    lines = _with_heading(result.path, manifest, chain(body, *map(_listed, listed_rows(result, _TOP_PAGES))))
    if command == "generate":
        lines.append(Text(escape_control_characters(f"  Next: webcomm run {result.path} -o OUT")))
    return lines


def _has_communities(result: StoredResult) -> bool:
    """The manifest is asked first, since `shape` opens the large table of members, which the summary does not need."""
    return result.manifest["command"] == "communities" or result.shape.group == "community"


def unsaved_stats(manifest: Manifest) -> list[Text]:
    return _with_heading(None, manifest, _stats(manifest))


def report_line(folder: Location) -> Text:
    if not folder.disk_path:
        first = "copy it to this machine, and "
    elif folder.backend.is_remote:
        first = "copy it from the Connect server, and "
    else:
        first = ""
    return _heading("Report", folder / "report.html", f"{first}open it in a browser")


def _with_heading(folder: Location | None, manifest: Manifest, lines: Iterator[str | Text]) -> list[Text]:
    """The first of the lines is the remark in the heading."""
    title, variant = COMMANDS[manifest["command"]].title, manifest["parameters"].get("variant")
    if is_leiden(manifest):
        title = "Clusters"
    if variant not in (None, "standard") and "rounds" in manifest:
        title += f" ({variant})"
    heading = _heading(title, folder, str(next(lines)))
    return [heading, *(Text(line) if isinstance(line, str) else line for line in lines)]


def _heading(title: str, folder: Location | None, remark: str) -> Text:
    place = escape_control_characters(f"  -> {folder}") if folder else ""
    return Text.assemble((title, "bold"), escape_control_characters(f": {remark}"), (place, "dim"))


def _seconds(manifest: Manifest) -> str:
    return f"{manifest['seconds']['solve'] + manifest['seconds'].get('naming', 0):.1f} s"


def _advice(manifest: Manifest) -> Iterator[str]:
    """For an empty result, what its warning says to try."""
    return (f"  {escape_control_characters(text).splitlines()[-1]}" for text in manifest["warnings"][-1:])


def _remark_on_rankings(manifest: Manifest) -> str:
    if "topic_chances" in manifest:
        likeliest = sorted(manifest["topic_chances"].items(), key=lambda topic: -topic[1])[:_TOP_TOPICS]
        return ", ".join(f"{one_line(name)} {chance:.0%}" for name, chance in likeliest)
    remarks, counts = [], manifest["counts"]
    if "answered" in counts:
        remarks.append(f"{counts['answered']:,} of {counts['queries']:,} answered")
    if "relative_standard_error" in manifest:
        remarks.append(
            f"{counted(manifest['rounds'], 'round')}, standard error {manifest['relative_standard_error']:.1%}"
        )
    elif "rounds" in manifest:
        remarks.append(f"{counted(manifest['rounds'], 'round')}, error {manifest['error']:.1e}")
    return ", ".join([*remarks, _seconds(manifest)])


def _counts(manifest: Manifest) -> Iterator[str]:
    counts = (f"{count:,} {name.replace('_', ' ')}" for name, count in manifest["counts"].items())
    yield ", ".join([*counts, _seconds(manifest)])


def _listed(listed: ListedRows) -> Iterator[str | Text]:
    heading, *lines = listing_lines(*listed)
    yield Text(f"  {heading}", "bold")
    yield from (f"  {line}" for line in lines)


def _rankings(result: StoredResult) -> Iterator[str | Text]:
    manifest, shape = result.manifest, result.shape
    topic_count = len(manifest.get("topics", ())) or manifest["counts"].get("answered", 1)
    has_spam_mass = "spam_mass" in shape.scores
    columns = shape.scores[:1] if topic_count > 1 or has_spam_mass else shape.scores
    count = _TOP_PAGES_PER_TOPIC if shape.topic == "topic" else _TOP_PAGES
    topics = topics_of(result)[:MOST_TOPICS]
    rankings = top_rankings([Scores(result, column, topics) for column in columns], count)
    yield _remark_on_rankings(manifest)
    for ranking in rankings[: _TOP_TOPICS * len(columns)]:
        if caption := _caption(ranking, is_only_column=len(shape.scores) == 1):
            yield Text(f"  {caption.strip()}", "bold")
        yield from _places(ranking, with_zeros=shape.topic != "query")
    if topic_count > _TOP_TOPICS:
        yield f"  and {topic_count - _TOP_TOPICS:,} more: see `webcomm show`"
    if has_spam_mass:
        suspects = top_rankings([Scores(result, "pagerank", at_least=("spam_mass", _SUSPECT_MASS))], count)
        yield Text(f"  Highest PageRank with a spam mass of {_SUSPECT_MASS} or more", "bold")
        yield from _places(suspects[0]) if suspects else ["  none"]


def _caption(ranking: Ranking, is_only_column: bool) -> str:
    caption = _CAPTIONS.get(ranking.column, "" if is_only_column else title_of(ranking.column))
    if ranking.topic is None:
        return caption
    if ranking.column in ("authority", "hub"):
        caption += " on"
    return f"{caption} {one_line(ranking.topic)}"


def _places(ranking: Ranking, with_zeros: bool = True) -> Iterator[str]:
    for place, (page, points) in enumerate(ranking.pages, 1):
        if points or with_zeros:
            yield f"  {place:2}  {points:<#10.4g}  {one_line(page.name)}"


def _cores(manifest: Manifest, first: list[Group]) -> Iterator[str | Text]:
    count = manifest["counts"]["cores"]
    yield f"{count:,} found{'' if manifest['complete'] else ' (incomplete: see the warning)'}, {_seconds(manifest)}"
    if not count:
        yield from _advice(manifest)
        return
    for line in group_lines(first, "core"):
        yield Text(line, "" if line.startswith("   ") else "bold")


def _communities(manifest: Manifest, listed: list[Summary]) -> Iterator[str | Text]:
    counts = manifest["counts"]
    remark = f"{counts['communities']:,} found by `{manifest['parameters']['method']}`"
    if is_leiden(manifest):
        remark += f"{lone_pages_remark(counts['lone_pages'])}, modularity {manifest['modularity']:.3f}"
    elif "sessions" in counts:
        remark += f" in {counted(counts['sessions'], 'session')}"
    elif counts["communities"]:
        remark += f", holding {counts['covered_pages']:,} of {counted(counts['pages'], 'page')}"
    if "chart_links" in counts:
        remark += f", with {counted(counts['chart_links'], 'link')} between them"
    yield f"{remark}, {_seconds(manifest)}"
    if not counts["communities"]:
        yield from _advice(manifest)
    for community in listed:
        yield Text(f"  {community['community']:2}  {one_line(community['label'])}", "bold")
        yield from (f"      {line}" for line in community_lines(community))


def _changes(manifest: Manifest) -> Iterator[str]:
    yield changes_in_all(manifest["counts"])
    for row in manifest["greatest"]:
        yield f"  {row['change']:10} {one_line(row['label'], 80)} {change_figures(row)}"


def _graph(manifest: Manifest) -> Iterator[str]:
    counts = manifest["counts"]
    yield _sizes(manifest)
    skipped = ", ".join(
        f"{count:,} {reason.replace('_', ' ')}" for reason, count in manifest["skipped_by_reason"].items()
    )
    yield (
        f"  {counts['rows']:,} rows: {counts['kept']:,} kept, {counts['merged']:,} merged as repeats, "
        f"{counts['skipped']:,} skipped{f' ({skipped})' if skipped else ''}, {counts['rejected']:,} rejected"
    )


def _generated(manifest: Manifest) -> Iterator[str]:
    pages, planted = manifest["counts"]["pages"], manifest["counts"]["communities"]
    yield f"{pages:,} pages, {planted:,} planted communities" if planted else f"{pages:,} pages"


def _stats(manifest: Manifest) -> Iterator[str | Text]:
    counts = manifest["counts"]
    yield _sizes(manifest)
    if "links_inside_hosts" in counts:
        yield Text(f"  {counts['links_inside_hosts'] / counts['links']:.1%} of links stay inside a host")
    for direction, bins in manifest["degrees"].items():
        yield Text(f"  {direction.capitalize()}-degree", "bold")
        yield from _shares({_range(degrees["from"], degrees["to"]): degrees["pages"] for degrees in bins})
    if "bow_tie" in manifest:
        for kind in ("weak", "strong"):
            count, largest = counts[f"{kind}_components"], counts[f"largest_{kind}_component"]
            yield Text.assemble(
                (f"  {kind.capitalize()} components", "bold"),
                f": {count:,}, the largest of {largest:,} pages",
            )
        yield Text("  Bow-tie", "bold")
        yield from _shares(manifest["bow_tie"])


def _range(first: int, last: int) -> str:
    return f"{first:,} to {last:,}" if last > first else f"{first:,}"


def _shares(pages: dict[str, int]) -> Iterator[Text]:
    for label, count in pages.items():
        yield Text(f"    {label:<22}{count:>14,} pages {count / sum(pages.values()):7.1%}")


def _sizes(manifest: Manifest) -> str:
    counts, level = manifest["counts"], manifest["level"]
    hosts = f" on {counted(counts['hosts'], 'host')}" if counts["hosts"] and level == "page" else ""
    return f"{counts['pages']:,} {level}s{hosts}, {counts['links']:,} links"


_WITHOUT_PAGES: dict[str, Callable[[Manifest], Iterator[str | Text]]] = {
    "generate": _generated,
    "stats": _stats,
    "evolve": _changes,
}
