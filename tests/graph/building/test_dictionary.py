import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from webcomm_spark.graph.building.dictionary import Dictionary

# Long common starts and ends, round the lengths at which names are compared a word at a time.
NAMES = st.builds(
    lambda before, middle, after: "a" * before + middle + "a" * after,
    st.integers(0, 17),
    st.text("b\0é", max_size=1),
    st.integers(0, 9),
)


@given(st.lists(st.lists(NAMES | st.none())))
def test_names_get_codes_in_the_order_in_which_they_first_occur(batches):
    dictionary, codes = Dictionary(), {}
    for names in batches:
        expected = [codes.setdefault(name or "", len(codes)) for name in names]
        assert dictionary.encode(pa.array(["skipped", *names])[1:]).tolist() == expected
    assert dictionary.names().to_pylist() == list(codes)


def test_so_many_names_that_some_hashes_are_equal():
    numbers = pa.array([*range(400_000), *range(400_000)])
    assert Dictionary().encode(numbers).tolist() == numbers.to_pylist()
