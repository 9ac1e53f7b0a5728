import pyarrow as pa
import pyarrow.compute as pc
import pytest
from chispa import assert_df_equality

from webcomm_spark.spark.failures import JOB_ERRORS
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table

BATCH_ROWS = "spark.sql.execution.arrow.maxRecordsPerBatch"


def test_steps_and_selections_give_the_same_rows_in_python_as_in_spark(spark):
    def with_squares(batches):
        return (batch.append_column("square", pc.power(batch["id"], 2)) for batch in batches)

    numbers = spark.range(5, numPartitions=2)
    in_python = Table(numbers).map(with_squares, "id long, square long").select("square")
    in_spark = Table(numbers.selectExpr("id", "id * id AS square")).select("square")
    expected = spark.createDataFrame([(0,), (1,), (4,), (9,), (16,)], "square long")
    assert (in_python.is_in_python, in_spark.is_in_python) == (True, False)
    for table in (in_python, in_spark):
        assert_df_equality(table.frame, expected, ignore_nullable=True)


@pytest.mark.classic
def test_a_table_is_read_under_its_own_settings_and_leaves_the_session_as_it_was(spark):
    before = spark.conf.get(BATCH_ROWS)
    table = Table(spark.range(7, numPartitions=1), settings={BATCH_ROWS: 3})
    sizes = table.map(lambda batches: (pa.record_batch({"n": [len(batch)]}) for batch in batches), "n long")
    assert [row.n for row in sizes.collect()] == [3, 3, 1]
    assert spark.conf.get(BATCH_ROWS) == before


@pytest.mark.classic
def test_only_the_caches_of_a_retained_table_outlive_their_scratch(spark):
    with Scratch() as scratch:
        kept, passing = scratch.cache(spark.range(3)), scratch.cache(spark.range(4))
        table = scratch.table(kept.where("id > 0"), kept).retain()
    assert [row.id for row in table.collect()] == [1, 2]
    table.release()
    for freed in (passing, table.frame):
        with pytest.raises(JOB_ERRORS, match=r"(?i)checkpoint"):
            freed.collect()
