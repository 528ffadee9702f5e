"""Figures as tables to read."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from fpf_attitude.settings.estimator import FILTERS

Figures = Mapping[str, Any]
Table = list[list[str]]  # the headings, then the rows

COLUMNS = {  # heading and format
    "total_rmse_deg": ("total °", "{:.2f}"),
    "heading_rmse_deg": ("heading °", "{:.2f}"),
    "inclination_rmse_deg": ("inclination °", "{:.2f}"),
    "heading_error_deg": ("net heading °", "{:.2f}"),
    "heading_drift_deg": ("drift °", "{:.2f}"),
    "track_rmse_m": ("track m", "{:.2f}"),
    "convergence_time_s": ("converged s", "{:.2f}"),
    "coverage_3_sigma": ("inside 3σ", "{:.1%}"),
    "microseconds_per_sample": ("µs/sample", "{:.2f}"),
    "yaw_offset_deg": ("yaw offset °", "{:+.2f}"),
    "mounting_rpy_deg": ("mounting rpy °", "{:+.2f}"),
    "heading_known_s": ("heading known s", "{:.1f}"),
    "since_known_total_rmse_deg": ("total since °", "{:.2f}"),
    "since_known_heading_rmse_deg": ("heading since °", "{:.2f}"),
}
HEADLINE = ("inclination_rmse_deg", "heading_error_deg", "heading_drift_deg")
OFFSETS = ("yaw_offset_deg", "mounting_rpy_deg")
SINCE_KNOWN = ("heading_known_s", "since_known_total_rmse_deg", "since_known_heading_rmse_deg")
WITH_YAW_ORIGIN = ("total_rmse_deg", "heading_rmse_deg", "convergence_time_s", "coverage_3_sigma")
_ALIKE = 0.02  # of a figure, or in degrees


def groups(rows: Mapping[str, Figures], hidden: Collection[str] = ()) -> dict[str, str]:
    """For the first of each group of filters that agree, the names of them all."""
    found: dict[str, str] = {}
    for name in rows:
        first = next((other for other in found if _agree(rows, other, name, hidden)), name)
        found[first] = name if first == name else f"{found[first]}, {name}"
    return found


def _agree(rows: Mapping[str, Figures], one: str, other: str, hidden: Collection[str]) -> bool:
    if one not in FILTERS or other not in FILTERS:
        return False
    if "difference_from" in rows[one]:
        return rows[one]["difference_from"][other]["total_rmse_deg"] < _ALIKE
    keys = [key for key in COLUMNS if key.endswith(("rmse_deg", "error_deg", "drift_deg", "_m", "sigma"))]
    ours, theirs = ([rows[name].get(key, 0) for key in keys if key not in hidden] for name in (one, other))
    return bool(np.isclose(ours, theirs, rtol=_ALIKE, atol=_ALIKE, equal_nan=True).all())


def score_table(rows: Mapping[str, Figures], hidden: Collection[str]) -> Table:
    """It has the columns that its first row has figures for."""
    keys = [key for key in COLUMNS if key in next(iter(rows.values())) and key not in hidden]
    body = [[label, *(cell(rows[name], key) for key in keys)] for name, label in groups(rows, hidden).items()]
    return [["filter", *(COLUMNS[key][0] for key in keys)], *body]


def difference_table(rows: Mapping[str, Figures]) -> Table:
    labels, cost = groups(rows), "microseconds_per_sample"
    others = list(labels) if len(labels) > 1 else []
    table = [["filter", *(f"{name} °" for name in others), COLUMNS[cost][0]]]
    for name, label in labels.items():
        apart = [cell(rows[name]["difference_from"].get(other, {}), "total_rmse_deg") for other in others]
        table.append([label, *apart, cell(rows[name], cost)])
    return table


def cell(figures: Figures, key: str) -> str:
    values = np.ravel(figures.get(key, math.nan))
    return " ".join(COLUMNS[key][1].format(value) if math.isfinite(value) else "-" for value in values)


def as_text(table: Table, words: Sequence[int] = (0,)) -> str:
    """The columns of `words` are set to the left."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    pads = [str.ljust if column in words else str.rjust for column in range(len(widths))]
    lines = (zip(pads, row, widths, strict=True) for row in table)
    return "\n".join("  ".join(pad(text, width) for pad, text, width in line).rstrip() for line in lines)
