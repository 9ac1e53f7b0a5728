"""Paths and globs mean what they mean to Hadoop, which is the oracle."""

import random

import pytest

from webcomm_spark import InputError
from webcomm_spark.file_systems import uris
from webcomm_spark.storage.files.paths import Location

NAMES = ["a", "b", "ab", "a-b", "a,b", "a*", "[a]", "é", "b/a", "b/b.c", "ab/a"]
PIECES = [
    "a",
    "b",
    "*",
    "?",
    "[ab]",
    "[^a]",
    "[!b]",
    "[a-c]",
    "{a,b}",
    "{a,{b,ab}}",
    "{b/a,a}",
    "\\*",
    "\\[",
    "/",
    "-",
]


@pytest.mark.parametrize(
    "path",
    [
        "a",
        "a/../b/",
        ".",
        "/a//b/./c",
        "file:/a b/%20",
        "file:///a",
        "hdfs:///a",
        "hdfs:/a",
        "hdfs://other:1/a/..",
        "s3a://b/k",
    ],
)
def test_a_path_is_made_absolute_as_hadoop_does(spark, path):
    hadoop_path, home = spark._jvm.org.apache.hadoop.fs.Path, "hdfs://name:8020/user/me"
    default = hadoop_path("file:///" if path.startswith("file:") else home).toUri()
    assert uris.absolute(path, home) == hadoop_path(path).makeQualified(default, hadoop_path(home)).toString()


def test_a_glob_matches_what_it_does_in_hadoop(spark, tmp_path):
    for name in NAMES:
        (tmp_path / name).mkdir(parents=True, exist_ok=True)
    hadoop, draws, matched = spark._jvm.org.apache.hadoop.fs, random.Random(0), 0
    disk = hadoop.FileSystem.getLocal(spark._jsc.hadoopConfiguration()).getRawFileSystem()
    for _ in range(100):
        glob = f"{tmp_path}/{''.join(draws.choices(PIECES, k=draws.randint(1, 3)))}"
        expected = {found.getPath().toString() for found in disk.globStatus(hadoop.Path(glob)) or ()}
        assert sorted(file.location.uri for file in Location(spark, glob).matches()) == sorted(expected), glob
        matched += bool(expected)
    assert matched > 30


@pytest.mark.parametrize("glob", ["a{b", "a[b", "[z-a]"])
def test_a_broken_glob_is_refused(spark, tmp_path, glob):
    with pytest.raises(InputError, match="not a valid glob"):
        Location(spark, tmp_path / glob).matches()
