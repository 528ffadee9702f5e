"""From the smoothed cycles to every sample between them."""

from __future__ import annotations

from collections.abc import Sequence

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.smoothing.records import Smoothed

LOST = 0.99  # the cosine of half the angle between two turns, below which the attitude was lost in between


def run(
    cycles: Sequence[Smoothed],
    latest: Array,
    elapsed: Array,
    quat: Array,
    covariance: Array,
    bias: Array,
    rate: Array,
) -> int:
    """Correct the filter's outputs in place. Each lies `elapsed` s after its `latest` cycle, or has -1."""
    for row in range(len(latest)):
        index = int(latest[row])
        if index < 0:
            continue
        cycle = cycles[index]
        turn = so3.load(cycle.after)
        if index + 1 < len(cycles):
            turn = _towards(turn, cycles[index + 1], elapsed[row])
        so3.store(quat[row], so3.multiply(turn, so3.load(quat[row])))
        for axis in range(3):
            vec3.store(covariance[row, 3 * axis :], vec3.load(cycle.covariance[axis]))
        vec3.accumulate(bias[row], vec3.load(cycle.bias_change), 1.0)
        vec3.accumulate(rate[row], vec3.load(cycle.bias_change), -1.0)
    return len(latest)


@kernel
def _towards(start: Quat, following: Smoothed, elapsed: float) -> Quat:
    """The turn goes evenly over the window, to the one that the following cycle's prediction needs."""
    end = so3.load(following.before)
    if following.duration == 0.0 or abs(so3.dot(start, end)) <= LOST:
        return start
    return so3.interpolate(start, end, min(elapsed / following.duration, 1.0))
