"""Rauch, Tung and Striebel's recursion, from the last cycle to the first.

x is the smoothed state less the filter's updated one, and S its covariance. The update moved the filter by c,
so against the prediction the smoothed state lies at x + c. With the G and C that `forward` recorded:

    x_before = G (x + c)        S_before = C + G S Gᵀ
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from fpf_attitude.filters.belief import ATTITUDE, HEADING
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, zeros
from fpf_attitude.maths import linalg, so3, vec3
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.models.imu.state import BIAS, DIMENSION
from fpf_attitude.smoothing.records import Filtered, Smoothed

# Smoothing averages the noise away, but not the `imu` model's own errors. They add this share of variance.
MODEL_ERROR = 1.5
MOST_MODEL_ERROR = 0.07  # rad


class Recursion(Struct):
    """What one cycle hands to the one before it."""

    running: bool
    deviation: Array = zeros(DIMENSION)  # x
    covariance: Array = zeros(DIMENSION, DIMENSION)  # S
    added_to_heading: float  # the least `added` of the cycles whose heading reaches back here, or infinity
    from_prediction: Array = zeros(DIMENSION)  # x + c
    shift: Array = zeros(3)  # x of the position
    spare: Array = zeros(DIMENSION, DIMENSION)


def run(records: Sequence[Filtered], results: Sequence[Smoothed], carried: Sequence[Recursion]) -> int:
    """Fill a result for each record. `carried` has one item, which goes on to the block of records before."""
    recursion = carried[0]
    for index in range(len(records) - 1, -1, -1):
        record, result = records[index], results[index]
        if not recursion.running:
            _begin(recursion, record)
        _add_correction(recursion, record)
        _write_mean(result, recursion, record)
        _write_covariance(result, recursion, record)
        _shift_position(result, recursion, record)
        recursion.running = not record.is_first
        if recursion.running:
            _step_back(recursion, record)
    return len(records)


@kernel
def _begin(recursion: Recursion, last: Filtered) -> None:
    """At the end the filter is the smoother. Of its covariance, only the attitude's was kept."""
    recursion.added_to_heading = math.inf
    linalg.fill(recursion.deviation, 0.0)
    linalg.fill(recursion.shift, 0.0)
    linalg.clear(recursion.covariance)
    for axis in range(3):
        vec3.store(recursion.covariance[axis], vec3.load(last.covariance[axis]))


@kernel
def _add_correction(recursion: Recursion, record: Filtered) -> None:
    """x + c. Turns do not add, so the attitude's part is composed."""
    deviation, total, turn = recursion.deviation, recursion.from_prediction, so3.load(record.turn)
    linalg.set_scaled(total, deviation, 1.0)
    linalg.add_scaled(total, record.correction, 1.0)
    if record.split_heading:
        x, y, twist = so3.split(so3.multiply(so3.from_mrp((deviation[0], deviation[1], 0.0)), turn))
        vec3.store(total, (x, y, total[HEADING] + 4.0 * math.atan(0.25 * twist)))  # the twist in radians
    else:
        vec3.store(total, so3.log(so3.multiply(so3.exp(vec3.load(deviation)), turn)))


@kernel
def _step_back(recursion: Recursion, record: Filtered) -> None:
    size, gain, covariance = (
        DIMENSION if record.split_heading else ATTITUDE,
        record.gain,
        recursion.covariance,
    )
    for row in range(size):
        recursion.deviation[row] = linalg.inner(gain[row], recursion.from_prediction)
    linalg.transform(gain, covariance, recursion.spare, size)
    for row in range(size):
        linalg.add_scaled(covariance[row], record.conditional[row], 1.0)


@kernel
def _shift_position(result: Smoothed, recursion: Recursion, record: Filtered) -> None:
    """A position that was reset to the fixes has G = 0, and keeps its jump."""
    for axis in range(3):
        carried = record.shift_gain[axis] * (recursion.shift[axis] + record.shift[axis])
        result.shift_after[axis], result.shift_before[axis] = recursion.shift[axis], carried
        recursion.shift[axis] = carried


@kernel
def _write_mean(result: Smoothed, recursion: Recursion, record: Filtered) -> None:
    predicted_yaw = record.yaw - record.correction[HEADING]
    after = _turn_in_world(recursion.deviation, record.yaw, record.split_heading)
    result.duration = 0.0 if record.is_first else record.duration
    so3.store(result.before, _turn_in_world(recursion.from_prediction, predicted_yaw, record.split_heading))
    so3.store(result.after, after)
    so3.store(
        result.attitude, so3.multiply(after, so3.multiply(so3.about_z(record.yaw), so3.load(record.level)))
    )
    vec3.store(result.bias_change, vec3.load(recursion.deviation[BIAS:]))


@kernel
def _turn_in_world(deviation: Array, yaw: float, split_heading: bool) -> Quat:
    if not split_heading:
        return so3.exp(vec3.load(deviation))
    tilt = so3.from_mrp((deviation[0], deviation[1], 0.0))
    return so3.multiply(so3.about_z(yaw + deviation[HEADING]), so3.multiply(tilt, so3.about_z(-yaw)))


@kernel
def _write_covariance(result: Smoothed, recursion: Recursion, record: Filtered) -> None:
    """S, with what the estimator adds to the filter's covariance, and the model's own error."""
    covariance = result.covariance
    so3.rotate_covariance(so3.about_z(record.yaw), recursion.covariance, covariance)
    for row in range(2):
        for col in range(2):
            covariance[row, col] += record.added[row, col]
    # Drop the variance that was added for an unknown north, as far back as a later north can be carried.
    added = min(record.added[HEADING, HEADING], recursion.added_to_heading)
    if record.is_lost:
        recursion.added_to_heading = math.inf
    elif record.carries_heading or recursion.added_to_heading < math.inf:
        recursion.added_to_heading = added
    own = min(
        abs(covariance[HEADING, HEADING]), record.covariance[HEADING, HEADING]
    )  # G may have been amended
    covariance[HEADING, HEADING] = own + max(added, 0.0)
    if record.split_heading:
        for axis in range(3):
            covariance[axis, axis] += min(MODEL_ERROR * covariance[axis, axis], MOST_MODEL_ERROR**2)
