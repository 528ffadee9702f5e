"""Charts over time, as SVG that the report's style sheet colours."""

from __future__ import annotations

import html
import math
from collections.abc import Mapping, Sequence

import numpy as np

from fpf_attitude.evaluation.report.traces import COLUMNS, Trace

_LEFT, _RIGHT, _TOP, _BOTTOM = 92, 14, 22, 20  # margins; the left has room for the name of a lane
_HEIGHT, _PLAN_HEIGHT = 110, 450
_STRIP = 7
_LANE = 16  # height of a row of `lanes`


def chart(
    title: str,
    duration: float,
    lines: Mapping[str, Trace],
    *,
    spans: Mapping[str, Trace] | None = None,
    band: Trace | None = None,
    limits: tuple[float, float] | None = None,
    height: int = _HEIGHT,
) -> str:
    """`lines` and `spans` are keyed by CSS class; `band` is drawn on both sides of zero."""
    low, high = limits or _extent(list(lines.values()))

    def y(values: np.ndarray) -> np.ndarray:
        return np.clip(np.rint((high - values) / (high - low) * height), -2, height + 2)

    # Only a strip along the top, which leaves the band in view.
    plot = [_span(name, trace, 0, _STRIP) for name, trace in (spans or {}).items()]
    if band is not None:
        plot.insert(0, f'<path class="band" d="{_area(band.columns, y(band.high), y(-band.high))}"/>')
    labels = []
    for tick in _ticks(low, high, 4):
        level = (high - tick) / (high - low) * height
        plot.append(f'<path class="grid" d="M0 {level:.1f}H{COLUMNS}"/>')
        labels.append(f'<text class="y" x="-6" y="{level + 4:.1f}">{tick:g}</text>')
    for name, trace in lines.items():
        plot.append(f'<path class="line {name}" d="{_line(trace.columns, y(trace.low), y(trace.high))}"/>')
    return _framed(title, duration, height, plot, labels)


def lanes(title: str, duration: float, rows: Mapping[str, tuple[str, Trace]]) -> str:
    """A labelled row of spans for each CSS class."""
    plot, labels = [], []
    for row, (name, (label, trace)) in enumerate(rows.items()):
        plot.append(_span(name, trace, row * _LANE + 1, (row + 1) * _LANE - 1))
        labels.append(f'<text class="y" x="-6" y="{(row + 1) * _LANE - 4}">{html.escape(label)}</text>')
    return _framed(title, duration, len(rows) * _LANE, plot, labels)


def plan(title: str, lines: Mapping[str, np.ndarray]) -> str:
    """Tracks of x + iy in m, seen from above, at one scale on both axes. A ring marks where each begins."""
    places = np.concatenate(list(lines.values()))
    low, high = (complex(bound(places.real), bound(places.imag)) for bound in (np.nanmin, np.nanmax))
    per_metre = 0.9 / max((high - low).real / COLUMNS, (high - low).imag / _PLAN_HEIGHT, 0.1 / COLUMNS)
    corner = (low + high) / 2 + complex(-COLUMNS, _PLAN_HEIGHT) / (2 * per_metre)  # the top left one
    plot, labels = [], []
    for tick in _ticks(corner.real, corner.real + COLUMNS / per_metre, 10):
        x = (tick - corner.real) * per_metre
        plot.append(f'<path class="grid" d="M{x:.1f} 0V{_PLAN_HEIGHT}"/>')
        labels.append(f'<text class="t" x="{x:.1f}" y="{_PLAN_HEIGHT + 14}">{tick:g} m</text>')
    for tick in _ticks(corner.imag - _PLAN_HEIGHT / per_metre, corner.imag, 5):
        y = (corner.imag - tick) * per_metre
        plot.append(f'<path class="grid" d="M0 {y:.1f}H{COLUMNS}"/>')
        labels.append(f'<text class="y" x="-6" y="{y + 4:.1f}">{tick:g} m</text>')
    for name, line in lines.items():
        drawn = np.round((line - corner).conjugate() * per_metre)
        parts = [drawn[part] for part in _stretches(np.isfinite(drawn))]
        plot += [f'<path class="line {name}" d="{_path(part.real, part.imag)}"/>' for part in parts]
        plot += [
            f'<circle class="line {name}" cx="{part[0].real:g}" cy="{part[0].imag:g}" r="5"/>'
            for part in parts[:1]
        ]
    return _framed(title, 0.0, _PLAN_HEIGHT, plot, labels)


def _framed(title: str, duration: float, height: int, plot: list[str], labels: list[str]) -> str:
    labels = labels + [
        f'<text class="t" x="{tick / duration * COLUMNS:.1f}" y="{height + 14}">{tick:g} s</text>'
        for tick in (_ticks(0.0, duration, 10) if duration else [])
    ]
    box = f"{-_LEFT} {-_TOP} {_LEFT + COLUMNS + _RIGHT} {_TOP + height + _BOTTOM}"
    return (
        f'<svg viewBox="{box}" role="img" aria-label="{html.escape(title)}">'
        f'<text class="title" y="-7">{html.escape(title)}</text>'
        f'<svg width="{COLUMNS}" height="{height}">{"".join(plot)}</svg>'
        f'<rect class="frame" width="{COLUMNS}" height="{height}"/>{"".join(labels)}</svg>'
    )


def usual_size(trace: Trace, share: float, since: int) -> float:
    """What this share of the trace stays under from a column on, so that no brief peak sets the scale."""
    sizes = np.fmax(np.abs(trace.low), np.abs(trace.high))[trace.columns >= since]
    return float(np.quantile(sizes[np.isfinite(sizes)], share)) if np.isfinite(sizes).any() else 0.0


def _extent(traces: Sequence[Trace]) -> tuple[float, float]:
    values = np.concatenate([part for trace in traces for part in (trace.low, trace.high)])
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    margin = max(0.06 * np.ptp(values), 0.01)
    return values.min() - margin, values.max() + margin


def _ticks(low: float, high: float, about: int) -> list[float]:
    power = 10 ** math.floor(math.log10((high - low) / about))
    step = next(power * factor for factor in (1, 2, 5, 10) if (high - low) / (power * factor) <= 1.4 * about)
    return [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _stretches(present: np.ndarray) -> list[slice]:
    edges = np.flatnonzero(np.diff(present, prepend=False, append=False))
    return list(map(slice, edges[::2], edges[1::2]))


def _path(x: np.ndarray, y: np.ndarray) -> str:
    steps = np.diff(np.column_stack([x, y]).astype(int), axis=0)
    moves = " ".join(map(str, steps[steps.any(axis=1)].ravel().tolist())).replace(" -", "-")
    return f"M{x[0]:.0f} {y[0]:.0f}l{moves or '0 0'}"


def _line(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> str:
    """Through both extremes of each column, in the direction that the curve is going."""
    rising = np.diff(low + high, prepend=np.nan) < 0
    ends = np.column_stack([np.where(rising, low, high), np.where(rising, high, low)])
    return "".join(_path(np.repeat(x[part], 2), ends[part].ravel()) for part in _stretches(np.isfinite(low)))


def _area(x: np.ndarray, upper: np.ndarray, lower: np.ndarray) -> str:
    return "".join(
        _path(np.concatenate([x[part], x[part][::-1]]), np.concatenate([upper[part], lower[part][::-1]]))
        + "z"
        for part in _stretches(np.isfinite(upper))
    )


def _span(name: str, trace: Trace, top: int, bottom: int) -> str:
    ends = [(trace.columns[part][0], trace.columns[part][-1] + 1) for part in _stretches(trace.high > 0)]
    boxes = "".join(f"M{start} {top}H{end}V{bottom}H{start}z" for start, end in ends)
    return f'<path class="span {name}" d="{boxes}"/>' if boxes else ""
