"""From the names in `redirect_to` and `canonical` to ids, in the passes that a build makes anyway.

A chunk sends each such name to the range that would hold it, as "reference queries". If it is a page, that range
tells the range of the referring page its place, as "reference answers". A name that is no page becomes null.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from webcomm_spark.core.arrays import grouped
from webcomm_spark.graph.building.ranges import Numbering
from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.graph.schemas import REFERENCES
from webcomm_spark.storage.tables.messages import Inbox, Message, Messages


def wanted_names(described: pa.Table, ranges: NDArray[np.intp]) -> pa.Table | None:
    """Each `name` that these rows refer to, with the range that asks for it. `ranges` has that of each row."""
    wanted = [
        pa.table({"name": described[column], "asker": ranges}).drop_null()
        for column in REFERENCES
        if column in described.column_names
    ]
    return pa.concat_tables(wanted) if any(wanted) else None


def locate(names: pa.Array, inbox: Inbox) -> Messages:
    """Answer for a range, which has these names."""
    if not (parts := inbox.take("reference queries")):
        return
    wanted = pa.concat_tables(parts).group_by(["name", "asker"], use_threads=False).aggregate([])
    located = wanted.append_column("place", places_among(wanted["name"], names)).drop_null()
    for asker, rows in grouped(located["asker"].to_numpy()):
        yield Message(asker, "reference answers", inbox.address, located.select(["name", "place"]).take(rows))


def places_among(wanted: pa.ChunkedArray, names: pa.Array) -> pa.Array:
    """The place of each wanted name, or null. The hash table is of the wanted ones, which are often far fewer."""
    distinct = pc.dictionary_encode(wanted.combine_chunks())
    codes = pc.index_in(names, distinct.dictionary).fill_null(-1).to_numpy()
    places = np.full(len(distinct.dictionary), -1)
    places[codes[codes >= 0]] = np.flatnonzero(codes >= 0)
    return pa.array(places, mask=places < 0).take(distinct.indices)


def with_ids(pages: pa.Table, numbering: Numbering, inbox: Inbox) -> pa.Table:
    """The pages of a range, with ids in the columns that refer to other pages by name."""
    located = inbox.all("reference answers")
    names = pa.chunked_array([table["name"].combine_chunks() for table in located.values()], TEXT)
    ids = [numbering.firsts[sender] + table["place"].to_numpy() for sender, table in located.items()]
    for column in REFERENCES:
        if column in pages.column_names and pages[column].type == TEXT:
            resolved = pa.chunked_array(ids, pa.int64()).take(pc.index_in(pages[column], names))
            pages = pages.drop_columns(column).append_column(column, resolved)
    return pages
