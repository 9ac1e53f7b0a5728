"""What `communities` and `evolve` print at their end. All of it is in the manifest."""

from collections.abc import Iterator

from rich.text import Text

from webcomm_spark.cli.printing import heading
from webcomm_spark.report.wording import change_figures, changes_in_all, community_figures, counted, one_line
from webcomm_spark.runtime.storage.manifest import Manifest
from webcomm_spark.runtime.storage.paths import Location
from webcomm_spark.runtime.text import escape_control_characters

_SHOWN = 10


def communities_lines(folder: Location, found: Manifest) -> Iterator[Text]:
    counts = found["counts"]
    remark = f"{counts['communities']:,} found by `{found['parameters']['method']}`"
    if counts["communities"]:
        remark += f", holding {counts['covered_pages']:,} of {counted(counts['pages'], 'page')}"
    if "chart_links" in counts:
        remark += f", with {counted(counts['chart_links'], 'link')} between them"
    yield heading("Communities", folder, f"{remark}, {found['seconds']['solve']:.1f} s")
    if not counts["communities"]:
        yield from (
            Text(f"  {escape_control_characters(text).splitlines()[-1]}") for text in found["warnings"][-1:]
        )
    for summary in found["first"][:_SHOWN]:
        yield Text(f"  {summary['community']:2}  {one_line(summary['label'])}", "bold")
        yield Text(f"      {community_figures(summary)}")


def evolve_lines(folder: Location, found: Manifest) -> Iterator[Text]:
    yield heading("Changes", folder, changes_in_all(found["counts"]))
    for row in found["greatest"]:
        yield Text(f"  {row['change']:10} {one_line(row['label'], 80)} {change_figures(row)}")
