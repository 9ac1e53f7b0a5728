"""`find_usage` on Spark, from a log to a stored result."""

import json

import numpy as np
import pandas as pd
import pytest

from webcomm_spark import InputError
from webcomm_spark.usage import directories
from webcomm_spark.usage.plsa import page_groups
from webcomm_spark.usage.usage import find_usage


def log_of(folder, *sessions):
    """Each session is its pages, with spaces between. A user has two sessions, a day apart."""
    rows = [
        f"secret{number // 2}\t{1_700_000_000 + 86_400 * number + place}\t{page}\n"
        for number, session in enumerate(sessions)
        for place, page in enumerate(session.split())
    ]
    (folder / "log.tsv").write_text("user\ttime\turl\n" + "".join(rows))
    return folder / "log.tsv"


def stored(result, folder):
    with result:
        result.save(folder)
    assert not [file for file in folder.rglob("*") if file.is_file() and b"secret" in file.read_bytes()]
    manifest = json.loads((folder / "_manifest.json").read_text())
    return pd.read_parquet(folder), pd.read_parquet(folder / "_summary"), manifest


def test_plsa_finds_two_interests_and_groups_their_pages(spark, tmp_path, cached_tables, monkeypatch):
    monkeypatch.setattr(page_groups, "MAX_CLUSTERED_PAGES", 3)
    log = log_of(tmp_path, "/a /a /b /logo.gif", "/a /b /a /a /b /a", "/c /d /d /d", "/d /c /d /d")
    tables = cached_tables()
    result = find_usage(spark, log, k=2, site="https://x.org", group_similarity=0.9)
    members, summary, manifest = stored(result, tmp_path / "out")
    assert cached_tables() <= tables
    assert list(members) == ["community", "role", "id", "name", "host", "score"]
    assert members.to_numpy().tolist() == [
        [community, "member", "abcd".index(page), f"https://x.org/{page}", "x.org", pytest.approx(score)]
        for community, page, score in [(0, "a", 2 / 3), (0, "b", 1 / 3), (1, "d", 3 / 4), (1, "c", 1 / 4)]
    ]
    assert summary.to_dict("list") == {
        "community": [0, 1],
        "label": ["/a, /b", "/d, /c"],
        "size": [2, 2],
        "share": pytest.approx([9 / 17, 8 / 17]),
    }
    assert manifest["log_likelihood_by_step"][-1] == pytest.approx(-33.2552, abs=1e-4)
    assert [manifest["counts"][name] for name in ("users", "sessions", "communities")] == [2, 4, 2]
    groups = pd.read_parquet(tmp_path / "out" / "_groups").sort_values("id")
    assert (groups["group"].tolist(), groups["visits"].tolist()) == ([0, 0, 1, 1], [6, 3, 2, 6])
    assert (manifest["complete"], "3 most visited pages" in manifest["warnings"][0]) == (False, True)


SESSIONS = [
    "/a/x/1 /b/1 /c/",
    "/a/x/2 /a/x/1 /b/2 /c/3",
    "/a/y/1 /d/1",
    "/a/1 /d/2?to=/e/",
    "/b/1 /e/1",
    "/1",
]


def test_directories_are_the_cliques_of_folders_that_do_not_nest(spark, tmp_path):
    log = log_of(tmp_path, *SESSIONS)
    result = find_usage(spark, log, method="directories", min_share=1 / 3, keep_query_strings=True)
    members, summary, manifest = stored(result, tmp_path / "out")
    assert summary.to_numpy().tolist() == [
        [0, "/a/, /b/, /c/", 3, 2 / 6, 2 / 6],
        [1, "/a/, /d/", 2, 2 / 6, 2 / 6],
        [2, "/b/, /a/x/, /c/", 3, 2 / 6, 2 / 6],
    ]
    shares = {"/a/": 4 / 6, "/b/": 3 / 6, "/a/x/": 2 / 6, "/c/": 2 / 6, "/d/": 2 / 6}
    assert dict(zip(members["name"], members["score"], strict=True)) == shares
    assert (manifest["complete"], manifest["warnings"], manifest["counts"]["communities"]) == (True, [], 3)


@pytest.mark.parametrize(
    "text",
    [
        "user,time,url\nann7,1700000000,/a\nann7,noon,/b\n",
        "ann7,x,y,1700000000,/a\n",
        "user,time,address\nu,1700000000,ann7@a.org\n",
        '[{"user":"ann7","time":17',
    ],
)
def test_an_error_shows_a_row_without_its_user(spark, tmp_path, text):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(InputError, match="xxx9") as error:
        find_usage(spark, tmp_path / "log.csv")
    assert "ann7" not in str(error.value)


@pytest.mark.slow
def test_directories_say_which_caps_they_met(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(directories, "MAX_FOLDERS", 5)
    log = log_of(tmp_path, *SESSIONS)
    result = find_usage(spark, log, method="directories", max_cliques=1, site="http://x.org")
    assert (result.facts["complete"], result.facts.counts["communities"]) == (False, 1)
    assert ["5 most used" in result.facts.warnings[0], "--max-cliques 1" in result.facts.warnings[1]] == [
        True
    ] * 2
    assert {row.host for row in result.frame.collect()} == {"x.org"}


@pytest.mark.slow
def test_no_directories_is_an_empty_result_with_advice(spark, tmp_path):
    result = find_usage(spark, log_of(tmp_path, "/a/1 /a/b/2"), method="directories")
    members, summary, manifest = stored(result, tmp_path / "out")
    assert (len(members), len(summary), "Lower --min-share" in manifest["warnings"][0]) == (0, 0, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sessions", "method", "message"),
    [
        (["/a", "/b"], "plsa", "has a single visit"),
        (["/a?1 /a?2", "/b"], "plsa", "No session has two different pages"),
        (["Home About"], "directories", "lie in no folders"),
    ],
)
def test_a_log_that_cannot_answer_is_refused(spark, tmp_path, sessions, method, message):
    with pytest.raises(InputError, match=message):
        find_usage(spark, log_of(tmp_path, *sessions), method=method)


@pytest.mark.slow
def test_shards_on_spark_give_the_same_factors_and_no_more_than_there_are_sessions(spark, tmp_path):
    log = log_of(tmp_path, "/a /b /a", "/c /d /b")
    one, several = (find_usage(spark, log, shards=count, restarts=2, tolerance=0.5) for count in (1, 3))
    assert several.frame.collect() == one.frame.collect()
    assert "only 2 of the --k 10 factors" in several.facts.warnings[0]


@pytest.mark.slow
def test_the_factors_of_a_real_log(spark, data):
    with find_usage(spark, data / "clicks" / "nasa-july.tsv.gz") as result:
        labels = [row.label.split(", ") for row in result.side_tables["summary"].collect()]
    assert (np.diff(result.facts["log_likelihood_by_step"]) > 0).all()
    for pages in (
        {"/history/apollo/apollo.html", "/history/apollo/apollo-13/apollo-13.html"},
        {"/htbin/cdt_main.pl", "/shuttle/countdown/countdown.html"},
    ):
        assert any(pages <= set(label) for label in labels), pages
