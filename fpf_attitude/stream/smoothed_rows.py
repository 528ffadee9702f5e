"""From the smoothed cycles to every sample between them."""

from __future__ import annotations

from collections.abc import Sequence

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import linalg, so3, vec3
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.smoothing.records import Smoothed
from fpf_attitude.stream import rows
from fpf_attitude.stream.samples import Status

LOST = 0.99  # the cosine of half the angle between two turns, below which the attitude was lost in between
_REFUSED = int(Status.REFUSED)


def run(cycles: Sequence[Smoothed], outputs: Array) -> int:
    """Correct the filter's output rows in place. Each follows its LATEST_CYCLE, or has -1 there."""
    for row in range(len(outputs)):
        output, index = outputs[row], int(outputs[row, rows.LATEST_CYCLE])
        if index < 0:
            continue
        cycle, following = cycles[index], cycles[min(index + 1, len(cycles) - 1)]
        is_joined = index + 1 < len(cycles) and following.duration > 0.0
        share = min(output[rows.SINCE_CYCLE] / following.duration, 1.0) if is_joined else 0.0
        # Each correction goes evenly over the window, to the one that the following prediction needs.
        turn, end = so3.load(cycle.after), so3.load(following.before)
        if is_joined and abs(so3.dot(turn, end)) > LOST:
            turn = so3.interpolate(turn, end, share)
        so3.store(output[rows.QUAT :], so3.multiply(turn, so3.load(output[rows.QUAT :])))
        # At a refused sample the estimate stood still, and only the filter's own covariance allows for that.
        if not int(output[rows.STATUS]) & _REFUSED:
            linalg.flatten(output[rows.COVARIANCE :], cycle.covariance)
        vec3.accumulate(output[rows.BIAS :], vec3.load(cycle.bias_change), 1.0)
        vec3.accumulate(output[rows.RATE :], vec3.load(cycle.bias_change), -1.0)
        if len(output) > rows.VELOCITY:
            vec3.accumulate(output[rows.POSITION :], vec3.load(cycle.shift_after), 1.0 - share)
            vec3.accumulate(output[rows.POSITION :], vec3.load(following.shift_before), share)
            _turn_pose(output, turn)
    return len(outputs)


@kernel
def _turn_pose(output: Array, turn: Quat) -> None:
    """The odom frame takes only the tilt of it."""
    vec3.store(output[rows.VELOCITY :], so3.rotate(turn, vec3.load(output[rows.VELOCITY :])))
    in_world = so3.multiply(so3.about_z(-output[rows.TO_ODOM]), so3.load(output[rows.ODOM_QUAT :]))
    output[rows.TO_ODOM] -= so3.twist(turn)
    so3.store(
        output[rows.ODOM_QUAT :],
        so3.multiply(so3.about_z(output[rows.TO_ODOM]), so3.multiply(turn, in_world)),
    )
    if len(output) > rows.TO_MAP:
        to_map = so3.multiply(so3.load(output[rows.TO_MAP :]), so3.about_z(so3.twist(turn)))
        so3.store(output[rows.TO_MAP :], to_map)
