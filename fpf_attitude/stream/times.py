"""NumPy's, pandas' and Python's dates and durations as seconds."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np

_ONE_SECOND = np.timedelta64(1, "s")
_EPOCH = np.datetime64(0, "s")
_TIME_TYPES = (datetime.datetime, datetime.timedelta, np.datetime64, np.timedelta64)


def as_seconds(times: Any) -> Any:
    """One time or many. A date counts from 1970, and is UTC unless it has a zone. Numbers stay as they are.

    NumPy would turn these types into floats without a word, as counts of whatever unit they are stored in.
    """
    if isinstance(times, float | int):
        return times
    array = np.asanyarray(times)
    if array.dtype == object and (found := [each for each in array.flat if isinstance(each, _TIME_TYPES)]):
        import pandas as pd  # slow to import, and only these objects need it

        if any(isinstance(each, datetime.timedelta | np.timedelta64) for each in found):
            array = pd.to_timedelta(array.ravel()).to_numpy().reshape(array.shape)
        else:
            array = pd.to_datetime(array.ravel(), utc=True).tz_localize(None).to_numpy().reshape(array.shape)
    if array.dtype.kind == "M":
        array = array - _EPOCH
    return array / _ONE_SECOND if array.dtype.kind == "m" else times
