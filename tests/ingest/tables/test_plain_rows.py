from unittest.mock import patch

import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st

from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.ingest.tables.delimited import COMMENT, MARKED, Delimited

ODD = st.text('ab #%"\t,\xa0\x0cà', max_size=3)


@settings(max_examples=400)
@given(st.sampled_from("\t, "), st.sampled_from([COMMENT, MARKED]), st.integers(0, 5), ODD)
def test_the_shortcut_for_plain_rows_and_arrows_reader_agree_with_the_parser(separator, comment, place, odd):
    cells = ["a", "bb", "c", "d", "e", "ff"]
    cells[place] = odd
    lines = pa.array(["skipped", separator.join(cells[:3]), separator.join(cells[3:])])[1:]
    layout = Delimited(separator, {"source": 2, "target": 1}, 3, 3, comment=comment)

    def outcome():
        (rows,) = layout.read([Rows("file", lines=lines)], "whole")
        cells = zip(*(column.to_pylist() for column in (rows.lines, *rows.columns.values())), strict=True)
        return sorted(cells), rows.unreadable, +rows.skipped

    found = outcome()
    with patch.multiple(Delimited, _plain_columns=lambda *_: None, _standard_columns=lambda *_: None):
        assert found == outcome()
