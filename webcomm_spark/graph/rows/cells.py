"""Numbers, HTTP statuses and times from the cells of a table."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from webcomm_spark.graph.names.urls import TEXT
from webcomm_spark.graph.optional_columns import TIME

_NUMBER = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"


def numbers(cells: pa.Array) -> NDArray[np.float64]:
    """NaN where a cell is no number."""
    if not pa.types.is_floating(cells.type):
        text = pc.utf8_trim_whitespace(cells.cast(TEXT))
        cells = pc.if_else(pc.match_substring_regex(text, _NUMBER), text, None)
    return np.asarray(cells.cast(pa.float64()).fill_null(np.nan))


def statuses(cells: pa.Array) -> pa.Array:
    """Null for all but three digits. Crawlers write 0 or a negative code where they got no answer."""
    values = numbers(cells)
    is_status = (values >= 100) & (values <= 999)
    return pa.array(np.where(is_status, values, 0).astype(np.int32), mask=~is_status)


def times(cells: pa.Array) -> pa.Array:
    """From the digits of a time in UTC, as in 20240518015810 or 2024-05-18T01:58:10.25Z. Null if they are none."""
    digits = pc.ascii_rpad(pc.replace_substring_regex(cells.cast(TEXT), r"\D", ""), 20, "0")
    seconds = pc.strptime(pc.utf8_slice_codeunits(digits, 0, 14), "%Y%m%d%H%M%S", "us", error_is_null=True)
    microseconds = pc.utf8_slice_codeunits(digits, 14, 20).cast(pa.int64())
    return pc.add(seconds.cast(pa.int64()), microseconds).cast(TIME)
