"""The steps that the Kalman filters share."""

from __future__ import annotations

from fpf_attitude.filters import linear, parameters, points, ring, substeps
from fpf_attitude.filters.belief import Belief
from fpf_attitude.filters.points import Cloud
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import linalg, so3


@kernel
def next_substep(belief: Belief, remaining: float, taken: int) -> float:
    """The share of the directions to take in next. Its stiffness is Σ var(h) / R for a round belief."""
    directions, covariance, total = belief.directions, belief.covariance, 0.0
    for row in range(directions.count):
        total += linalg.inner(directions.world[row], directions.world[row]) / directions.variance[row]
    stiffness = 2.0 / 9.0 * (covariance[0, 0] + covariance[1, 1] + covariance[2, 2]) * total
    last = taken + 1 >= substeps.limit(belief)
    return remaining if last else substeps.length(belief, remaining, stiffness, 0.0)


@kernel
def update_linear(belief: Belief, cloud: Cloud) -> None:
    """The linear observations and the ring, into `correction`."""
    linalg.fill(belief.correction, 0.0)
    linear.update(belief, cloud, False)
    ring.update_gaussian(belief)
    parameters.apply_step(belief)


@kernel
def retract_in_body(belief: Belief) -> None:
    """R̂ ← R̂ δR(a), after which the covariance is the same about the body's axes.

    That would tip the heading's variance into the tilt, where gravity would seem to observe it.
    So with a split heading the covariance stays as it is about the world's axes.
    """
    turn = so3.from_mrp(points.turning_part(belief))
    points.move_mean(belief, turn)
    if not belief.split_heading:
        so3.rotate_covariance(turn, belief.covariance, belief.covariance)
