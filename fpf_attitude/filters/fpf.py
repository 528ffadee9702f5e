"""The feedback particle filter: every particle is steered by gain times innovation, and none has a weight."""

from __future__ import annotations

import math

from fpf_attitude.filters import linear, parameters, particles, points, ring, substeps
from fpf_attitude.filters.belief import Belief
from fpf_attitude.filters.gains import constant, crossing, galerkin
from fpf_attitude.filters.gains import kernel as kernel_gain
from fpf_attitude.filters.points import Cloud
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import lanes, linalg, so3, vec3
from fpf_attitude.settings.estimator import FILTERS

NAMES = ("fpf", "fpf_kernel", "fpf_galerkin")
TIGHT = 0.15  # rad, RMS: within this spread the gains of a single peak are all near the constant gain
STRAGGLER = 3.0 * TIGHT  # one further out would bend the constant gain of all the others
RING_SUBSTEPS = 12  # in one cycle; what is left waits for the next
RING_EPSILON = 0.7  # wide, or a lone particle across the circle would feel no pull from the rest
_ADAPTIVE = FILTERS.index("fpf")


@kernel
def predict(belief: Belief, cloud: Cloud) -> None:
    points.propagate(belief, cloud)
    if belief.split_heading:
        points.centre(belief, cloud, 0)
    if belief.method.random_diffusion:
        particles.scatter(belief, cloud)
    elif belief.split_heading:
        particles.spread(belief, cloud)
    else:
        particles.diffuse(belief, cloud)


@kernel
def correct(belief: Belief, cloud: Cloud, markov: Array, remaining: float, taken: int) -> float:
    """One step of the flow over pseudo-time, with a fresh gain. Returns its length."""
    if taken >= substeps.limit(belief) or (belief.method.filter == _ADAPTIVE and _is_tight(cloud)):
        constant.update(belief, cloud, remaining)
        settle(belief, cloud)
        return remaining
    readings = belief.readings
    for row in range(readings.count):  # (y − (h + ĥ)/2) / R
        linalg.fill(cloud.innovation[row], readings.residual[row] / readings.variance[row])
        linalg.add_scaled(cloud.innovation[row], cloud.predicted[row], -0.5 / readings.variance[row])
    fastest = _control(belief, cloud, markov, readings.count, belief.method.kernel_epsilon)
    step = substeps.length(belief, remaining, points.stiffness(belief, cloud), fastest)
    for i in range(cloud.quat.shape[1]):
        turn = so3.exp(vec3.scale(vec3.column(cloud.control, i), step))
        so3.set_column(cloud.quat, i, so3.multiply(so3.column(cloud.quat, i), turn))
    if len(markov) > 0 and belief.method.kernel_sweeps == 0:
        crossing.run(belief, cloud, markov, step)
    particles.take_mean(belief, cloud)
    return step


@kernel
def settle(belief: Belief, cloud: Cloud) -> None:
    """Once the deviations have moved, take the attitudes and their mean from them."""
    particles.place(belief, cloud)
    particles.take_mean(belief, cloud)


@kernel
def update_linear(belief: Belief, cloud: Cloud, markov: Array) -> None:
    """The linear observations, for which the constant gain is exact, and the ring."""
    points.centre(belief, cloud, 0)
    linear.update(belief, cloud, True)
    _update_ring(belief, cloud, markov)
    parameters.apply_step(belief)
    points.move_mean(belief, so3.from_mrp(points.turning_part(belief)))


@kernel
def _is_tight(cloud: Cloud) -> bool:
    count, furthest, total = cloud.quat.shape[1], 0.0, 0.0
    for i in range(count):
        distance = vec3.norm(vec3.column(cloud.deviation, i))
        furthest, total = max(furthest, distance), total + distance**2
    return total < count * TIGHT**2 and furthest < STRAGGLER


@kernel
def _control(belief: Belief, cloud: Cloud, markov: Array, rows: int, epsilon: float) -> float:
    """Fill `cloud.control` from the first rows of `predicted` and `innovation`. Returns the fastest."""
    if len(markov) > 0:
        kernel_gain.control(belief, cloud, markov, rows, epsilon)
    else:
        galerkin.control(belief, cloud, rows)
    fastest = 0.0
    for i in range(cloud.quat.shape[1]):
        fastest = max(fastest, vec3.norm(vec3.column(cloud.control, i)))
    return fastest


@kernel
def _update_ring(belief: Belief, cloud: Cloud, markov: Array) -> None:
    """The same flow for each particle's angle on the ring, with h = (cos θ, sin θ)."""
    state, count, remaining = belief.ring, len(cloud.ring), 1.0
    if state.fresh:
        state.fresh = False
        for i in range(count):
            cloud.ring[i] = 2.0 * math.pi * (i + 0.5) / count - math.pi
    if not ring.has_evidence(belief):
        return
    mean = _measure_ring(belief, cloud)
    for _ in range(RING_SUBSTEPS):
        stiffness = 0.0
        for row in range(2):
            linalg.fill(cloud.innovation[row], state.information_vector[row])
            for col in range(2):
                information = state.information[row, col]
                stiffness += information * state.moments[row, col]
                for i in lanes.each(count):
                    cloud.innovation[row, i] -= information * (mean[col] + 0.5 * cloud.predicted[col, i])
        step = substeps.adaptive(remaining, stiffness, _control(belief, cloud, markov, 2, RING_EPSILON))
        linalg.add_scaled(cloud.ring, cloud.control[2], step)
        mean = _measure_ring(belief, cloud)
        remaining -= step
        if remaining < substeps.DONE:
            break
    state.angle = math.atan2(mean[1], mean[0])
    state.variance = min(-math.log(mean[0] ** 2 + mean[1] ** 2 + 1e-12), ring.UNIFORM_VARIANCE) + 1e-11
    ring.settle(belief, mean[0], mean[1], remaining)


@kernel
def _measure_ring(belief: Belief, cloud: Cloud) -> tuple[float, float]:
    """Fill in the angles as turns about z, h − ĥ and its covariance. Returns ĥ."""
    predicted, count = cloud.predicted, len(cloud.ring)
    for i in range(count):
        w, z = math.cos(0.5 * cloud.ring[i]), math.sin(0.5 * cloud.ring[i])
        so3.set_column(cloud.quat, i, (w, 0.0, 0.0, z))
        predicted[0, i], predicted[1, i] = w * w - z * z, 2.0 * w * z
    mean = linalg.remove_mean(predicted[0]), linalg.remove_mean(predicted[1])
    for row in range(2):
        for col in range(2):
            belief.ring.moments[row, col] = linalg.inner(predicted[row], predicted[col]) / count
    return mean
