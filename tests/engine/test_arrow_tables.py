import pandas as pd
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from webcomm_spark.engine.arrow_tables import join_unique, joined_texts, shards_of, top_k_per_group

SCHEMA = pa.schema({"group": pa.string(), "score": pa.int64(), "id": pa.int64()})
ROWS = st.lists(st.tuples(st.sampled_from(["a", "b", "é", None]), st.integers(0, 3)), max_size=30)


@given(rows=ROWS, count=st.integers(1, 4), cut=st.integers(0, 30))
def test_the_first_rows_of_two_halves_merge_into_those_that_pandas_finds(rows, count, cut):
    frame = pd.DataFrame([(*row, number) for number, row in enumerate(rows)], columns=SCHEMA.names)
    table = pa.Table.from_pandas(frame, SCHEMA)

    def first(some):
        return top_k_per_group(some, ["group"], ["-score", "id"], count)

    found = first(pa.concat_tables([first(table.slice(0, cut)), first(table.slice(min(cut, len(rows))))]))
    ordered = frame.sort_values(["group", "score", "id"], ascending=[True, False, True])
    assert found["id"].to_pylist() == list(ordered.groupby("group", dropna=False).head(count)["id"])


def test_rows_with_no_match_are_dropped_or_get_nulls():
    table, other = pa.table({"key": [3, 1, 2, 3]}), pa.table({"key": [1, 3], "name": ["one", "three"]})
    assert join_unique(table, other, "key").to_pydict() == {
        "key": [3, 1, 3],
        "name": ["three", "one", "three"],
    }
    assert join_unique(table, other, "key", left=True)["name"].to_pylist() == [
        "three",
        "one",
        None,
        "three",
    ]


def test_a_missing_text_leaves_no_separator():
    first, second = pa.chunked_array([["a", "a", None, None]]), pa.chunked_array([["b", None, "b", None]])
    assert joined_texts(first, second, ": ").to_pylist() == ["a: b", "a", "b", None]


def test_a_text_has_one_shard_whatever_its_type_and_its_neighbours():
    texts = [None, *map(str, range(50))]
    shards = list(shards_of(pa.chunked_array([texts]), 7))
    assert set(shards) == set(range(7))
    assert [shards_of(pa.chunked_array([[text]], pa.large_string()), 7)[0] for text in texts] == shards
