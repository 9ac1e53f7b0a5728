"""A graph's tables as plain Python values."""

from chispa import assert_df_equality

from webcomm_spark.graph.csr_blocks import join_blocks, read_blocks
from webcomm_spark.storage.tables.message_table import MessageTable
from webcomm_spark.storage.tables.messages import DRIVER, Message
from webcomm_spark.storage.tables.table import Table


def assert_rows(table, rows):
    """In any order."""
    expected = table.sparkSession.createDataFrame(rows, table.schema).coalesce(1)
    assert_df_equality(table, expected, ignore_row_order=True)


def names_of(graph):
    """In the order of ids, which must be 0..n-1."""
    pages = sorted(graph.pages.select("id", "name").collect())
    assert [page.id for page in pages] == list(range(graph.page_count))
    return [page.name for page in pages]


def links_of(graph, column="weight"):
    names, rows = names_of(graph), graph.links.collect()
    assert len(rows) == graph.link_count
    return {(names[row.src], names[row.dst]): row[column] for row in rows}


def blocks_of(graph):
    def send(batches):
        return (Message(DRIVER, "block", block.first, block) for block in read_blocks(batches))

    return MessageTable.of(Table(graph._csr.table.frame), send).reports().take("block")


def packed_content(graph):
    whole = join_blocks(blocks_of(graph))
    arrays = ("degrees", "site_starts", "depths", "targets", "weights")
    return {name: None if getattr(whole, name) is None else getattr(whole, name).tolist() for name in arrays}
