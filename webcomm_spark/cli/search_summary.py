"""What `search` and `related` print: the best answers to the first few queries."""

from collections.abc import Iterator

from pyspark.sql import functions as F
from rich.text import Text

from webcomm_spark.cli.printing import TOP_PAGES, heading
from webcomm_spark.report.wording import counted, one_line, score
from webcomm_spark.runtime.storage.manifest import Manifest
from webcomm_spark.runtime.storage.parquet import read_table
from webcomm_spark.runtime.storage.paths import Location

_SHOWN_QUERIES = 3


def search_lines(folder: Location, found: Manifest) -> Iterator[Text]:
    lists = {"authority": "Authorities on"} | ({"hub": "Hubs on"} if found["counts"]["answered"] == 1 else {})
    return _answers("Search", "query", lists, folder, found)


def related_lines(folder: Location, found: Manifest) -> Iterator[Text]:
    return _answers("Related pages", "page", {"score": "Like"}, folder, found)


def _answers(
    title: str, noun: str, lists: dict[str, str], folder: Location, found: Manifest
) -> Iterator[Text]:
    """`lists` has a caption for each column to rank by."""
    asked, answered = found["counts"]["queries"], found["counts"]["answered"]
    questions = f"{asked:,} queries" if noun == "query" and asked != 1 else counted(asked, noun)
    yield heading(title, folder, f"{answered:,} of {questions} answered, {found['seconds']['solve']:.1f} s")
    rows = read_table(folder, "query string, id long, name string" + "".join(f", {c} double" for c in lists))
    for (query,) in rows.select("query").distinct().orderBy("query").take(_SHOWN_QUERIES):
        for column, caption in lists.items():
            yield Text(f"  {caption} {one_line(query)}", "bold")
            own = rows.where((F.col("query") == query) & (F.col(column) > 0))
            for place, row in enumerate(own.orderBy(F.desc(column), "id").take(TOP_PAGES), 1):
                yield Text(f"  {place:2}  {score(row[column]):<10}  {one_line(row['name'])}")
    if answered > _SHOWN_QUERIES:
        yield Text(f"  The answers to {answered - _SHOWN_QUERIES:,} more are in the result.")
