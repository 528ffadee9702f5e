"""Series thinned for drawing, with every peak kept."""

from __future__ import annotations

import dataclasses

import numpy as np

from fpf_attitude.evaluation.metrics import Errors
from fpf_attitude.recordings.writers.estimate_text import roll_pitch_yaw
from fpf_attitude.stream.result import Result
from fpf_attitude.stream.samples import Status

COLUMNS = 900


@dataclasses.dataclass(frozen=True)
class Trace:
    """The least and greatest value in each column of the drawing that has samples; NaN in gaps."""

    columns: np.ndarray
    low: np.ndarray
    high: np.ndarray


@dataclasses.dataclass(frozen=True)
class Traces:
    """One estimate of one recording, in degrees. Lists run over x, y and z."""

    angles: list[Trace]
    reference_angles: list[Trace]
    errors: list[Trace]
    total_error: Trace
    known_from: int  # the column in which the heading becomes known; 0 if it never does
    # An orientation that was recorded has none of these.
    three_sigma: list[Trace] = dataclasses.field(default_factory=list)
    bias: list[Trace] = dataclasses.field(default_factory=list)
    status: dict[Status, Trace] = dataclasses.field(default_factory=dict)


def make_traces(
    elapsed: np.ndarray,
    quat_wxyz: np.ndarray,
    reference_wxyz: np.ndarray,
    errors: Errors,
    result: Result | None,
    heading_known: np.ndarray,
) -> Traces:
    position = np.rint(elapsed / (elapsed[-1] or 1.0) * COLUMNS).astype(int)
    columns, starts = np.unique(position, return_index=True)

    def thin(values: np.ndarray) -> Trace:
        return Trace(columns, np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts))

    def by_axis(radians: np.ndarray) -> list[Trace]:
        return [thin(axis) for axis in np.degrees(radians).T]

    angles, reference_angles = (roll_pitch_yaw(np.roll(q, -1, axis=1)) for q in (quat_wxyz, reference_wxyz))
    # An upside-down sensor would flicker between ±180°, so angles that gather there run from 0 to 360°.
    lowest = np.where(np.nansum(np.cos(angles), axis=0) < 0, 0.0, -np.pi)
    traces = Traces(
        angles=by_axis(_wrapped(angles, lowest)),
        reference_angles=by_axis(_wrapped(reference_angles, lowest)),
        errors=by_axis(errors.vector),
        total_error=thin(np.degrees(errors.total)),
        known_from=int(position[np.argmax(heading_known)]),
    )
    if result is None:
        return traces
    return dataclasses.replace(
        traces,
        three_sigma=by_axis(3 * np.sqrt(np.abs(np.diagonal(result.covariance, axis1=1, axis2=2)))),
        bias=by_axis(result.gyro_bias),
        status={flag: thin((result.status & flag.value > 0) * 1.0) for flag in Status},
    )


def _wrapped(angles: np.ndarray, lowest: np.ndarray) -> np.ndarray:
    return angles - 2 * np.pi * np.floor((angles - lowest) / (2 * np.pi))
