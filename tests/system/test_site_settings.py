"""A site's own Spark settings never change or stop a result."""

import pytest

from tests.every_command import CASES, assert_same_tables, write_inputs
from webcomm_spark.runtime.spark.scratch import settings

pytestmark = pytest.mark.slow

# A row for each setting, and a column for each site. Each site differs from the default in as much as it can.
MATRIX = {
    "join.preferSortMergeJoin": ("false", "false"),
    "autoBroadcastJoinThreshold": ("-1", "1g"),
    "crossJoin.enabled": ("false", "true"),
    "shuffle.partitions": ("1", "3"),
    "adaptive.enabled": ("false", "true"),
    "adaptive.forceApply": ("false", "true"),
    "adaptive.maxShuffledHashJoinLocalMapThreshold": ("0", "1g"),
    "ansi.enabled": ("false", "true"),
    "ansi.enforceReservedKeywords": ("false", "true"),
    "ansi.doubleQuotedIdentifiers": ("false", "true"),
    "parser.escapedStringLiterals": ("true", "false"),
    "caseSensitive": ("false", "true"),
    "session.timeZone": ("Pacific/Kiritimati", "America/St_Johns"),
    "timestampType": ("TIMESTAMP_NTZ", "TIMESTAMP_LTZ"),
    "execution.arrow.maxRecordsPerBatch": ("0", "3"),
    "execution.arrow.useLargeVarTypes": ("true", "false"),
    "execution.arrow.pyspark.enabled": ("false", "true"),
    "files.maxRecordsPerFile": ("20", "0"),
    "parquet.compression.codec": ("lz4", "zstd"),
    "parquet.binaryAsString": ("true", "false"),
    "parquet.enableVectorizedReader": ("true", "false"),
    "sources.default": ("orc", "parquet"),
}


@pytest.mark.parametrize("site", [0, 1])
def test_every_command_gives_the_results_of_default_settings(spark, webcomm, default_results, tmp_path, site):
    root = write_inputs(tmp_path)
    with settings(spark, {f"spark.sql.{key}": values[site] for key, values in MATRIX.items()}):
        for case in CASES:
            ended = webcomm(*case.format(root=root).split())
            assert ended.code == 0, (case, ended.err)
    assert_same_tables(root, default_results)
