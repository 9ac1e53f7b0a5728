"""The methods on logs, subsites and the generators, at one size and at ten times that."""

from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.growth.timing import growth
from benchmarks.harness import Bench, Row
from webcomm_spark.core.arrays import Ints

_INTERESTS, _SESSION_VISITS, _VISITS_A_PAGE, _STRAYS = 10, 5, 200, 0.1
_LINKS_A_USER, _USERS_A_HOST = 50, 100
_ROW_GROUP = 1 << 18


def run(bench: Bench) -> Iterator[Row]:
    log, links = cache(partial(_log, bench)), partial(_links_of_users, bench)
    for method in ("plsa", "directories"):
        yield growth(bench, f"usage --method {method}", bench.pages // 20, "visits", lambda size: [log(size)])
    yield growth(bench, "ingest --level subsite", bench.pages // 2, "links", lambda size: [links(size)])
    for model in ("small-world", "embedded", "grammar"):
        yield growth(
            bench, f"generate --model {model}", bench.pages // 10, "pages", lambda size: ["--pages", size]
        )


def _log(bench: Bench, visits: int) -> Path:
    """Each user has one session, mostly in one section, whose pages are the less visited the later they come."""
    random, users = np.random.default_rng(0), np.arange(visits) // _SESSION_VISITS
    is_stray = random.random(visits) < _STRAYS
    sections = np.where(is_stray, random.integers(_INTERESTS, size=visits), users % _INTERESTS)
    pages = (random.random(visits) ** 3 * (1 + visits // (_VISITS_A_PAGE * _INTERESTS))).astype(np.int64)
    urls = _joined("/section", sections, "/topic", pages % 5, "/", pages, ".html")
    return _written(bench, user=_joined("u", users), time=1_700_000_000 + 10 * np.arange(visits), url=urls)


def _links_of_users(bench: Bench, links: int) -> Path:
    random = np.random.default_rng(0)
    owners = {
        "source": np.arange(links) // _LINKS_A_USER,
        "target": random.integers(links, size=links) // _LINKS_A_USER,
    }
    urls = {
        end: _joined(
            "http://h", users // _USERS_A_HOST, ".org/~u", users, "/", random.integers(5, size=links), ".html"
        )
        for end, users in owners.items()
    }
    return _written(bench, **urls)


def _joined(*pieces: str | Ints) -> pa.Array:
    texts = (piece if isinstance(piece, str) else pa.array(piece).cast(pa.string()) for piece in pieces)
    return pc.binary_join_element_wise(*texts, "")


def _written(bench: Bench, **columns: object) -> Path:
    path = bench.new_path("input.parquet")
    pq.write_table(pa.table(columns), path, row_group_size=_ROW_GROUP)
    return path
