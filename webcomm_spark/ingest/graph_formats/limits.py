"""The limits that keep a task within about 1.5 GB of memory, whatever the file holds."""

from webcomm_spark.core.errors import InputError

MAX_FILE_BYTES = 512 << 20
"""The size of the decompressed content, both as it is and as UTF-8. In TGF only the list of pages counts."""
MAX_JSON_BYTES = 128 << 20
"""The size of node-link JSON, whose objects take about ten times as much memory."""
MAX_NODES = 2_000_000
MAX_EDGES = 20_000_000
MAX_DEPTH = 100
"""The nesting depth of XML elements and of GML lists."""
MAX_TOKEN_BYTES = 8 << 20
"""The size of a line, a tag or a value, each of which is held whole."""
MAX_XML_NAME_CHARACTERS = 500_000
"""A limit on the distinct names of elements and attributes, which Expat never frees. The ids of keys count too."""
MAX_EDGE_LIST_BYTES = 16 << 30
"""The total size of the names at both ends of all edges. A small file can repeat a long label very often."""
MAX_UNREADABLE_ROWS = 10_000


def too_large(file: str, excess: str) -> InputError:
    return InputError(
        f"{file} has more than {excess}, which is the limit for a format that one task reads whole.\n"
        "Write the graph as an edge list instead (CSV or Parquet), which may have any size."
    )


def too_long(file: str, what: str) -> InputError:
    return InputError(
        f"{file} has {what} of more than {MAX_TOKEN_BYTES >> 20} MiB, which is the limit.\n"
        "Check the file for damage, or write the graph as an edge list."
    )


def too_deep(file: str) -> InputError:
    return InputError(
        f"{file} is nested more than {MAX_DEPTH} levels deep, which is the limit.\n"
        "Check the file for damage, or write the graph without nesting."
    )
