"""Gyroflow's logs (.gcsv): raw counts, with their scales in the title."""

from __future__ import annotations

import math
import re

from fpf_attitude.errors import InputError
from fpf_attitude.recordings.tables.table import Table

_FIRST_LINE = re.compile(r"\W*(GYROFLOW|CAMERA) IMU LOG", re.IGNORECASE)
# The format goes by the columns' places, and some loggers misspell their names. Each has a default scale.
_COLUMNS = [
    ("t (s)", "tscale", 0.001),
    *((f"g{axis} (rad/s)", "gscale", 1.0) for axis in "xyz"),
    *((f"a{axis} (g)", "ascale", 1.0) for axis in "xyz"),
    *((f"m{axis} (gauss)", "mscale", 1.0) for axis in "xyz"),
]


def apply_gyroflow_scales(table: Table) -> None:
    """Any other table is left as it is."""
    stated = dict(re.findall(r'^\W*([tgam]scale)"?[,;\t ]+"?([^\s;"]*)', table.titles.lower(), re.MULTILINE))
    if not _FIRST_LINE.match(table.titles) and "gscale" not in stated:
        return
    columns = _COLUMNS[: (table.width - 1) // 3 * 3 + 1]
    table.rename([name for name, _, _ in columns] + [name.text for name in table.names[len(columns) :]])
    for index, (_, key, default) in enumerate(columns):
        text = stated.get(key, str(default)).rstrip(",")
        try:
            table.scales[index] = float(text.replace(",", "."))
        except ValueError:
            table.scales[index] = math.nan
        if not 0 < abs(table.scales[index]) < math.inf:
            raise InputError(
                f"{table.path}: {key} must be a number other than 0, not {text[:40]!r}; correct it"
            )
