"""A case of every command on a small crawl, for comparing two kinds of session."""

import shutil

import pandas as pd

from tests.system.tools import ROOT

_RELEASED = ROOT / "tests" / "release" / "format_1"
CASES = [
    *(_RELEASED / "commands.txt").read_text().splitlines(),
    "ingest {root}/others/generate -o {root}/others/ingest",
    "hits {root}/others/ingest --shards 3 --tolerance 1e-3 -o {root}/others/hits",
    "trawl {root}/run/graph --shards 2 -o {root}/others/trawl",
    "search {root}/run/graph --query cheese --cluster matrix --eigenvectors 1 -o {root}/run/senses",
    "scope {root}/run/graph --places {root}/inputs/places.csv -o {root}/run/scope",
    "gaps {root}/run/graph --ours cook.example --theirs avocet.example -o {root}/run/gaps",
    "usage {root}/inputs/visits.csv --k 2 -o {root}/run/usage",
    "communities {root}/run/graph --method connectivity -o {root}/run/connectivity",
    "audit {root}/run/graph -o {root}/run/audit",
    "suggest {root}/run/graph --lift brie.example --within .example --top 3 -o {root}/run/suggest",
    "ingest {root}/run --merge twins --drop-boilerplate -o {root}/others/edited",
    "report {root}/run",
]


def write_inputs(root):
    shutil.copytree(_RELEASED / "inputs", root / "inputs")
    (root / "inputs" / "places.csv").write_text("name,place\ncook.example,Paris\ndeli.example,Rome\n")
    return root


def assert_same_tables(found, expected):
    """Of the results in two folders, as pandas reads them."""

    def tables(folder):
        return {file.parent.relative_to(folder) for file in folder.rglob("part-*.parquet")}

    assert tables(found) == tables(expected)
    for table in (table for table in tables(expected) if table.name != "packed"):
        ours, theirs = (_sorted_rows(folder / table) for folder in (found, expected))
        pd.testing.assert_frame_equal(ours, theirs, rtol=0, atol=1e-7, obj=str(table))


def _sorted_rows(table):
    rows = pd.read_parquet(table).drop(columns="file", errors="ignore")  # that of a rejected row
    floats = list(rows.select_dtypes("float"))
    rows = rows.astype(dict.fromkeys(rows.select_dtypes("object"), str))
    return rows.sort_values([*rows.columns.drop(floats), *floats], ignore_index=True)
