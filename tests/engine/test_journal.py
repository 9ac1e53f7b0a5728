import numpy as np
import pytest

from webcomm_spark.engine.journal import Journal
from webcomm_spark.runtime import parcels
from webcomm_spark.runtime.parcels import Parcel
from webcomm_spark.runtime.storage import Location


@pytest.mark.parametrize("written", [0, 100])
def test_a_save_that_was_cut_off_gives_way_to_the_one_before(spark, tmp_path, written):
    folder = Location(spark, str(tmp_path))
    journal = Journal(folder)
    journal.totals = [{"error": 0.5}, {"error": 0.25}]
    journal.save(parcels.sent(spark.range(1).coalesce(1), lambda _: [Parcel(0, "x", 0, np.ones(3))]), {"x"})
    (whole,) = tmp_path.glob("*/totals.npz")
    (tmp_path / "000000003").mkdir()
    (tmp_path / "000000003" / whole.name).write_bytes(whole.read_bytes()[:written])

    later = Journal(folder)
    arrays, names = later.restore()
    assert (arrays.count(), names, later.totals) == (1, {"x"}, [{"error": 0.5}, {"error": 0.25}])


def test_a_save_that_has_lost_a_part_is_not_used(spark, tmp_path):
    journal = Journal(Location(spark, tmp_path))
    journal.totals = [{"error": 0.5}]
    arrays = parcels.sent(spark.range(2, numPartitions=2), lambda _: [Parcel(0, "x", 0, np.ones(3))])
    journal.save(arrays, {"x"})
    next(tmp_path.glob("*/arrays/part-*")).unlink()
    later = Journal(Location(spark, tmp_path))
    assert (later.restore(), later.totals) == (None, [])
