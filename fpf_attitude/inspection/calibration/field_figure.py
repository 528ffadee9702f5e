"""A picture of the field before and after calibration."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from fpf_attitude.inspection.calibration.iron import IronFit


def draw_field(fit: IronFit) -> Figure:
    """The readings seen along each axis. Calibrated ones fill the circle, or for a planar fit lie on it."""
    factor, unit = fit.display_unit()
    if fit.kind == "planar":
        views = [(fit.axes, ("level", "level, across"))]
    else:
        views = [(np.eye(3)[:, pair], ("xyz"[pair[0]], "xyz"[pair[1]])) for pair in ([0, 1], [0, 2], [1, 2])]
    figure = Figure(figsize=(2 + 4 * len(views), 4.6), dpi=110, constrained_layout=True)
    for axes, (view, names) in zip(figure.subplots(1, len(views), squeeze=False)[0], views, strict=True):
        for label, field, colour in (("before", fit.points, "C1"), ("after", fit.corrected(), "C0")):
            axes.plot(*(factor * field @ view).T, ".", markersize=2, color=colour, label=label)
        axes.add_patch(Circle((0, 0), factor * fit.shape.radius, fill=False, linestyle=":", zorder=3))
        axes.plot(0, 0, "k+")
        axes.set(xlabel=f"{names[0]} ({unit})", ylabel=f"{names[1]} ({unit})")
        axes.set_aspect("equal", adjustable="datalim")
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False, markerscale=6)
    figure.suptitle(
        f"{fit.kind.capitalize()} fit: coverage {fit.shape.coverage:.0%}, residual {fit.shape.residual:.1%}"
    )
    return figure
