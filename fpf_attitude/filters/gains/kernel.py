"""The kernel gain: the Poisson equation as a fixed point of a Markov matrix on the particles."""

from __future__ import annotations

from fpf_attitude.filters.belief import MAX_COMPONENTS, Belief
from fpf_attitude.filters.particles import mean_squared_distance
from fpf_attitude.filters.points import Cloud
from fpf_attitude.jit.compiler import kernel, kernel_or
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import by_numpy, lanes, linalg, so3, vec3

SETTLED = 1e-3  # a sweep that changes Φ by less than this fraction is the last
MAX_SWEEPS = 60
NARROWEST = 1e-13  # below it distances are rounding
WIDEST = 8.0  # times N^(-2/3), which is how the squared distance between neighbours on SO(3) shrinks
WITHIN_PEAK = 0.8  # of the mean squared distance between neighbours: only separate peaks make that under ε


@kernel
def control(belief: Belief, cloud: Cloud, markov: Array, rows: int, epsilon: float) -> None:
    """Set `cloud.control` to Σ K(Rⁱ) · innovation, with

    Φ = T Φ + H,   r = Φ + H,   kₙ(Rⁱ) = [(Sₙ r)ᵢ − (Sₙ 1)ᵢ (T r)ᵢ] / 4.
    """
    count = cloud.quat.shape[1]
    smoothed, mixed = cloud.scratch, cloud.scratch[MAX_COMPONENTS]
    _fill_markov(cloud.quat, epsilon, markov, mixed)
    _solve_potential(belief, cloud, markov, rows)
    for row in range(rows):
        linalg.set_scaled(smoothed[row], cloud.potential[row], 1.0)
        linalg.add_scaled(smoothed[row], cloud.predicted[row], 1.0)

    for i in range(count):
        # The gain is linear in r, so the observations are summed before the costly pass.
        linalg.fill(mixed, 0.0)
        for row in range(rows):
            linalg.add_scaled(mixed, smoothed[row], cloud.innovation[row, i])
        transitions, own = markov[i], so3.column(cloud.quat, i)
        expected = linalg.inner(transitions, mixed)
        # Tr(Rⁱ Eₙ Rʲᵀ) = 4 w vₙ, where (w, v) = qᵢ⁻¹ qⱼ; and v is linear in qⱼ.
        w = x = y = z = 0.0
        for j in lanes.each(count):
            other = so3.column(cloud.quat, j)
            weight = transitions[j] * (mixed[j] - expected) * so3.dot(own, other)
            w, x, y, z = (
                w + lanes.total(weight * other[0]),
                x + lanes.total(weight * other[1]),
                y + lanes.total(weight * other[2]),
                z + lanes.total(weight * other[3]),
            )
        _, x, y, z = so3.multiply(so3.inverse(own), (w, x, y, z))
        vec3.set_column(cloud.control, i, (x, y, z))


@kernel
def take_residual(cloud: Cloud, markov: Array) -> None:
    """After `control`, fill the first rows of `scratch` with T Φ + H − Φ: what the sweeps left unsolved."""
    _average(markov, cloud.potential, cloud.scratch)
    for row in range(MAX_COMPONENTS):
        linalg.add_scaled(cloud.scratch[row], cloud.predicted[row], 1.0)
        linalg.add_scaled(cloud.scratch[row], cloud.potential[row], -1.0)
        linalg.remove_mean(cloud.scratch[row])


@kernel
def _decay(x: float) -> float:
    """exp(−x) for x ≥ 0, to 1e-10. Unlike `math.exp` it runs in SIMD."""
    y = -lanes.least(x, 60.0) / 256.0
    value = 1.0 + y * (1.0 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y / 120))))
    for _ in range(8):
        value *= value
    return value


@kernel
def _fill_kernel(quats: Array, epsilon: float, markov: Array) -> float:
    """Fill in exp(−|Rⁱ − Rʲ|² / 4ε). Returns the mean |Rⁱ − Rʲ|² between particles, weighted by that."""
    count, total, weighted = quats.shape[1], 0.0, 0.0
    steepness = 0.25 / epsilon
    for i in range(count):
        own, closeness = so3.column(quats, i), markov[i]
        for j in lanes.each(count):
            squared = 8.0 * abs(1.0 - so3.dot(own, so3.column(quats, j)) ** 2)
            closeness[j] = _decay(steepness * squared)
            total += lanes.total(closeness[j])
            weighted += lanes.total(closeness[j] * squared)
    return weighted / max(total - count, 1.0)


@kernel
def _fill_markov(quats: Array, given_epsilon: float, markov: Array, weights: Array) -> None:
    """Fill the paper's T. Unless ε is given, it is a quarter of the mean |Rⁱ − Rʲ|², or less."""
    count = quats.shape[1]
    # Above the cap a kernel would blur a ring into a ball.
    epsilon = min(0.25 * mean_squared_distance(quats), WIDEST * count ** (-2.0 / 3.0))
    epsilon = given_epsilon if given_epsilon > 0.0 else max(epsilon, NARROWEST)
    while True:
        # A kernel that reaches from one peak to another would drag both into the gap.
        narrower = max(WITHIN_PEAK * _fill_kernel(quats, epsilon, markov), NARROWEST)
        if given_epsilon > 0.0 or not narrower < 0.9 * epsilon:
            break
        epsilon = narrower

    linalg.fill(weights, 0.0)
    for i in range(count):
        linalg.add_scaled(weights, markov[i], 1.0)
    for i in lanes.each(count):
        weights[i] = 1.0 / lanes.sqrt(weights[i])
    for i in range(count):
        transitions = markov[i]
        normaliser = 1.0 / linalg.inner(transitions, weights)
        for j in lanes.each(count):
            transitions[j] *= weights[j] * normaliser


@kernel_or(by_numpy.multiply_six)
def _average(markov: Array, values: Array, averages: Array) -> None:
    """T applied to all six rows of `values` in one pass, as reading T is most of the cost."""
    for i in range(len(markov)):
        first = second = vec3.ZERO
        for j in range(len(markov)):
            first = vec3.add(first, (values[0, j], values[1, j], values[2, j]), markov[i, j])
            second = vec3.add(second, (values[3, j], values[4, j], values[5, j]), markov[i, j])
        vec3.set_column(averages, i, first)
        vec3.set_column(averages[3:], i, second)


@kernel
def _solve_potential(belief: Belief, cloud: Cloud, markov: Array, rows: int) -> None:
    method, swept = belief.method, cloud.scratch
    if not method.kernel_warm_start:
        linalg.clear(cloud.potential)
        linalg.clear(swept)
    for sweep in range(method.kernel_sweeps if method.kernel_sweeps else MAX_SWEEPS):
        if sweep > 0 or method.kernel_warm_start:
            _average(markov, cloud.potential, swept)
        change = magnitude = 0.0
        for row in range(rows):
            potential = cloud.potential[row]
            linalg.add_scaled(swept[row], cloud.predicted[row], 1.0)
            linalg.remove_mean(swept[row])
            linalg.add_scaled(potential, swept[row], -1.0)
            change += linalg.inner(potential, potential)
            linalg.set_scaled(potential, swept[row], 1.0)
            magnitude += linalg.inner(potential, potential)
        if method.kernel_sweeps == 0 and change <= SETTLED**2 * magnitude:
            break
