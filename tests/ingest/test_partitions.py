"""The columns that Spark and Hive keep in the names of folders."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.graph.support import links_of
from tests.ingest.support import read, zipped
from webcomm_spark import InputError, read_links
from webcomm_spark.storage.files.paths import Location


@pytest.mark.parametrize("text", ["1,2\n", "src,dst\n1,2\n", '{"src": 1, "dst": 2}'])
def test_partitions_of_text_say_what_columns_would(text):
    for folders in ("rel=ugc", "rel=noopener%2Cnofollow/year=2024", "nofollow=true"):
        assert read(text, file=f"/links/{folders}/part").skipped == {"nofollow": 1}
        assert read(text, file=f"/links/{folders}/part", keep_nofollow=True).links == [("1", "2")]
    for folders in ("rel=__HIVE_DEFAULT_PARTITION__", "year=2024", "rel=ugc/copied"):
        assert read(text, file=f"/links/{folders}/part").links == [("1", "2")]
    assert read(text, file="/links/weight=2.5/part").links == [("1", "2", 2.5)]
    assert read(zipped(**{"rel=ugc/part": text})).skipped == {"nofollow": 1}


def test_text_that_may_have_one_end_in_a_partition_is_refused():
    with pytest.raises(InputError, match="partition by `src`"):
        read("2,5\n", file="/links/src=1/part")
    assert read("src,dst\n1,2\n", file="/links/source=crawler/part").links == [("1", "2")]


def test_partitions_of_parquet_are_columns_for_tasks_and_for_spark(spark, tmp_path, monkeypatch):
    tmp_path = tmp_path / "weight=0"  # which holds all the input, and so is no partition
    links = {
        "src": ["a/1", "a/1", "b", "b"],
        "dst": ["b", "x", "c", "y"],
        "rel": [None, "ugc", "me", "nofollow"],
    }
    for reader in ("by tasks", "by spark"):
        pq.write_to_dataset(pa.table(links), tmp_path / reader / "rel", partition_cols=["rel"])
    pq.write_to_dataset(pa.table(links).slice(0, 2), tmp_path / "by tasks/src", partition_cols=["src", "rel"])
    pq.write_to_dataset(pa.table(links).slice(0, 1), tmp_path / "by spark/dst", partition_cols=["dst"])
    unnamed = pa.table({"citing": ["c"], "cited": ["d"], "year": [2024], "source": ["crawler"]})
    pq.write_to_dataset(unnamed, tmp_path / "by tasks/unnamed", partition_cols=["year", "source"])
    monkeypatch.setattr(Location, "is_direct", property(lambda location: "by spark" not in location.uri))
    with read_links(spark, tmp_path) as graph:
        assert links_of(graph) == {("a/1", "b"): 4, ("b", "c"): 2, ("c", "d"): 1}
        assert graph.facts["skipped_by_reason"] == {"nofollow": 5}
