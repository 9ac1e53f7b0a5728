"""A site's own Spark settings never change or stop a result."""

import pytest

from tests.every_command import CASES, assert_same_tables, write_inputs
from tests.site_settings import SITES, settings_of
from webcomm_spark.spark.sql_settings import settings

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("site", SITES)
def test_every_command_gives_the_results_of_default_settings(spark, webcomm, default_results, tmp_path, site):
    root = write_inputs(tmp_path)
    with settings(spark, settings_of(site)):
        for case in CASES:
            ended = webcomm(*case.format(root=root).split())
            assert ended.code == 0, (case, ended.err)
    assert_same_tables(root, default_results)
