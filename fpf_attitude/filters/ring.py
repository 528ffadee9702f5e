"""An angle that may lie anywhere on the circle, such as a heading before GNSS has shown it.

Observations are linear in u = (cos θ, sin θ), and so is the mean of everything else. What they say of θ
itself is a likelihood with one or two peaks, which each filter takes in as it can.
"""

from __future__ import annotations

import math

from fpf_attitude.filters import parameters, substeps
from fpf_attitude.filters.belief import HEADING, RING, Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import linalg

UNIFORM_VARIANCE = math.pi**2 / 3
ONE_PEAK = 0.55**2
WORTH_A_STEP = 0.1  # evidence that changes the log-likelihood by less waits for more


@kernel
def begin(belief: Belief, closing_variance: float) -> None:
    """Open the ring. Whatever depends on the angle must be forgotten with it."""
    ring, constants = belief.ring, belief.parameters
    if ring.is_open:
        end(belief, False)
    ring.is_open = ring.fresh = True
    ring.angle, ring.variance, ring.closing_variance = 0.0, UNIFORM_VARIANCE, closing_variance
    linalg.fill(ring.information_vector, 0.0)
    for matrix in (ring.moments, ring.information):
        linalg.clear(matrix)
    linalg.clear(constants.per_ring)
    for axis in range(2):
        ring.moments[axis, axis] = 0.5
        constants.values[RING + axis], constants.per_ring[axis, RING + axis] = 0.0, 1.0
        for row in range(len(belief.states)):
            constants.sensitivity[row, RING + axis] = 0.0


@kernel
def end(belief: Belief, found: bool) -> None:
    """Close the ring, and hand its uncertainty to the states. If `found`, the angle joins the heading."""
    ring, constants, spread = belief.ring, belief.parameters, belief.work.withheld
    cosine, sine = math.cos(ring.angle), math.sin(ring.angle)
    linalg.fill(spread, 0.0)
    for row in range(belief.dimension):
        per_cosine, per_sine = parameters.per_ring(belief, row)
        spread[row] = cosine * per_sine - sine * per_cosine
        if not found:
            belief.deferred[row, row] += 0.5 * (per_cosine**2 + per_sine**2)
    if found:  # the field's offset moves against the heading, so that their sum is unchanged
        for row, sign in ((HEADING, 1.0), (belief.guard.offset, -1.0)):
            spread[row] += sign
            belief.states[row] += sign * ring.angle
        linalg.add_outer(belief.deferred, spread, ring.variance)
    ring.is_open, ring.closes, belief.has_deferred = False, False, True
    constants.values[RING], constants.values[RING + 1] = 1.0, 0.0


@kernel
def add_evidence(belief: Belief, slope: tuple[float, float], innovation: float, variance: float) -> None:
    """An innovation, taken at the mean of u, which grows by `slope` with u."""
    ring, mean = belief.ring, belief.parameters.values
    value = innovation + slope[0] * mean[RING] + slope[1] * mean[RING + 1]
    for row in range(2):
        ring.information_vector[row] += slope[row] * value / variance
        for col in range(2):
            ring.information[row, col] += slope[row] * slope[col] / variance


@kernel
def has_evidence(belief: Belief) -> bool:
    ring, information = belief.ring, belief.ring.information
    if not ring.is_open:
        return False
    # The round part of the information is the same at every angle, as |u| = 1.
    oval = math.hypot(0.5 * (information[0, 0] - information[1, 1]), information[0, 1])
    least = 0.5 * (information[0, 0] + information[1, 1]) - oval
    information[0, 0] -= least
    information[1, 1] -= least
    return oval + math.hypot(ring.information_vector[0], ring.information_vector[1]) > WORTH_A_STEP


@kernel
def settle(belief: Belief, cosine: float, sine: float, remaining: float) -> None:
    """After a filter has moved the angle: these are the means of u, and this share of evidence is left."""
    ring = belief.ring
    linalg.set_scaled(ring.information_vector, ring.information_vector, remaining)
    for row in range(2):
        linalg.set_scaled(ring.information[row], ring.information[row], remaining)
    # The angle trades off against the heading's own deviation, so their sum can be known before it is.
    per_cosine, per_sine = parameters.per_ring(belief, HEADING)
    slope = 1.0 + math.cos(ring.angle) * per_sine - math.sin(ring.angle) * per_cosine
    total = slope**2 * ring.variance + belief.covariance[HEADING, HEADING]
    ring.closes = ring.variance < ring.closing_variance or (
        ring.variance < ONE_PEAK and total < ring.closing_variance
    )
    ring.closes &= not ring.held_open
    if ring.closes:
        cosine, sine = math.cos(ring.angle), math.sin(ring.angle)
    parameters.shift_ring(belief, cosine, sine)


@kernel
def update_gaussian(belief: Belief) -> None:
    """A Kalman filter's way: one peak, moved in sub-steps and linearised afresh at each."""
    ring, information, remaining = belief.ring, belief.ring.information, 1.0
    if not has_evidence(belief):
        return
    for _ in range(substeps.MAX_SUBSTEPS):
        cosine, sine = math.cos(ring.angle), math.sin(ring.angle)
        x = ring.information_vector[0] - information[0, 0] * cosine - information[0, 1] * sine
        y = ring.information_vector[1] - information[1, 0] * cosine - information[1, 1] * sine
        slope = y * cosine - x * sine
        # The log-likelihood's curvature. In a trough it is negative, and the peak widens.
        curvature = x * cosine + y * sine + information[0, 0] * sine**2 + information[1, 1] * cosine**2
        curvature -= 2.0 * information[0, 1] * cosine * sine
        step = substeps.adaptive(remaining, ring.variance * abs(curvature), ring.variance * abs(slope))
        ring.variance = min(ring.variance / (1.0 + step * ring.variance * curvature), UNIFORM_VARIANCE)
        ring.angle += step * ring.variance * slope
        remaining -= step
        if remaining < substeps.DONE:
            break
    # The moments of a wrapped normal distribution.
    cosine, sine, length = math.cos(ring.angle), math.sin(ring.angle), math.exp(-0.5 * ring.variance)
    along, across = 0.5 * (1.0 - length**2) ** 2, 0.5 * (1.0 - length**4)
    ring.moments[0, 0] = along * cosine**2 + across * sine**2
    ring.moments[1, 1] = along * sine**2 + across * cosine**2
    ring.moments[0, 1] = ring.moments[1, 0] = (along - across) * cosine * sine
    settle(belief, length * cosine, length * sine, remaining)
