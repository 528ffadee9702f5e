"""The multiplicative extended Kalman filter: R = R̂ δR(a), in modified Rodrigues parameters."""

from __future__ import annotations

from fpf_attitude.filters import gaussian, substeps
from fpf_attitude.filters.belief import Belief
from fpf_attitude.filters.points import Cloud
from fpf_attitude.jit.compiler import kernel


@kernel
def run(belief: Belief, cloud: Cloud) -> None:
    gaussian.predict(belief)
    remaining, taken = 1.0, 0
    while belief.directions.count > 0 and remaining >= substeps.DONE:
        share = gaussian.next_substep(belief, remaining, taken)
        gaussian.correct_linearised(belief, share)
        gaussian.retract_in_body(belief)
        remaining, taken = remaining - share, taken + 1
    if belief.rows.count > 0:
        gaussian.correct_linear(belief, cloud)
        gaussian.retract_in_body(belief)
