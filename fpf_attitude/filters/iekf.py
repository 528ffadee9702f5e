"""The invariant extended Kalman filter: R = exp(η) R̂, with η about the world's axes."""

from __future__ import annotations

from fpf_attitude.filters import gaussian, points, substeps
from fpf_attitude.filters.belief import Belief
from fpf_attitude.filters.points import Cloud
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import so3


@kernel
def run(belief: Belief, cloud: Cloud) -> None:
    gaussian.predict(belief)
    remaining, taken = 1.0, 0
    while belief.directions.count > 0 and remaining >= substeps.DONE:
        share = gaussian.next_substep(belief, remaining, taken)
        gaussian.correct_linearised(belief, share)
        points.move_mean(belief, so3.exp(points.turning_part(belief)))
        remaining, taken = remaining - share, taken + 1
    if belief.rows.count > 0:
        gaussian.correct_linear(belief, cloud)
        points.move_mean(belief, so3.exp(points.turning_part(belief)))
