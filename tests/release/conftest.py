import os
import shutil
from pathlib import Path

import pytest

from webcomm_spark.spark.sql_settings import settings

INPUTS_MODIFIED = 1_700_000_000


@pytest.fixture
def stored(tmp_path):
    """A copy of what release 0.1.0 stored."""
    folder = shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "format_1")
    for file in (folder / "inputs").iterdir():
        os.utime(file, (INPUTS_MODIFIED, INPUTS_MODIFIED))
    return folder


@pytest.fixture
def root(spark, stored):
    """The address under which the release saw that folder.

    A result knows its input by path, size and time. A Hadoop mount table gives the same path on any machine.
    """
    mount = {
        "fs.viewfs.mounttable.release.linkFallback": stored.as_uri(),
        "fs.viewfs.impl.disable.cache": "true",
    }
    with settings(spark, mount):
        yield "viewfs://release"
