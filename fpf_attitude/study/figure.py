"""The study's picture: the error against time, or against the number of particles and what they cost."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from fpf_attitude.study.monte_carlo import ALL_FILTERS, REFERENCE, Curve, Study
from fpf_attitude.study.problem import SCENARIOS, STEP


def draw_study(study: Study, curves: Sequence[Curve]) -> Figure:
    """One column for each scenario."""
    is_sweep, columns = len(study.particles) > 1, len(study.scenarios)
    figure = Figure(figsize=(1.6 + 4.7 * columns, 7.0 if is_sweep else 4.2), dpi=110, constrained_layout=True)
    grid = figure.subplots(1 + is_sweep, columns, squeeze=False)
    for scenario, panels in zip(study.scenarios, grid.T, strict=True):
        panels[0].set_title(SCENARIOS[scenario].title)
        for name in (*study.filters, REFERENCE):
            own = [curve for curve in curves if (curve.scenario, curve.filter) == (scenario, name)]
            if is_sweep:
                _against_particles(panels[0], study.particles, own)
                _against_cost(panels[1], own)
            else:
                _against_time(panels[0], own[0])
    for axes in grid.flat:
        _use_log_scale(axes)
    grid[0, -1].legend(loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)
    configured = "as the paper configures them" if study.as_paper else "with default settings"
    size = "" if is_sweep else f", N = {study.particles[0]}"
    figure.suptitle(f"Filters {configured}: {study.runs} runs{size}")
    return figure


def _style(name: str) -> dict[str, Any]:
    if name == REFERENCE:
        return {"color": "black", "linestyle": ":", "label": "Wahba reference"}
    line = "-" if "fpf" in name else "-." if "bootstrap" in name else "--"
    return {"color": f"C{ALL_FILTERS.index(name)}", "linestyle": line, "label": name}


def _against_time(axes: Axes, curve: Curve) -> None:
    axes.plot(np.arange(len(curve.rmse_deg)) * STEP, curve.rmse_deg, **_style(curve.filter))
    axes.set(xlabel="time (s)", ylabel="RMSE (°)")


def _against_particles(axes: Axes, sizes: Sequence[int], own: list[Curve]) -> None:
    # A filter with no particles has one figure, drawn as a level line.
    values = np.broadcast_to([curve.mean_rmse_deg for curve in own], len(sizes))
    axes.plot(sizes, values, marker="o" if own[0].particles else "", **_style(own[0].filter))
    axes.set(xscale="log", xlabel="particles", ylabel="mean RMSE (°)", xticks=sizes, xticklabels=sizes)
    axes.set_xticks([], minor=True)


def _against_cost(axes: Axes, own: list[Curve]) -> None:
    costs, errors = [curve.us_per_step for curve in own], [curve.mean_rmse_deg for curve in own]
    if own[0].filter == REFERENCE:
        axes.axhline(errors[0], **_style(REFERENCE))
    else:
        axes.plot(costs, errors, marker="o", **_style(own[0].filter))
    axes.set(xscale="log", xlabel="CPU time per step (µs)", ylabel="mean RMSE (°)")


def _use_log_scale(axes: Axes) -> None:
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 5 * low else range(1, 10)))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
