"""The extended Kalman filters, which differ only in how a correction turns the mean.

invariant        R = exp(η) R̂,  with η about the world's axes
multiplicative   R = R̂ δR(a),  with a in modified Rodrigues parameters about the body's
"""

from __future__ import annotations

from fpf_attitude.filters import gaussian, points, substeps
from fpf_attitude.filters.belief import Belief, apply_noise
from fpf_attitude.filters.points import Cloud
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import linalg, so3, vec3


@kernel
def run(belief: Belief, cloud: Cloud, invariant: bool) -> None:
    linalg.transform(belief.motion.transition, belief.covariance, belief.work.first, belief.dimension)
    apply_noise(belief)
    remaining, taken = 1.0, 0
    while belief.directions.count > 0 and remaining >= substeps.DONE:
        share = gaussian.next_substep(belief, remaining, taken)
        _update_directions(belief, share)
        _retract(belief, invariant)
        remaining, taken = remaining - share, taken + 1
    if belief.observations.count > 0:
        gaussian.update_linear(belief, cloud)
        _retract(belief, invariant)


@kernel
def _retract(belief: Belief, invariant: bool) -> None:
    if invariant:
        points.move_mean(belief, so3.exp(points.turning_part(belief)))
    else:
        gaussian.retract_in_body(belief)


@kernel
def _update_directions(belief: Belief, share: float) -> None:
    """The directions at one linearisation, into `correction`. One by one, they need no matrix inverse."""
    directions, gain, quat = belief.directions, belief.work.gain, so3.load(belief.quat)
    linalg.fill(belief.correction, 0.0)
    for row in range(directions.count):
        axis, world = so3.rotate(quat, vec3.axis(row % 3)), vec3.load(directions.world[row])
        jacobian = vec3.cross(axis, world)
        linalg.fill(gain, 0.0)
        for index in range(3):
            linalg.add_scaled(gain, belief.covariance[index], jacobian[index])
        precision = 1.0 / (max(vec3.dot(jacobian, vec3.load(gain)), 0.0) + directions.variance[row] / share)
        innovation = directions.value[row] - vec3.dot(axis, world)
        innovation -= vec3.dot(jacobian, vec3.load(belief.correction))
        linalg.add_scaled(belief.correction, gain, precision * innovation)
        linalg.add_outer(belief.covariance, gain, -precision)
