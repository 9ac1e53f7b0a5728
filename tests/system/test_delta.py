"""Delta tables whose files still hold deleted rows, with the settings that the manual gives."""

import re
import sys

import pandas as pd
import pyspark
import pytest

from tests.system.tools import ROOT, WEBCOMM

pytestmark = pytest.mark.slow

# Only Unity Catalog needs these, and they bring a second Hadoop.
UNUSED = (
    "io.unitycatalog:unitycatalog-client,io.unitycatalog:unitycatalog-hadoop,"
    "io.delta:delta-kernel-defaults,io.delta:delta-kernel-unitycatalog"
)
PREPARE = """
import re
from contextlib import nullcontext

from webcomm_spark import InputError, read_links
from webcomm_spark.cli import main, with_spark
from webcomm_spark.cli.config import read_config
from webcomm_spark.spark.launch.session import session

conf = read_config("catalog.toml").spark | {"spark.sql.warehouse.dir": "warehouse"}
with session("prepare", conf=conf, data_bytes=1 << 20) as spark:
    with_spark.session = lambda *_: nullcontext(spark)
    spark.sql('''
        CREATE TABLE links USING delta TBLPROPERTIES (delta.enableDeletionVectors = true)
        AS SELECT /*+ COALESCE(1) */ * FROM VALUES ('a', 'b'), ('b', 'c'), ('c', 'gone') AS t(source, target)''')
    try:
        read_links(spark, "warehouse/links")
    except InputError as refusal:
        by_path = re.search("'(table:.*)'", str(refusal))[1]
    codes = [main.main(["ingest", by_path, "-o", "before", "--quiet"]) for _ in range(2)]
    spark.sql("DELETE FROM links WHERE target = 'gone'")
    print(codes, main.main(["ingest", by_path, "-o", "before"]))
"""


def test_deleted_rows_are_no_links_and_count_as_a_change(processes, tmp_path):
    manual = (ROOT / "docs" / "inputs.md").read_text()
    settings = re.sub(r".*metastore\.uris.*\n", "", re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1])
    if pyspark.__version__.startswith("3."):
        settings = re.sub(r"io\.delta:[^\"]+", re.search(r"`(io\.delta:\S+_2\.12:\S+)`", manual)[1], settings)
    (tmp_path / "catalog.toml").write_text(f"""{settings}
        "jars.excludes" = "{UNUSED}"
        "databricks.delta.snapshotPartitions" = 1
        "sql.shuffle.partitions" = 2
        "driver.extraJavaOptions" = "-XX:TieredStopAtLevel=1"
    """)

    out, err = processes.run([sys.executable, "-c", PREPARE], tmp_path)
    assert (out, "holds a different result" in err) == ("[0, 0] 2\n", True), err
    assert sorted(pd.read_parquet(tmp_path / "before" / "pages")["name"]) == ["a", "b", "c", "gone"]
    table = tmp_path / "warehouse" / "links"
    assert list(table.rglob("deletion_vector_*.bin"))
    assert [len(pd.read_parquet(file)) for file in table.rglob("part-*.parquet")] == [3]

    (tmp_path / "table:links").write_text("source,target\nc,file\n")
    command = ["ingest", "table:links", "./table:links", "-o", "after", "--config", "catalog.toml"]
    _, err = processes.run([*WEBCOMM, *command], tmp_path)
    assert sorted(pd.read_parquet(tmp_path / "after" / "pages")["name"]) == ["a", "b", "c", "file"]
    assert "changed" not in err
