"""An invented graph in the shape and the files of Common Crawl's host graph, and its residuals by SciPy."""

import gzip
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from math import gcd
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import scipy.sparse as sp
from pyarrow import csv

from benchmarks.reference import DAMPING, XI, Matrix, Vector, distance

LINKS_PER_HOST = 25.5
LINKING_SHARE = 0.26
HUB_SHARE = 0.08
"""Of all hosts, those that link to the most popular one."""

_FILE_LINKS = 16_000_000
_SUFFIXES = ["cn"] + ["com"] * 9 + ["de", "de", "fr", "jp", "net", "nl", "org", "org", "ru", "uk.co"]


def write(folder: Path, links: int) -> None:
    """At least so many distinct links. As in the original, vertices go by name, and edges by source and target."""
    files = -(-links // _FILE_LINKS)
    cuts = np.linspace(0, int(links / LINKS_PER_HOST), files + 1).astype(int).tolist()
    for name in ("vertices", "edges"):
        (folder / name).mkdir(parents=True)
    with ProcessPoolExecutor() as pool:
        list(pool.map(partial(_write_part, folder, cuts, -(-links // files)), range(files)))


def _write_part(folder: Path, cuts: list[int], links: int, part: int) -> None:
    chance, ids = np.random.default_rng(part), np.arange(cuts[part], cuts[part + 1])
    tables = {"vertices": [ids, _names(ids, cuts[-1], chance)], "edges": _edges(ids, cuts[-1], links, chance)}
    for name, columns in tables.items():
        with gzip.open(folder / name / f"part-{part:05}.txt.gz", "wb", compresslevel=1) as file:
            options = csv.WriteOptions(
                include_header=False, delimiter="\t", quoting_style="none", batch_size=1 << 16
            )
            csv.write_csv(pa.table(columns, ["first", "second"]), file, options)


def _names(ids: np.ndarray, hosts: int, chance: np.random.Generator) -> pa.Array:
    """A third of the hosts belong to the domain before them."""
    starts_domain = np.r_[True, chance.random(len(ids) - 1) > 1 / 3]
    domains, places = ids[starts_domain], np.cumsum(starts_domain) - 1
    letters = chance.integers(0, 26, (len(domains), 16), np.uint8)
    letters[:, :6] = domains[:, None] * (26**6 // hosts) // 26 ** np.arange(5, -1, -1) % 26
    letters = np.where(np.arange(16) < chance.integers(6, 17, (len(domains), 1)), letters + ord("a"), 0)
    labels = pa.array(letters.astype(np.uint8).view("S16").ravel().tolist()).cast(pa.string())
    suffixes = pa.array(_SUFFIXES).take(domains * len(_SUFFIXES) // hosts)
    below = pc.binary_join_element_wise(
        "www", pa.array(ids - domains[places], mask=starts_domain).cast("str"), ""
    )
    return pc.binary_join_element_wise(
        suffixes.take(places), labels.take(places), below, ".", null_handling="skip"
    )


def _edges(ids: np.ndarray, hosts: int, links: int, chance: np.random.Generator) -> list[np.ndarray]:
    """Both degrees have heavy tails, and a link's target has nothing to do with its source."""
    linking = ids[chance.random(len(ids)) < LINKING_SHARE]
    weights = np.minimum(chance.lognormal(0, 2, len(linking)), 20_000)
    stride = next(step for step in range(int(0.618 * hosts), hosts) if gcd(step, hosts) == 1)
    hub, keys = hosts // 2, np.empty(0, np.int64)
    source = linking
    while len(keys) < links:
        ranks = (hosts * chance.uniform((3 / hosts) ** 0.25, 1, len(source)) ** 4).astype(np.int64)
        target = (hub + ranks * stride) % hosts
        if not len(keys):
            target[chance.random(len(source)) < HUB_SHARE / LINKING_SHARE] = hub
        keys = np.sort(np.r_[keys, (source * hosts + target)[source != target]])
        keys = keys[np.diff(keys, prepend=-1) > 0]
        wanted = max(int(1.05 * (links - len(keys))), 0)
        source = np.repeat(linking, chance.multinomial(wanted, weights / weights.sum()))
    return list(np.divmod(keys, hosts))


class HostGraph:
    """Read from the files themselves, so that the check covers ingest too."""

    def __init__(self, folder: Path) -> None:
        self.names = pa.concat_arrays([_unreversed(names) for _, names in _columns(folder / "vertices")])
        self._parts = []
        for source, target in _columns(folder / "edges"):
            rows, starts = np.unique(source.to_numpy(), return_index=True)
            self._parts.append(
                (rows, np.r_[starts, len(target)].astype(np.int32), np.asarray(target, np.int32))
            )
        self.links = sum(len(targets) for _, _, targets in self._parts)
        self.out_degrees = self._forward(np.ones(len(self.names)))
        self.in_degrees = self._backward(np.ones(len(self.names)))

    def scores(self, result: Path, *columns: str) -> list[Vector]:
        """In the order of the vertices, matched by name."""
        table = pq.read_table(result, columns=["name", *columns])
        assert len(table) == len(self.names)
        places = pc.index_in(self.names, table["name"].cast(pa.large_string()))
        return [table[column].take(places).to_numpy() for column in columns]

    def pagerank_bound(self, x: Vector) -> float:
        """A bound on the L1 error of x, from its residual."""
        moved = DAMPING * self._backward(x / np.maximum(self.out_degrees, 1))
        return distance(moved + (1 - moved.sum()) / len(x), x) / (1 - DAMPING)

    def hits_residual(self, x: Vector, is_authority: bool) -> float:
        product = self._backward(self._forward(x)) if is_authority else self._forward(self._backward(x))
        stepped = XI * product + (1 - XI) * x.sum() / len(x)
        return distance(stepped / stepped.sum(), x)

    def _matrices(self) -> Iterator[tuple[np.ndarray, Matrix]]:
        for rows, offsets, targets in self._parts:
            yield rows, sp.csr_array((np.ones(len(targets)), targets, offsets), (len(rows), len(self.names)))

    def _forward(self, x: Vector) -> Vector:
        product = np.zeros(len(x))
        for rows, matrix in self._matrices():
            product[rows] = matrix @ x
        return product

    def _backward(self, x: Vector) -> Vector:
        product = np.zeros(len(x))
        for rows, matrix in self._matrices():
            product += matrix.T @ x[rows]
        return product


def _columns(folder: Path) -> Iterator[list[pa.Array]]:
    for file in sorted(folder.iterdir()):
        table = csv.read_csv(
            file, csv.ReadOptions(autogenerate_column_names=True), csv.ParseOptions(delimiter="\t")
        )
        yield [column.combine_chunks() for column in table.columns]


def _unreversed(names: pa.Array) -> pa.Array:
    return pa.array([".".join(name.split(".")[::-1]) for name in names.to_pylist()], pa.large_string())
