"""What the filter does about a fault: go back to the calibration that has held up, and widen its belief."""

from __future__ import annotations

import math

from fpf_attitude.filters.belief import Belief, add_noise, add_noise_along, variance_along
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import vec3
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.models.imu import process
from fpf_attitude.models.imu.calibration import magnetometer
from fpf_attitude.models.imu.integrity import copies, fault, life, own_faults
from fpf_attitude.models.imu.integrity.state import lives
from fpf_attitude.models.imu.model import ImuModel
from fpf_attitude.models.imu.north import gnss_north, owner
from fpf_attitude.models.imu.sources import report, velocity
from fpf_attitude.models.imu.state import BIAS, GYRO_MATRIX, HEADING, MOUNTING, TILT, VELOCITY

MISLED_TILT = 0.02  # rad that any fault may have cost
MOST_TILT_ERROR = 0.1  # rad: with more at once, the tilt would be lost
MOST_RATE_ERROR = 0.05  # rad/s: no bias jumps further
FADING = 0.6  # in a step
IMU_PARAMETERS = MOUNTING - GYRO_MATRIX  # how many they are


@kernel
def to_rejection(model: ImuModel, belief: Belief, input: int) -> None:
    """Undo what a rejected input may have done. It may have caused all of the latest corrections."""
    integrity, copy = model.integrity, model.integrity.copies.held_up
    reason = lives(integrity)[input].reason
    if input == life.MAGNETOMETER and reason in (fault.DISTURBED, fault.TURN):
        magnetometer.reopen(model.field.calibrator)
        return  # the field's source has given it little weight
    first, count = own_faults.parameters_of(input)
    copies.reopen(integrity.copies, copy.values, copy.covariance, first, count)
    if reason == fault.IMPLAUSIBLE:  # the copy was on the way there
        for index in range(first, first + count):
            copy.values[index] = integrity.copies.given.values[index]
    restore_calibration(model, belief)
    x, y, turn = vec3.load(integrity.corrected)
    vec3.store(integrity.corrected, vec3.ZERO)
    add_noise(belief, HEADING, 1, turn**2)
    if input in (life.WHEELS, life.PLATFORM, life.VELOCITY, life.FIXES) or model.conditions.by_gnss:
        add_noise(belief, TILT, 2, min(x * x + y * y + MISLED_TILT**2, MOST_TILT_ERROR**2))
        moving = vec3.load(belief.states[VELOCITY:])
        velocity.restart(model.velocity, belief)
        process.restart_velocity(belief, moving, vec3.norm(moving) + 1.0, 1.0)
    for each in (model.wheels.report, model.constraint.report, model.gnss.report, model.heading.report):
        report.restart(each)
    own_faults.report_of(model, input).since_used = math.inf


@kernel
def restore_calibration(model: ImuModel, belief: Belief) -> None:
    if model.north.state == owner.SEARCHING:  # the ring's evidence rests on the parameters
        owner.give_up(model.north, belief, False)
    copies.restore(model.integrity.copies, belief, model.strapdown.time, model.process.gyro_bias_walk)
    belief.observations.count = 0  # those so far were made with the calibration that has just been dropped


@kernel
def is_imu_bent(model: ImuModel, belief: Belief) -> bool:
    """Whether the IMU's calibration has moved by twice the limit of what is plausible."""
    return copies.implausible(model.integrity.copies, belief, GYRO_MATRIX, IMU_PARAMETERS, 2.0) >= 0


@kernel
def to_imu_fault(model: ImuModel, belief: Belief) -> None:
    """Roll back and widen the calibration, after the IMU was outvoted, has stuck or has lost the attitude."""
    restore_calibration(model, belief)
    reopen_imu(model, belief)
    for axis in range(3):
        learnt = belief.states[BIAS + axis] - model.integrity.copies.given.bias[axis]
        add_noise(belief, BIAS + axis, 1, (0.5 * learnt) ** 2)
    magnetometer.restart_candidate(model.field.calibrator)
    model.north.field_step = 0.0


@kernel
def reopen_imu(model: ImuModel, belief: Belief) -> None:
    """Widen the IMU's calibration. Gravity has contradicted the IMU, which a wrong one would explain."""
    constants = belief.parameters
    copies.reopen(model.integrity.copies, constants.values, constants.covariance, GYRO_MATRIX, IMU_PARAMETERS)
    model.integrity.field_stood_for = 0.0


@kernel
def allow_for_imu_errors(model: ImuModel, belief: Belief, up: Vec) -> None:
    """Turn a faulty IMU's errors into process noise, so that the other inputs carry the estimate.

    Each counts twice, as the errors of successive steps add up rather than average out.
    """
    integrity, noise = model.integrity, model.process
    # A step's error stays as noise for a few more, as the next one's is seen only when it is over.
    noise.tilt_error = max(min(2.0 * integrity.tilt_error, 0.5 * MOST_TILT_ERROR), FADING * noise.tilt_error)
    noise.turn_error = max(2.0 * integrity.turn_error, FADING * noise.turn_error)
    if max(noise.tilt_error, noise.turn_error) < 1e-5:
        noise.tilt_error = noise.turn_error = 0.0
    gnss_north.widen(model.north.by_gnss, (2.0 * integrity.turn_error) ** 2)
    if integrity.rate_error > 0.0:
        variance = min(integrity.rate_error, MOST_RATE_ERROR) ** 2
        add_noise_along(belief, BIAS, up, max(variance - variance_along(belief, BIAS, up), 0.0))
