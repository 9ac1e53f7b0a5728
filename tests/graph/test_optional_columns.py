"""Which of several titles or anchors is kept."""

import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from webcomm_spark.graph.link_arrays import Links, merge_repeats
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.graph.optional_columns import best_facts


@given(st.permutations([("", 0), ("later", 7), ("first", 2), ("from a table", None), None]))
def test_a_repeated_link_keeps_its_first_anchor(contexts):
    schema = pa.schema({"anchor": pa.large_string(), "position": pa.int32()})
    parts = [
        Links(
            np.array([0]),
            np.array([1]),
            None,
            context and pa.table([[cell] for cell in context], schema=schema),
        )
        for context in contexts
    ]
    merged = merge_repeats(parts, pages=2)
    assert merged.context.to_pylist() == [{"anchor": "first", "position": 2}]
    assert merged.weight.tolist() == [5]


def test_each_column_comes_from_the_best_row_that_has_it():
    archive = pa.table({"name": ["a", "c"], "rank": [1, 1], "title": ["A", "C"], "text": ["words", None]})
    table = pa.table({"name": ["a", "c", "unknown"], "rank": [0, 0, 0], "title": ["Better", "", "U"]})
    rows = pa.concat_tables([archive, table], promote_options="default")
    rows = rows.cast(pa.schema({"name": TEXT, "rank": pa.int64(), "title": TEXT, "text": TEXT}))
    content = best_facts(rows, pa.array([0, 2, 0, 2, None]), 3, ["title", "text"])
    assert content.to_pydict() == {"title": ["Better", None, "C"], "text": ["words", None, None]}
