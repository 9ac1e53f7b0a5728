"""Graphs of any size by known models, for trying things out and for benchmarks."""

from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any, Literal

import pyarrow as pa
from pyspark.sql import SparkSession

from webcomm_spark.runtime import progress
from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.facts import Facts
from webcomm_spark.runtime.options import Option, checked, requires
from webcomm_spark.runtime.result import Result
from webcomm_spark.runtime.spark.failures import explained
from webcomm_spark.runtime.spark.table import Table
from webcomm_spark.runtime.spark.workers import Batches, parallelism
from webcomm_spark.runtime.unused_options import used_only, when
from webcomm_spark.synthetic.embedded import FIRST_PAGES, EmbeddedCommunities, Growth
from webcomm_spark.synthetic.grammar import Grammar
from webcomm_spark.synthetic.models import GraphModel
from webcomm_spark.synthetic.rules import BUILT_IN, read_rules
from webcomm_spark.synthetic.small_world import SmallWorld
from webcomm_spark.synthetic.web import SyntheticWeb

_PAGES_A_BATCH = 4096
_PAGES_A_TASK = 250_000
_LINKS_A_TASK = 3_000_000
_SCHEMA = "source string, target string"
_SMALL_WORLD, _EMBEDDED = [when("model", "small-world")], [when("model", "embedded")]
_PAGES_A_COMMUNITY = 1000


def _check(options: dict[str, Any]) -> None:
    most = options["pages"] // (2 * FIRST_PAGES)
    if options["model"] == "embedded" and (options["communities"] or 0) > most:
        raise InputError(
            f"A community needs {2 * FIRST_PAGES} pages, so --pages {options['pages']} allows at most "
            f"--communities {most}."
        )


@checked
@requires(_check)
@used_only(
    radius=_SMALL_WORLD,
    long_links=_SMALL_WORLD,
    exponent=_SMALL_WORLD,
    communities=_EMBEDDED,
    links_per_page=_EMBEDDED,
    in_preference=_EMBEDDED,
    out_preference=_EMBEDDED,
    mixing=_EMBEDDED,
    rules=[when("model", "grammar")],
)
def generate(
    spark: SparkSession,
    *,
    pages: Annotated[int, Option("number of pages", at_least=100)],
    seed: Annotated[int, Option("the same seed gives the same graph", at_least=0, below=2**56)] = 0,
    model: Annotated[
        Literal["copying", "small-world", "embedded", "grammar"],
        Option("the kind of graph; `copying` is the most like a crawl, with about 11 links per page"),
    ] = "copying",
    radius: Annotated[int, Option("link to all pages within this distance", at_least=1, at_most=20)] = 1,
    long_links: Annotated[int, Option("random links of each page", at_least=0, at_most=1000)] = 1,
    exponent: Annotated[
        float, Option("a random link's chance falls as this power of the distance", at_least=0, at_most=100)
    ] = 2.0,
    communities: Annotated[
        int | None,
        Option("number of communities (default: one for 1,000 pages, and at least 2)", at_least=1),
    ] = None,
    links_per_page: Annotated[
        int,
        Option("links that a community gains with each page, besides one from it", at_least=1, at_most=1000),
    ] = 7,
    in_preference: Annotated[
        float, Option("chance that a target is drawn by its in-degree, not evenly", at_least=0, at_most=1)
    ] = 0.9,
    out_preference: Annotated[
        float, Option("chance that a source is drawn by its out-degree, not evenly", at_least=0, at_most=1)
    ] = 0.6,
    mixing: Annotated[
        float,
        Option("share of the links that leave a community, before repeats are merged", at_least=0, at_most=1),
    ] = 0.1,
    rules: Annotated[
        str,
        Option(
            "what replaces a page",
            metavar="|".join([*BUILT_IN, "FILE"]),
            is_input=True,
            words=tuple(BUILT_IN),
        ),
    ] = "mixed",
) -> Result:
    """Make links between URLs by a random model. docs/generators.md describes each.

    Parameters
    ----------
    spark : SparkSession
        The session to run on.

    Returns
    -------
    Result
        `source`, `target`.

    Raises
    ------
    InputError
        If an option or an input is not valid.

    References
    ----------
    Kumar, Raghavan, Rajagopalan and Tomkins, "Extracting large-scale knowledge bases from the web" (1999).
    Zhang, Yu and Hou, "Web Communities: Analysis and Construction" (2006), sections 6.2, 7.5 and 7.6.

    Examples
    --------
    >>> generate(spark, pages=1000).frame.columns
    ['source', 'target']
    >>> generate(spark, pages=100, model="small-world", long_links=0).frame.count()
    360
    """
    if model == "copying":
        return _by_copying(spark, pages, seed)
    if model == "small-world":
        return _by_model(spark, SmallWorld(pages, seed, radius, long_links, exponent))
    if model == "embedded":
        growth = Growth(links_per_page, out_preference, in_preference, mixing)
        count = communities or max(pages // _PAGES_A_COMMUNITY, 2)
        return _by_model(spark, EmbeddedCommunities(pages, seed, count, growth))
    return _by_model(spark, Grammar(pages, seed, read_rules(spark, rules)))


def _by_copying(spark: SparkSession, pages: int, seed: int) -> Result:
    web = SyntheticWeb(pages, seed)
    batch_count = -(-web.background_pages // _PAGES_A_BATCH)

    def make(numbers: Batches) -> Iterator[pa.RecordBatch]:
        for number in _numbers(numbers):
            start = number * _PAGES_A_BATCH
            yield web.links(start, min(start + _PAGES_A_BATCH, web.background_pages))
            yield from map(web.community_links, range(number, web.community_count, batch_count))

    tasks = min(batch_count, max(parallelism(spark), pages // _PAGES_A_TASK))
    links = Table(spark.range(batch_count, numPartitions=tasks)).map(make, _SCHEMA).frame
    return Result(
        Table(links), Facts("generate", counts={"pages": pages, "communities": web.community_count})
    )


def _by_model(spark: SparkSession, model: GraphModel) -> Result:
    tasks = min(model.parts, max(parallelism(spark), model.links // _LINKS_A_TASK))
    parts = spark.range(model.parts, numPartitions=tasks)
    pages = model.pages
    if pages is None:  # making the links twice is cheaper than keeping them
        progress.step("generate", "counting the pages that have a link")
        ends = Table(parts).map(partial(_linked_pages, model), "page long").frame
        with explained():
            pages = ends.repartition(tasks, "page").distinct().count()
    if model.repeats_links:
        ids = Table(parts).map(partial(_link_ids, model), "source long, target long").frame
        links = (
            Table(ids.repartition(tasks, "source", "target").distinct())
            .map(partial(_named, model), _SCHEMA)
            .frame
        )
    else:
        links = Table(parts).map(lambda batches: _named(model, _link_ids(model, batches)), _SCHEMA).frame
    return Result(Table(links), Facts("generate", counts={"pages": pages, "communities": model.communities}))


def _numbers(batches: Batches) -> Iterator[int]:
    return (number for batch in batches for number in batch["id"].to_pylist())


def _link_ids(model: GraphModel, parts: Batches) -> Iterator[pa.RecordBatch]:
    for sources, targets in (links for part in _numbers(parts) for links in model.link_ids(part)):
        yield pa.record_batch({"source": sources, "target": targets}).filter(sources != targets)


def _linked_pages(model: GraphModel, parts: Batches) -> Iterator[pa.RecordBatch]:
    for links in _link_ids(model, parts):
        yield pa.record_batch({"page": pa.chunked_array(links.columns).unique()})


def _named(model: GraphModel, links: Batches) -> Iterator[pa.RecordBatch]:
    for batch in links:
        yield pa.record_batch({end: model.urls(batch[end].to_numpy()) for end in ("source", "target")})
