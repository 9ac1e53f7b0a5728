"""The times in a log, as seconds since 1970."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

_NUMBER = r"^[0-9]+([.,][0-9]*)?([eE]\+?[0-9]{1,2})?$"
_ISO = r"^[0-9]{4}[-/][0-9]{2}[-/][0-9]{2}(T|,? )[0-9]{1,2}:[0-9]{2}"
_ACCESS_LOG = r"^[0-9]{2}/[A-Za-z]{3}/[0-9]{4}:"
_ZONE = "(Z| ?[-+][0-9]{2}(:?[0-9]{2})?)"
# 20240517093000, perhaps without seconds or with their fraction. No log has such an epoch time.
_COMPACT = (
    r"^((?:19|20)[0-9]{2})([0-9]{2})([0-9]{2})[T _-]?([0-9]{2})([0-9]{2})"
    rf"(?:([0-9]{{2}})(?:([0-9]{{3}})|[.,]([0-9]+))?)?({_ZONE}| ?UTC)?$"
)
_LARGEST_IN_UNIT = 1e11  # in seconds the year 5138, and in milliseconds 1973
_YEAR_2100 = 4_102_444_800


def seconds_of(times: pa.Array) -> NDArray[np.float64]:
    """NaN for what is no ISO 8601 time, epoch time or time of an access log. Without a zone a time is in UTC."""
    encoded = times.fill_null("").dictionary_encode()
    texts = encoded.dictionary
    seconds = np.full(len(texts), np.nan)
    for pattern, parse in ((_NUMBER, _epoch), (_COMPACT, _compact), (_ISO, _iso), (_ACCESS_LOG, _access_log)):
        fits = pc.match_substring_regex(texts, pattern)
        if fits.true_count:
            seconds[np.flatnonzero(fits)] = parse(texts.filter(fits))
    return np.asarray(seconds[encoded.indices.to_numpy()])


def _epoch(texts: pa.Array) -> NDArray[np.float64]:
    """Seconds, milliseconds, microseconds or nanoseconds, told apart by their size."""
    numbers = np.asarray(pc.replace_substring(texts, ",", ".").cast(pa.float64()))
    units = [1.0, 1e3, 1e6, 1e9]
    seconds = numbers / np.select([numbers < _LARGEST_IN_UNIT * unit for unit in units], units, np.nan)
    return np.where(seconds < _YEAR_2100, seconds, np.nan)


def _compact(texts: pa.Array) -> NDArray[np.float64]:
    texts = pc.replace_substring_regex(texts, _COMPACT, r"\1-\2-\3T\4:\5:\6.\7\80\9")
    return _iso(pc.replace_substring(texts, ":.", ":00."))


def _iso(texts: pa.Array) -> NDArray[np.float64]:
    for pattern, standard in ((", ", " "), (",", "."), ("/", "-"), (" ?(UTC|GMT)$", "Z")):
        texts = pc.replace_substring_regex(texts, pattern, standard)
    return _parsed(texts, "ISO8601", "Z")


def _access_log(texts: pa.Array) -> NDArray[np.float64]:
    return _parsed(texts, "%d/%b/%Y:%H:%M:%S %z", " +0000")


def _parsed(texts: pa.Array, form: str, utc: str) -> NDArray[np.float64]:
    # pandas would give a time without a zone that of the row before it.
    texts = pc.replace_substring_regex(texts, "([T :][0-9]{1,2}:[0-9]{2}(:[0-9.]+)?)$", rf"\1{utc}")
    moments = pd.to_datetime(texts.to_pandas(), format=form, utc=True, errors="coerce")
    return np.asarray((moments - pd.Timestamp(0, tz="UTC")).dt.total_seconds())
