"""Constants beside the state, such as a sensor's calibration, fitted to the filter's own innovations.

The filter runs as if they were known. The sensitivity A says how its mean would differ for other values, so
an innovation is linear in them, and recursive least squares finds them. For a linear model this equals
carrying them as states, but the cloud stays small.
"""

from __future__ import annotations

from fpf_attitude.filters.belief import MOVES_ALL, MOVES_GUARDED, RING, Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import lanes, linalg, vec3


@kernel
def predict(belief: Belief) -> None:
    """A ← transition A + per_parameter"""
    motion, sensitivity, moved = belief.motion, belief.parameters.sensitivity, belief.work.sensitivity
    linalg.copy_rows(moved, motion.per_parameter, belief.dimension)
    linalg.add_product(moved, motion.transition, sensitivity, belief.dimension, belief.dimension)
    linalg.copy_rows(sensitivity, moved, belief.dimension)
    if motion.parameters_drift:
        _add_drift(belief)


@kernel
def _add_drift(belief: Belief) -> None:
    """The state depends on the values that they had, which their new values tell less of:

    P ← P + Q        A′ = A − A Q P⁻¹        and the state gains the noise A′ Q Aᵀ
    """
    motion, parameters, work = belief.motion, belief.parameters, belief.work
    drift, gained, lost, count = motion.drift, work.sensitivity, work.transposed, len(motion.drift)
    for index in range(count):
        parameters.covariance[index, index] += drift[index]
        for row in range(belief.dimension):
            lost[index, row] = gained[row, index] = parameters.sensitivity[row, index] * drift[index]
    linalg.cholesky(parameters.covariance, work.factor, count)
    linalg.solve_lower(work.factor, lost, count)
    linalg.solve_upper(work.factor, lost, count)
    for row in range(belief.dimension):
        for index in lanes.each(count):
            parameters.sensitivity[row, index] -= lost[index, row]
        linalg.add_inners(motion.noise[row], gained, parameters.sensitivity[row], 1.0, belief.dimension)
    motion.parameters_drift = False


@kernel
def regress(belief: Belief, row: int) -> float:
    """Fill in g = H A + per_parameter and its covariance with the parameters. Returns its variance."""
    parameters, regressor, gain = belief.parameters, belief.work.regressor, belief.work.parameter_gain
    linalg.set_scaled(regressor, belief.observations.per_parameter[row], 1.0)
    linalg.add_combination(
        regressor, belief.observations.per_state[row], parameters.sensitivity, belief.dimension
    )
    linalg.multiply(gain, parameters.covariance, regressor)
    return max(linalg.inner(regressor, gain), 0.0)


@kernel
def learn(
    belief: Belief, moves: int, innovation: float, variance: float, per_ring: tuple[float, float]
) -> None:
    """After `regress`. For any gain K + W in place of the best, K, the covariance is larger by W S Wᵀ."""
    parameters, gain, guard = belief.parameters, belief.work.parameter_gain, belief.guard
    guarded, precision = linalg.inner(gain, guard.parameter), 1.0 / variance
    withheld = belief.work.parameters_withheld
    linalg.set_scaled(withheld, gain, 1.0)
    if moves == MOVES_GUARDED:
        linalg.set_scaled(gain, guard.parameter, guarded)
    elif moves != MOVES_ALL:
        linalg.add_scaled(gain, guard.parameter, -guard.strength * guarded)
    for index in lanes.each(len(gain)):
        parameters.offered[index] += precision * gain[index] ** 2
        gain[index] *= parameters.offered[index] >= parameters.least_offer[index]
        withheld[index] -= gain[index]
    # W S Wᵀ − (K + W) S (K + W)ᵀ, in two terms whose rows are 0 for the many parameters that are held.
    linalg.add_outer(parameters.covariance, gain, -precision)
    linalg.add_outer_of(parameters.covariance, gain, withheld, -precision, len(gain))
    linalg.add_outer_of(parameters.covariance, withheld, gain, -precision, len(gain))
    linalg.add_scaled(parameters.step, gain, precision * innovation)
    if belief.ring.is_open:
        for axis in range(2):
            linalg.add_scaled(parameters.per_ring[axis], gain, -precision * per_ring[axis])


@kernel
def shift_ring(belief: Belief, cosine: float, sine: float) -> None:
    """Take these as the means of the ring's cosine and sine."""
    parameters = belief.parameters
    change = cosine - parameters.values[RING], sine - parameters.values[RING + 1]
    for axis in range(2):
        linalg.add_scaled(parameters.step, parameters.per_ring[axis], change[axis])


@kernel
def apply_step(belief: Belief) -> None:
    """Apply the best estimate, but for what the shrinkage holds back. That stays in `step`."""
    parameters, shrinkage = belief.parameters, belief.parameters.shrinkage
    held, factor, weights = belief.work.regressor, belief.work.first, belief.work.vector
    linalg.fill(held, 0.0)
    if shrinkage.share > 0.0:
        for row in range(3):
            index = shrinkage.first + row
            vec3.store(factor[row], vec3.load(parameters.covariance[index][shrinkage.first :]))
            factor[row, row] += shrinkage.variance
            weights[row] = shrinkage.share * (
                parameters.values[index] + parameters.step[index] - shrinkage.values[row]
            )
        linalg.cholesky(factor, factor, 3)
        linalg.solve(factor, weights, 3)
        linalg.add_combination(held, weights, parameters.covariance[shrinkage.first :], 3)
    linalg.add_scaled(parameters.step, held, -1.0)
    linalg.add_scaled(parameters.values, parameters.step, 1.0)
    linalg.add_inners(belief.correction, parameters.sensitivity, parameters.step, 1.0, belief.dimension)
    linalg.set_scaled(parameters.step, held, 1.0)


@kernel
def per_ring(belief: Belief, row: int) -> tuple[float, float]:
    """How the mean of one coordinate depends on the ring's cosine and sine."""
    parameters = belief.parameters
    return (
        linalg.inner(parameters.sensitivity[row], parameters.per_ring[0]),
        linalg.inner(parameters.sensitivity[row], parameters.per_ring[1]),
    )


@kernel
def ring_covariance(belief: Belief, first: tuple[float, float], second: tuple[float, float]) -> float:
    total = 0.0
    for row in range(2):
        for col in range(2):
            total += first[row] * belief.ring.moments[row, col] * second[col]
    return total


@kernel
def take_attitude_covariance(belief: Belief) -> None:
    """The filter's own, what the guard withheld, and what the parameters and the ring add."""
    parameters, spread = belief.parameters, belief.work.regressor
    for row in range(3):
        linalg.multiply(spread, parameters.covariance, parameters.sensitivity[row])
        linalg.add_scaled(spread, parameters.step, linalg.inner(parameters.sensitivity[row], parameters.step))
        for col in range(row + 1):
            total = belief.covariance[row, col] + belief.deferred[row, col]
            total += linalg.inner(spread, parameters.sensitivity[col])
            if belief.ring.is_open:
                total += ring_covariance(belief, per_ring(belief, row), per_ring(belief, col))
            belief.attitude_covariance[row, col] = belief.attitude_covariance[col, row] = total
