"""The times in a log, as seconds since 1970."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

_NUMBER = r"^[0-9]+([.,][0-9]*)?([eE]\+?[0-9]{1,2})?$"
_ISO = r"^[0-9]{4}[-/][0-9]{2}[-/][0-9]{2}(T|,? )[0-9]{1,2}:[0-9]{2}"
_ACCESS_LOG = r"^[0-9]{2}/[A-Za-z]{3}/[0-9]{4}:"
_LATEST = 1e11  # in seconds the year 5138, and in milliseconds 1973


def seconds_of(times: pa.Array) -> NDArray[np.float64]:
    """NaN for what is no ISO 8601 time, epoch time or time of an access log. Without a zone a time is in UTC."""
    encoded = times.fill_null("").dictionary_encode()
    texts = encoded.dictionary
    seconds = np.full(len(texts), np.nan)
    for pattern, parse in ((_NUMBER, _epoch), (_ISO, _iso), (_ACCESS_LOG, _access_log)):
        fits = pc.match_substring_regex(texts, pattern)
        if fits.true_count:
            seconds[np.flatnonzero(fits)] = parse(texts.filter(fits))
    return np.asarray(seconds[encoded.indices.to_numpy()])


def _epoch(texts: pa.Array) -> NDArray[np.float64]:
    """Seconds, milliseconds, microseconds or nanoseconds, told apart by their size."""
    numbers = np.asarray(pc.replace_substring(texts, ",", ".").cast(pa.float64()))
    units = [1.0, 1e3, 1e6, 1e9]
    return np.asarray(numbers / np.select([numbers < _LATEST * unit for unit in units], units, np.nan))


def _iso(texts: pa.Array) -> NDArray[np.float64]:
    for pattern, standard in ((", ", " "), (",", "."), ("/", "-"), (" ?UTC$", "Z")):
        texts = pc.replace_substring_regex(texts, pattern, standard)
    return _parsed(texts, "ISO8601")


def _access_log(texts: pa.Array) -> NDArray[np.float64]:
    return _parsed(texts, "%d/%b/%Y:%H:%M:%S %z")


def _parsed(texts: pa.Array, form: str) -> NDArray[np.float64]:
    moments = pd.to_datetime(texts.to_pandas(), format=form, utc=True, errors="coerce")
    return np.asarray((moments - pd.Timestamp(0, tz="UTC")).dt.total_seconds())
