"""The geometry of the report's charts, in pixels. The templates make SVG of it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fpf_attitude.evaluation.report.traces import COLUMNS, Trace


class Axis(NamedTuple):
    start: float  # the value at pixel 0
    end: float
    pixels: int

    def at(self, values: np.ndarray) -> np.ndarray:
        share = (values - self.start) / (self.end - self.start)
        return np.clip(np.rint(share * self.pixels), -2, self.pixels + 2)

    def ticks(self, about: int) -> list[tuple[str, int]]:
        """Round values, each with its pixel."""
        low, high = sorted((self.start, self.end))
        if low == high:
            return []
        power = 10 ** math.floor(math.log10((high - low) / about))
        step = next(power * each for each in (1, 2, 5, 10) if (high - low) / (power * each) <= 1.4 * about)
        values = np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step
        return [(f"{value:g}", int(pixel)) for value, pixel in zip(values, self.at(values), strict=True)]


def extent(traces: Iterable[Trace]) -> tuple[float, float]:
    values = np.concatenate([part for trace in traces for part in (trace.low, trace.high)])
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    margin = max(0.06 * np.ptp(values), 0.01)
    return values.min() - margin, values.max() + margin


def usual_size(trace: Trace, share: float, since: int) -> float:
    """What this share of the trace stays under from a column on, so that no brief peak sets the scale."""
    sizes = np.fmax(np.abs(trace.low), np.abs(trace.high))[trace.columns >= since]
    return float(np.quantile(sizes[np.isfinite(sizes)], share)) if np.isfinite(sizes).any() else 0.0


def plan_axes(tracks: Iterable[np.ndarray], height: int) -> tuple[Axis, Axis]:
    """For tracks of x + iy in m, seen from above, at one scale on both axes."""
    places = np.concatenate(list(tracks))
    low, high = (complex(bound(places.real), bound(places.imag)) for bound in (np.nanmin, np.nanmax))
    half = 0.55 * max((high - low).real / COLUMNS, (high - low).imag / height, 0.1 / COLUMNS)
    first, last = ((low + high) / 2 + side * half * complex(COLUMNS, -height) for side in (-1, 1))
    return Axis(first.real, last.real, COLUMNS), Axis(first.imag, last.imag, height)


def track_path(places: np.ndarray, x: Axis, y: Axis) -> str:
    parts = [places[part] for part in _stretches(np.isfinite(places))]
    return "".join(_path(x.at(part.real), y.at(part.imag)) for part in parts)


def line_path(trace: Trace, y: Axis) -> str:
    """Through both extremes of each column, in the direction that the curve is going."""
    low, high = y.at(trace.low), y.at(trace.high)
    rising = np.diff(low + high, prepend=np.nan) < 0
    ends = np.column_stack([np.where(rising, low, high), np.where(rising, high, low)])
    parts = _stretches(np.isfinite(low))
    return "".join(_path(np.repeat(trace.columns[part], 2), ends[part].ravel()) for part in parts)


def band_path(trace: Trace, y: Axis) -> str:
    """On both sides of zero."""
    parts = [(trace.columns[part], trace.high[part]) for part in _stretches(np.isfinite(trace.high))]
    return "".join(_path(np.r_[x, x[::-1]], y.at(np.r_[high, -high[::-1]])) + "z" for x, high in parts)


def spans_path(trace: Trace, top: int, bottom: int) -> str:
    ends = [(trace.columns[part][0], trace.columns[part][-1] + 1) for part in _stretches(trace.high)]
    return "".join(f"M{start} {top}H{end}V{bottom}H{start}z" for start, end in ends)


def _stretches(present: np.ndarray) -> list[slice]:
    edges = np.flatnonzero(np.diff(present, prepend=False, append=False))
    return list(map(slice, edges[::2], edges[1::2]))


def _path(x: np.ndarray, y: np.ndarray) -> str:
    steps = np.diff(np.column_stack([x, y]).astype(int), axis=0)
    moves = " ".join(map(str, steps[steps.any(axis=1)].ravel().tolist())).replace(" -", "-")
    return f"M{x[0]:.0f} {y[0]:.0f}l{moves or '0 0'}"
