"""Series thinned for drawing, with every peak kept."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fpf_attitude.evaluation.metrics import Errors, wrapped
from fpf_attitude.recordings.interpolation import in_blocks
from fpf_attitude.recordings.writers.estimate_text import roll_pitch_yaw
from fpf_attitude.stream.samples import Status

COLUMNS = 900


class Trace(NamedTuple):
    """The least and greatest value in each column of the drawing that has samples; NaN in gaps."""

    columns: np.ndarray
    low: np.ndarray
    high: np.ndarray


def make_traces(
    elapsed: np.ndarray,
    quat_wxyz: np.ndarray,
    reference_wxyz: np.ndarray,
    errors: Errors,
    rows: np.ndarray | None,
    heading_known: np.ndarray,
) -> dict[str, Any]:
    """What the report draws of one estimate, in degrees. Lists run over x, y and z."""
    position = np.rint(elapsed / (elapsed[-1] or 1.0) * COLUMNS).astype(np.int16)
    columns, starts = np.unique(position, return_index=True)

    def thin(values: np.ndarray) -> Trace:
        return Trace(columns, np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts))

    def by_axis(radians: np.ndarray) -> list[Trace]:
        return [thin(np.degrees(axis)) for axis in radians.T]

    def angles(quat: np.ndarray, lowest: float | np.ndarray) -> np.ndarray:
        return in_blocks(lambda q: wrapped(roll_pitch_yaw(np.roll(q, -1, axis=1)), lowest), quat)

    # An upside-down sensor would flicker between ±180°, so angles that gather there run from 0 to 360°.
    lowest = np.where(np.nansum(np.cos(angles(quat_wxyz[starts], 0.0)), axis=0) < 0, 0.0, -np.pi)
    traces = {
        "angles": by_axis(angles(quat_wxyz, lowest)),
        "reference_angles": by_axis(angles(reference_wxyz, lowest)),
        "errors": by_axis(errors.vector),
        "total_error": thin(np.degrees(errors.total)),
        "known_from": int(position[np.argmax(heading_known)]),  # 0 if it never is
    }
    if rows is None:  # an orientation that was recorded
        return traces | {"three_sigma": [], "bias": [], "status": {}}
    held = {name: thin(rows["status"] & flag.value > 0) for name, flag in Status.__members__.items()}
    return traces | {
        "three_sigma": by_axis(3 * np.sqrt(np.abs(np.diagonal(rows["covariance"], axis1=1, axis2=2)))),
        "bias": by_axis(rows["bias"]),
        "status": {name: trace for name, trace in held.items() if trace.high.any()},
    }
