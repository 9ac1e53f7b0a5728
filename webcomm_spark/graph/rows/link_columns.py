"""The columns of a table of links: its two ends, and those that say something of each link."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pyspark.sql import DataFrame

from webcomm_spark.graph.rows.column_roles import LINKS, ColumnPlaces, Scheme
from webcomm_spark.graph.rows.link_exports import ANY_TABLE, Body, export_of, place_of_rel, places_of
from webcomm_spark.graph.rows.link_filter import LinkFilter
from webcomm_spark.graph.rows.raw_rows import LinkSource, Rows, table_source
from webcomm_spark.spark.workers import Batches

_OF_CALLER = replace(LINKS, mend="Select just the two, or name them `source` and `target`.")


def columns_of_links(
    scheme: Scheme, header: Sequence[str], chosen: Sequence[str], origin: object, body: Body = ()
) -> ColumnPlaces:
    """`chosen` has the user's choice of columns, and `body` some rows, if they are at hand."""
    export = export_of(header, body)
    if export and export is not ANY_TABLE and not chosen:
        columns = places_of(export, header, body)
        if len(header) == 3 and list(columns.values()) == [0, 1]:
            columns["weight"] = 2  # as in any table of three columns, unless its cells say otherwise
    else:
        columns = scheme.of_header(header, chosen, origin)
    return with_attributes(columns, header, body, bool(chosen))


def with_attributes(
    columns: ColumnPlaces, header: Sequence[str], body: Body, are_chosen: bool
) -> ColumnPlaces:
    """These columns, and the optional ones. A user who chooses the columns also chooses whether one is the weight."""
    export = export_of(header, body)
    optional = places_of(ANY_TABLE, header, body)
    if export:
        optional |= places_of(export, header, body, columns["target"])
    if are_chosen:
        optional.pop("weight", None)
    elif "weight" not in optional and columns.get("weight") in optional.values():
        # A third column is taken for the weight unless its name is known, as `nofollow` is.
        columns = {role: place for role, place in columns.items() if role != "weight"}
    taken = set(columns.values())
    columns = columns | {role: at for role, at in optional.items() if role not in columns and at not in taken}
    if "rel" not in columns and (place := place_of_rel(body, columns.values())) is not None:
        columns["rel"] = place
    return columns


def without_nested(places: ColumnPlaces, types: list[str]) -> ColumnPlaces:
    """An optional column of a table of links, such as `type`, is left out if it holds objects or lists of lists."""
    nested = {
        at for at, kind in enumerate(types) if re.search("struct<|map<|(list|array)<.*(list|array)<", kind)
    }
    return {
        role: at
        for role, at in places.items()
        if at not in nested or role in LINKS.positional or "source" not in places
    }


def links_of_frame(frame: DataFrame, keep_nofollow: bool) -> LinkSource:
    """The rows of a caller's table that count as links, by the same rules as those of a file."""
    header, types = frame.columns, [kind for _, kind in frame.dtypes]
    places = without_nested(columns_of_links(_OF_CALLER, header, (), "The table"), types)
    titles = {role: header[place] for role, place in places.items()}
    link_filter = LinkFilter(export_of(header) or ANY_TABLE, titles, keep_nofollow)
    source = table_source(frame, places)
    read_rows = source.read  # tasks cannot be sent `source`, which has a session

    def read(batches: Batches) -> Iterator[Rows]:
        return map(link_filter.apply, read_rows(batches))

    return replace(source, read=read)
