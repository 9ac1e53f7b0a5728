"""The words, and the folders, that set each community apart from the others, and each part from its siblings.

With p the share of a community's pages that have a word, and q that share among the pages of the others, the word
scores p·ln(p/q): its term in the Kullback-Leibler divergence. A page weighs √((1 + in-degree) / pages of its host in
the community), since well-linked pages say more of a topic, and the pages of one host repeat one another.
Weights are whole numbers, so they add up alike in any order.
"""

from collections.abc import Iterator
from functools import partial
from itertools import groupby, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame

from webcomm_spark.core.arrays import Floats, Ints
from webcomm_spark.engine.arrow_tables import (
    aggregated,
    joined_texts,
    shards_of,
    top_k_per_group,
    with_columns,
)
from webcomm_spark.engine.channels import ID, Channel, columns
from webcomm_spark.engine.partitioning import Partitioner
from webcomm_spark.engine.superstep import Runner, TableContext
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.graph.webgraph import WebGraph
from webcomm_spark.storage.tables.messages import Messages
from webcomm_spark.text.terms import WHOLE, TermKind, count_terms

_KEYWORDS, _FOLDERS, _CANDIDATES = 5, 3, 15
_UNIT = 1000  # the weight of a page that has no in-link and is alone on its host
_PART_BITS = 26
_PART, _WORDS = pa.int32(), pa.list_(pa.string())

_SAMPLE = Channel(
    "sample",
    community=ID,
    part=_PART,
    id=ID,
    name=TEXT,
    host=TEXT,
    title=TEXT,
    in_degree=ID,
    score=pa.float64(),
    sample_weight=ID,
)
_PARTIAL_HOST_COUNTS = Channel("partial host counts", community=ID, host=TEXT, shard=ID, sample_weight=ID)
_HOST_SIZES = Channel("host sizes", community=ID, host=TEXT, host_pages=ID)
_COUNTS = Channel(
    "term counts", kind=pa.int32(), community=ID, part=_PART, term=pa.string(), weight=ID, pages=ID
)
_COMPARED = Channel(
    "compared terms", unit=ID, kind=pa.int32(), term=pa.string(), weight=ID, pages=ID, others=ID
)
"""`others` is a term's weight in the other communities, or for a part in the other parts of its community."""

ANCHORS = Channel("anchors", id=ID, anchors=pa.string())
KEYWORDS = Channel("keywords", unit=ID, keywords=_WORDS, folders=_WORDS)
"""Partitioned by community. A `unit` is a community or a part, as `units_of` numbers them."""

_COMMONEST_ANCHORS = """
    SELECT id, array_join(array_sort(collect_list(anchor)), ' ') AS anchors FROM (
        SELECT id, anchor, row_number() OVER (PARTITION BY id ORDER BY count(*) DESC, anchor) AS place
        FROM (SELECT dst AS id, left(anchor, 80) AS anchor FROM {links} WHERE anchor != '') GROUP BY id, anchor
    ) WHERE place <= 3 GROUP BY id"""


def units_of(communities: Ints, parts: Ints | int) -> Ints:
    return (communities << _PART_BITS) + (parts - WHOLE)


def commonest_anchors(graph: WebGraph, pages: DataFrame) -> DataFrame:
    """The rows of ANCHORS for the pages with these ids."""
    links = graph._links("src", "dst", "anchor").join(pages.selectExpr("id AS dst"), "dst", "semi")
    return graph.spark.sql(_COMMONEST_ANCHORS, links=links)


def send_sample(partitioner: Partitioner, members: pa.Table) -> Messages:
    """Send pages of communities, each with its `sample_weight`: the number of pages that it stands for."""
    sample = members.select(_SAMPLE.schema.names).cast(_SAMPLE.schema)
    shards = partitioner.shard_of(sample["id"].to_numpy())
    yield from _SAMPLE.scatter(sample, shards)
    hosts = _by_host(with_columns(sample, shard=shards).filter(pc.is_valid(sample["host"])))
    yield from _PARTIAL_HOST_COUNTS.scatter(hosts, shards_of(hosts["host"], partitioner.shards))


def find_keywords(runner: Runner, stop_words: list[str], with_folders: bool) -> None:
    """Turn what `send_sample` sent, and ANCHORS, into KEYWORDS."""
    runner.run(_count_hosts, _PARTIAL_HOST_COUNTS)
    runner.run(partial(_count_terms, stop_words, with_folders), _SAMPLE, _HOST_SIZES, ANCHORS)
    runner.run(_compare, _COUNTS)
    runner.run(_choose, _COMPARED)


def _by_host(pieces: pa.Table) -> pa.Table:
    return aggregated(pieces, ["community", "host", "shard"], sample_weight="sum")


def _count_hosts(context: TableContext) -> Messages:
    pieces, keys = _by_host(context.receive(_PARTIAL_HOST_COUNTS)), ["community", "host"]
    sizes = aggregated(pieces, keys, sample_weight="sum").rename_columns([*keys, "host_pages"])
    answers = pieces.join(sizes, keys, use_threads=False)
    return _HOST_SIZES.scatter(answers, answers["shard"].to_numpy())


def _count_terms(stop_words: list[str], with_folders: bool, context: TableContext) -> Messages:
    pages = context.receive(_SAMPLE).join(
        context.receive(_HOST_SIZES), ["community", "host"], use_threads=False
    )
    pages = pages.join(context.receive(ANCHORS), "id", use_threads=False)
    sample_weight, in_degree, score = columns(pages, "sample_weight", "in_degree", "score")
    own_weight = np.ceil(_UNIT * np.sqrt((1 + in_degree) / pages["host_pages"].fill_null(1).to_numpy()))
    pages = with_columns(
        pages,
        text=joined_texts(pages["title"], pages["anchors"], " "),
        word_weight=sample_weight * own_weight.astype(np.int64),
        folder_weight=sample_weight * (1 + (score * 1e6).astype(np.int64)),
    )
    shards = context.partitioner.shards
    for batch in count_terms(stop_words, with_folders, pages.to_batches(1 << 15)):
        counts = pa.Table.from_batches([batch]).cast(_COUNTS.schema)
        # A part is compared only with its siblings, so its counts are partitioned by term and community.
        community, part = columns(counts, "community", "part")
        places = shards_of(counts["term"], shards) + np.where(part == WHOLE, 0, community)
        yield from _COUNTS.scatter(counts, places % shards)


def _compare(context: TableContext) -> Messages:
    keys = ["kind", "community", "part", "term"]
    counts = aggregated(context.receive(_COUNTS), keys, weight="sum", pages="sum")
    kind, community, part, weight = columns(counts, "kind", "community", "part", "weight")
    terms = _codes(counts["term"].combine_chunks()) * len(TermKind) + kind
    parents = _codes(pa.array(np.where(part == WHOLE, -1, community)))
    siblings = _codes(pa.array(terms * len(counts) + parents))
    totals = np.zeros(len(counts), np.int64)
    np.add.at(totals, siblings, weight)
    compared = with_columns(counts, unit=units_of(community, part), others=totals[siblings] - weight)
    return _COMPARED.scatter(compared, community % context.partitioner.shards)


def _codes(values: pa.Array) -> Ints:
    return np.asarray(values.dictionary_encode().indices, np.int64)


def _choose(context: TableContext) -> Messages:
    terms = context.receive(_COMPARED)
    scores = _scores(terms)
    scored = with_columns(terms.select(["unit", "kind", "term"]), score=scores).filter(scores > 0)
    best = top_k_per_group(scored, ["unit", "kind"], ["-score", "term"], _CANDIDATES)
    rows = (
        row for batch in best.to_batches(1 << 16) for row in zip(*batch.to_pydict().values(), strict=True)
    )
    chosen: dict[str, list[object]] = {name: [] for name in KEYWORDS.schema.names}
    for unit, candidates in groupby(rows, lambda row: row[0]):
        kinds = {
            kind: [row[2:] for row in kind_rows]
            for kind, kind_rows in groupby(candidates, lambda row: row[1])
        }
        words = kinds.get(TermKind.TEXT) or kinds.get(TermKind.NAME, [])
        chosen["unit"].append(unit)
        chosen["keywords"].append(list(islice(_without_plurals([word for word, _ in words]), _KEYWORDS)))
        chosen["folders"].append(list(islice(_main_folders(kinds.get(TermKind.FOLDER, [])), _FOLDERS)))
    yield context.to_self(KEYWORDS, KEYWORDS.table(**chosen))


def _scores(terms: pa.Table) -> Floats:
    """Each term's score as a keyword. A term that may not be chosen scores 0 or less."""
    kind, weight, pages, others = columns(terms, "kind", "weight", "pages", "others")
    # The empty term counts all the pages of a unit, or for the kind TEXT all that have text.
    is_total = np.asarray(pc.equal(terms["term"], ""))
    units = _codes(terms["unit"].combine_chunks())
    totals = np.zeros((units.max(initial=0) + 1, len(TermKind)), np.int64)
    totals[units[is_total], kind[is_total]] = np.flatnonzero(is_total)
    total, size = totals[units, kind], pages[totals[units, TermKind.NAME]]
    p, all_others = weight / weight[total], others[total]
    # The constants keep q above 0 where there are few other pages or none. A word on a single page scores a fifth.
    of_words = np.where(pages > 1, 1, 0.2) * (p * np.log(p * (all_others + 50 * _UNIT) / (others + _UNIT)))
    # Text counts if a tenth of the pages have any. A word must be twice as common here as elsewhere.
    of_words[(10 * pages[total] < size) | (p * all_others < 2 * others)] = 0
    # A folder scores its recall of the community's pages, times the square of its precision.
    of_folders = p * (weight / (weight + others)) ** 2
    return np.where(is_total, 0, np.where(kind == TermKind.FOLDER, of_folders, of_words))


def _without_plurals(words: list[str]) -> Iterator[str]:
    """Of a word and its plural, the better one stays."""
    for place, word in enumerate(words):
        forms = {word + "s", word + "es", word.removesuffix("s"), word.removesuffix("es")}
        if forms.isdisjoint(words[:place]):
            yield word


def _main_folders(scored: list[tuple[str, float]]) -> Iterator[str]:
    """The folders with at least a tenth of the best score. Of nested folders, the better one stays."""
    folders = [folder for folder, score in scored if 10 * score >= scored[0][1]]
    for place, folder in enumerate(folders):
        if not any(_holds(better, folder) or _holds(folder, better) for better in folders[:place]):
            yield folder


def _holds(outer: str, inner: str) -> bool:
    return inner.startswith(outer.rstrip("/") + "/")
