"""Which graph a result was made from, as manifests tell it."""

from collections.abc import Mapping
from typing import Any

from webcomm_spark.core.digests import digest


def content_digest(graph: Mapping[str, Any]) -> str:
    """A graph's digest. Formats 1 and 2 stored none, so a digest of the manifest, unique to an ingest, stands in."""
    return str(graph.get("content_digest") or digest(graph))


def has_graph_digest(result: Mapping[str, Any]) -> bool:
    """Whether a result records its graph's digest. In formats 1 and 2 only its pages' names can tie it to a graph."""
    return "graph_digest" in result


def may_be_from_graph(result: Mapping[str, Any], graph: Mapping[str, Any]) -> bool:
    """Whether a result was made from a graph. Unless it `has_graph_digest`, True means only that it may be."""
    if has_graph_digest(result):
        return bool(result["graph_digest"] == content_digest(graph))
    if result.get("graph_identity", graph["identity"]) != graph["identity"]:
        return False
    counts = result["counts"]
    return all(counts[key] == graph["counts"][key] for key in ("pages", "links") if key in counts)
