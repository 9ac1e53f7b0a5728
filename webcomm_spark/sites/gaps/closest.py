"""For each of their pages, our most similar page, and the terms that set the two apart.

Every task gets all of our pages and a share of theirs, and compares them by a product of sparse matrices.
"""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from scipy import sparse

from webcomm_spark.spark.workers import Batches, in_waves, parallelism
from webcomm_spark.storage.tables.table import Table

_SCHEMA = (
    "id long, name string, host string, words long, closest string, similarity double, "
    "unexpected array<struct<term: string, unexpectedness: double, count: long>>"
)
_UNEXPECTED = pa.list_(pa.struct({"term": pa.string(), "unexpectedness": pa.float64(), "count": pa.int64()}))
_COMPARED = pa.schema(
    {"words": pa.int64(), "closest": pa.string(), "similarity": pa.float64(), "unexpected": _UNEXPECTED}
)
_TERMS_OF_A_PAGE = 10
_PAGES_OF_A_TASK = 50_000
_COSINES_AT_ONCE = 4_000_000


def closest_pages(counted: DataFrame, max_pages: int, their_pages: int) -> DataFrame:
    tasks = in_waves(their_pages, _PAGES_OF_A_TASK, parallelism(counted.sparkSession))
    columns = ["id", "name", "host", "terms", "is_theirs"]
    best_linked = (
        counted.where("NOT is_theirs")
        .select("id", "in_degree")
        .orderBy(F.desc("in_degree"), F.xxhash64("id"))
    )
    ours = counted.join(best_linked.limit(max_pages), "id", "left_semi")
    rows = ours.selectExpr(*columns, f"explode(sequence(0L, {tasks - 1}L)) AS address").union(
        counted.where("is_theirs").selectExpr(*columns, f"id % {tasks} AS address")
    )
    delivered = Table(rows).exchange(tasks).frame.sortWithinPartitions("is_theirs", "id")
    return Table(delivered.select(columns)).map(compare, _SCHEMA).frame


def compare(batches: Batches) -> Iterator[pa.RecordBatch]:
    """Our pages come first, by id, which settles ties."""
    remaining, ours = iter(batches), []
    for batch in remaining:
        ours.append(batch.filter(pc.invert(batch["is_theirs"])))
        if batch["is_theirs"].true_count:
            index = _OurPages(pa.Table.from_batches(ours))
            for theirs in chain([batch.filter(batch["is_theirs"])], remaining):
                yield from index.compared_with(theirs)


class _OurPages:
    def __init__(self, pages: pa.Table) -> None:
        terms = pages["terms"].combine_chunks()
        self._names, self._vocabulary = pages["name"].to_pylist(), pc.unique(terms.flatten().field("term"))
        self._terms, self._counts = self._vocabulary.to_pylist(), self._matrix(terms)
        self._by_term, self._lengths = self._counts.T.tocsr(), np.sqrt(self._counts.power(2).sum(axis=1))

    def _matrix(self, terms: pa.ListArray) -> sparse.csr_array:
        """The counts of those terms that our pages have."""
        flat = terms.flatten()
        places = np.asarray(pc.index_in(flat.field("term"), self._vocabulary).fill_null(-1))
        rows, counts = np.asarray(pc.list_parent_indices(terms)), np.asarray(flat.field("count"), float)
        entries = (counts[places >= 0], (rows[places >= 0], places[places >= 0]))
        return sparse.csr_array(entries, (len(terms), len(self._vocabulary)))

    def compared_with(self, theirs: pa.RecordBatch) -> Iterator[pa.RecordBatch]:
        counts, step = self._matrix(theirs["terms"]), max(_COSINES_AT_ONCE // len(self._names), 1)
        for start in range(0, len(theirs), step):
            pages = theirs.slice(start, step)
            # Cosines, not yet divided by the norm of their page, which does not change its best match.
            fits = ((counts[start : start + step] @ self._by_term).toarray() / self._lengths).round(10)
            rows = [
                self._row(terms, int(page_fits.argmax()), float(page_fits.max()))
                for terms, page_fits in zip(pages["terms"], fits, strict=True)
            ]
            compared = pa.RecordBatch.from_pylist(rows, _COMPARED)
            yield pa.record_batch(
                [pages["id"], pages["name"], pages["host"], *compared.columns],
                ["id", "name", "host", *_COMPARED.names],
            )

    def _row(self, page: pa.ListScalar, closest: int, fit: float) -> dict[str, Any]:
        terms, counts = page.values.field("term").to_pylist(), np.asarray(page.values.field("count"))
        span = slice(*self._counts.indptr[closest : closest + 2])
        frequencies = self._counts.data[span] / self._counts.data[span].max()
        ours = dict(zip(map(self._terms.__getitem__, self._counts.indices[span]), frequencies, strict=True))
        scores = (1 - np.array([ours.get(term, 0) for term in terms]) / (counts / counts.max())).round(12)
        best = np.lexsort((-counts, -scores))[: min(_TERMS_OF_A_PAGE, np.count_nonzero(scores > 0))]
        return {
            "words": counts.sum(),
            "closest": self._names[closest] if fit else None,
            "similarity": min(fit / np.linalg.norm(counts), 1.0),
            "unexpected": [(terms[place], scores[place], counts[place]) for place in best],
        }
