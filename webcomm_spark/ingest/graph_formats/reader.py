"""Graph files that one task reads whole: GraphML, GEXF, GML, Pajek, TGF and node-link JSON."""

from collections import deque
from collections.abc import Iterable, Iterator

from webcomm_spark.graph.rows.raw_rows import Rows
from webcomm_spark.ingest.graph_formats import limits
from webcomm_spark.ingest.graph_formats.detection import GraphFormat, format_of
from webcomm_spark.ingest.graph_formats.gml import parse_gml
from webcomm_spark.ingest.graph_formats.node_link import parse_node_link
from webcomm_spark.ingest.graph_formats.pajek import parse_pajek
from webcomm_spark.ingest.graph_formats.parsed import ParsedGraph
from webcomm_spark.ingest.graph_formats.text import as_utf8, in_blocks
from webcomm_spark.ingest.graph_formats.tgf import read_tgf
from webcomm_spark.ingest.graph_formats.xml_graphs import parse_gexf, parse_graphml

__all__ = ["GraphFormat", "format_of", "read_graph"]

_PARSERS = {
    "graphml": parse_graphml,
    "gexf": parse_gexf,
    "gml": parse_gml,
    "pajek": parse_pajek,
    "node-link": parse_node_link,
}


def read_graph(
    content: Iterable[bytes], format: GraphFormat, file: str, encoding: str | None
) -> Iterator[Rows]:
    """The pages and then the links of a decompressed file. An undirected edge is one row, marked `undirected`."""
    if format == "tgf":
        yield from read_tgf(as_utf8(in_blocks(content), encoding, file), file)
        return
    graph = ParsedGraph(file)
    # The whole content is measured first, so that too large a file is refused before the slow parsing.
    text = as_utf8(_within_limit(in_blocks(content), file), encoding, file)
    held = deque(_within_limit(text, file))
    _PARSERS[format]((held.popleft() for _ in range(len(held))), graph)
    yield from graph.rows()


def _within_limit(blocks: Iterable[bytes], file: str) -> Iterator[bytes]:
    size = 0
    for block in blocks:
        size += len(block)
        if size > limits.MAX_FILE_BYTES:
            raise limits.too_large(file, f"{limits.MAX_FILE_BYTES >> 20} MiB of content")
        yield block
