"""Dates and times of day in a table's cells."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

_MOMENT = re.compile(
    r"^[\s']*(?:(?P<date>[^\W_]{1,9}[-/. ][^\W_]{1,9},?[-/. ]\d{1,4}),?[t _]+)?"
    r"(?P<clock>\d{1,3}:\d{1,2}:\d{1,2})(?:[.,](?P<fraction>\d+)|:(?P<milliseconds>\d+))?"
    r"\s*(?P<half>[ap]m)?\s*(?:z|utc|gmt)?\s*(?:(?P<zone>[+-]\d\d):?(?P<zone_minutes>\d\d)?)?[\s']*$",
    re.IGNORECASE,
)
_FORMATS = {
    "ymd": ["%Y %m %d", "%Y %b %d"],
    "dmy": [f"%d %{month} %{year}" for month in "mb" for year in "Yy"],
    "mdy": [f"%{month} %d %{year}" for month in "mb" for year in "Yy"],
}
_HALF_DAY = pd.Timedelta(hours=12)


def is_moment(cell: str) -> bool:
    """Whether the cell is a time of day, with or without a date."""
    return bool(_MOMENT.match(cell))


def date_formats(cells: Sequence[str], order: str | None) -> list[str]:
    """Those that fit most of the dates, of which `order` picks one. Times of day have none."""
    dates = _parts(cells)["date"]
    dates = dates[dates != ""]
    if dates.empty:
        return []
    fits = {form: _midnights(dates, form).count() for forms in _FORMATS.values() for form in forms}
    best = max(1, *fits.values())
    found = {name: form for name, forms in _FORMATS.items() for form in forms if fits[form] == best}
    if "dmy" in found and "." in dates.iloc[0] and not order:  # those who write points put the day first
        order = "dmy"
    return [found[order]] if order in found else list(found.values())


def nanoseconds(cells: Sequence[str] | np.ndarray, date_format: str | None) -> np.ndarray:
    """Since 1970, or since midnight if there is no date. No zone means UTC. Raises ValueError."""
    parts = _parts(cells)
    fraction = (parts["fraction"] + parts["milliseconds"].str.zfill(3)).str[:9]
    time = pd.to_timedelta(parts["clock"] + "." + fraction, errors="coerce")
    is_afternoon = parts["half"].str.lower() == "pm"
    time = time.mask(parts["half"] != "", time % _HALF_DAY + is_afternoon.astype(int) * _HALF_DAY)
    zones = parts["zone"].replace("", "+00") + parts["zone_minutes"].str.zfill(2)
    dates = parts["date"] if date_format else parts["date"] + "1970 01 01"
    days = _midnights(dates, date_format or "%Y %m %d", zones)
    if days.isna().any() or time.isna().any() or (parts["clock"] == "").any():
        raise ValueError("not a time")
    return (days.to_numpy("datetime64[ns]") + time.to_numpy("timedelta64[ns]")).view(np.int64)


def _parts(cells: Sequence[str] | np.ndarray) -> pd.DataFrame:
    return pd.Series(cells, dtype=object).str.extract(_MOMENT).fillna("")


def _midnights(dates: pd.Series, form: str, zones: pd.Series | str = "+0000") -> pd.Series:
    """NaT for a date that does not fit, or that nanoseconds in an int64 cannot reach."""
    spaced = dates.str.replace(r"\W+", " ", regex=True)
    spaced = spaced.str.replace(r"(?<=[A-Za-z]{3})[A-Za-z]+", "", regex=True)  # Sept and September as Sep
    days = pd.to_datetime(spaced + " " + zones, format=f"{form} %z", errors="coerce", utc=True)
    return days.where(days.dt.year.between(1700, 2250))
