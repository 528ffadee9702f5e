"""The feedback particle filter: every particle is steered by gain times innovation, and none has a weight."""

from __future__ import annotations

from fpf_attitude.filters import particles, points, substeps
from fpf_attitude.filters.belief import ATTITUDE, FPF, FPF_KERNEL, HEADING, NO_COMPONENT, Belief
from fpf_attitude.filters.gains import constant, galerkin
from fpf_attitude.filters.gains import kernel as kernel_gain
from fpf_attitude.filters.points import Cloud
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import linalg, so3, vec3

TIGHT = 0.15  # rad, RMS: within this spread every gain is the constant gain
MAX_KERNEL_PARTICLES = 500  # beyond it `fpf` takes the Galerkin gain, whose cost is linear in N


@kernel
def predict(belief: Belief, cloud: Cloud) -> None:
    """Leaves the deviations current, and the quaternions behind them."""
    points.propagate(belief, cloud)
    particles.chart(belief, cloud)
    linalg.set_scaled(cloud.deviation[HEADING], cloud.deviation[HEADING], belief.motion.heading_scale)
    if belief.method.random_diffusion:
        particles.scatter(belief, cloud)
    else:
        particles.spread(belief, cloud)


@kernel
def correct(belief: Belief, cloud: Cloud, markov: Array) -> None:
    rows = belief.observations
    directions = headings = False
    for row in range(rows.count):
        directions |= rows.component[row] != NO_COMPONENT
        headings |= rows.coefficients[row, HEADING] != 0.0
    if directions or (headings and belief.method.filter != FPF):
        particles.place(belief, cloud)
        _flow(belief, cloud, markov)
    constant.update(belief, cloud)
    particles.place(belief, cloud)
    particles.take_mean(belief, cloud)
    points.take_covariance(belief, cloud)


@kernel
def _flow(belief: Belief, cloud: Cloud, markov: Array) -> None:
    """Take in the observations of the attitude over pseudo-time, recomputing the gain at each sub-step.

    What is left of them, and every observation of an ordinary state, stays for the constant gain.
    """
    method, rows = belief.method, belief.observations
    by_kernel = method.filter == FPF_KERNEL or (method.filter == FPF and len(markov) > 0)
    observed = rows.count
    rows.count = _attitude_rows(belief)
    remaining = 1.0
    for _ in range(substeps.limit(belief)):
        if remaining < substeps.DONE:
            break
        # Two particles that are each θ from the mean are |Rⁱ − Rʲ|² = 4 θ² apart.
        if method.filter == FPF and particles.mean_squared_distance(cloud.quat) < 4.0 * TIGHT**2:
            break
        stiffness = _innovate(belief, cloud)
        if by_kernel:
            kernel_gain.control(belief, cloud, markov)
        else:
            galerkin.control(belief, cloud)
        step = substeps.length(belief, remaining, stiffness, _fastest_control(cloud))
        _steer(belief, cloud, step)
        remaining -= step
    for row in range(rows.count):
        rows.variance[row] /= max(remaining, 1e-30)
    rows.count = observed


@kernel
def _attitude_rows(belief: Belief) -> int:
    """How many of the observations are of the attitude. Models list those first."""
    rows, count = belief.observations, 0
    while count < rows.count and (
        rows.component[count] != NO_COMPONENT or rows.coefficients[count, HEADING] != 0.0
    ):
        count += 1
    return count


@kernel
def _innovate(belief: Belief, cloud: Cloud) -> float:
    """Fill in (y − (h + ĥ)/2) / R, and return Σ var(h) / R."""
    rows, residual, count = belief.observations, belief.work.vector, cloud.quat.shape[1]
    points.measure(belief, cloud, residual)
    stiffness = 0.0
    for row in range(rows.count):
        predicted, precision = cloud.predicted[row], 1.0 / rows.variance[row]
        linalg.fill(cloud.innovation[row], precision * residual[row])
        linalg.add_scaled(cloud.innovation[row], predicted, -0.5 * precision)
        stiffness += precision * linalg.inner(predicted, predicted) / count
    return stiffness


@kernel
def _fastest_control(cloud: Cloud) -> float:
    fastest = 0.0
    for i in range(cloud.quat.shape[1]):
        fastest = max(fastest, vec3.norm(vec3.column(cloud.control, i)))
    return fastest


@kernel
def _steer(belief: Belief, cloud: Cloud, step: float) -> None:
    """Attitudes follow the control. Ordinary states have no curvature, and follow the constant gain."""
    count = cloud.quat.shape[1]
    for i in range(count):
        turn = so3.exp(vec3.scale(vec3.column(cloud.control, i), step))
        so3.set_column(cloud.quat, i, so3.multiply(so3.column(cloud.quat, i), turn))
    for index in range(ATTITUDE, belief.dimension):
        before = cloud.scratch[0]
        linalg.set_scaled(before, cloud.deviation[index], step / count)
        for row in range(belief.observations.count):
            gain = linalg.inner(before, cloud.predicted[row])
            linalg.add_scaled(cloud.deviation[index], cloud.innovation[row], gain)
    particles.chart(belief, cloud)
