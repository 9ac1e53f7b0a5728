"""Rows to chunks, without Spark."""

from collections import Counter
from unittest.mock import patch

import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from webcomm_spark.graph.building import chunks
from webcomm_spark.graph.rows.raw_rows import Rows

PAGES = {f"http://{host}.org/": f"http://{host}.org/" for host in "abc"}
PAGES |= {"HTTP://A.org": "http://a.org/", "d.org": "http://d.org/"}
NAMES = st.sampled_from([*PAGES, "/nowhere"])


@given(st.lists(st.lists(st.tuples(NAMES, NAMES), max_size=4), max_size=8))
def test_each_link_keeps_its_ends_and_its_file_however_the_rows_are_cut(files):
    batches = [
        Rows(
            str(file),
            {role: pa.array([row[at] for row in rows]) for at, role in enumerate(("source", "target"))},
        )
        for file, rows in enumerate(files)
    ]
    with patch.multiple(chunks, _GROUP_ROWS=3, _CHUNK_ROWS=10):
        made = list(chunks.chunks_of(batches, chunks.LinkRules(True, "page", keep_self_links=False)))

    found = []
    for chunk in made:
        names = chunk.names.to_pylist()
        assert max(Counter(names).values(), default=1) == 1
        for row, (source, target) in enumerate(zip(chunk.links.source, chunk.links.target, strict=True)):
            file = chunk.files[max(start for start in chunk.files if start <= row)]
            found.append((file, names[source], names[target]))
    rows = [(str(file), *map(PAGES.get, row)) for file, own in enumerate(files) for row in own]
    good = [row for row in rows if None not in row]
    assert found == [row for row in good if row[1] != row[2]]
    assert {name for chunk in made for name in chunk.names.to_pylist()} == {
        n for row in good for n in row[1:]
    }
    assert [file for chunk in made for _, file, _ in chunk.rejected] == [
        row[0] for row in rows if None in row
    ]
