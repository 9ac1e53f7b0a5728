"""Known formats that are not read. Each is refused by its name, with the way to convert it."""

import re
from itertools import islice

from webcomm_spark.core.errors import InputError
from webcomm_spark.ingest.decoding.compression import COMPRESSED_ENDING
from webcomm_spark.ingest.decoding.encodings import is_binary, marked_encoding

_START_BYTES = 1 << 12
_BVGRAPH = (
    "part of a BVGraph, WebGraph's compressed format. Write its links with `webgraph to arcs BASENAME`, or with\n"
    "  java it.unimi.dsi.webgraph.ArcListASCIIGraph BASENAME links.tsv"
)
_VIA_IGRAPH = "Load it with igraph's `Graph.{}`, and save it with `write_graphml`"
_VIA_SPARK = "Read it with Spark's `{}` format, and write it as Parquet"
_AS_MATRIX = "Load the matrix, and save it with `scipy.io.mmwrite`"
_SQL_DUMP = rb"(?s)(/\*M![^\n]*\n)?(--\s*)+(MySQL|MariaDB|PostgreSQL database) dump"
_COMMENTS = rb"(?:\s|//[^\n]*|#[^\n]*|/\*.*?\*/)*+"

_BY_CONTENT = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as .xlsx or CSV",
    rb"(?s).{257}ustar[\0 ]": "a tar archive. Unpack it, and pass the folder",
    rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07": "a 7-Zip or RAR archive. Unpack it, and pass the folder",
    rb"\x04\x22\x4d\x18": "compressed with LZ4. Unpack it with `lz4 -d`",
    rb"SQLite format 3\0": "an SQLite database. Write a table with `sqlite3 -header -csv FILE 'SELECT ...'`",
    rb"ARROW1\0\0": "an Arrow or Feather file. Convert it with pandas' `read_feather` and `to_parquet`",
    rb"Obj\x01": f"an Avro file. {_VIA_SPARK.format('avro')}",
    rb"SEQ[\x04-\x06]": (
        "a Hadoop SequenceFile. If it is Nutch's, write its links with `nutch readlinkdb LINKDB -dump FOLDER`"
    ),
    rb"\x80[\x02-\x05]": "a Python pickle. Load it, and save a table as Parquet or a graph as GraphML",
    rb"\x93NUMPY": "a NumPy array. Save its pairs of pages with `numpy.savetxt`",
    rb"MATLAB \d\.\d MAT-file|\x89HDF\r\n": f"a MATLAB or HDF5 file. {_AS_MATRIX}",
    rb"(RDX[23]\n)?X\n\0\0\0[\x02\x03]": "a file of R's data. Load it, and save a table with `write.csv`",
    rb"\xe2\x9b\xbe gt": "a graph in graph-tool's format. Load it, and save it as GraphML",
    rb"(?s)#BVGraph properties|.*\bgraphclass ?= ?it\.unimi\.dsi": _BVGRAPH,
    _SQL_DUMP + rb".*`(page|pagelinks|linktarget|redirect|(category|external|template)links)`": (
        "an SQL dump of MediaWiki. Load the dumps of page, pagelinks and linktarget into MariaDB, and save\n"
        "  SELECT page_title AS source, lt_title AS target FROM pagelinks JOIN page ON page_id = pl_from\n"
        "  JOIN linktarget ON lt_id = pl_target_id WHERE page_namespace = 0 AND lt_namespace = 0\n"
        "with `mariadb --batch`"
    ),
    _SQL_DUMP: "an SQL dump. Load it into its database, and export the table of links as CSV",
    rb"\s*(<\?xml[^>]*>\s*)?<mediawiki\b": (
        "an XML dump of MediaWiki. Its links are in the wiki's SQL dumps of page, pagelinks and linktarget: "
        "load those into MariaDB, and export the links as a table"
    ),
    rb"\s*(<\?[^>]*>\s*)*<(urlset|sitemapindex)\b": (
        "a sitemap, which lists pages and no links. Crawl them with `wget --warc-file=crawl`"
    ),
    rb"(?i)\s*(<\?xml[^>]*>\s*)?<(!doctype html|html)": (
        "an HTML document, perhaps from a download that failed.\n"
        "To ingest it as a page of a site, pass --base-url with the address of its folder"
    ),
    rb"\s*<\?xml": "an XML document that is neither GraphML nor GEXF, perhaps from a download that failed",
    rb"(?i)nodedef>": "a GDF file. Export it from Gephi as GEXF or GraphML",
    rb"(?is)" + _COMMENTS + rb'(strict\s+)?(di)?graph(\s+("[^"]*"|\w+))?\s*\{\s*(?![\'}])': (
        "a graph in Graphviz's DOT language. Convert it with `gv2gml`"
    ),
    rb"(?i)\s*dl[\s,]+n[rcm]?\s*=\s*\d": f"a UCINET DL file. {_VIA_IGRAPH.format('Read_DL')}",
    rb"(c([ \t][^\n]*)?\r?\n|\r?\n)*+p +(sp|edge|col|max|min) +\d+ +\d+": (
        "a DIMACS graph. Write its links with `awk '/^[ae] / {print $2, $3}'`"
    ),
    rb"(#[^\n]*\n|\s)*+LEDA\.GRAPH\s": "a LEDA graph. Convert it with NetworkX's `read_leda` and `write_graphml`",
    rb">>(graph6|sparse6)<<": "a graph6 or sparse6 file. Read it with NetworkX, and save it with `write_graphml`",
    rb'\s*\(tlp\s+"': "a Tulip graph. Export it from Tulip as GML",
    rb"@(prefix|base) +\S*\s*<|(#[^\n]*\n)*+<[^>\s]+> +<[^>\s]+> +\S[^\n]* \.\r?\n": (
        "RDF, in Turtle or N-Triples. Export the subjects and objects of one predicate as a table, "
        "with a SPARQL query"
    ),
    rb" ?CDX [a-zA-Z] [a-zA-Z] |[\w,.:-]+\)/\S* \d{14} ": (
        "a CDX index of a web archive, which has no links. Pass the WARC files that it lists"
    ),
    rb'\s*\{\s*"log"\s*:\s*\{\s*"(version|creator|entries)"': "a HAR file. Convert it with `har2warc`",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with `git lfs pull`",
}
_BINARY_BY_ENDING = {"graph|offsets|obl|ef": _BVGRAPH, "orc": f"an ORC file. {_VIA_SPARK.format('orc')}"}
"""Binary formats that only a file's ending identifies, since their first bytes do not."""


def refuse_other_formats(head: bytes, file: str) -> None:
    start, marked = head[:_START_BYTES], marked_encoding(head)
    if marked:
        start = start.decode(marked, "ignore").removeprefix("\ufeff").encode()
    matches = [description for magic, description in _BY_CONTENT.items() if re.match(magic, start)]
    for ending, description in _BINARY_BY_ENDING.items():
        if re.search(rf"\.({ending}){COMPRESSED_ENDING}$", file) and is_binary(start):
            matches.append(description)
    if matches:
        raise InputError(f"{file} is not a table but {matches[0]}.")


def refuse_metis(lines: list[str], is_whole: bool, file: str) -> None:
    """After a line of counts, METIS lists the neighbours of vertex 1, 2 and so on, one vertex on each line.

    That may look like an edge list. But METIS lists every edge at both its ends, as no edge list does by chance.
    """
    rows = (line.split() for line in lines if not line.startswith("%"))
    header = " ".join(next(rows, []))
    if not (counts := re.fullmatch(r"(\d{1,18}) \d+(?: ([01]{1,3})(?: (\d{1,3}))?)?", header)):
        return
    has_sizes, has_vertex_weights, has_edge_weights = (flag == "1" for flag in (counts[2] or "").zfill(3))
    first = 1 if has_sizes else 0  # the place of a row's first neighbour
    if has_vertex_weights:
        first += int(counts[3] or 1)
    step = 2 if has_edge_weights else 1
    neighbours = {
        str(vertex): set(row[first::step]) for vertex, row in enumerate(islice(rows, int(counts[1])), 1)
    }
    if any(rows) or (is_whole and len(neighbours) < int(counts[1]) - 1):  # a last blank line may be gone
        return
    if not all(
        other.isdecimal() and len(other) < 19 and 0 < int(other) <= int(counts[1])
        for others in neighbours.values()
        for other in others
    ):
        return
    are_mutual = [
        vertex != other and vertex in neighbours[other]
        for vertex, others in neighbours.items()
        for other in others
        if other in neighbours
    ]
    if all(are_mutual) and (are_mutual or re.search(rf"\.(graph|metis){COMPRESSED_ENDING}$", file)):
        weight = ", $(i + 1)" if has_edge_weights else ""
        raise InputError(
            f"{file} is not a table but a graph in the METIS format. Write its links with\n"
            f"  awk '!/^%/ && n++ {{for (i = {first + 1}; i <= NF; i += {step}) print n - 1, $i{weight}}}'\n"
            "If each of its rows is a link, pass --columns 1,2."
        )
