"""A run from any attitude, and its picture: the cloud closing in, beside the error."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from matplotlib.ticker import StrMethodFormatter

from fpf_attitude.evaluation.metrics import Errors, attitude_errors

_COLOURS = ("#d1495b", "#e09f3e", "#00798c", "#5a3e9b")
_BOUND_COLOUR = "#8d99ae"
_KNOWN_DEGREES = 30.0  # as 3σ


@dataclasses.dataclass(frozen=True)
class Convergence:
    t: np.ndarray  # (n,) s, from 0
    truth_wxyz: np.ndarray
    estimate_wxyz: np.ndarray
    covariance: np.ndarray
    clouds_wxyz: dict[int, np.ndarray]  # the particles at some of the rows
    sent: int  # IMU messages, answered or not

    @functools.cached_property
    def errors(self) -> Errors:
        return attitude_errors(self.estimate_wxyz, self.truth_wxyz)

    @property
    def three_sigma(self) -> np.ndarray:
        return 3 * np.sqrt(np.trace(self.covariance, axis1=1, axis2=2))


def draw_convergence(run: Convergence, filter_name: str) -> Figure:
    rows = _choose_snapshots(run)
    figure = Figure(figsize=(11, 4.8), dpi=100, constrained_layout=True)
    grid = figure.add_gridspec(2, 3, width_ratios=[1, 1, 2.4])
    error_panel = figure.add_subplot(grid[:, 2] if rows else grid[:, :])  # a Kalman filter has no cloud
    _draw_error(error_panel, run, filter_name)
    for place, (row, colour) in enumerate(zip(rows, _COLOURS, strict=False)):
        panel = figure.add_subplot(grid[place // 2, place % 2])
        _draw_cloud(panel, run, row, colour)
        panel.set(
            xlabel="heading error (°)" if place > 1 else "", ylabel="" if place % 2 else "tilt error (°)"
        )
        error_panel.plot(run.t[row], np.degrees(run.errors.total[row]), "o", color=colour, clip_on=False)
    return figure


def _choose_snapshots(run: Convergence) -> list[int]:
    """The clouds nearest to the start, to soon after, to halfway, and to the heading being known."""
    rows = np.array([row for row, cloud in run.clouds_wxyz.items() if len(cloud)], dtype=int)
    if not len(rows):
        return []
    settled = next((row for row in rows if np.degrees(run.three_sigma[row]) < _KNOWN_DEGREES), rows[-1])
    times = max(run.t[settled], 0.5) * np.array([0.0, 0.05, 0.5, 1.0])
    return sorted({int(rows[np.argmin(np.abs(run.t[rows] - time))]) for time in times})


def _draw_cloud(panel: Axes, run: Convergence, row: int, colour: str) -> None:
    """Each particle's error about the vertical and about east. The cross is the truth, the dashes 3σ."""
    cloud = run.clouds_wxyz[row]
    offsets = np.degrees(attitude_errors(cloud, np.tile(run.truth_wxyz[row], (len(cloud), 1))).vector)
    for line in (panel.axhline, panel.axvline):
        line(0, color="#c4c9d1", linewidth=0.8, zorder=0)
    panel.scatter(offsets[:, 2], offsets[:, 0], s=6, color=colour)
    east, _, up = np.degrees(run.errors.vector[row])
    height, _, width = 6 * np.degrees(np.sqrt(np.diag(run.covariance[row])))
    panel.add_patch(Ellipse((up, east), width, height, fill=False, linestyle="--", color=_BOUND_COLOUR))
    ticks = (-180, -90, 0, 90, 180)
    panel.set(title=f"Particles at {run.t[row]:.1f} s", xticks=ticks, yticks=ticks)
    panel.set(xlim=(-180, 180), ylim=(-180, 180))


def _draw_error(panel: Axes, run: Convergence, filter_name: str) -> None:
    panel.semilogy(run.t, np.degrees(run.errors.total), color="#30323d", label="error against the truth")
    panel.semilogy(run.t, np.degrees(run.three_sigma), "--", color=_BOUND_COLOUR, label="3σ, by the filter")
    panel.set(title=f"{filter_name} from any attitude", xlabel="time (s)", ylabel="angle (°)")
    panel.set(xlim=(0, run.t[-1]), ylim=(0.05, 400))
    panel.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    panel.grid(alpha=0.3)
    panel.legend(loc="upper right")
