"""The methods on logs, subsites and the generators, at one size and at ten times that."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.harness import Bench, Row, webcomm
from webcomm_spark.runtime.arrays import Ints

_INTERESTS, _SESSION_VISITS, _VISITS_A_PAGE, _STRAYS = 10, 5, 200, 0.1
_LINKS_A_USER, _USERS_A_HOST = 50, 100
_ROW_GROUP = 1 << 18


def run(bench: Bench) -> Iterator[Row]:
    log, links = cache(partial(_log, bench)), partial(_links_of_users, bench)
    growth = partial(_growth, bench)
    for method in ("plsa", "directories"):
        yield growth(["usage", "--method", method], bench.pages // 20, "visits", log)
    yield growth(["ingest", "--level", "subsite"], bench.pages // 2, "links", links)
    for model, pages in (
        ("small-world", bench.pages // 4),
        ("embedded", bench.pages // 10),
        ("grammar", bench.pages // 10),
    ):
        yield growth(["generate", "--model", model], pages, "pages", "--pages={}".format)


def _growth(bench: Bench, command: list[str], size: int, unit: str, input_of: Callable[[int], object]) -> Row:
    small, large = (
        webcomm(*command, input_of(own), "-o", bench.new_path(command[-1])).seconds
        for own in (size, 10 * size)
    )
    return Row(
        f"{' '.join(command)}, {size:,} and {10 * size:,} {unit}",
        f"{small:.1f} s and {large:.1f} s, {large / small:.1f}x",
        "at most 12x",
        large <= 12 * small,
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
