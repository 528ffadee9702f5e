"""Equally weighted points, moved and measured by the model's equations: particles, or sigma points."""

from __future__ import annotations

from typing import NamedTuple

from fpf_attitude.filters.belief import ATTITUDE, MAX_DIMENSION, MAX_ROWS, NO_COMPONENT, Belief, advance_mean
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import linalg, so3, vec3

_QUAT = MAX_DIMENSION
_PREDICTED = _QUAT + 4
_INNOVATION = _PREDICTED + MAX_ROWS
_POTENTIAL = _INNOVATION + MAX_ROWS
_CONTROL = _POTENTIAL + MAX_ROWS
_SCRATCH = _CONTROL + 3
STORAGE_ROWS = _SCRATCH + max(MAX_DIMENSION, MAX_ROWS + 1)


class Cloud(NamedTuple):
    """A column for each point, so that loops over points run in SIMD."""

    deviation: Array  # from the belief's mean
    quat: Array
    predicted: Array  # h − ĥ, a row for each observation
    innovation: Array
    potential: Array  # the kernel gain's Φ
    control: Array  # gain times innovation, about the body's axes
    scratch: Array


@kernel
def cloud_in(storage: Array) -> Cloud:
    return Cloud(
        storage[:_QUAT],
        storage[_QUAT:_PREDICTED],
        storage[_PREDICTED:_INNOVATION],
        storage[_INNOVATION:_POTENTIAL],
        storage[_POTENTIAL:_CONTROL],
        storage[_CONTROL:_SCRATCH],
        storage[_SCRATCH:],
    )


@kernel
def propagate(belief: Belief, cloud: Cloud) -> None:
    """Move each point's quaternion and ordinary states, and the mean that they deviate from."""
    motion, states = belief.motion, belief.dimension - ATTITUDE
    ordinary, moved, vectors = cloud.deviation[ATTITUDE:], cloud.scratch, cloud.control
    for axis in range(3):
        _combine(vectors[axis], motion.rotation_per_state[axis], ordinary, states)

    direction, turn, rotation = vec3.load(motion.direction), so3.load(motion.turn), so3.load(motion.rotation)
    mean_seen = so3.unrotate(so3.load(belief.quat), direction)
    for i in range(cloud.quat.shape[1]):
        quat = so3.column(cloud.quat, i)
        step = so3.multiply(so3.exp(vec3.column(vectors, i)), rotation)
        so3.set_column(cloud.quat, i, so3.multiply(turn, so3.multiply(quat, step)))
        vec3.set_column(vectors, i, vec3.subtract(so3.unrotate(quat, direction), mean_seen))

    for row in range(states):
        _combine(moved[row], motion.transition[row], ordinary, states)
        for axis in range(3):
            if motion.state_per_direction[row, axis] != 0.0:
                linalg.add_scaled(moved[row], vectors[axis], motion.state_per_direction[row, axis])
    for row in range(states):
        linalg.set_scaled(ordinary[row], moved[row], 1.0)
    advance_mean(belief)


@kernel
def _combine(target: Array, weights: Array, rows: Array, count: int) -> None:
    """The weighted sum of the first rows; most weights are zero."""
    linalg.fill(target, 0.0)
    for row in range(count):
        if weights[row] != 0.0:
            linalg.add_scaled(target, rows[row], weights[row])


@kernel
def measure(belief: Belief, cloud: Cloud, residual: Array) -> None:
    """Fill `cloud.predicted` with h − ĥ, and `residual` with y − ĥ."""
    rows = belief.observations
    for row in range(rows.count):
        predicted = cloud.predicted[row]
        if rows.component[row] == NO_COMPONENT:
            _combine(predicted, rows.coefficients[row], cloud.deviation, belief.dimension)
        else:
            direction, axis = vec3.load(rows.direction[row]), vec3.axis(rows.component[row])
            for i in range(len(predicted)):
                predicted[i] = vec3.dot(axis, so3.unrotate(so3.column(cloud.quat, i), direction))
        residual[row] = rows.value[row] - linalg.remove_mean(predicted)


@kernel
def centre_states(belief: Belief, cloud: Cloud) -> None:
    for row in range(ATTITUDE, belief.dimension):
        belief.states[row - ATTITUDE] += linalg.remove_mean(cloud.deviation[row])


@kernel
def take_covariance(belief: Belief, cloud: Cloud) -> None:
    weight = 1.0 / cloud.deviation.shape[1]
    for row in range(belief.dimension):
        for col in range(row + 1):
            moment = weight * linalg.inner(cloud.deviation[row], cloud.deviation[col])
            belief.covariance[row, col] = belief.covariance[col, row] = moment
