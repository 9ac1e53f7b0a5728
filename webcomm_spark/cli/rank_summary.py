"""What the rankings print at their end."""

from collections.abc import Iterator

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from rich.text import Text

from webcomm_spark.cli.printing import TOP_PAGES, heading
from webcomm_spark.report.wording import one_line
from webcomm_spark.runtime.storage.manifest import Manifest
from webcomm_spark.runtime.storage.parquet import read_table
from webcomm_spark.runtime.storage.paths import Location

_TOP_TOPICS = 4
_TOP_OF_A_TOPIC = 5
_SUSPECT_MASS = 0.98


def _solved(found: Manifest) -> str:
    rounds = f"{found['rounds']} round{'s' * (found['rounds'] != 1)}"
    return f"{rounds}, error {found['error']:.1e}, {found['seconds']['solve']:.1f} s"


def _scores(folder: Location, column: str, more: str = "") -> DataFrame:
    return read_table(folder, f"id long, name string, {column} double{more}")


def _top(scores: DataFrame, count: int = TOP_PAGES) -> Iterator[Text]:
    column = scores.columns[2]
    for place, row in enumerate(scores.orderBy(F.desc(column), "id").take(count), 1):
        yield Text(f"  {place:2}  {row[column]:<#10.4g}  {one_line(row['name'])}")


def pagerank_lines(folder: Location, found: Manifest) -> Iterator[Text]:
    yield heading("PageRank", folder, _solved(found))
    if "topics" not in found:
        yield from _top(_scores(folder, "pagerank"))
        return
    for topic in found["topics"][:_TOP_TOPICS]:
        yield Text(f"  {one_line(topic)}", "bold")
        yield from _top(
            _scores(folder, "pagerank", ", topic string").where(F.col("topic") == topic), _TOP_OF_A_TOPIC
        )
    if (more := len(found["topics"]) - _TOP_TOPICS) > 0:
        yield Text(f"  and {more} more topic(s): see `webcomm show`")


def hits_lines(folder: Location, found: Manifest) -> Iterator[Text]:
    variant = found["parameters"].get("variant", "standard")
    yield heading("HITS" if variant == "standard" else f"HITS ({variant})", folder, _solved(found))
    for title, column in (("Authorities", "authority"), ("Hubs", "hub")):
        yield Text(f"  {title}", "bold")
        yield from _top(_scores(folder, column))


def trustrank_lines(folder: Location, found: Manifest) -> Iterator[Text]:
    yield heading("TrustRank", folder, _solved(found))
    yield Text("  Most trusted", "bold")
    yield from _top(_scores(folder, "trust"))
    yield Text(f"  Highest PageRank with a spam mass of {_SUSPECT_MASS} or more", "bold")
    suspects = _scores(folder, "pagerank", ", spam_mass double").where(f"spam_mass >= {_SUSPECT_MASS}")
    yield from list(_top(suspects)) or [Text("  none")]


def harmonic_lines(folder: Location, found: Manifest) -> Iterator[Text]:
    remark = f"{found['rounds']} rounds, standard error {found['relative_standard_error']:.1%}"
    yield heading("Harmonic centrality", folder, f"{remark}, {found['seconds']['solve']:.1f} s")
    yield from _top(_scores(folder, "harmonic"))


def browserank_lines(folder: Location, found: Manifest) -> Iterator[Text]:
    yield heading("BrowseRank", folder, _solved(found))
    yield from _top(_scores(folder, "browserank"))


def blend_lines(folder: Location, found: Manifest) -> Iterator[Text]:
    likeliest = sorted(found["topic_chances"].items(), key=lambda topic: -topic[1])[:_TOP_TOPICS]
    yield heading(
        "Blended PageRank", folder, ", ".join(f"{one_line(name)} {chance:.0%}" for name, chance in likeliest)
    )
    yield from _top(_scores(folder, "pagerank"))
