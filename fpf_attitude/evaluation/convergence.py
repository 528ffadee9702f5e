"""A run from a wrong start, and its picture: the cloud closing in, beside the error."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from fpf_attitude.evaluation.metrics import Errors, attitude_errors

_SNAPSHOTS = 4
_SETTLED = np.radians(3.0)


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
    figure = Figure(figsize=(11, 4.2), dpi=100, constrained_layout=True)
    cloud_panel, error_panel = figure.subplots(1, 2, gridspec_kw={"width_ratios": [1, 1.25]})
    _draw_error(error_panel, run)
    for row, colour in zip(rows, ("#d1495b", "#edae49", "#00798c", "#30323d"), strict=False):
        cloud = run.clouds_wxyz[row]
        offsets = np.degrees(attitude_errors(cloud, np.tile(run.truth_wxyz[row], (len(cloud), 1))).vector)
        cloud_panel.scatter(offsets[:, 2], offsets[:, 0], s=9, color=colour, label=f"{run.t[row]:.1f} s")
        error_panel.plot(run.t[row], np.degrees(run.errors.total[row]), "o", color=colour, clip_on=False)
    cloud_panel.plot(0, 0, "+", color="black", markersize=22, markeredgewidth=0.8, label="truth")
    cloud_panel.set(
        title=f"The particles of {filter_name}" if rows else f"{filter_name} has no particles",
        xlabel="error about the vertical (°)",
        ylabel="error about east (°)",
        xlim=(-180, 180),
        ylim=(-180, 180),
    )
    cloud_panel.legend(loc="lower left")
    return figure


def _choose_snapshots(run: Convergence) -> list[int]:
    """Clouds from the first to the first that has settled, closer together early on."""
    rows = [row for row, cloud in run.clouds_wxyz.items() if len(cloud)]
    if len(rows) <= _SNAPSHOTS:
        return rows
    settled = next((at for at, row in enumerate(rows) if run.errors.total[row] < _SETTLED), len(rows) - 1)
    count = max(settled + 1, _SNAPSHOTS)
    return [rows[at] for at in np.unique(np.rint(np.geomspace(1, count, _SNAPSHOTS)).astype(int) - 1)]


def _draw_error(panel: Axes, run: Convergence) -> None:
    panel.semilogy(run.t, np.degrees(run.errors.total), color="#30323d", label="error against the truth")
    panel.semilogy(run.t, np.degrees(run.three_sigma), "--", color="#8d99ae", label="3σ, by the filter")
    panel.set(
        title="Attitude error", xlabel="time (s)", ylabel="angle (°)", xlim=(0, run.t[-1]), ylim=(0.05, 400)
    )
    panel.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    panel.grid(alpha=0.3)
    panel.legend(loc="upper right")
