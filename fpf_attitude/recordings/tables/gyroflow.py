"""Gyroflow's logs (.gcsv): raw counts, with their scales in the title."""

from __future__ import annotations

import math
import re

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.tables.table import Table

_FIRST_LINE = re.compile(r"\W*(GYROFLOW|CAMERA) IMU LOG", re.IGNORECASE)
_PLACES = ["t", *(sensor + axis for sensor in "gam" for axis in "xyz")]
_UNITS = {"t": "s", "g": "rad/s", "a": "g", "m": "gauss"}  # of a count times its scale


def apply_gyroflow_scales(table: Table) -> None:
    """Any other table is left as it is."""
    stated = dict(re.findall(r'^\W*([tgam]scale)"?[,;\t ]+"?([^\s;"]*)', table.titles.lower(), re.MULTILINE))
    if not _FIRST_LINE.match(table.titles) and "gscale" not in stated:
        return
    names = [name.text.lower() for name in table.names]
    places = _PLACES[: (len(names) - 1) // 3 * 3 + 1]
    if not set(places).issubset(names):  # Gyroflow goes by the places, so some loggers misspell the names
        names[: len(places)] = places
    table.rename([f"{name} ({_UNITS[name[0]]})" if name in places else name for name in names])
    if mark := re.search(r"\d([.,])\d", " ".join(stated.values())):  # whole counts cannot show it
        table.decimal_mark = mark[1]
    for name in places:
        index, key = names.index(name), f"{name[0]}scale"
        text = stated.get(key, "0.001" if name == "t" else "1").rstrip(",")
        try:
            table.scales[index] = float(text.replace(",", "."))
        except ValueError:
            table.scales[index] = math.nan
        if not 0 < abs(table.scales[index]) < math.inf:
            raise InputError(
                f"{table.path}: {key} must be a number other than 0, not {text[:40]!r}; correct it"
            )
