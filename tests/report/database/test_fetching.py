import os

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from webcomm_spark.report.database.fetching import fetch_columns
from webcomm_spark.storage.files.paths import Location


@pytest.mark.parametrize("columns", [["id", "host"], None])
def test_a_copy_has_the_wanted_columns_and_takes_no_room_for_the_others(tmp_path, columns):
    texts = [os.urandom(1 << 20) for _ in range(8)]
    table = pa.table({"id": range(8), "text": texts, "host": list("aabbccdd")})
    pq.write_table(table, tmp_path / "part-0.parquet", row_group_size=4)
    original = Location(None, tmp_path / "part-0.parquet").status()
    (copy,) = fetch_columns([original], columns, tmp_path / "copy")
    path = tmp_path / "copy" / "part-0.parquet"
    assert pq.read_table(path, columns=columns).equals(table.select(columns or table.column_names))
    assert (path.read_bytes().count(0) > 7 << 20) == bool(columns)
    assert str(copy.location) == str(original.location)
