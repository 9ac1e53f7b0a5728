import json

import numpy as np
import pytest

from tests.oracles import by_name, distance
from webcomm_spark import InputError, browserank

NAMES = [f"http://a.org/{page}" for page in range(5)]
STAYS, STARTS = np.array([5.0, 40, 10, 80, 20]), np.array([0.6, 0.1, 0.1, 0, 0.2])
CLICKS = 0.8 * np.array(
    [[0, 0.5, 0.3, 0, 0.2], [0.4, 0, 0.6, 0, 0], [0.1, 0.2, 0, 0.7, 0], [1, 0, 0, 0, 0], [0, 0, 0.5, 0.5, 0]]
)


def simulate(path, users=40, steps=2000, noise=0):
    """A surfer who stays for an exponential time, and then clicks or types a URL. The clock adds the noise."""
    random = np.random.default_rng(0)
    with path.open("w") as log:
        log.write("user,time,url,type\n")
        for user in range(users):
            time, page = 1.7e9, 0
            for step in range(steps):
                is_typed = not step or random.random() > 0.8
                page = random.choice(5, p=STARTS if is_typed else CLICKS[page] / 0.8)
                log.write(f"secret{user},{time:.3f},{NAMES[page]},{'INPUT' if is_typed else 'CLICK'}\n")
                time += random.exponential(STAYS[page]) + (noise and random.chisquare(noise))


def test_the_time_shares_of_a_simulated_surfer_are_recovered_through_noise(spark, tmp_path, cached_tables):
    simulate(tmp_path / "log.csv", noise=6)
    visits, tables = np.linalg.matrix_power(CLICKS + 0.2 * STARTS, 200)[0], cached_tables()
    with browserank(spark, tmp_path / "log.csv") as result:
        found = by_name(result, "browserank")
        result.save(tmp_path / "out")
    assert cached_tables() <= tables
    assert result.frame.columns == ["id", "name", "host", "browserank"]
    truth, as_observed = (visits * stays / (visits @ stays) for stays in (STAYS, STAYS + 6))
    assert (
        distance(np.array([found[name] for name in NAMES]), truth) < 0.03 < distance(as_observed, truth) / 3
    )
    assert not [file for file in (tmp_path / "out").iterdir() if b"secret" in file.read_bytes()]


@pytest.mark.slow
@pytest.mark.parametrize("shards", [1, 2])
def test_a_small_log_matches_the_dense_chain(spark, tmp_path, shards):
    """Every stay is 10 s, so the drawn ones are too. An idle hour and a typed URL each start a session."""
    rows = [
        ("u", 0, "a"),
        ("u", 10, "b"),
        ("u", 20, "c"),
        ("u", 4000, "b"),
        ("u", 4010, "a"),
        ("u", 4020, "c!"),
    ]
    rows += [("v", 5, "a"), ("v", 15, "b"), ("robot", 0, "robots.txt"), ("robot", 1, "c")]
    lines = (f"{u}\t{t}\t/{page.rstrip('!')}\t{'INPUT' * page.endswith('!')}\n" for u, t, page in rows)
    (tmp_path / "log.tsv").write_text("user\ttime\turl\ttype\n" + "".join(lines))
    result = browserank(spark, tmp_path / "log.tsv", damping=0.85, stay="mean", shards=shards)
    moves = 0.85 * np.array([[0, 2, 0], [1, 0, 1], [0, 0, 0]]) / np.array([[3], [3], [2]])
    chain = moves + np.outer(1 - moves.sum(axis=1), [0.5, 0.25, 0.25])
    expected = dict(zip(["/a", "/b", "/c"], np.linalg.matrix_power(chain, 200)[0], strict=True))
    assert by_name(result, "browserank") == pytest.approx(expected, abs=1e-8)
    assert [result.facts.counts[name] for name in ("rows", "visits", "sessions", "users")] == [10, 8, 4, 2]


@pytest.mark.slow
def test_a_real_log(spark, data):
    result = browserank(spark, data / "clicks" / "nasa-july.tsv.gz", site="http://www.ksc.nasa.gov")
    found, counts = by_name(result, "browserank"), result.facts.counts
    assert "http://www.ksc.nasa.gov/shuttle/countdown/" in sorted(found, key=found.get)[-3:]
    assert not [name for name in found if name.endswith(".gif")]
    assert counts["visits"] + counts["skipped"] + counts["rejected"] == counts["rows"] == 9999
    assert "u17" not in json.dumps(result.facts.as_dict())


def test_a_log_without_two_visits_in_a_row_says_so(spark, tmp_path):
    (tmp_path / "log.csv").write_text("user,time,url\nann,1,a.org\nbob,2,b.org\n")
    with pytest.raises(InputError, match="No staying time can be measured"):
        browserank(spark, tmp_path / "log.csv")


def test_the_day_numbers_of_a_spreadsheet_are_not_taken_for_seconds(spark, tmp_path):
    (tmp_path / "log.csv").write_text("user,time,url\nann,45429.5,/\nann,45429.51,/a\n")
    with pytest.raises(InputError, match="count of days"):
        browserank(spark, tmp_path / "log.csv")


@pytest.mark.parametrize(("forwarded", "users", "warnings"), [(' "192.0.2.{}"', 2, 0), ("", 1, 1)])
def test_a_log_from_behind_a_proxy_tells_its_visitors_apart_or_warns(
    spark, tmp_path, forwarded, users, warnings
):
    entry = '10.1.1.1 - - [17/May/2024:12:00:0{0} +0000] "GET /{0} HTTP/1.1" 200 5 "-" "Firefox"'
    (tmp_path / "log").write_text("\n".join(entry.format(at) + forwarded.format(at % 2) for at in range(6)))
    with browserank(spark, tmp_path / "log") as result:
        assert result.facts.counts["users"] == users
        assert [text.startswith("100% of the visits come from one") for text in result.facts.warnings] == [
            True
        ] * warnings
        assert "10.1.1.1" not in str(result.facts.warnings)


def test_no_session_id_reaches_a_result_or_an_error(spark, tmp_path):
    rows = [
        f"u{user},20240517093{step}00,/{step};JSESSIONID=SECRET{user}" for user in (1, 2) for step in (0, 1)
    ]
    (tmp_path / "log.csv").write_text("\n".join(["user,time,url", *rows, "u3,noon,/0;JSESSIONID=SECRET3"]))
    with browserank(spark, tmp_path / "log.csv", max_rejected=0.5) as result:
        assert sorted(row.name for row in result.frame.collect()) == ["/0", "/1"]
    with pytest.raises(InputError, match="the time is neither") as refusal:
        browserank(spark, tmp_path / "log.csv")
    assert "SECRET" not in f"{refusal.value}{result.facts.as_dict()}"
