"""Detecting the kind of names that the vertices of a numbered graph have."""

import re
from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa

from webcomm_spark.core import progress
from webcomm_spark.graph.building.vertices import NumberedGraph
from webcomm_spark.graph.names.domains import has_known_suffix
from webcomm_spark.graph.names.urls import TEXT, Level
from webcomm_spark.graph.rows.raw_rows import LinkSource, Rows, sampled

BUCKET_BYTES = 32 << 20
"""Input bytes for each bucket. A small input still gets up to eight buckets, to use several cores."""


def numbered_graph(
    links: Sequence[LinkSource], vertices: Sequence[LinkSource], stored_bytes: int
) -> NumberedGraph:
    names = sampled(vertices, "name")
    level: Level | None = None
    if are_reversed_hosts(names):
        level = "domain" if sampled(vertices, "count") else "host"
        progress.note("ingest", f"the vertices are {level}s with their labels reversed")
    sample = [Rows("", {"page": pa.array(names or sampled(vertices, "id"), TEXT)})]
    # This must not depend on the number of cores, which may differ when an ingest resumes.
    buckets = 1 + max(stored_bytes // BUCKET_BYTES, min(8 * stored_bytes // BUCKET_BYTES, 7))
    listing = [replace(source, sample=lambda: sample, level=level) for source in vertices]
    return NumberedGraph(links, listing, level is not None, buckets)


def are_reversed_hosts(names: Sequence[str]) -> bool:
    """Whether names are written as Common Crawl writes hosts, `com.example.www`."""
    labels = [name.split(".") for name in names if re.fullmatch(r"[\w-]+(\.[\w-]+)+", name)]
    backward = sum(has_known_suffix(".".join(reversed(of_host))) for of_host in labels)
    forward = sum(has_known_suffix(".".join(of_host)) for of_host in labels)
    # `com.google` is a host both ways. But a list has fewer top-level domains than other labels.
    firsts, lasts = (len({of_host[end] for of_host in labels}) for end in (0, -1))
    return backward > 0.8 * len(names) and (backward, lasts) > (forward, firsts)
