import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from webcomm_spark import InputError
from webcomm_spark.graph.page_files import add_page_columns, are_id_ranges
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.tables.stored_tables import StoredTable


def write_pages(spark, folder, *parts):
    for number, ids in enumerate(parts):
        table = pa.table({"id": ids, "name": [f"page {id}" for id in ids]})
        pq.write_table(table, folder / f"part-{number}.parquet", row_group_size=3)
    return StoredTable(Location(spark, folder)).row_groups


def names(files, *batches):
    rows = add_page_columns(files, ["name"], 1, [pa.record_batch({"id": ids}) for ids in batches])
    return [name for batch in rows for name in batch["name"].to_pylist()]


@pytest.mark.parametrize("ids", [list(range(10)), [9, 0, 4, 4], [3, 3, 5], [2]])
def test_each_id_gets_its_own_name(spark, tmp_path, ids):
    files = write_pages(spark, tmp_path, [7, 9, 8], [0, 1, 2, 5, 4, 3, 6])
    assert names(files, ids, ids) == [f"page {id}" for id in ids * 2]


def test_a_table_in_another_order_is_left_to_a_join(spark, tmp_path):
    assert are_id_ranges(write_pages(spark, tmp_path, [1, 0], [2, 3]))
    assert not are_id_ranges(write_pages(spark, tmp_path, [0, 2], [1, 3]))


def test_a_missing_page_is_an_error(spark, tmp_path):
    with pytest.raises(InputError, match="lack id 2"):
        names(write_pages(spark, tmp_path, [0, 1], [3]), [1, 2])
