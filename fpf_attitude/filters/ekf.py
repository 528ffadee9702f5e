"""The two extended Kalman filters, which differ only in their error:

iekf   R = exp(η) R̂       about the world's axes
mekf   R = R̂ δR(a)        about the body's, in modified Rodrigues parameters
"""

from __future__ import annotations

from fpf_attitude.filters.belief import (
    ATTITUDE,
    IEKF,
    NO_COMPONENT,
    Belief,
    advance_mean,
    error_axes,
    narrowed,
)
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import linalg, so3, vec3


@kernel
def predict(belief: Belief) -> None:
    """P ← Φ P Φᵀ; the noise is added by the caller."""
    motion, size, covariance = belief.motion, belief.dimension, belief.covariance
    jacobian, product = belief.work.first, belief.work.second
    quat, axes_before = so3.load(belief.quat), error_axes(belief)
    advance_mean(belief)
    direction, turn, axes_after = vec3.load(motion.direction), so3.load(motion.turn), error_axes(belief)

    for col in range(size):
        if col < ATTITUDE:
            error = so3.rotate(axes_before, vec3.axis(col))
            seen_change = so3.unrotate(quat, vec3.cross(direction, error))
            for row in range(ATTITUDE, size):
                jacobian[row, col] = vec3.dot(
                    vec3.load(motion.state_per_direction[row - ATTITUDE]), seen_change
                )
        else:
            error = so3.rotate(quat, vec3.column(motion.rotation_per_state, col - ATTITUDE))
            for row in range(ATTITUDE, size):
                jacobian[row, col] = motion.transition[row - ATTITUDE, col - ATTITUDE]
        error = narrowed(so3.rotate(turn, error), vec3.UP, motion.heading_scale)
        vec3.set_column(jacobian, col, so3.unrotate(axes_after, error))

    for row in range(size):
        linalg.fill(product[row], 0.0)
        for k in range(size):
            if jacobian[row, k] != 0.0:
                linalg.add_scaled(product[row], covariance[k], jacobian[row, k])
    for row in range(size):
        for col in range(row + 1):
            covariance[row, col] = covariance[col, row] = linalg.inner(product[row], jacobian[col])


@kernel
def correct(belief: Belief) -> None:
    """All the observations at one linearisation. Taken one by one, they need no matrix inverse."""
    rows, size, covariance = belief.observations, belief.dimension, belief.covariance
    jacobian, gain, correction = belief.work.vector, belief.work.gain, belief.work.correction
    quat, axes = so3.load(belief.quat), error_axes(belief)
    linalg.fill(correction, 0.0)
    for row in range(rows.count):
        residual = rows.value[row]
        linalg.set_scaled(jacobian, rows.coefficients[row], 1.0)
        if rows.component[row] != NO_COMPONENT:
            axis, direction = so3.rotate(quat, vec3.axis(rows.component[row])), vec3.load(rows.direction[row])
            residual -= vec3.dot(axis, direction)
            vec3.store(jacobian, so3.unrotate(axes, vec3.cross(axis, direction)))
        linalg.fill(gain, 0.0)
        for index in range(size):
            if jacobian[index] != 0.0:
                linalg.add_scaled(gain, covariance[index], jacobian[index])
        precision = 1.0 / (max(linalg.inner(jacobian, gain), 0.0) + rows.variance[row])
        linalg.add_scaled(correction, gain, precision * (residual - linalg.inner(jacobian, correction)))
        for index in range(size):
            linalg.add_scaled(covariance[index], gain, -precision * gain[index])


@kernel
def retract(belief: Belief) -> None:
    """Move the mean by `work.correction`."""
    rows, correction, quat = belief.observations, belief.work.correction, so3.load(belief.quat)
    if belief.method.filter == IEKF:
        so3.store(belief.quat, so3.multiply(so3.exp(vec3.load(correction)), quat))
    else:
        so3.store(belief.quat, so3.multiply(quat, so3.from_mrp(vec3.load(correction))))
    for index in range(ATTITUDE, belief.dimension):
        belief.states[index - ATTITUDE] += correction[index]
    # Linear rows are relative to the mean, and a later sub-step uses them again.
    for row in range(rows.count):
        rows.value[row] -= linalg.inner(rows.coefficients[row], correction)
