"""Numbers, HTTP statuses and times from the cells of a table."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.graph.optional_columns import TIME

_NUMBER = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"
_TIME_AND_OFFSET = r"^\s*(?P<time>.{11,}?|.*)(?: ?(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?\s*$"
"""An offset can only follow a whole date and an hour, so the `-18` of 2024-05-18 is none."""


def numbers(cells: pa.Array) -> NDArray[np.float64]:
    """NaN where a cell is no number."""
    if not pa.types.is_floating(cells.type):
        text = pc.utf8_trim_whitespace(cells.cast(TEXT))
        cells = pc.if_else(pc.match_substring_regex(text, _NUMBER), text, None)
    return np.asarray(cells.cast(pa.float64()).fill_null(np.nan))


def statuses(cells: pa.Array) -> pa.Array:
    """Null unless a cell is from 100 to 999. Crawlers write 0 or a negative code where they got no answer."""
    values = numbers(cells)
    is_status = (values >= 100) & (values <= 999)
    return pa.array(np.where(is_status, values, 0).astype(np.int32), mask=~is_status)


def times(cells: pa.Array) -> pa.Array:
    """From cells such as 20240518015810 or 2024-05-18T01:58:10.25+02:00. A time without an offset is in UTC.

    Null where a cell is no time, or lies before 1970, as placeholders such as the year 1 do.
    """
    parts = pc.extract_regex(cells.cast(TEXT), _TIME_AND_OFFSET)
    time, sign, hours, minutes = (
        pc.struct_field(parts, name) for name in ("time", "sign", "hours", "minutes")
    )
    digits = pc.ascii_rpad(pc.replace_substring_regex(time, r"\D", ""), 20, "0")
    seconds = pc.strptime(pc.utf8_slice_codeunits(digits, 0, 14), "%Y%m%d%H%M%S", "us", error_is_null=True)
    fraction = pc.utf8_slice_codeunits(digits, 14, 20).cast(pa.int64())
    offset_minutes = np.nan_to_num(numbers(hours)) * 60 + np.nan_to_num(numbers(minutes))
    offset = np.where(pc.equal(sign, "-").fill_null(False), -offset_minutes, offset_minutes) * 60_000_000
    microseconds = pc.subtract(pc.add(seconds.cast(pa.int64()), fraction), offset.astype(np.int64))
    return pc.if_else(pc.greater_equal(microseconds, 0), microseconds, None).cast(TIME)
