"""The belief as it was a while ago, carried to the present by the gyro alone.

Going back to it undoes whatever the inputs have taught since, and loses none of the body's motion.
"""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief, forget, variance_along
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, identity_quat, zeros
from fpf_attitude.maths import linalg, so3, vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu.calibration.iron_fit import Fit
from fpf_attitude.models.imu.state import BIAS, GYRO_MATRIX, HEADING, HEIGHT, PARAMETER_COUNT, TILT
from fpf_attitude.models.imu.strapdown import Strapdown

SCALE_ERROR = 0.005  # of the turn since, up to a whole one


class Checkpoint(Struct):
    time: float = -math.inf
    offset: Array = identity_quat()  # from the filter's level frame to its own
    heading: float
    true_north: bool
    tilt_stddev: float  # by now
    heading_stddev: float
    tilt_drift: float  # rad/s by which they grow
    heading_drift: float
    turned: Array = zeros(3)
    bias: Array = zeros(3)
    bias_variance: Array = zeros(3)
    parameters: Array = zeros(PARAMETER_COUNT)
    parameter_covariance: Array = zeros(PARAMETER_COUNT, PARAMETER_COUNT)
    # These are only saved, and never restored: the magnetometer's calibrator tests its own fits.
    has_driven: bool
    has_iron: bool
    iron: Fit  # its values alone
    field_norm: float


@kernel
def take(checkpoint: Checkpoint, before: Checkpoint, belief: Belief, time: float, up: Vec) -> None:
    checkpoint.time, checkpoint.heading = time, belief.states[HEADING]
    so3.store(checkpoint.offset, so3.IDENTITY)
    vec3.store(checkpoint.turned, vec3.ZERO)
    covariance, total = belief.attitude_covariance, 0.0
    checkpoint.tilt_stddev = math.sqrt(max(covariance[0, 0], covariance[1, 1], 0.0))
    checkpoint.heading_stddev = math.sqrt(abs(covariance[HEADING, HEADING]))
    for axis in range(3):
        checkpoint.bias[axis] = belief.states[BIAS + axis]
        checkpoint.bias_variance[axis] = abs(belief.covariance[BIAS + axis, BIAS + axis])
        total += checkpoint.bias_variance[axis]
    vertical = variance_along(belief, BIAS, up)
    checkpoint.tilt_drift, checkpoint.heading_drift = (
        math.sqrt(0.5 * abs(total - vertical)),
        math.sqrt(vertical),
    )
    constants, settled = belief.parameters, are_settled(belief)
    for row in range(PARAMETER_COUNT):
        checkpoint.parameters[row] = constants.values[row] if settled else before.parameters[row]
        if settled:
            linalg.set_scaled(checkpoint.parameter_covariance[row], constants.covariance[row], 1.0)
        else:
            linalg.set_scaled(checkpoint.parameter_covariance[row], before.parameter_covariance[row], 1.0)


@kernel
def are_settled(belief: Belief) -> bool:
    """Whether the parameters' means hold by themselves. While north is sought they can mix every heading."""
    constants, settled = belief.parameters, True
    for row in range(GYRO_MATRIX, PARAMETER_COUNT * belief.ring.is_open):
        by_ring = constants.per_ring[0, row] ** 2 + constants.per_ring[1, row] ** 2
        settled &= by_ring <= constants.covariance[row, row]
    return settled


@kernel
def extra_turn(checkpoint: Checkpoint, sensor: Strapdown) -> Vec:
    """What its bias and its calibration of the gyro add to the window's turn."""
    window, turn = sensor.window, vec3.ZERO
    for axis in range(3):
        turn = vec3.add(turn, vec3.load(window.axes[axis]), sensor.bias[axis] - checkpoint.bias[axis])
        for about in range(3):
            error = checkpoint.parameters[GYRO_MATRIX + 3 * axis + about] - sensor.gyro_matrix[axis, about]
            turn = vec3.add(turn, vec3.load(window.swept[3 * axis + about]), error)
    return turn


@kernel
def coast(checkpoint: Checkpoint, belief: Belief, sensor: Strapdown, turned: Vec) -> None:
    """After the update, of whose correction it takes none."""
    uncorrected = so3.multiply(so3.load(sensor.level), so3.inverse(so3.load(belief.quat)))
    offset = so3.multiply(so3.load(checkpoint.offset), so3.from_mrp(extra_turn(checkpoint, sensor)))
    so3.store(checkpoint.offset, so3.normalise(so3.multiply(offset, uncorrected)))
    vec3.accumulate(checkpoint.turned, turned, 1.0)
    checkpoint.tilt_stddev += checkpoint.tilt_drift * sensor.window.duration
    checkpoint.heading_stddev += checkpoint.heading_drift * sensor.window.duration


@kernel
def separation(checkpoint: Checkpoint, belief: Belief) -> Vec:
    """Its tilt and its heading, less the filter's."""
    offset = so3.load(checkpoint.offset)
    x, y, _ = so3.split(offset)
    return x, y, so3.wrap(checkpoint.heading + so3.twist(offset) - belief.states[HEADING])


@kernel
def variances(checkpoint: Checkpoint, now: float, bias_walk: float) -> tuple[float, float]:
    """Of its tilt and its heading."""
    added = bias_walk**2 * (now - checkpoint.time) ** 3 / 3.0
    added += (SCALE_ERROR * min(vec3.norm(vec3.load(checkpoint.turned)), math.tau)) ** 2
    return checkpoint.tilt_stddev**2 + added, checkpoint.heading_stddev**2 + added


@kernel
def agrees(checkpoint: Checkpoint, belief: Belief, now: float, bias_walk: float) -> bool:
    """Whether all that the filter has learnt since is within what the checkpoint did not know."""
    x, y, turn = separation(checkpoint, belief)
    tilt_variance, heading_variance = variances(checkpoint, now, bias_walk)
    alike = x * x + y * y < 2.0 * tilt_variance and turn**2 < heading_variance
    for axis in range(3):
        alike &= (belief.states[BIAS + axis] - checkpoint.bias[axis]) ** 2 < checkpoint.bias_variance[axis]
    for row in range(GYRO_MATRIX, HEIGHT):
        change = belief.parameters.values[row] - checkpoint.parameters[row]
        alike &= change**2 <= checkpoint.parameter_covariance[row, row]
    return alike


@kernel
def restore_calibration(checkpoint: Checkpoint, belief: Belief, walked: float) -> None:
    """The gyro's bias, whose variance has grown by `walked`, and every parameter."""
    constants = belief.parameters
    for axis in range(3):
        belief.states[BIAS + axis] = checkpoint.bias[axis]
        forget(belief, BIAS + axis, 1, checkpoint.bias_variance[axis] + walked)
    linalg.fill(constants.step, 0.0)
    for row in range(GYRO_MATRIX, PARAMETER_COUNT):
        constants.values[row] = checkpoint.parameters[row]
        for col in range(PARAMETER_COUNT):
            constants.covariance[row, col] = checkpoint.parameter_covariance[row, col]


@kernel
def restore_tilt(belief: Belief, tilt: Vec, variance: float) -> None:
    so3.store(belief.quat, so3.normalise(so3.multiply(so3.from_mrp(tilt), so3.load(belief.quat))))
    forget(belief, TILT, 2, variance)
